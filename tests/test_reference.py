"""Every case in reference/expected.json, to 1e-8."""

import json

import numpy as np
import pytest
from by_hand import REFERENCE

import bayesline as bl
from bayesline.hypothesis.persistence import LAWS
from bayesline.likelihood.literal import every_spectrum

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")


def close(value):
    return pytest.approx(value, rel=1e-8, abs=1e-14)


def survey_of(case, request):
    if (name := case["survey"]).startswith("../data/"):
        return request.getfixturevalue("mission_data") / name.removeprefix("../data/")
    return REFERENCE / name


@pytest.mark.parametrize(
    "case", EXPECTED["fit"], ids=lambda c: "{survey} {model} {prior}".format(**c)
)
def test_fit(case, request):
    survey, model = (
        bl.load_survey(survey_of(case, request)),
        bl.load_model(REFERENCE / case["model"]),
    )
    result = bl.fit(survey, model, case["prior"])
    assert (result.M, result.detections) == (close(case["M"]), case["detections"])
    assert {key: result.exact[key] for key in case["exact"]} == close(case["exact"])
    assert {row.burst: row.m for row in bl.rank(survey, model).bursts} == close(case["m"])
    literal = {burst.name: getattr(every_spectrum(burst, model), "m", 0) for burst in survey}
    assert literal == close(case["m"])


@pytest.mark.parametrize("case", EXPECTED["consistency"], ids=lambda case: case["model"])
def test_consistency(case):
    result = bl.consistency(*(REFERENCE / name for name in (*case["surveys"], case["model"])))
    assert result.probability == close(case["probability"])
    for rival, value in case["log_bayes_factor"].items():
        assert result.log_bayes_factor[rival] == close(value)


@pytest.mark.parametrize("case", EXPECTED["weights"], ids=lambda case: str(case["persistence"]))
def test_weights(case):
    parameters = dict(case["persistence"])
    gamma = bl.persistence_weights(case["edges"], LAWS[parameters.pop("kind")](**parameters))
    assert {f"{j},{k}": gamma[j, k] for j, k in np.argwhere(gamma)} == close(case["gamma"])
