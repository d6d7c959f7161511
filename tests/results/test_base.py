import doctest

import ocp
from ocp.results.base import Result


def test_the_examples_of_the_shared_methods_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = f"{Result.summary.__doc__}\n{Result.save.__doc__}"
    examples = doctest.DocTestParser().get_doctest(text, {"ocp": ocp}, "Result", None, 0)
    assert tuple(doctest.DocTestRunner(verbose=False).run(examples)) == (0, 3)
