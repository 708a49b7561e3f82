"""The search as a user meets it, on simulated files."""

import hashlib
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from scipy.special import ndtr

import bayesline as bl
from bayesline.lines.flags import candidate_flags
from bayesline.lines.inputs import Selection, find_bursts
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts
from bayesline.lines.stored.result import Search
from bayesline.spectral.binning import MAX_TIME_BINS, require_searchable

LINE = "absorption:60,6,1.5"
STORED = Path(__file__).parent / "format1"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")
    truth = bl.simulate_spectra(folder, 4, 0.5, line=LINE, brightness=20, duration=5, seed=2)
    assert 0 < truth["has_line"].sum() < 4
    return folder, truth.set_index("burst")


@pytest.fixture(scope="module")
def found(files):
    return bl.search(files[0], lines=LINE, pattern="none")


def test_the_lines_that_were_put_in_are_detected_and_no_others(files, found):
    truth = files[1]
    assert {each.burst: each.detected for each in found.bursts} == truth["has_line"].to_dict()
    assert [each.p_value for each in found.bursts] == sorted(each.p_value for each in found.bursts)
    for each in (each for each in found.bursts if each.detected):
        line, true = each.candidate, truth.loc[each.burst]
        assert abs(line.energy - 60) < 4 * line.energy_error < 6
        assert line.strength < 0 < each.p_value < 1e-4 < 5 < each.log_bayes_factor
        assert line.t_start < true.t_stop and true.t_start < line.t_stop
        assert [d.strength < -3 * d.error for d in line.detectors] == [True, True]
    assert any("simulated" in note for note in found.notes)


def test_the_command_prints_stores_and_exports_the_same_search(cli, files, found, tmp_path):
    out, table = tmp_path / "search.nc", tmp_path / "candidates.csv"
    options = "--line", LINE, "--pattern", "none", "--threads", 1
    run = cli("search", files[0], *options, "--out", out, "--table", table, "--json")
    assert run.json == found.to_dict() == bl.load_result(out).to_dict()
    assert out.stat().st_size < 4 * 150_000
    assert list(pd.read_csv(table)["burst"]) == [each.burst for each in found.bursts]
    with xr.open_datatree(out) as tree:
        name, digest = (str(tree["files"][key].values[0]) for key in ("name", "sha256"))
    assert digest == hashlib.sha256(next(files[0].rglob(name)).read_bytes()).hexdigest()


def test_the_latex_table_of_one_burst_sets_its_verdict_and_candidate(files, tmp_path):
    empty = files[1].index[~files[1]["has_line"].astype(bool)]
    result = bl.search(files[0] / empty[0], pattern="none")
    result.save_table(tmp_path / "one.tex")
    body = (tmp_path / "one.tex").read_text().split(r"\begin{tabular}", 1)[1]
    assert "& no &" in body and body.count(r"$\pm$") == 2  # the energy and equivalent width


def test_a_named_detector_that_no_burst_has_is_warned_of(files, found):
    first = found.bursts[0]
    with pytest.warns(UserWarning, match="names n77, which"):
        result = bl.search(
            files[0] / first.burst, detectors=[first.detectors[0], "n77"], pattern="none"
        )
    assert any("n77" in note for note in result.notes)


def test_residuals_are_noise_once_the_line_is_in(found):
    rows = found.residuals(found.bursts[0].burst)
    assert 0.7 < rows["residual_with_line"].std() < 1.3
    assert rows["residual"].min() < -4


def test_a_burst_that_cannot_be_searched_is_listed_and_not_counted(files, tmp_path):
    folder = shutil.copytree(files[0], tmp_path / "copy")
    bare, quiet, *good = files[1].index
    for response in (folder / bare).glob("*.rsp*"):
        response.unlink()
    windows = pd.DataFrame({"burst": [quiet], "t_start": [-20.0], "t_stop": [-10.0]})
    result = bl.search(folder, windows=windows, pattern="none")
    assert sorted(each.burst for each in result.bursts) == good
    reasons = {each.burst: each.reason for each in result.left_out if each.scope == "burst"}
    assert "no response" in reasons[bare] and "too faint" in reasons[quiet]
    assert all(name in repr(result) for name in reasons)
    with pytest.raises(bl.InputError, match=r"no burst could be searched.*no response"):
        bl.search(folder / bare)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--threshold", "3"], "threshold"),
        (["--range", "50", "20"], "upper end"),
        (["--range", "50", "52"], "channels"),
        (["--line", "absorbtion:1,2,3"], "Did you mean"),
        (["--pattern", "missing.nc"], "missing.nc"),
        (["--detectors", "b1"], "--detectors"),
        (["--seed", "-1"], "seed"),
    ],
)
def test_bad_options_are_refused_with_their_cause(cli, files, options, cause):
    run = cli("search", files[0], *options)
    assert run.status == 2 and cause in run.err


def test_merged_searches_are_the_search_of_all_and_count_a_burst_once(files, found):
    folders = [files[0] / name for name in files[1].index]
    parts = [bl.search(some, lines=LINE, pattern="none") for some in (folders[2:], folders[:3])]
    merged = Search.merged(parts)
    assert merged.bursts == found.bursts
    for name, group in found.groups.items():
        xr.testing.assert_identical(merged.groups[name], group)
    with pytest.raises(bl.InputError, match="--line"):
        Search.merged([found, bl.search(folders[0], pattern="none")])


def binned(f, **options):
    return next(simulated_bursts(1, f, line=LINE, duration=4, seed=1, **options)).binned()


def test_a_line_in_one_detector_only_is_no_detection():
    lined, plain = binned(1, brightness=2), binned(0, brightness=2)
    assert search_burst(lined, Settings())["detected"]
    mixed = replace(lined, detectors=(lined.detectors[0], plain.detectors[1]))
    record = search_burst(mixed, Settings())
    assert record["p_value"] < 1e-4 and not record["detected"]
    assert "detectors_disagree" in record["flags"]


def test_the_p_value_of_an_enormous_line_does_not_underflow(tmp_path):
    record = search_burst(binned(1, brightness=1000), Settings())
    assert record["p_value"] > 0 and record["z_max"] > 40
    # One test's tail, times trials that number between 1 and 1e7.
    single = -(record["z_max"] ** 2) / 2 / np.log(10) - np.log10(record["z_max"] * 2.5)
    assert 0 < record["log10_p_value"] - single < 7
    result = Search.of([record], Settings())
    result.save_table(tmp_path / "t.tex")
    assert "<1e-300" in repr(result)
    assert r"\textless{}1e-300" in (tmp_path / "t.tex").read_text()


def test_a_line_that_outshines_its_continuum_is_not_taken_for_a_misfit():
    made = simulated_bursts(1, 1, line="emission:45,4,200", duration=4, seed=1, brightness=2)
    record = search_burst(next(made).binned(), Settings())
    assert record["detected"] and "poor_continuum" not in record["flags"]
    assert (record["energy"], record["sigma"]) == pytest.approx((45, 4), rel=0.05)


def test_a_broad_line_whose_wing_passes_the_lowest_channel_is_flagged():
    burst = binned(0)
    energy, strengths = 2.5 * burst.channels.min(), np.ones(len(burst.detectors))
    for width, flagged in ((0.1, False), (0.3, True)):
        line = SimpleNamespace(energy=energy, sigma=width * energy, harmonic=0, strengths=strengths)
        assert ("end_of_range" in candidate_flags(burst, line)) == flagged


def test_a_rippled_response_is_flagged_and_makes_no_line():
    burst = binned(0, brightness=100)
    ripple = 1 + 0.25 * np.sin(9 * np.log(burst.detectors[0].channels.mean(axis=1)))
    wrong = tuple(replace(each, areas=each.areas * ripple) for each in burst.detectors)
    record = search_burst(replace(burst, detectors=wrong), Settings(patterns={}))
    assert "poor_continuum" in record["flags"] and not record["detected"]
    assert "poor_continuum" not in search_burst(burst, Settings(patterns={}))["flags"]


def test_too_many_bins_are_refused_before_any_work():
    burst, count = binned(0), MAX_TIME_BINS + 1
    long = tuple(replace(d, counts=np.ones((count, len(d.channels)))) for d in burst.detectors)
    with pytest.raises(bl.InputError, match="2,501 time bins and the limit is 2,500"):
        search_burst(replace(burst, detectors=long), Settings())


def test_a_burst_within_both_limits_may_be_too_large_in_all():
    require_searchable(2000, 500, 4)
    with pytest.raises(bl.InputError, match="72,000,000 for time bins"):
        require_searchable(2000, 2000, 14)


def test_dead_time_is_no_gap(files, tmp_path):
    folder = shutil.copytree(files[0] / files[1].index[0], tmp_path / "copy")
    for path in folder.glob("*.pha"):
        with fits.open(path, mode="update") as units:
            rows = units["SPECTRUM"].data
            rate = rows["COUNTS"].sum(axis=1) / rows["EXPOSURE"]
            bright = rate > 2 * np.median(rate)
            assert bright.sum() > 2
            rows["EXPOSURE"][bright] /= 2
            rows["COUNTS"][bright] = np.random.default_rng(1).binomial(rows["COUNTS"][bright], 0.5)
    assert "gap" not in bl.search(folder, pattern="none").bursts[0].flags


def test_the_interval_of_a_line_stays_out_of_a_long_faint_tail(mission_data):
    folder = str(mission_data / "gbm-full" / "bn090424592")
    burst = (
        find_bursts([folder], Selection(detectors=("n7", "n8", "b1")), 1, None)[0][0].load().burst
    )
    assert burst.t_stop[-1] > 60
    during, random = (burst.t_start > 1) & (burst.t_stop < 5), np.random.default_rng(1)

    def with_line(detector):
        photons = np.diff(ndtr((detector.photon_bins - 1000) / 100)).ravel()  # 1/cm²/s
        added = random.poisson(photons @ detector.areas[0] * detector.exposure * during[:, None])
        return replace(detector, counts=detector.counts + added)

    lined = replace(burst, detectors=tuple(map(with_line, burst.detectors)))
    record = search_burst(lined, Settings.checked())
    assert record["detected"] and record["t_start"] < 2 and 4 < record["t_stop"] < 8


def test_a_search_and_a_pattern_of_format_1_open_whole(files):
    search = bl.load_result(STORED / "search.nc")
    assert [each.detected for each in search.bursts] == [True, False]
    assert len(search.residuals()) == search["channel_count"].sum()
    assert bl.fit(STORED / "search.nc", line=LINE, likelihood="detections").detections == 1
    used = bl.search(files[0] / files[1].index[0], pattern=STORED / "pattern.nc")
    assert "pattern.nc" in used.pattern


def test_batse_spectra_are_searched_with_their_drm(mission_data):
    (burst,) = bl.search(mission_data / "batse").bursts
    assert not burst.detected and 0.85 < burst.z_rms < 1.15


def test_events_and_their_binned_form_agree_that_there_is_no_line(mission_data):
    folder, windows = mission_data / "gbm" / "bn080916009", mission_data / "windows.csv"
    events = bl.search(folder, windows=windows, prefer="tte", bin_width=1.024)
    binned = bl.search(folder, windows=windows)
    assert any("tte" in name for name in events.groups["files"]["name"].values)
    # The events begin only 25 s before the trigger, so their background is less well known.
    assert 0.8 < events.bursts[0].m / binned.bursts[0].m < 1.05
    assert min(each.bursts[0].p_value for each in (events, binned)) > 1e-3
