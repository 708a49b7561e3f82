"""Exported tables say what their figures mean, and LaTeX gets only what it can set."""

import pandas as pd
import pytest

import bayesline as bl
from bayesline.tables.export import to_latex


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("GRB α−1", r"GRB $\alpha$$-$1"),
        ("Müller é", r"M\"{u}ller \'{e}"),
        ("a--b", "a-{}-b"),
        ("!`", r"!\`{}"),
        ("星", "(U+661F)"),
    ],
)
def test_names_in_latex(name, written):
    assert f"\n{written} \\\\\n" in to_latex(pd.DataFrame({"burst": [name]}))


def test_tables_name_their_surveys_prior_and_level(tmp_path):
    pair, settings = ("ginga-gb880205", "batse-gb880205"), {"prior": "jeffreys", "level": 0.9}
    for result, wanted in (
        (
            bl.consistency(*pair, **settings),
            {"first_survey": pair[0], "second_survey": pair[1]} | settings,
        ),
        (
            bl.sensitivity(pair[0], versus=pair[1], **settings),
            {"versus_survey": pair[1], "baseline_prior": "jeffreys", "level": 0.9},
        ),
        (bl.rank("simulated-batse", prior="jeffreys"), {"prior": "jeffreys"}),
    ):
        result.save_table(tmp_path / "t.csv")
        result.save_table(tmp_path / "t.tex")
        rows, text = pd.read_csv(tmp_path / "t.csv"), (tmp_path / "t.tex").read_text("utf-8")
        for key, value in wanted.items():
            assert set(rows[key]) == {value} and f"% {key}: {value}\n" in text


def test_a_p_value_that_underflows_is_not_exported_as_zero(tmp_path):
    """On two degrees of freedom p = exp(−Δχ²/2), and 1000/ln 10 = 434.29."""
    sizes = {"channels": 200, "continuum_parameters": 4, "line_parameters": 2}
    bl.significance(chi2_continuum=2200, chi2_line=200, **sizes).save_table(tmp_path / "p.tex")
    assert "& $10^{-434.29}$ &" in (tmp_path / "p.tex").read_text("utf-8")
