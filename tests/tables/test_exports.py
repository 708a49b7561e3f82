"""Exported tables say what their figures mean, and LaTeX gets only what it can set."""

import shutil
import subprocess

import pandas as pd
import pytest

import bayesline as bl
from bayesline.tables.latex import to_latex


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("GRB α−1", r"GRB $\alpha$$-$1"),
        ("Müller é", r"M\"{u}ller \'{e}"),
        ("61 ± 2", r"61 $\pm$ 2"),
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


WIDE = pd.DataFrame(
    {"burst": [f"bn{row:09}" for row in range(80)], "kind": "one-sided"}
    | {f"exact_upper_limit_{n}": [-1.2345e-12 * (row + n) for row in range(80)] for n in range(9)}
    | {"flags": ["W" * 70, "poor_continuum too_bright near_edge one_detector"] * 40}
)


def test_a_table_that_is_split_to_fit_loses_no_cell():
    text = to_latex(WIDE)
    tables = text.count("\nbn000000079 &")
    assert tables > 1 and all(text.count(f"\n{burst} &") == tables for burst in WIDE["burst"])
    assert text.count(r"\times10^") == 80 * 9 - 1  # one figure is zero
    assert text.count("W") == 70 * 40 and "% kind: one-sided\n" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("size", [10, 11, 12])
def test_latex_tables_fit_an_articles_page(tmp_path, size):
    bl.compare("batse-gb880205").save_table(tmp_path / "compare.tex")
    (tmp_path / "paper.tex").write_text(
        f"\\documentclass[{size}pt]{{article}}\\begin{{document}}\n"
        f"\\input{{compare}}\n\n{to_latex(WIDE)}\\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "Overfull" not in run.stdout, run.stdout
