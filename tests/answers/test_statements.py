"""A sentence in a result is printed only where it is true."""

import pytest
from by_hand import light_curve

import bayesline as bl


def test_false_positives_move_the_posterior_even_at_zero_m():
    result = bl.fit(light_curve([0, 1], [150]), bl.Step(7, false_positive=0.2))
    # q = 0.8 + 0.2 f
    assert (result.M, result.exact.mean) == (0, pytest.approx((0.4 + 0.2 / 3) / 0.9))
    assert "false positives" in " ".join(result.notes)
    assert "the posterior is the prior" not in " ".join(result.notes)


def test_an_uncertain_threshold_moves_it_too():
    model = bl.Model(bl.Step(7)).replace(snr50={"median": 7, "sigma": 0.3})
    result = bl.fit(light_curve([0, 1], [660]), model)
    assert result.M == 0 and result.exact.mean < 0.49
    assert "central values" in " ".join(result.notes)
    assert "the posterior is the prior" not in " ".join(result.notes)


def test_without_a_usable_detector_neither_does():
    model = bl.Step(7, false_positive=0.2, max_e_low=1)
    result = bl.fit(light_curve([0, 1], [900]), model)
    assert result.exact.mean == pytest.approx(0.5)
    assert "the posterior is the prior" in " ".join(result.notes)


def test_limits_that_underflow_are_not_said_to_agree():
    result = bl.compare("batse-gb880205", prior="beta:1e-4,1", level=0.5)
    assert "cannot be compared" in result.verdict
