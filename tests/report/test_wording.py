"""What the report's sentences claim, where the usual ones would be untrue or ambiguous."""

import by_hand
import pandas as pd
import pytest
from report.reading import Page
from scipy import stats

import bayesline as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")

STEP = (by_hand.REFERENCE / "step.toml").read_text()


@pytest.fixture
def report(tmp_path):
    """Write a report, and return its page."""

    def write(survey, *arguments, **options):
        bl.write_report(survey, tmp_path / "r.html", *arguments, **options)
        return Page(tmp_path / "r.html")

    return write


def header(page):
    return page.texts("header")[0]


def cautions(page):
    return [element["text"] for element in page.all("p") if element.get("class") == "caution"]


def perfect(bursts, detections, prefix):
    names = [f"{prefix}{i}" for i in range(bursts)]
    return pd.DataFrame(
        {"burst": names, "m": 1.0, "detected": [i < detections for i in range(bursts)]}
    )


@pytest.mark.parametrize("kind", ["summary", "table", "reduced"])
def test_two_surveys_of_one_name_are_told_apart(report, kind):
    def survey(bursts, detections, prefix):
        if kind == "summary":
            return {"M": bursts, "detections": detections, "name": "survey"}
        table = perfect(bursts, detections, prefix)
        return bl.reduce(table) if kind == "reduced" else table

    page = report(survey(2, 1, "a"), versus=survey(6, 0, "b"))
    assert f"that survey (versus) has none of the detections (1 in all) is {2 / 8}." in header(page)
    assert "From survey, with M = 2 and" in header(page)


def test_an_undefined_probability_is_called_so_only_where_it_is(report):
    # Two detections outnumber M = 1.1, which leaves (1 − f)^−0.9: too steep for Jeffreys' prior.
    summary = {"M": 1.1, "detections": 1}
    table = pd.DataFrame({"burst": ["a", "b"], "m": 0.1, "detected": [1, 0]})
    page = report(summary, prior="jeffreys", versus=table)
    assert "(2 in all) is undefined under this prior." in header(page)
    (caution,) = cautions(page)
    assert caution.startswith("Caution. The exact probability is undefined")

    page = report(summary, versus=table)
    assert "undefined" not in header(page)
    (caution,) = cautions(page)
    assert caution.startswith("Caution. Only in the sensitivity table: The exact probability")


def test_false_positives_inform_at_an_m_of_zero(report):
    # One faint spectrum has p = 0, so q = 1 − α (1 − f): a line would have hidden a false one.
    model = bl.load_model("gb880205-step").replace(false_positive=0.25)
    page = report(by_hand.light_curve([0, 1], [150]), model)
    limit = (-0.75 + (0.75**2 + 0.5 * 0.95 * 0.875) ** 0.5) / 0.25
    assert f"below {limit:.3g} " in header(page) and "prior alone" not in header(page)


def test_an_uncertain_threshold_informs_at_a_central_m_of_zero(report, tmp_path):
    (model := tmp_path / "m.toml").write_text(
        STEP.replace("= 7.0", "= { median = 7, sigma = 0.4 }")
    )
    page = report(by_hand.light_curve([0, 1], [600]), model)
    # The line is seen, so that q = 1 − f, if the threshold is below this spectrum's SNR.
    seen = stats.lognorm(0.4, scale=7).cdf(500 / 6000**0.5)
    limit = (1 - (1 - 2 * seen * 0.95 * (1 - seen / 2)) ** 0.5) / seen
    assert "M = 0 and" in header(page) and "prior alone" not in header(page)
    assert float(header(page).split("below ")[1].split()[0]) == pytest.approx(limit, abs=2e-3)


@pytest.mark.parametrize(("model", "expected"), [("gb870303", 1), ("gb880205", 0)])
def test_a_reduced_survey_with_another_model_draws_a_caution(report, model, expected):
    first, second = (by_hand.light_curve([0, 1], [900], name, detected=0) for name in "ab")
    found = cautions(report(bl.reduce(first, model), versus=second))
    sentence = f"different models: {model} for survey, and gb880205 for survey (versus)."
    assert [sentence in caution for caution in found] == [True] * expected


def test_central_values_are_named_when_only_the_other_survey_is_uncertain(report, tmp_path):
    (model := tmp_path / "m.toml").write_text(
        STEP.replace("= 7.0", "= { median = 7, sigma = 0.1 }")
    )
    page = report("ginga-gb880205", model, versus=by_hand.light_curve([0, 1], [9000]))
    assert "when one assumption changes, at the model's central values" in page.text


@pytest.mark.parametrize("detections", [0, 1])
def test_the_paper_is_not_credited_with_the_linear_form_for_detections(report, detections):
    page = report({"M": 5, "detections": detections})
    assert ("which bayesline extends to detections" in page.text) == bool(detections)
