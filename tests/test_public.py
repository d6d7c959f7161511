"""Every public name is documented with an example that runs, and imports only what it needs."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest

import ocp


def documented(name):
    """A public name, then its public methods and properties. Their examples run in this order."""
    owner = getattr(ocp, name)
    members = vars(owner).items() if inspect.isclass(owner) else ()
    return [owner] + [
        member
        for key, member in members
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
    ]


def parameters(item):
    if isinstance(item, property) or item is ocp.InputError:
        return []
    return [name for name in inspect.signature(item).parameters if name != "self" and name[0] != "_"]


@pytest.mark.parametrize("name", ocp.__all__)
def test_docstrings_name_every_parameter_and_their_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [inspect.getdoc(item) for item in documented(name)]
    for item, text in zip(documented(name), texts, strict=True):
        assert ">>>" in text, item
        headings = ", ".join(re.findall(r"^\**(\w+(?:, \w+)*)\n    ", text, re.MULTILINE)).split(", ")
        assert [each for each in parameters(item) if each not in headings] == [], item
    examples = doctest.DocTestParser().get_doctest("\n\n".join(texts), {"ocp": ocp}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"casadi", "numpy"}),
        (["solve", "siduhr"], {"pandas", "scipy", "matplotlib", "sympy", "jinja2"}),
    ],
)
def test_a_command_imports_only_what_it_needs(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "ocp", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = set(re.findall(r"\| +(\w+)", log))
    assert "click" in imported
    assert imported & unwanted == set()
