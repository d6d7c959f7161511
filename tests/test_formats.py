import csv
import json

import numpy as np

from ocp.formats import csv_text, json_text, printable


def test_numbers_read_back_exactly():
    values = np.random.default_rng(0).normal(size=50) * 10.0 ** np.arange(-250, 250, 10)
    assert [float(line) for line in csv_text({"x": values}).split()[1:]] == list(values)


def test_text_is_never_a_formula():
    text = csv_text({"=name": ["=1+1", " @x", "-2+3", "a,\nb"], "value": [-1.5, None, np.nan, 2]})
    assert list(csv.reader(text.splitlines())) == [
        ["'=name", "value"],
        ["'=1+1", "-1.5"],
        ["' @x", ""],
        ["'-2+3", ""],
        ["a,\\nb", "2"],
    ]


def test_escape_codes_are_spelt_out():
    assert printable("β \x1b[31m\u202e") == "β \\x1b[31m\\u202e"


def test_json_is_strict():
    assert json.loads(json_text({"a": [np.inf, np.float64(2)], "b": np.True_})) == {"a": [None, 2], "b": True}
