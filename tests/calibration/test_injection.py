"""`inject` as users meet it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesline as bl

CANDIDATE = {"chi2_line": 40, "channels": 48, "continuum_parameters": 3}


@pytest.fixture
def run(write_response):
    def inject(line="absorption:30,3,1", **changes):
        settings = {"backgrounds": np.full(48, 20.0), "continuum": "cutoff:-1,250", "seed": 1}
        responses = changes.pop("responses", None) or write_response()
        return bl.inject(responses, line, **settings | {"trials": 250} | changes)

    return inject


def test_the_seed_alone_decides_the_table(run, write_response):
    paths = [write_response("a.rsp"), write_response("b.rsp", angles=(50.0,))]
    one, three = (run(responses=paths, threads=count).to_dataframe() for count in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)
    assert list(one.columns[:3]) == ["snr", "angle", "detected"]
    assert one.groupby("angle").size().to_dict() == {20: 250, 50: 250}
    assert one["delta_chi2"].round(6).nunique() > 490  # no block repeats another's stream
    assert not np.allclose(run(seed=2)["snr"], one["snr"][:250])


def test_a_background_interval_without_effect_is_pointed_out(run):
    with pytest.warns(bl.BayeslineWarning, match="--background-interval has no effect"):
        found = run(trials=5, background_interval=(-100, -10))
    np.testing.assert_array_equal(found["snr"], run(trials=5)["snr"])


def test_the_default_range_spans_the_curve(run):
    table = run(trials=400).to_dataframe().sort_values("expected_snr")
    np.testing.assert_array_equal(table["detected"], table["delta_chi2"] > stats.chi2.isf(1e-4, 3))
    assert table["detected"][:60].mean() < 0.1
    assert table["detected"][-60:].mean() > 0.95


def test_the_default_range_outruns_the_noise_in_the_snr(run):
    """This line shows at an SNR near eq. 13's own scatter, where the curve depends on the range."""

    def fraction(**changes):
        table = run("absorption:30,3,5", trials=1500, fixed_shape=True, **changes).to_dataframe()
        near = table[table["snr"].between(0.4, 0.9)]["detected"]
        return near.mean(), near.sem()

    (default, first), (wide, second) = fraction(), fraction(snr=(0.07, 3), seed=2)
    assert default == pytest.approx(wide, abs=3 * np.hypot(first, second))


@pytest.mark.parametrize("lowest", [1, 8, 20])
def test_e_low_is_the_centre_of_the_lowest_fitted_channel(run, toy, lowest):
    centres = toy.channels.mean(axis=1)
    table = run(trials=2, snr=(3, 4), fit_range=(lowest, 900)).to_dataframe()
    np.testing.assert_allclose(table["e_low"], centres[centres >= lowest][0], atol=0.005)


@pytest.mark.parametrize(
    "change",
    [
        {"search_range": (29, 31)},
        {"either_sign": True},
        {"fit_range": (20, 900)},
        {"continuum": "band:-1,-2.3,250"},
    ],
)
def test_a_threshold_from_another_search_draws_a_warning(run, change):
    settings = {"snr": (3, 4), "threshold": 0.2}
    null = run(no_line=True, trials=30, **settings | change).to_dataframe()
    assert not any("another" in n for n in run(null=null, trials=2, **settings | change).notes)
    with pytest.warns(bl.BayeslineWarning, match="another search"):
        run(null=null, trials=2, **settings)
    tested = bl.significance(chi2_continuum=45, line_parameters=3, null=null, **CANDIDATE)
    assert any(f"absorption:30,3,1 / {null['search'][0]}" in note for note in tested.notes)


def test_snr_is_eq_13(experiment, toy):
    counts = np.zeros((2, 48))
    counts[0] = 450
    band = toy.channels[(toy.channels.mean(axis=1) >= 25) & (toy.channels.mean(axis=1) <= 35)]
    expected = len(band) * (450 - 200) / np.sqrt(len(band) * 450 * (band[-1, 1] - band[0, 0]))
    np.testing.assert_allclose(experiment("absorption:30,3,1").snr(counts), [expected, 0])


def test_failed_fits_are_counted_and_detect_nothing(run, monkeypatch):
    monkeypatch.setattr("bayesline.calibration.experiment.MAX_STEPS", 2)
    with pytest.warns(bl.BayeslineWarning, match="did not converge"):
        result = run(snr=(5, 6))
    table = result.to_dataframe()
    assert result.failed == table["failed"].sum() > 200
    assert len(table) == 250
    assert not table["detected"][table["failed"] == 1].any()


def test_false_positives_and_their_use(run, tmp_path):
    settings = {"fixed_shape": True, "snr": (5, 10), "threshold": 0.05}
    null = run(no_line=True, trials=4000, **settings)
    # A line of one sign passes half as often as χ²(1) says.
    assert null.alpha_interval[0] < 0.025 < null.alpha_interval[1] < 0.035
    low, high = null.calibrated_threshold_interval
    assert low < stats.chi2.isf(0.1, 1) < high < stats.chi2.isf(0.05, 1)
    assert "measured α" in repr(null)
    null.save(tmp_path / "null.nc")
    for source in (null, tmp_path / "null.nc", null.to_dataframe()):
        tested = bl.significance(
            chi2_continuum=[41, 140], line_parameters=1, null=source, **CANDIDATE
        )
        assert tested["simulated"][0] == pytest.approx(stats.norm.sf(1), abs=0.02)
        assert tested["simulated"][1] == pytest.approx(1 / 4001)
    again = run(no_line=True, trials=4000, null=null, seed=2, **settings)
    assert again.delta_chi2_threshold == null.calibrated_threshold
    assert again.alpha == pytest.approx(0.05, abs=0.015)
    with pytest.raises(bl.InputError, match="without a line"):
        bl.calibrate(null)
    with pytest.raises(bl.InputError, match="cannot fix a threshold"):
        run(null=null, fixed_shape=True)
    with pytest.raises(bl.InputError, match="another number"):
        run(null=null, threshold=0.05)


def test_alpha_is_never_zero(run):
    null = run(no_line=True, trials=50, threshold=1e-12)
    assert (null.false_positives, null.alpha, null.calibrated_threshold) == (0, 1 / 51, None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"line": "absorbtion:30,3,1"}, "Did you mean 'absorption'"),
        ({"line": "emission:30,3"}, "ENERGY,WIDTH,EQUIVALENT_WIDTH"),
        ({"line": "absorption:30,0,1"}, "width"),
        ({"line": "absorption:30,3,nan"}, "finite"),
        ({"line": "absorption:3000,30,1"}, "outside the fitted range"),
        ({"line": "absorption:30,3,1e-9"}, "stronger line"),
        ({"continuum": "band:-1,-0.5,200"}, "beta"),
        ({"continuum": "cutoff:-2,200"}, "alpha"),
        ({"band": (35, 25)}, "upper end of band"),
        ({"band": (1, 2)}, "centre in the band"),
        ({"fit_range": (28, 33)}, "too few"),
        ({"search_range": (50, 90)}, "must hold"),
        ({"snr": 5}, "two numbers"),
        ({"trials": 0}, "trials"),
        ({"threshold": 1}, "threshold"),
        ({"angles": [10, 20]}, "2 angles were given for 1"),
        ({"angles": 200}, "angle"),
        ({"backgrounds": np.zeros(48)}, "positive background"),
        ({"backgrounds": None}, "found no data file"),
        ({"responses": "missing.rsp"}, "missing.rsp"),
    ],
)
def test_bad_input_is_named(run, change, cause):
    with pytest.raises(bl.InputError, match=cause):
        run(**change)


def test_command(cli, mission_data, tmp_path):
    response = mission_data / "gbm/bn090926181/glg_cspec_n0_bn090926181_v01.rsp"
    arguments = ["inject", response, "--line", "emission:300,20,100", "--trials", 40]
    answer = cli(*arguments, "--angle", 55, "--out", tmp_path / "a.csv", "--json").json
    table = pd.read_csv(tmp_path / "a.csv")
    assert (answer["trials"], answer["detections"]) == (40, table["detected"].sum())
    assert set(zip(table["angle"], table["instrument"], strict=True)) == {(55, "GBM-NaI")}
    cli(*arguments, "--angle", 55, "--seed", answer["seed"], "--out", tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    refused = cli(*arguments, "--out", tmp_path / "a.csv")
    assert refused.status == 2
    assert "--angle" in refused.err
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
