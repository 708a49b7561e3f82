"""From folders of simulated files to a survey."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from instruments import simulated_files as sim
from matplotlib.image import imread

import bayesline as bl
from bayesline import parallel
from bayesline.bursts import ingest_burst as burst_module

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")

COUNTS = sim.spectra()
WINDOW = pd.DataFrame({"burst": [sim.BURST], "t_start": [2.5], "t_stop": [10.0]})
INSIDE = slice(152, 160)


@pytest.fixture
def folder(tmp_path):
    sim.cspec(tmp_path / "in", COUNTS)
    sim.response(tmp_path / "in")
    return tmp_path / "in"


def only_curve(survey):
    ((curve,),) = (burst.detectors for burst in survey)
    return curve


def reasons(survey):
    return {os.path.basename(each.file): each.reason for each in survey.left_out}


@pytest.mark.parametrize(("band", "channels"), [((25, 35), sim.BAND), ((15, 21), slice(5, 8))])
def test_the_bins_that_overlap_the_window(folder, band, channels):
    curve = only_curve(bl.ingest(folder, windows=WINDOW, band=band))
    np.testing.assert_array_equal(curve.counts, COUNTS[INSIDE, channels].sum(axis=1))
    np.testing.assert_array_equal(curve.t_start, np.arange(2, 10))
    np.testing.assert_allclose(curve.background_rate, 10 * (band[1] - band[0]), rtol=0.03)
    assert (curve.band_width, curve.angle, curve.e_low) == (band[1] - band[0], 30, 8)


@pytest.mark.parametrize("name", ["survey.csv", "survey.csv.gz", "survey.nc"])
def test_a_survey_records_its_window_and_serves_as_a_table_of_windows(folder, cli, name):
    out = folder.parent / name
    (found,) = cli("ingest", folder, "--out", out, "--json").json["bursts"]
    assert found["window"] == pytest.approx([1, 19], abs=0.5)
    again = bl.ingest(folder, windows=out, band=(15, 21))
    assert again.windows.iloc[0, 1:].tolist() == found["window"]
    assert only_curve(bl.load_survey(out)).record["instrument"] == "GBM-NaI"


@pytest.mark.parametrize(
    "text",
    [
        "Burst;T Start;T Stop\nGRB100102250;2,5;10\n",
        "|name        |trigger_name|t90  |t90_start|\n|GRB100102250|bn100102250 |7.500|2.500|\n",
    ],
)
def test_forms_of_windows(folder, text):
    (path := folder.parent / "windows.txt").write_text(text)
    assert bl.ingest(folder, windows=path).windows.iloc[0, 1:].tolist() == [2.5, 10]


def test_a_detector_counts_once(folder):
    newer = sim.spectra(9)
    sim.cspec(folder, newer, version=1)
    sim.tte(folder, *sim.events(COUNTS))
    for prefer, counts in (("cspec", newer), ("tte", COUNTS)):
        width = 1 if prefer == "tte" else None
        survey = bl.ingest([folder, folder], windows=WINDOW, prefer=prefer, bin_width=width)
        np.testing.assert_array_equal(only_curve(survey).counts, counts[INSIDE, sim.BAND].sum(1))
        assert ["duplicate" in reason for reason in reasons(survey).values()] == [True, True]


def test_bad_files_are_listed_and_lose_nothing_else(folder):
    cut = sim.cspec(folder, version=1)
    cut.write_bytes(cut.read_bytes()[:20_000])
    (folder / "notes.txt").write_text("observing log")
    expected = {
        cut.name: "truncated",
        "notes.txt": "not a FITS file",
        sim.cspec(folder, detector=4).name: "no angle",
        sim.bfits(folder, BCKGSUBT=True).name: "already subtracted",
        sim.response(folder, day=9).name: "without a data file",
    }
    survey = bl.ingest(folder, windows=WINDOW)
    np.testing.assert_array_equal(only_curve(survey).counts, COUNTS[INSIDE, sim.BAND].sum(axis=1))
    assert reasons(survey).keys() == expected.keys()
    assert all(expected[name] in reason for name, reason in reasons(survey).items())


def test_a_search_that_fails_loses_only_its_burst(folder, monkeypatch):
    def fails_on_two(detectors, search=burst_module.find_emission):
        return search(detectors) if len(detectors) == 1 else 1 / 0

    for detector in (0, 1):
        sim.cspec(folder, day=5, detector=detector)
        sim.response(folder, day=5, detector=detector)
    monkeypatch.setattr(burst_module, "find_emission", fails_on_two)
    survey = bl.ingest(folder)
    assert [burst.name for burst in survey] == [sim.BURST]
    assert sum("ZeroDivisionError" in reason for reason in reasons(survey).values()) == 2


def test_the_angle_follows_the_window_and_a_table_overrides_it(folder):
    sim.response(folder, [(-150, 0, 10.0), (0, 50, 20.0), (50, 250, 40.0)])
    assert only_curve(bl.ingest(folder)).angle == 20
    table = pd.DataFrame([["GRB100102250", "NAI_03", 55, 12]])
    table.columns = ["burst", "detector", "angle", "e_low"]
    curve = only_curve(bl.ingest(folder, angles=table))
    assert (curve.angle, curve.e_low) == (55, 12)


def test_an_estimated_e_low_is_said_to_be_one(tmp_path):
    path = sim.bfits(tmp_path)
    with pytest.warns(bl.BayeslineWarning, match="E_low is an estimate"):
        assert bl.ingest(path).flags == {("00105", "sd2"): ["e_low_estimated"]}
    survey = bl.ingest(path, e_low=18)
    assert (only_curve(survey).e_low, survey.flags) == (18, {})


def test_detections(folder):
    sim.bfits(folder)
    (marks := folder.parent / "lines.txt").write_text("105\n999\n")
    with pytest.warns(bl.BayeslineWarning, match="NOT counted.*999"):
        survey = bl.ingest(folder, detections=marks)
    assert {burst.name: burst.detected for burst in survey} == {"00105": True, sim.BURST: False}
    assert "detected" not in bl.ingest(folder).to_dataframe()


@pytest.mark.parametrize(
    ("option", "text", "cause"),
    [
        ("detections", "burst,line\n105,no\n143,yes\n", "yes/no column 'line'"),
        ("detections", "burst,line\n105,\n143,1\n", "yes/no column 'line'"),
        ("detections", "105,143,207,219,222,235,249\n", "no header row"),
        ("windows", "id,a,b,c,d,e,f\n105,5,30,-100,1,150,250\n", "row 2: .*do not fit BATSE's"),
    ],
)
def test_a_table_of_another_meaning_is_refused(folder, option, text, cause):
    (path := folder.parent / "table.txt").write_text(text)
    with pytest.raises(bl.InputError, match=cause):
        bl.ingest(folder, **{option: path})


@pytest.mark.parametrize(
    ("option", "columns", "said"),
    [
        ("detections", {"energy": 20.5}, "each burst in it is a detection"),
        ("angles", {"detector": "n3", "e_low": 9, "theta": 50}, "not used: theta"),
        ("windows", {"t_start": 0, "t_stop": 9, "bkg_start": -90}, "not used: bkg_start"),
    ],
)
def test_a_column_that_was_passed_over_is_pointed_out(folder, option, columns, said):
    with pytest.warns(bl.BayeslineWarning, match=said):
        bl.ingest(folder, **{option: pd.DataFrame({"burst": [sim.BURST], **columns})})


def test_files_of_one_burst_with_two_trigger_times_are_pointed_out(tmp_path):
    times = {"TSTART": sim.TIMES[:-1] + 2e8, "TSTOP": sim.TIMES[1:] + 2e8}
    for name, trigger in (("a", 2e8), ("b", 2e8 + 30)):
        keys = {"DETNAM": name, "TRIGTIME": trigger}
        sim.pha(tmp_path / name, sim.bounds(), COUNTS=COUNTS, keys=keys, **times)
    assert any("TRIGTIMEs 30 apart" in note for note in bl.ingest(tmp_path).notes)


def test_a_burst_too_weak_to_find_is_kept_and_flagged(folder):
    sim.cspec(folder, sim.spectra(height=0))
    assert bl.ingest(folder).flags == {(sim.BURST, "n3"): ["too_weak"]}


@pytest.mark.parametrize(("change", "flag"), [(-4, "background_low"), (4, "background_high")])
def test_badly_chosen_quiet_time_is_flagged(folder, change, flag):
    outer = np.abs(sim.TIMES[:-1] - 0.5) > 110
    sim.cspec(folder, np.maximum(COUNTS + change * outer[:, None], 0))
    quiet = {"before_start": -150, "before_stop": -112, "after_start": 112, "after_stop": 150}
    survey = bl.ingest(folder, windows=WINDOW.assign(**quiet))
    np.testing.assert_allclose(only_curve(survey).background_rate, 100 + 5 * change, rtol=0.03)
    assert survey.flags == {(sim.BURST, "n3"): [flag]}


def test_a_far_episode_leaves_the_background_of_a_given_window_alone(folder):
    times = np.arange(-150.0, 1000)
    counts = sim.spectra(0, times) + 100 * (np.abs(times[:-1] - 800) < 10)[:, None]
    counts += np.round(8 * np.sin(np.clip(times[:-1] - 200, 0, 700) / 110)).astype(int)[:, None]
    sim.cspec(folder, np.maximum(counts, 0), times)
    curve = only_curve(bl.ingest(folder, windows=WINDOW))
    np.testing.assert_allclose(curve.background_rate, 100, rtol=0.015)


def test_a_name_from_a_header_stays_inside_the_folder_of_plots(tmp_path):
    times = {"TSTART": sim.TIMES[:-1], "TSTOP": sim.TIMES[1:]}
    path = sim.pha(tmp_path / "a.pha", sim.bounds(), name=r"../$\x$", COUNTS=COUNTS, **times)
    bl.ingest(path, plots=tmp_path / "plots")
    (picture,) = tmp_path.rglob("*.png")
    assert picture.parent == tmp_path / "plots"
    red, _, blue = imread(picture)[..., :3].T
    assert (red > blue + 0.5).sum() > 1000  # the background's line
    assert (blue > red + 0.15).sum() > 10_000  # the window


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--band", 35, 25], "upper end"),
        (["--band", 60, 70], "too coarse"),
        (["--prefer", "ctime"], "prefer cannot be"),
        (["--bin-width", 0], "bin_width must be"),
        (["--windows", "missing.csv"], "missing.csv"),
        (["no-such-folder"], "no such file"),
    ],
)
def test_bad_input_writes_nothing(folder, cli, arguments, cause):
    run = cli("ingest", folder, "--out", folder.parent / "out.csv", *arguments)
    assert (run.status, run.out) == (2, "")
    assert cause in " ".join(run.err.split())
    assert list(folder.parent.iterdir()) == [folder]


def test_a_killed_worker_changes_nothing(tmp_path, monkeypatch):
    for day in range(2, 26):
        sim.cspec(tmp_path, day=day)
        sim.response(tmp_path, day=day)
    (tmp_path / "notes.txt").write_text("not a spectrum")
    expected, on_cluster = bl.ingest(tmp_path, threads=1), parallel._on_cluster
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill_midway(client, function, tasks):
            for done, outcome in enumerate(on_cluster(client, function, tasks)):
                if done == 1 and function is burst_module.ingest_burst:
                    os.kill(victim, signal.SIGKILL)
                yield outcome

        monkeypatch.setattr(parallel, "_on_cluster", kill_midway)
        found = bl.ingest(tmp_path, cluster=cluster.scheduler_address)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert len(found) == 24
    assert found.to_dict() == expected.to_dict()
    pd.testing.assert_frame_equal(found.to_dataframe(), expected.to_dataframe(), check_exact=True)
