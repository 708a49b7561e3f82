"""The demo's three jobs, and its wall between published and simulated figures."""

import math

import pytest
from report.reading import Page

import bayesline as bl
from bayesline.lines.simulated import simulated_bursts
from bayesline.report.demo import BURSTS, LINE, F

LIMIT = 1 - 0.05 ** (1 / 21)


def test_it_prints_the_three_jobs_and_then_the_simulated_sample(demo):
    published, simulated = demo.printed.split("==== Part 2: from a simulated sample")
    for figure in (LIMIT, (1 - 0.05**0.5) / 20, 5.4 / 25.4, 21 * 5.4 * 6.4 / (25.4 * 26.4)):
        assert f"{figure:.5g}" in published
    assert "NUTS" in published and "3.4 times too tight" in published
    assert "simulated" not in published and "gb880205" not in simulated


def test_its_files_reopen(demo):
    results = {path.stem: bl.load_result(path) for path in demo.folder.glob("*.nc")}
    assert len(results) == 7
    assert results["published-comparison"].linear.log_evidence == pytest.approx(-math.log(40))
    assert results["published-consistency"].probability.exact == pytest.approx(5.4 / 25.4)
    assert results["simulated-comparison"].simulated and results["simulated-ranking"].simulated

    fit, posterior_sd = results["published-fit"], math.sqrt(21 / 23) / 22
    assert fit.exact.upper_limit == pytest.approx(LIMIT)
    assert fit.sampled.ess_bulk > 500 and fit.sampled.divergences == 0
    error = posterior_sd / math.sqrt(fit.sampled.ess_bulk)
    assert fit.groups["posterior"]["f"].mean().item() == pytest.approx(1 / 22, abs=4 * error)


def test_its_page_marks_every_simulated_section(demo):
    published, simulated, searched = Page(demo.page).all("article")
    assert "simulated" not in published["text"].lower()
    marked = [e["text"] for e in simulated["inside"] if e["tag"] in ("h2", "h3")]
    assert len(marked) == 5 and all("simulated" in text for text in marked)
    marked = [e["text"] for e in searched["inside"] if e["tag"] in ("h2", "h3")]
    assert len(marked) == 7 and all("simulated" in text for text in marked)


def test_its_search_recovers_the_simulated_f(demo):
    truth = {each.name: each.line for each in simulated_bursts(BURSTS, F, line=LINE)}
    search = bl.load_result(demo.folder / "searched-search.nc").to_dataframe()
    assert search.detected.any() and all(truth[name] for name in search.burst[search.detected])
    f = bl.load_result(demo.folder / "searched-comparison.nc").exact
    assert f.interval_low < F < f.interval_high < f.interval_low + 0.5
    printed = demo.printed.split("==== Part 3: from a search of simulated spectra")[1]
    assert f"fell in {sum(map(bool, truth.values()))} of" in printed
    assert f"f = {f.median:.2g} " in printed


def test_a_bad_folder_is_refused_before_the_work(cli, tmp_path):
    (file := tmp_path / "file").write_text("mine")
    run = cli("demo", "--out", file)
    assert run.status == 2 and "not a writable folder" in run.err
    assert "Integrating" not in run.err and file.read_text() == "mine"
