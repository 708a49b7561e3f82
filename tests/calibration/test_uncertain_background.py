"""`inject` with a background that the fits know only roughly."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayesline as bl

LINE = "absorption:30,3,0.3"
SEARCH = {"continuum": "cutoff:-1,250", "fixed_shape": True, "either_sign": True, "seed": 1}


@pytest.fixture
def inject(write_response):
    path = write_response()

    def run(rate=20.0, **options):
        usual = {"backgrounds": np.full(48, rate), "fit_range": (8, 900), "snr": (4, 4.01)}
        return bl.inject(path, LINE, **SEARCH | usual | options)

    return run


def test_without_a_line_the_statistic_is_chi2(inject):
    values = inject(no_line=True, background_exposure=5).dataset["delta_chi2"]
    assert stats.kstest(values, stats.chi2(1).cdf).pvalue > 0.01


def test_a_background_counted_as_long_as_the_burst_halves_the_signal(inject):
    """Where the background dominates, the variance doubles. The mean Δχ² is 1 + λ."""
    exact, uncertain = (
        float(inject(2e4, snr=(8, 8.01), **more).dataset["delta_chi2"].mean()) - 1
        for more in ({}, {"background_exposure": 10})
    )
    assert exact > 10
    assert uncertain / exact == pytest.approx(0.5, abs=0.04)


def test_a_very_long_count_gives_the_exact_fits(inject):
    exact, nearly = (inject(trials=50, background_exposure=each) for each in (None, 1e12))
    np.testing.assert_allclose(nearly.dataset["delta_chi2"], exact.dataset["delta_chi2"], atol=1e-3)


def test_a_threshold_from_an_exact_background_is_warned_of(inject):
    null = inject(no_line=True, trials=100)
    with pytest.warns(bl.BayeslineWarning, match="another search"):
        inject(trials=1, null=null, threshold=0.1, background_exposure=5)
    with pytest.raises(bl.InputError, match="background_exposure"):
        inject(background_exposure=0)


def test_the_command_stores_the_option_and_older_results_lack_it(cli, mission_data, tmp_path):
    response = mission_data / "gbm/bn080916009/glg_cspec_n3_bn080916009_v07.rsp"
    options = ["--line", LINE, "--trials", 5, "--background-exposure", 200]
    assert cli("inject", response, *options, "--out", tmp_path / "a.nc").status == 0
    stored = bl.load_result(tmp_path / "a.nc")
    assert stored.to_dict()["background_exposure"] == 200 and "pgstat" in stored.notes[0]
    older = bl.load_result(Path(__file__).parent / "format1" / "injections.nc")
    assert older.to_dict()["background_exposure"] is None
