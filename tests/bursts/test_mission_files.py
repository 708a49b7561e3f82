"""Ingest on real GBM and BATSE files, against a survey made independently and the catalogues."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import bayesline as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")

CATALOGUED = ["bn080916009", "bn090926181", "bn180427442"]


def m_of(survey):
    return {row["burst"]: row["m"] for row in bl.rank(survey).to_dict()["bursts"]}


@pytest.fixture(scope="module")
def sample_m(mission_data):
    return m_of(mission_data / "gbm_sample.csv")


@pytest.fixture(scope="module")
def automatic(mission_data):
    return bl.ingest(mission_data / "gbm")


def test_given_windows_reproduce_the_sample(mission_data, sample_m, cli, tmp_path):
    folder, out = mission_data / "gbm", tmp_path / "survey.csv"
    run = cli("ingest", folder, "--windows", mission_data / "windows.csv", "--out", out, "--json")
    found, sample = pd.read_csv(out), pd.read_csv(mission_data / "gbm_sample.csv")
    for name in ("burst", "detector", "counts", "e_low"):
        assert found[name].tolist() == sample[name].tolist()
    for name in ("t_start", "t_stop", "band_width"):  # the sample has three decimals
        np.testing.assert_allclose(found[name], sample[name], rtol=0, atol=5.01e-4)
    np.testing.assert_allclose(found.background_rate, sample.background_rate, rtol=0.03)
    np.testing.assert_allclose(found.angle, sample.angle, atol=1)
    assert m_of(out) == pytest.approx(sample_m, abs=0.03)

    used = [f for burst in run.json["bursts"] for d in burst["detectors"] for f in d["files"]]
    reasons = {each["file"]: each["reason"] for each in run.json["left_out"]}
    assert sorted([*used, *reasons]) == sorted(map(str, folder.glob("*/*")))
    (lonely,) = (folder / "bn110721200").iterdir()
    assert "no angle" in reasons[str(lonely)]
    assert "made for BATSE's Spectroscopy Detectors" in cli("fit", out).err


@pytest.mark.parametrize("burst", CATALOGUED)
def test_an_automatic_window_is_near_the_catalogues(mission_data, automatic, sample_m, burst):
    start, stop = automatic.windows.set_index("burst").loc[burst]
    first, last = pd.read_csv(mission_data / "windows.csv", index_col="burst").loc[burst]
    assert 0.5 < (stop - start) / (last - first) < 2
    assert min(stop, last) - max(start, first) > (last - first) / 2
    assert m_of(automatic)[burst] == pytest.approx(sample_m[burst], abs=0.15)


def test_a_faint_short_burst_gets_a_short_window(automatic):
    start, stop = automatic.windows.set_index("burst").loc["bn190525032"]
    assert -1 < start < stop < 3


def test_clean_bursts_raise_no_flag(automatic):
    assert automatic.flags == {}


@pytest.mark.parametrize(("burst", "detector"), [("bn080916009", "n3"), ("bn190530430", "n1")])
def test_events_and_binned_spectra_agree(mission_data, burst, detector):
    files = sorted((mission_data / "gbm" / burst).glob(f"*_{detector}_*"))
    for windows in (None, mission_data / "windows.csv"):
        binned, events = (bl.ingest(files, windows=windows, prefer=p) for p in ("cspec", "tte"))
        assert len(events[burst].detectors[0]) > 3 * len(binned[burst].detectors[0])
        assert m_of(events) == pytest.approx(m_of(binned), abs=0.08)


def test_batse_raw_counts(mission_data):
    windows = pd.DataFrame({"burst": [907], "t_start": [0], "t_stop": [29.056]})
    survey = bl.ingest(mission_data / "batse", windows=windows, e_low=20)
    (curve,) = survey["00907"].detectors
    assert (len(curve), curve.counts.sum()) == (31, 11_874)
    assert curve.counts[:3].tolist() == [271, 256, 251]
    assert (curve.band_width, curve.e_low) == (pytest.approx(7.740, abs=5e-4), 20)
    assert sum("too coarse" in each.reason for each in survey.left_out) == 3


@pytest.mark.parametrize("table", [None, "catalogs/duration_table.txt"])
def test_trigger_907_outlasts_its_fine_bins(mission_data, table):
    survey = bl.ingest(mission_data / "batse", windows=table and mission_data / table)
    assert {"outlasts_data", "e_low_estimated"} <= set(survey.flags["00907", "lad1"])
    if table:
        assert survey.windows.iloc[0, 1:].tolist() == pytest.approx([1.216, 1.216 + 158.08])


def test_windows_from_the_gbm_catalogue(mission_data):
    path = mission_data / "catalogs" / "GBM_bursts_flnc_band.fits"
    rows = {name.strip()[-9:]: row for row in fits.getdata(path) for name in [row["name"]]}
    survey = bl.ingest([mission_data / "gbm" / name for name in CATALOGUED], windows=path)
    given = [burst for burst in survey.to_dict()["bursts"] if burst["window_given"]]
    assert given
    for burst in given:
        row = rows[burst["burst"][2:]]
        assert burst["window"] == pytest.approx([row["t90_start"], row["t90_start"] + row["t90"]])
