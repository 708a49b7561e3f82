"""The report for each kind of survey and model, and its tables."""

import io
import math
import re
import shlex

import by_hand
import numpy as np
import pandas as pd
import pytest
from report.reading import Page
from scipy import integrate, optimize, stats

import bayesline as bl


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text("burst,m,detected\n00105,0.5,0\nb,0.9,0\nc,0,0\n")


def answer(page):
    """Return the page's first paragraph."""
    return page.texts("p")[0]


def upper_limit(likelihood):
    """Return the 95% limit under the uniform prior, for a likelihood of λ."""

    def mass(highest):
        rate, weights = by_hand.uniform_rule(60, highest)
        return likelihood(rate) @ weights

    total = mass(30)
    return -math.expm1(-optimize.brentq(lambda rate: mass(rate) / total - 0.95, 0.01, 30))


def test_a_summary(cli):
    run = cli("report", "batse-gb880205")
    page = Page("bayesline-report.html")
    assert f"below {1 - 0.05 ** (1 / 21):.3g} (one-sided 95%" in answer(page)
    assert answer(page) in run.out and "Wrote bayesline-report.html" in run.err
    assert ["95% upper limit (one-sided)", "0.13295", "0.03882"] in page.rows
    assert page.texts("h3") == ["How often bursts have lines", "Assumptions"]
    assert "simulated" not in page.text.lower()


def test_detections_prior_and_level_reach_the_answer(cli):
    cli("report", "ginga-gb880205", "--prior", "jeffreys", "--level", 0.9, "--out", "r.html")
    median, low, high, limit = stats.beta.ppf([0.5, 0.05, 0.95, 0.9], 1.5, 4.9)
    assert (
        f"is {median:.3g} (median; equal-tailed 90% credible interval {low:.3g} to {high:.3g}), "
        f"and is below {limit:.3g} (one-sided 90% credible limit, prior jeffreys)."
    ) in answer(Page("r.html"))


def test_a_per_burst_table_and_its_exports(cli, tmp_path):
    figures = cli("report", "table.csv", "--out", "r.html", "--tables", "t", "--json").json
    page, limit = Page("r.html"), 1 - 0.05 ** (1 / 2.4)
    assert figures["exact"]["upper_limit"] == pytest.approx(limit)
    assert figures["answer"] == answer(page) and f"below {limit:.3g} " in answer(page)
    first = page.rows.index(["burst", "m", "detected", "P(line)"]) + 1
    assert [row[:2] for row in page.rows[first : first + 3]] == [
        ["b", "0.9"],
        ["00105", "0.5"],
        ["c", "0"],
    ]

    files = {path.name: path.read_text("utf-8") for path in (tmp_path / "t").iterdir()}
    assert files == page.downloads and len(files) == len(figures["tables"]) == 6
    table = pd.read_csv(io.StringIO(files["comparison.csv"]), index_col="method")
    assert table.upper_limit["exact"] == pytest.approx(limit, rel=1e-9)
    assert f"& ${limit:.5g}$ &" in files["comparison.tex"]
    assert "\n00105," in files["ranking.csv"]


def test_light_curves(cli):
    frame = by_hand.random_survey(2, bins=4)
    frame.drop(columns="detected").to_csv("curves.csv", index=False)
    bursts = by_hand.best_spectra(frame)
    m = [by_hand.sigmoid(snr, angle) @ gamma for snr, gamma, angle, _ in bursts]
    limit = upper_limit(lambda rate: by_hand.likelihood(bursts, rate))

    cli("report", "curves.csv", "--out", "r.html")
    page = Page("r.html")
    assert f"M = {sum(m):.3g} and" in answer(page) and f"below {limit:.3g} " in answer(page)
    assert any(re.match(r"Caution.*no detection is assumed", p) for p in page.texts("p"))
    assert f"The light curve of b00{np.argmax(m)}, which heads the table." in page.text
    assert len(page.all("img")) == 8
    assert "snr50 7, angle_slope 0.5, width 0.14" in page.text
    assert page.texts("h3")[-2:] == ["The most promising bursts", "Assumptions"]


def test_an_uncertain_model_is_marginalised(cli, tmp_path):
    frame = by_hand.random_survey(2, bursts=6, bins=3, detectors=1, rate=200)
    frame.to_csv("curves.csv", index=False)
    model = (by_hand.REFERENCE / "sigmoid.toml").read_text()
    (tmp_path / "m.toml").write_text(model.replace("= 7.0", "= { median = 7.0, sigma = 0.4 }"))
    bursts, z = by_hand.best_spectra(frame), np.linspace(-6, 6, 121)

    def likelihood(rate, z=0):
        snr50 = 7 * math.exp(0.4 * z)
        return by_hand.likelihood(bursts, rate, lambda s, a: by_hand.sigmoid(s, a, snr50))

    central = upper_limit(likelihood)
    limit = upper_limit(
        lambda rate: integrate.trapezoid(
            [likelihood(rate, x) * math.exp(-x * x / 2) for x in z], z, axis=0
        )
    )
    assert limit > 1.05 * central

    figures = cli("report", "curves.csv", "--model", "m.toml", "--out", "r.html", "--json").json
    page = Page("r.html")
    assert figures["exact"]["upper_limit"] == pytest.approx(limit, rel=1e-3)
    assert float(re.search(r"below (\S+)", answer(page))[1]) == pytest.approx(limit, abs=1e-3)
    widening = float(re.search(r"widens the limit by (\S+)%", page.text)[1])
    assert widening == pytest.approx(100 * (limit / central - 1), abs=0.2)
    assert "The sensitivity table uses the model's central values" in page.text


@pytest.mark.parametrize("order", [1, -1])
def test_versus_gives_one_answer_in_either_order(cli, order):
    survey, versus = ["ginga-gb880205", "batse-gb880205"][::order]
    figures = cli("report", survey, "--versus", versus, "--out", "r.html", "--json").json
    assert figures["consistency"]["probability"]["exact"] == pytest.approx(5.4 / 25.4)
    page = Page("r.html")
    assert "that batse-gb880205 has none of the detections (1 in all) is 0.213." in page.text
    separate = 21 * 5.4 * 6.4 / (25.4 * 26.4)
    assert f"{separate:.5g}" in next(row for row in page.rows if row[0].startswith("separate"))


@pytest.mark.parametrize("kind", ["summary", "table", "curves"])
def test_a_survey_that_could_see_nothing_says_so(kind):
    survey = {
        "summary": {"M": 0, "detections": 0},
        "table": pd.DataFrame({"burst": ["a"], "m": 0.0, "detected": 0}),
        "curves": by_hand.random_survey(0).assign(angle=120.0),
    }[kind]
    bl.write_report(survey, "r.html")
    page = Page("r.html")
    assert re.search(r"\(M = 0\), so it tells nothing: the prior alone .* 0.95 ", answer(page))
    assert not re.search(r"\b(nan|inf|None)\b", page.text)


def test_a_users_own_detectability():
    model = bl.Model(bl.CustomDetectability(lambda snr, angle: np.full(snr.shape, 0.25)))
    results = bl.write_report(by_hand.light_curve([0, 1, 2], [900, 900]), "r.html", model)
    assert pytest.approx(0.25) == results["comparison"].M
    page = Page("r.html")
    assert "A step stands in for the model's own function." in page.text
    assert "so call write_report again" in page.text and "save_model" not in page.text


def test_the_command_on_the_page_remakes_it(cli, tmp_path):
    bl.write_report("table.csv", "my page.html", prior="beta:1,9", versus="ginga-gb880205")
    path = tmp_path / "my page.html"
    program, *arguments = shlex.split(Page(path).texts("pre")[0])
    before = path.read_bytes()
    path.unlink()
    assert program == "bayesline" and cli(*arguments).status == 0
    assert path.read_bytes() == before


def test_the_command_remakes_a_page_from_objects_once_they_are_stored(cli, tmp_path):
    summary, table = {"M": 3, "detections": 1, "name": "mine"}, pd.read_csv("table.csv", dtype=str)
    bl.write_report(summary, path := tmp_path / "r.html", versus=table)
    page = Page(path)
    names = re.search(r"as (\S+) and (\S+)\. Then run this", page.text).groups()
    for survey, name in zip((summary, table), names, strict=True):
        bl.save_survey(survey, name)
    path.unlink()
    assert cli(*shlex.split(page.texts("pre")[0])[1:]).status == 0
    assert f"below {stats.beta.ppf(0.95, 2, 3):.3g} " in answer(Page(path))
    assert Page(path).rows == page.rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "r.pdf"], "r.pdf: a report is written as .html"),
        (["--level", "95"], "level"),
        (["--versus", "absent.csv"], "absent.csv"),
        (["--tables", "ranking.csv"], "not a writable folder"),
        (["--tables", "."], "ranking.csv: is an input"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, options, message):
    table = (tmp_path / "table.csv").rename("ranking.csv")
    before, run = table.read_text(), cli("report", table, *options)
    assert run.status == 2 and message in run.err and not run.out
    assert [path.name for path in tmp_path.iterdir()] == [table.name]
    assert table.read_text() == before
