"""`calibrate` with a scatter between responses, and on a search's own chances."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from written_map import with_intervals
from written_search import LINE

import bayesline as bl
from bayesline.calibration.outcomes import read_outcomes
from bayesline.calibration.searched_outcomes import search_outcomes

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
SNR = np.linspace(1, 12, 20)


def chances(groups, scatter):
    """Return the groups' shifts in ln snr50, whose mean is 0, and their curves."""
    shifts = special.ndtri((np.arange(groups) + 0.5) / groups)
    shifts *= scatter / shifts.std(ddof=1)
    return shifts, special.expit((SNR / (5 * np.exp(shifts[:, None])) - 1) / 0.12)


def test_well_measured_responses_give_the_standard_error_of_their_mean():
    shifts, p = chances(12, 0.05)
    table = pd.DataFrame({"snr": np.tile(SNR, 12), "angle": 20, "trials": 100_000})
    table = table.assign(detections=np.round(1e5 * p.ravel()), response=np.arange(12).repeat(20))
    result = bl.calibrate(table, seed=1, draws=250)
    # The mean of 12 normal values follows Student's t with 11 degrees of freedom, or 10 with a
    # flat prior on their scatter: a standard deviation of 1.1 to 1.17 standard errors.
    assert result.model.uncertainty.spreads[0].scale == pytest.approx(0.0163, rel=0.15)
    assert result.snr50 == pytest.approx(5, rel=0.005)
    assert result.intervals.scatter[0] < shifts.std() < result.intervals.scatter[1]
    assert result.goodness.misfit < 0.01 and result.sampled.divergences == 0


def test_a_search_gives_the_curve_of_its_average_burst():
    p = chances(24, 0.2)[1]
    snr = np.tile(SNR, (24, 1))
    snr[:, 0] = np.nan
    result = bl.calibrate(
        with_intervals(snr, 20.0, p), line="absorption:60.0,6,.7", seed=1, draws=150
    )
    curve = result.model.detectability.probability(SNR, 20)
    np.testing.assert_allclose(curve, p.mean(axis=0), atol=0.04)
    assert (result.model.instrument, result.model.band) == ("GBM-NaI", (25, 35))
    assert "456 intervals of 24 bursts" in repr(result)
    assert len(bl.plot.calibration(result).lines[0].get_xdata()) == 456


@pytest.mark.parametrize(
    ("columns", "groups"),
    [
        ({"angle": np.arange(600) % 6}, 6),
        ({"angle": np.arange(600) % 3}, 1),
        ({"angle": np.arange(600) % 3, "expected_snr": 1}, 3),
        ({"angle": np.linspace(0, 60, 600)}, 1),
        ({"angle": np.arange(600) % 6, "burst": np.arange(600) % 4}, 4),
        ({"angle": 10, "burst": np.arange(600)}, 1),
    ],
)
def test_what_makes_a_group(columns, groups):
    table = pd.DataFrame({"snr": np.linspace(1, 9, 600), "detected": 1} | columns)
    assert read_outcomes(table).groups == groups


def test_a_search_that_cannot_be_fitted_is_refused():
    snr, p = np.tile(SNR, (2, 1)), chances(2, 0.1)[1]
    for search, line, cause in [
        (with_intervals(snr, 20.0, p), "emission:60,6,5", LINE),
        (with_intervals(snr * np.nan, 20.0, p), None, "25 to 35 keV"),
        (with_intervals(snr, np.nan, p), None, "angle"),
    ]:
        with pytest.raises(bl.InputError, match=cause):
            search_outcomes(search, line, 1)
    with pytest.raises(bl.InputError, match="at most"):
        bl.calibrate(with_intervals(snr, 20.0, p), draws=10**9)
