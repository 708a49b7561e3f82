"""Each script in analyses/, run as a program, against closed forms."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from PIL import Image
from report.reading import Page, title
from scipy import special, stats

import bayesline as bl

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script that writes in `tmp_path`, and return what it printed."""

    def run_script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments), "--out", str(tmp_path)])
        runpy.run_path(str(ROOT / "analyses" / name), run_name="__main__")
        return capsys.readouterr().out

    return run_script


def test_paper(run, tmp_path):
    assert "show simulated data" in run("paper.py")
    expected = [
        row
        for M in (20, 50)
        for row in ([1 / (2 * M), 1 / (M + 1)], [(1 - 0.05**0.5) / M, 1 - 0.05 ** (1 / (M + 1))])
    ]
    table = pd.read_csv(tmp_path / "paper-numbers.csv")
    assert_allclose(table[["linear", "exact"]], [*expected, [5.4 / 25.4] * 2], rtol=1e-6)

    marks = [True, False, True, False, True]
    assert ["simulated" in path.name for path in sorted(tmp_path.glob("figure*.png"))] == marks
    titles = [title(pyplot.figure(number).axes[0]) for number in pyplot.get_fignums()]
    assert ["simulated" in text for text in titles] == marks


def test_small_f(run, tmp_path):
    assert "3.42" in run("small_f.py")
    table = pd.read_csv(tmp_path / "small-f.csv")
    exact = stats.beta(table.detections + 1, table.M - table.detections + 1)
    assert_allclose(table.exact_95_upper_limit, exact.ppf(0.95), rtol=1e-6)
    # M′f follows Beta(n + 1, 2), cut off at f = 1.
    rest, scaled = (
        (table.M - table.detections).clip(lower=1e-9),
        stats.beta(table.detections + 1, 2),
    )
    linear = scaled.ppf(0.95 * scaled.cdf(np.minimum(rest, 1))) / rest
    assert_allclose(table.linear_95_upper_limit, linear, rtol=1e-6)
    assert_allclose(table.ratio, exact.ppf(0.95) / linear, rtol=1e-6)
    assert_allclose(table.credibility_of_linear_limit, exact.cdf(linear), rtol=1e-5)
    assert (tmp_path / "small-f.png").stat().st_size


def test_consistency_odds(run, tmp_path):
    run("consistency_odds.py")
    table = pd.read_csv(tmp_path / "consistency-odds.csv", index_col="prior")
    assert_allclose(table.probability, 5.4 / 25.4, rtol=1e-6)
    assert set(table.no_lines) == {"excluded"}
    for prior, (a, b) in {"uniform": (1, 1), "jeffreys": (0.5, 0.5), "beta:1,9": (1, 9)}.items():
        ginga, batse, joint = special.beta(
            np.add(a, [1, 0, 1]), np.add(b, [4.4, 20, 24.4])
        ) / special.beta(a, b)
        assert table.separate[prior] == pytest.approx(joint / ginga / batse)
        assert table.blind[prior] == pytest.approx(joint / ginga)


@pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
def test_gbm_survey(run, tmp_path, mission_data):
    assert "not searched for lines" in run("gbm_survey.py", mission_data)
    # The sample's backgrounds were fitted apart from ours, and are good to a few percent.
    sample = bl.rank(pd.read_csv(mission_data / "gbm_sample.csv")).to_dataframe()
    page = Page(tmp_path / "gbm-survey.html")
    shown = {row[0]: float(row[2]) for row in page.rows if row[0].startswith("bn")}
    assert shown == pytest.approx(dict(zip(sample.burst, sample.m, strict=True)), abs=0.03)
    assert "no detection is assumed" in page.text and "only an assumption" in page.text


def test_gbm_survey_without_its_files(run, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        run("gbm_survey.py", tmp_path / "absent")
    assert stop.value.code == 2 and "absent" in capsys.readouterr().err


@pytest.mark.usefixtures("undrawn")
def test_gbm_search(run, tmp_path, mission_data):
    printed = run("gbm_search.py", mission_data / "gbm-full" / "bn180427442")
    assert "No line is detected" in printed and "an illustration and not a survey" in printed
    # With one burst and Ginga's one detection, the chance that it falls to Ginga is near M/(M + m).
    m = bl.rank(tmp_path / "gbm.nc", line="harmonic:19.4,2,0.7,0.7").M
    chance = float(printed.split("second survey has none is")[1].split()[0])
    assert m > 0.1 and chance == pytest.approx(5.4 / (5.4 + m), abs=0.03)
    assert {"gbm-map.png", "gbm-candidate.png"} <= {path.name for path in tmp_path.iterdir()}


def test_manual_images(run, tmp_path):
    run("manual_images.py")
    for name in ("headline.png", "burst.png"):
        with Image.open(tmp_path / name) as new, Image.open(ROOT / "docs/images" / name) as kept:
            assert new.size == kept.size
        assert (tmp_path / name).stat().st_size < 60_000
    notes = [text.get_text() for text in pyplot.figure(pyplot.get_fignums()[0]).axes[0].texts]
    assert notes == ["exact limit, 0.133", "linear limit, 0.0388"]
