"""Intervals and instruments as one burst, in which no photon counts twice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from prepared import ogip_files as sim
from prepared.ogip_files import CHANNELS, EDGES, WHO, load

from bayesline.bursts.overrides import GivenWindow
from bayesline.prepared import assembly

SECOND = WHO | {"DETNAM": "D2"}
FOREIGN = {"TELESCOP": "OTHER", "INSTRUME": "SPEC2", "DETNAM": "F"}


@pytest.fixture
def write(tmp_path):
    """Write intervals of 100 count/s in each channel, each in a folder of its own."""
    response = str(sim.response(tmp_path / "r.rsp"))

    def intervals(*spans, who=WHO, zero=0, **keys):
        for start, stop in spans:
            name = f"{who['DETNAM']}_{start}_{stop}"
            counts, times = np.full(CHANNELS, round(100 * (stop - start))), (start, stop)
            path = tmp_path / name / f"{name}.pha"
            sim.pha(path, counts, np.add(times, zero), who, RESPFILE=response, **keys)

    return intervals


def bins(burst):
    return list(zip(burst.t_start.tolist(), burst.t_stop.tolist(), strict=True))


def test_the_finer_of_nested_intervals_are_kept(tmp_path, write):
    write((0, 1), (1, 3), (4, 6), (0, 6), (0, 3))
    burst, reasons = load(tmp_path)
    assert bins(burst) == [(0, 1), (1, 3), (4, 6)]
    assert burst.counts[:, 0].tolist() == [100, 200, 200]
    assert sorted(reasons) == ["D1_0_3.pha", "D1_0_6.pha"] and "D1_4_6" in reasons["D1_0_6.pha"]


def test_a_short_interval_does_not_displace_the_whole_burst(tmp_path, write):
    write((0, 50), (10, 11))
    assert bins(load(tmp_path)[0]) == [(0, 50)]


def test_a_small_overlap_is_weighted_so_that_the_sum_has_no_excess_variance(tmp_path, write):
    write((0, 10), (9, 14))
    burst, reasons = load(tmp_path)
    assert not reasons and bins(burst) == [(0, 9.5), (9.5, 14)]
    first, second = burst.counts[:, 0] / [1000, 500]
    # 900 counts are the first's alone, 100 are in both, and 400 are the second's alone.
    variance = 900 * first**2 + 100 * (first + second) ** 2 + 400 * second**2
    assert variance == pytest.approx(burst.counts[:, 0].sum())
    assert_allclose(burst.counts / burst.exposure, 100)


def test_two_ranges_of_one_detector_are_cut_where_they_meet(tmp_path, write):
    write((0, 1))
    sim.response(tmp_path / "up" / "up.rsp", edges=EDGES * 10, photons=sim.PHOTONS * 10)
    sim.pha(tmp_path / "up" / "up.pha", times=(0, 1))
    low, high = load(tmp_path)[0].detectors
    assert (low.name, high.name) == ("d1-1", "d1-2")
    assert low.channels.max() <= high.channels.min() < 1.15 * low.channels.max()


def test_spectra_of_one_detector_without_times_are_refused_by_name(tmp_path):
    sim.response(tmp_path / "r.rsp")
    sim.pha(tmp_path / "a.pha")
    sim.pha(tmp_path / "b.pha", np.full(CHANNELS, 7))
    burst, reasons = load(tmp_path)
    assert burst is None and "b.pha" in reasons["a.pha"] and "t_start" in reasons["b.pha"]


def test_like_intervals_on_another_clock_are_fitted_together(tmp_path, write):
    write((0, 2), (2, 3), zero=5e8, TRIGTIME=5e8)
    write((40, 42), (42, 43), who=FOREIGN, zero=1e6)
    burst, _ = load(tmp_path)
    assert bins(burst) == [(0, 2), (2, 3)]
    assert [each.counts[:, 0].tolist() for each in burst.detectors] == [[200, 100]] * 2


def test_one_clock_keeps_its_order_whatever_triggers_its_files_give(tmp_path, write):
    write((0, 1), zero=5e8, TRIGTIME=5e8)
    write((3, 4), zero=5e8, TRIGTIME=5e8 + 3)
    assert bins(load(tmp_path)[0]) == [(0, 1), (3, 4)]


def test_a_coarser_detector_merges_a_few_bins_but_not_many(tmp_path, write):
    write(*((start, start + 1) for start in range(8)))
    write((0, 2), (2, 8), (9, 10), who=SECOND)
    burst, reasons = load(tmp_path)
    assert bins(burst) == [(0, 2), *((start, start + 1) for start in range(2, 8)), (9, 10)]
    first, second = (each.counts[:, 0].tolist() for each in burst.detectors)
    assert first == [200, *[100] * 6, 0] and second == [200, *[0] * 6, 100]
    assert "spans 6 intervals" in reasons["D2_2_8.pha"]


def test_windows_and_detectors_select(tmp_path, write):
    write((0, 1), (1, 2), (2, 3))
    write((0, 1), who=SECOND)
    burst, reasons = load(tmp_path, windows={"x": GivenWindow((1.5, 9))}, detectors=("d1",))
    assert bins(burst) == [(1, 2), (2, 3)] and burst.window == (1.5, 9)
    assert "window" in reasons["D1_0_1.pha"] and "--detectors" in reasons["D2_0_1.pha"]


@pytest.mark.parametrize(("own", "most", "variance"), [(0, 48, 400), (1, 48, 100), (1, 2, 100)])
def test_a_shared_background_errs_once_and_separate_ones_apart(
    tmp_path, monkeypatch, own, most, variance
):
    monkeypatch.setattr(assembly, "MOST_BACKGROUNDS", most)
    sim.response(tmp_path / "a.rsp")
    counts, times = np.full((4, CHANNELS), 400), [(0, 1), (1, 2), (2, 3), (3, 4)]
    sim.pha(tmp_path / "a.pha", counts, times)
    counts[:, 0] += own * np.arange(4)
    sim.pha(tmp_path / "a.bak", counts, times, BACKSCAL=4.0)
    burst = load(tmp_path)[0]
    assert len(burst.t_start) == min(most, 4)
    assert_allclose((burst.background_errors.sum(axis=0) ** 2).sum(axis=1), variance)
    # As many counts as were behind the background of a bin.
    assert_allclose(burst.background / burst.background_scale, 400 * 4 / len(burst.t_start))


@pytest.mark.parametrize(("noise", "variance"), [(0, 16 * 25), (5, 16 * 25 + 4 * 25)])
def test_fitted_backgrounds_err_together_and_also_apart_if_they_jump(tmp_path, noise, variance):
    sim.response(tmp_path / "a.rsp")
    counts, times = np.full((4, CHANNELS), 400), [(0, 1), (1, 2), (2, 3), (3, 4)]
    sim.pha(tmp_path / "a.pha", counts, times)
    rates = np.random.default_rng(0).normal([[100], [110], [120], [130]], noise, counts.shape)
    sim.pha(tmp_path / "a.bak", times=times, RATE=rates, STAT_ERR=0 * rates + 5)
    errors = load(tmp_path)[0].background_errors
    assert_allclose((errors.sum(axis=0) ** 2).sum(axis=1), variance)
