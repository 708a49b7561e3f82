"""Reopen the simulated samples in format1/, which release 0.1.0 stored. Never remake them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesline as bl
from bayesline.calibration.outcomes import read_outcomes

FORMAT_1 = Path(__file__).parent / "format1"
CANDIDATE = {"chi2_line": 40, "channels": 48, "continuum_parameters": 3, "line_parameters": 3}


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("significance", "Significance of 2 candidates"),
        ("injections", "Injected lines"),
        ("null", "False positives"),
        ("calibration", "The detection sigmoid"),
    ],
)
def test_results_open_whole(name, title):
    result = bl.load_result(FORMAT_1 / f"{name}.nc")
    assert repr(result).startswith(title)
    with xr.open_datatree(FORMAT_1 / f"{name}.nc") as stored:
        xr.testing.assert_identical(result.to_datatree(), stored)


def test_significance():
    """Δχ² is 10 and 30 on two degrees of freedom, where p = exp(−Δχ²/2); 10 spectra searched."""
    stored = bl.load_result(FORMAT_1 / "significance.nc")
    for result in (stored, bl.significance(FORMAT_1 / "significance.csv")):
        table = result.to_dataframe()
        assert list(table["candidate"]) == ["00105", "simulated"]
        np.testing.assert_allclose(table["mlrt_corrected"], 1 - (1 - np.exp([-5, -15])) ** 10)


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_injections(suffix):
    passed = pd.read_csv(FORMAT_1 / "injections.csv")["delta_chi2"] > stats.chi2.isf(1e-4, 3)
    outcomes = read_outcomes(FORMAT_1 / f"injections.{suffix}")
    assert (outcomes.trials.sum(), outcomes.detections.sum()) == (40, passed.sum())
    assert (outcomes.labels["instrument"], outcomes.widest_angle) == ("TOY", 50)


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_null(suffix):
    reached = (pd.read_csv(FORMAT_1 / "null.csv")["delta_chi2"] >= 3).sum()
    result = bl.significance(chi2_continuum=43, **CANDIDATE, null=FORMAT_1 / f"null.{suffix}")
    assert 0 < reached < 40
    assert result.simulated == pytest.approx((reached + 1) / 41)


def test_calibration():
    """It was fitted to the expected counts of a known sigmoid."""
    model = bl.load_result(FORMAT_1 / "calibration.nc").model
    assert model == bl.load_model(FORMAT_1 / "calibrated.toml")
    curve = model.detectability
    np.testing.assert_allclose([curve.snr50, curve.width, curve.angle_slope], [5, 0.2, 0.8], 0.02)
    assert (model.band, len(model.uncertainty.correlations)) == ((25, 35), 3)


def test_a_table_of_a_later_format_is_refused(tmp_path):
    table = pd.read_csv(FORMAT_1 / "injections.csv").assign(format_version=2)
    table.to_csv(tmp_path / "later.csv", index=False)
    with pytest.raises(bl.InputError, match="Upgrade"):
        bl.calibrate(tmp_path / "later.csv")
