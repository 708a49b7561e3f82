"""The two tests of appendix A, against arbitrary-precision tails and closed forms."""

import mpmath
import numpy as np
import pandas as pd
import pytest

import bayesline as bl
from bayesline.calibration.null import NullDistribution, binomial_interval

PAPER = {"channels": 200, "continuum_parameters": 4, "line_parameters": 3}
FLAGS = ["--channels", 200, "--continuum-parameters", 4, "--line-parameters", 3]


def one(delta=25.0, chi2_line=193.0, **more):
    return bl.significance(chi2_continuum=chi2_line + delta, chi2_line=chi2_line, **PAPER | more)


@pytest.mark.parametrize("delta", [0.0, 0.5, 21.0, 150.0, 900.0, 1000.0, 1500.0, 4e4, 1e7])
@pytest.mark.parametrize(("added", "channels"), [(1, 20), (3, 200), (6, 4096), (40, 1000)])
def test_tails_match_arbitrary_precision(delta, added, channels):
    result = one(delta, line_parameters=added, channels=channels)
    with mpmath.workdps(50):
        mlrt = mpmath.gammainc(added / 2, delta / 2, mpmath.inf, regularized=True)
        ratio = mpmath.mpf(193) / (193 + delta)
        f_test = mpmath.betainc((channels - 4 - added) / 2, added / 2, 0, ratio, regularized=True)
        for key, expected in (("mlrt", mlrt), ("f_test", f_test)):
            log10 = float(mpmath.log10(expected))
            assert result[f"{key}_log10"].item() == pytest.approx(log10, rel=1e-11, abs=1e-12)
            assert result[key].item() == pytest.approx(float(expected), rel=1e-9, abs=1e-307)


@pytest.mark.parametrize("sigma", [0, 1, 3, 10, 100])
def test_sigma_is_the_root_of_delta_chi2_for_one_parameter(sigma):
    assert one(sigma**2, line_parameters=1).mlrt_sigma == pytest.approx(sigma, rel=1e-9, abs=1e-12)


def test_f_statistic_is_eq_a1():
    assert one(30.0, chi2_line=386.0).f_statistic == pytest.approx((30 / 3) / (386 / 193))


def test_correction_for_spectra_searched():
    # On two degrees of freedom p = exp(-delta/2).
    result = one(10.0, line_parameters=2, spectra=50)
    assert result.mlrt == pytest.approx(np.exp(-5))
    assert result.mlrt_corrected == pytest.approx(1 - (1 - np.exp(-5)) ** 50)
    far = one(4000.0, line_parameters=2, spectra=1000)
    assert far.mlrt_corrected_log10 == pytest.approx(3 - 2000 / np.log(10))
    assert "2.58e-866" in repr(far)
    assert one(0.0, spectra=7).mlrt_corrected == 1


def test_arrays_broadcast_and_tables_take_missing_columns_from_arguments():
    delta = np.array([4.0, 10.0, 30.0])
    arrays = one(delta, line_parameters=2)
    np.testing.assert_allclose(arrays["mlrt"], np.exp(-delta / 2))
    np.testing.assert_allclose(arrays["f_test"], (193 / (193 + delta)) ** (194 / 2))
    frame = pd.DataFrame({"name": ["a", "00105", "a"], "chi2_continuum": 193 + delta})
    table = bl.significance(frame, chi2_line=193, **PAPER | {"line_parameters": 2})
    assert [row["candidate"] for row in table.candidates] == ["a", "00105", "a"]
    np.testing.assert_array_equal(table["f_test"], arrays["f_test"])


def test_simulated_p_value_counts_ties_and_is_never_zero():
    result = one(np.array([0.0, 97.0, 500.0]), null=np.arange(1.0, 100.0))
    np.testing.assert_allclose(result["simulated"], [1, 4 / 100, 1 / 100])
    assert result["simulated_high"][2] == pytest.approx(1 - 0.025 ** (1 / 99))
    assert any("least" in note for note in result.notes)


def test_measured_threshold_is_where_the_p_value_passes():
    null = NullDistribution(np.arange(1.0, 1000.0))
    threshold = null.threshold(0.01)
    assert null.p_value(threshold + 1e-9) <= 0.01 < null.p_value(threshold)
    assert np.isnan(null.threshold(1e-4))


def test_intervals_cover():
    rng = np.random.default_rng(1)
    nulls = [NullDistribution(np.sort(rng.exponential(size=500))) for _ in range(400)]
    low, high = np.array([null.threshold_interval(0.05) for null in nulls]).T
    assert 0.93 < np.mean((low < np.log(20)) & (np.log(20) < high)) < 0.995
    low, high = binomial_interval(rng.binomial(500, 0.05, 4000), 500)
    assert 0.945 < np.mean((low < 0.05) & (high > 0.05)) < 0.98


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"delta": -1.0}, "swapped"),
        ({"delta": np.nan}, "finite"),
        ({"chi2_line": 0.0}, "above 0"),
        ({"channels": 7}, "must exceed"),
        ({"line_parameters": 0}, "whole number"),
        ({"line_parameters": 1.5}, "whole number"),
        ({"spectra": 0}, "whole number"),
        ({"channels": "many"}, "must be a number"),
        ({"channels": None}, "also channels"),
        ({"delta": np.ones(3), "channels": [100, 200]}, "differ in length"),
        ({"null": pd.DataFrame({"delta_chi2": [3.0], "injected": [1]})}, "--no-line"),
        ({"null": pd.DataFrame({"delta_chi2": [3.0], "line_parameters": [1]})}, "another number"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(bl.InputError, match=cause):
        one(**change)


def test_command_for_one_candidate(cli):
    arguments = ["significance", "--chi2-continuum", 218, "--chi2-line", 193, *FLAGS]
    answer = cli(*arguments, "--json").json
    assert answer["delta_chi2"] == 25
    assert answer["mlrt"] == pytest.approx(float(mpmath.gammainc(1.5, 12.5, regularized=True)))
    assert answer["f_test"] == pytest.approx(
        float(mpmath.betainc(96.5, 1.5, 0, 193 / 218, regularized=True))
    )
    assert "nominal" in cli(*arguments).out


def test_command_for_a_table(cli, tmp_path):
    path, out = tmp_path / "candidates.csv", tmp_path / "tested.csv"
    path.write_text("candidate,chi2_continuum,chi2_line,spectra\n=1+1,218,193,10\nb,200,199,3\n")
    run = cli("significance", path, *FLAGS, "--out", out)
    assert run.status == 0
    assert "spectra searched" in run.out
    written = pd.read_csv(out)
    assert list(written["candidate"]) == ["'=1+1", "b"]
    assert list(written["delta_chi2"]) == [25, 1]
    path.write_text("candidate,chi2_continuum,chi2_line\na,218,193\nb,200,201\n")
    run = cli("significance", path, *FLAGS)
    assert run.status == 2
    assert "row 3" in run.err
