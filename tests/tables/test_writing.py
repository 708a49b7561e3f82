"""What is written is safe in a spreadsheet, reads back the same, and never replaces by halves."""

import csv
import re

import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bayesline as bl
from bayesline.files import replacing

FORMULAS = ["=1+1", "+a", "-2+3", "@SUM(A1)", '=HYPERLINK("x","y")', "a;=1+1", "a\t=1", "a\n=1"]
AWKWARD = [
    "'=x",
    "''+x",
    "'a",
    "NA",
    "nan",
    "1e5",
    "1.0",
    "007",
    'a"b',
    "a,b",
    "burst",
    "# x",
    "--",
]


def saved(path, name):
    survey = bl.load_survey(pd.DataFrame({"burst": [name, "other"], "m": [0.1 + 0.2, 0.25]}))
    bl.save_survey(survey, path)
    return survey


@pytest.mark.parametrize("name", FORMULAS + AWKWARD)
def test_a_name_survives_and_is_no_formula(tmp_path, name):
    saved(path := tmp_path / "table.csv", name)
    again = bl.load_survey(path)
    assert dict(zip(again.bursts, again.m, strict=True)) == {name: 0.1 + 0.2, "other": 0.25}
    for separator in ",;\t":
        with open(path, newline="", encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not any(re.match(r"\s*[=+\-@]", cell) for cell in cells)


@given(st.text("=+-@#'\",;|\t\r\n a1.é", min_size=1, max_size=6))
def test_any_name_survives(tmp_path_factory, name):
    assume(name.strip())
    survey = saved(path := tmp_path_factory.getbasetemp() / "any-name.csv", name)
    assert bl.load_survey(path).bursts == survey.bursts


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("survey.csv", "old")]
