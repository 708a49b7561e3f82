"""The report and the posteriors' plot, for a search and for a table of Bayes factors."""

import shlex

import by_hand
import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import Polynomial
from report.reading import Page, curve, legend
from scipy import optimize

import bayesline as bl
from bayesline.inference import preparation

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")


def posterior(log_bayes):
    """Return the density of f under the uniform prior, which is a polynomial."""
    product = np.prod(
        [Polynomial([1, np.expm1(each)]) / np.exp(max(each, 0)) for each in log_bayes]
    )
    return product / product.integ()(1)


def quantile(density, level):
    return optimize.brentq(density.integ() - level, 0, 1)


def test_the_page_of_a_search(simulated_search, search_page):
    page, search = Page(search_page.page), simulated_search.search
    evidence = search.groups["evidence"]
    bayes = (evidence.weight * np.exp(evidence.line_log_bayes.astype(float))).sum("duration")
    density = posterior(np.log(bayes.values.ravel()))
    answer = page.texts("p")[1]
    assert f"like {simulated_search.line} is {quantile(density, 0.5):.3g} (median" in answer
    assert f"below {quantile(density, 0.95):.3g} " in answer and answer in search_page.printed

    headings = [text.removesuffix(" (with simulated data)") for text in page.texts("h3")]
    assert headings[1].startswith(f"{simulated_search.with_line.name}: detected, p = ")
    assert [headings[0], *headings[3:]] == [
        "The candidates",
        "What was left out",
        "How often bursts have lines",
        "The limit for each energy and strength",
        "Do the two surveys agree?",
        "The evidence of each burst",
        "Assumptions",
    ]
    assert ["<b>lost", "it has no response"] in page.rows
    assert ["f", "evidence", "yes/no", "linear"] in page.rows
    stems = {path.stem for path in (search_page.page.parent / "tables").iterdir()}
    assert stems >= {"candidates", "limit-map", "comparison"}
    words = shlex.split(page.texts("pre")[0])
    assert words[words.index("--line") + 1] == simulated_search.line


def test_a_table_of_bayes_factors(tmp_path):
    table = pd.DataFrame({"burst": list("abc"), "log_bayes_factor": [-3, 0.5, -8]})
    density = posterior(table.log_bayes_factor)
    limit = quantile(density, 0.95)
    bl.write_report(table, tmp_path / "r.html", versus="ginga-gb880205")
    page = Page(tmp_path / "r.html")
    assert (
        f"with 3 bursts, the fraction of bursts that have a line is below {limit:.3g} " in page.text
    )
    assert not {"nan", "None"} & set(page.text.split()) and "M = -" not in page.text

    f, height = curve(ax := bl.plot.posteriors(table), "evidence")
    assert height == pytest.approx(density(f), rel=1e-5, abs=1e-9)
    assert legend(ax) == [f"evidence: $f$ < {limit:.3g}"]


@pytest.mark.usefixtures("undrawn")
def test_a_line_too_weak_to_see_is_no_measurement(cli, tmp_path):
    pd.DataFrame({"burst": ["a"], "log_bayes_factor": 0.0}).to_csv(tmp_path / "b.csv", index=False)
    run = cli("report", tmp_path / "b.csv", "--out", tmp_path / "r.html", "--json")
    assert "below 0.95 " in run.json["answer"] and "no more than the prior" in run.json["answer"]


def test_a_search_has_three_posteriors_and_its_fit_one(simulated_search):
    search, line = simulated_search.search, simulated_search.line
    labels = legend(bl.plot.posteriors(search, line=line))
    assert [label.split(":")[0] for label in labels] == ["evidence", "yes/no", "linear"]
    fit = bl.fit(search, line=line, likelihood="detections")
    assert legend(bl.plot.posteriors(fit)) == labels[1:2]


@pytest.mark.usefixtures("undrawn")
def test_each_survey_is_reduced_once_for_its_own_model(tmp_path, monkeypatch):
    reduce, calls = preparation.reduce_light_curves, []

    def counting(survey, model, **settings):
        if "reach" not in settings:  # a longer reach is asked for by the posterior, not the page
            calls.append((survey.name, repr(model.to_dict() | {"name": ""})))
        return reduce(survey, model, **settings)

    monkeypatch.setattr(preparation, "reduce_light_curves", counting)
    first, second = (
        by_hand.light_curve([0, 1], [count], name) for count, name in ((900, "a"), (700, "b"))
    )
    results = bl.write_report(first, tmp_path / "r.html", versus=second, second_model="gb870303")
    own = [call for call in calls if call[0] == "survey"]
    assert len(own) == len(set(own)) > 1
    assert [calls.count(call) for call in calls[:2]] == [1, 1]
    odds = results["consistency"]
    assert {odds.first.model, odds.second.model} == {"gb880205", "gb870303"}


def test_prior_odds_scale_the_posterior_odds(cli, tmp_path):
    options = "--versus", "ginga-gb880205", "--prior-odds", 50, "--out", tmp_path / "r.html"
    run = cli("report", "batse-gb880205", *options, "--json")
    separate = 21 * 5.4 * 6.4 / (25.4 * 26.4)
    assert run.json["consistency"]["posterior_odds"]["separate"] == pytest.approx(50 * separate)
    assert "Warning" not in run.err and "--prior-odds 50" in Page(options[-1]).texts("pre")[0]


@pytest.mark.usefixtures("undrawn")
def test_options_without_effect_draw_a_warning_each(cli, tmp_path):
    idle = {"--prior-odds": 1, "--second-model": "gb870303", "--model": "gb870303"}
    idle |= {"--line": "absorption:60,6,0.7", "--persistence": "power_law:0.5"}
    words = [word for pair in idle.items() for word in pair]
    run = cli("report", "batse-gb880205", *words, "--out", tmp_path / "r.html")
    assert run.status == 0
    assert [run.err.count(f"Warning: {option} has no effect") for option in idle] == [1] * 5
