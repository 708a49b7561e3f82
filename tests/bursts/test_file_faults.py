"""What is odd in a detector's files gives the right light curve, or a flag."""

import numpy as np
import pandas as pd
import pytest
from instruments import simulated_files as sim

import bayesline as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")

COUNTS, START = sim.spectra(), sim.TIMES[:-1]
ROWS = {"TSTART": START, "TSTOP": sim.TIMES[1:], "COUNTS": COUNTS}
WINDOW = pd.DataFrame({"burst": [sim.BURST], "t_start": [0], "t_stop": [20]})
INSIDE = slice(150, 170)


def ingested(path, windows=WINDOW, **options):
    (curve,) = bl.ingest(path, windows=windows, e_low=8, **options)[sim.BURST].detectors
    return curve


@pytest.mark.parametrize(
    ("marked", "channels", "flags"),
    [(-1, sim.BAND, ""), (14, slice(10, 14), "bad_channels")],
)
def test_a_flag_on_one_channel_costs_no_row(tmp_path, marked, channels, flags):
    quality = np.zeros_like(COUNTS)
    quality[158, marked] = 2
    curve = ingested(sim.pha(tmp_path / "a", sim.bounds(), name=sim.BURST, QUALITY=quality, **ROWS))
    np.testing.assert_array_equal(curve.counts, COUNTS[INSIDE, channels].sum(axis=1))
    assert (curve.band_width, curve.record["flags"]) == (2 * (channels.stop - 10), flags)


def test_a_row_whose_whole_band_is_bad_is_left_out(tmp_path):
    quality = np.zeros_like(COUNTS)
    quality[158, 5:20] = 1
    curve = ingested(sim.pha(tmp_path / "a", sim.bounds(), name=sim.BURST, QUALITY=quality, **ROWS))
    np.testing.assert_array_equal(curve.counts, np.delete(COUNTS[INSIDE, sim.BAND].sum(axis=1), 8))


@pytest.mark.parametrize(("first", "last"), [(0, 20), (-100, -20), (10, 250)])
def test_the_background_follows_the_live_time(tmp_path, first, last):
    live = np.where((first <= START) & (last > START), 0.7, 1)
    counts = np.random.default_rng(0).binomial(COUNTS, live[:, None])
    sim.cspec(tmp_path, counts, EXPOSURE=live), sim.response(tmp_path)
    curve = ingested(tmp_path)
    np.testing.assert_array_equal(curve.counts, counts[INSIDE, sim.BAND].sum(axis=1))
    np.testing.assert_array_equal(curve.t_stop, np.arange(1, 21))
    np.testing.assert_allclose(curve.background_rate, 100 * live[INSIDE], rtol=0.03)
    assert curve.record["flags"] == ""
    sim.cspec(tmp_path, detector=4), sim.response(tmp_path, detector=4)
    assert bl.ingest(tmp_path).windows.iloc[0, 1:].tolist() == pytest.approx([1, 19], abs=0.7)


def test_repeated_events_are_counted_once_and_flagged(tmp_path):
    times, channels = sim.events(COUNTS)
    twice = np.r_[np.arange(len(times)), np.flatnonzero((times > 5) & (times < 15))]
    sim.tte(tmp_path, times[twice], channels[twice]), sim.response(tmp_path)
    curve = ingested(tmp_path, bin_width=1)
    np.testing.assert_array_equal(curve.counts, COUNTS[INSIDE, sim.BAND].sum(axis=1))
    assert curve.record["flags"] == "repeated_events"


@pytest.mark.parametrize(("end", "flags"), [(-5, ""), (-60, "response_far")])
def test_a_matrix_far_from_the_burst_is_flagged(tmp_path, end, flags):
    sim.cspec(tmp_path), sim.response(tmp_path, [(-150, -100, 20.0), (-100, end, 45.0)])
    curve = ingested(tmp_path)
    assert (curve.angle, curve.record["flags"]) == (45, flags)


def test_a_response_without_an_angle_is_named_as_the_cause(tmp_path):
    sim.cspec(tmp_path)
    response = sim.response(tmp_path, [(-150, 250, None)])
    with pytest.raises(bl.InputError, match=f"{response.name} has no DET_ANG"):
        ingested(tmp_path)


def test_a_file_without_object_is_named_by_its_file_or_by_the_user(tmp_path, cli):
    path = sim.pha(tmp_path / f"{sim.BURST}_n3.pha", sim.bounds(), name="", **ROWS)
    np.testing.assert_array_equal(ingested(path).counts, COUNTS[INSIDE, sim.BAND].sum(axis=1))
    path = path.rename(tmp_path / "n3.pha")
    run = cli("ingest", path, "--burst", "mine", "--out", tmp_path / "out.csv", "--json")
    assert [burst["burst"] for burst in run.json["bursts"]] == ["mine"]


def test_a_name_that_was_not_used_is_pointed_out(tmp_path):
    sim.cspec(tmp_path), sim.response(tmp_path)
    assert "No light curve is named mine" in " ".join(bl.ingest(tmp_path, burst="mine").notes)


def test_bgo_gives_a_light_curve_in_its_own_band(mission_data):
    survey = bl.ingest(mission_data / "gbm-full/bn160625945", band=(300, 1000))
    (curve,) = survey["bn160625945"].detectors
    assert (curve.name, curve.record["instrument"], curve.e_low) == ("b0", "GBM-BGO", 250)
    assert curve.angle == 131.4


def test_a_bin_that_lost_events_is_left_out_though_the_gti_is_whole(tmp_path):
    times, channels = sim.events(COUNTS)
    kept = (times < 5.5) | (times > 7.02)
    sim.tte(tmp_path, times[kept], channels[kept]), sim.response(tmp_path)
    curve = ingested(tmp_path, bin_width=1)
    assert curve.t_start.tolist() == [*range(5), *range(7, 20)]
    assert curve.record["flags"] == "gap"


def test_an_event_far_outside_the_good_time_costs_nothing(tmp_path):
    times, channels = sim.events(COUNTS)
    sim.tte(tmp_path, np.append(times, 3e7), np.append(channels, 12)), sim.response(tmp_path)
    counts = ingested(tmp_path, bin_width=1).counts
    np.testing.assert_array_equal(counts, COUNTS[INSIDE, sim.BAND].sum(axis=1))


@pytest.mark.parametrize(
    ("burst", "bad", "flags"),
    [
        ((0, 20), (-40, 10), "outlasts_data"),
        ((0, 20), (-40, 0), ""),
        ((960, 1060), (0, 0), "outlasts_data"),
        ((-340, -260), (0, 0), "outlasts_data"),
        ((860, 900), (0, 0), ""),
    ],
)
def test_a_burst_that_is_seen_only_in_part_is_flagged(tmp_path, burst, bad, flags):
    times = np.arange(-600.0, 1300)
    quality = ((times >= bad[0]) & (times < bad[1]))[:-1]
    sim.cspec(tmp_path, sim.spectra(0, times, burst), times, QUALITY=quality.astype(int))
    sim.response(tmp_path, [(-600, 1300, 30.0)])
    raised = ingested(tmp_path, windows=None).record["flags"]
    assert raised.partition(" ")[0] == flags


@pytest.mark.parametrize("instrument", ["WAM", "SIMULATED"])
def test_a_survey_of_simulated_spectra_says_so(tmp_path, instrument):
    path = sim.pha(tmp_path / "a", sim.bounds(), keys={"INSTRUME": instrument}, **ROWS)
    survey, simulated = bl.ingest(path), instrument == "SIMULATED"
    assert (survey.simulated, "1 simulated burst" in repr(survey)) == (simulated, simulated)
