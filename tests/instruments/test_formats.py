"""Each reader returns the raw counts that went into a simulated file."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from instruments import simulated_files as sim

from bayesline import InputError
from bayesline.bursts.band_curve import band_curve, estimate_e_low
from bayesline.instruments.reading import read_spectra

COUNTS = sim.spectra()
START, STOP = sim.TIMES[:-1], sim.TIMES[1:]


def assert_rows(spectra, kept=slice(None), counts=COUNTS):
    np.testing.assert_allclose(spectra.counts, counts[kept], rtol=1e-14)
    np.testing.assert_array_equal(spectra.t_start, START[kept])
    np.testing.assert_array_equal(spectra.t_stop, STOP[kept])
    np.testing.assert_allclose(spectra.e_min, sim.EDGES[:-1])


def test_cspec_loses_its_bad_rows_only(tmp_path):
    counts, exposure, quality = COUNTS.copy(), np.ones(400), np.zeros(400, int)
    exposure[[3, 4]], quality[7], counts[20:60] = (0, -1), 1, 0
    end = STOP + sim.TRIGGER
    end[9] -= 1
    path = sim.cspec(tmp_path, counts, EXPOSURE=exposure, QUALITY=quality, ENDTIME=end)
    spectra = read_spectra(path)
    assert_rows(spectra, np.setdiff1d(np.arange(400), [3, 4, 7, 9, *range(20, 60)]))
    assert (spectra.instrument, spectra.burst, spectra.detector) == ("GBM-NaI", sim.BURST, "n3")
    assert (spectra.angle, spectra.e_low) == (None, 8)


def test_rows_out_of_order_or_repeated_count_once(tmp_path):
    rows = np.random.default_rng(0).permutation([*range(400), 5, 6])
    times = {"TSTART": START[rows], "TSTOP": STOP[rows]}
    assert_rows(read_spectra(sim.pha(tmp_path / "a", sim.bounds(), COUNTS=COUNTS[rows], **times)))


def test_empty_rows_of_a_faint_source_are_data(tmp_path):
    counts = np.random.default_rng(0).poisson(0.02, COUNTS.shape)
    assert_rows(read_spectra(sim.cspec(tmp_path, counts)), counts=counts)


def test_a_file_is_known_by_its_content(tmp_path):
    path = sim.cspec(tmp_path, COUNTS, detector=11)
    fits.delval(path, "FILENAME")
    fits.setval(path, "OBJECT", value="GRB990123408")
    (tmp_path / "notes.txt").write_bytes(gzip.compress(path.read_bytes()))
    spectra = read_spectra(tmp_path / "notes.txt")
    assert_rows(spectra)
    assert (spectra.burst, spectra.detector) == (sim.BURST, "nb")


def test_events_are_binned_within_good_time(tmp_path):
    path = sim.tte(tmp_path, *sim.events(COUNTS), good=[(-100.5, 30), (40.2, 200)])
    spectra = read_spectra(path, bin_width=1)
    assert_rows(spectra, ((START >= -100) & (STOP <= 30)) | ((START >= 41) & (STOP <= 200)))
    assert spectra.burst == sim.BURST
    with pytest.raises(InputError, match=r"limit is 1,000,000.*--bin-width of 0.00044 s"):
        read_spectra(path, bin_width=1e-4)


def test_bfits_gives_raw_counts_despite_the_live_time_correction(tmp_path):
    counts = COUNTS.copy()
    counts[:, 0] = 0
    spectra = read_spectra(sim.bfits(tmp_path, counts, bad=[(2, np.nan), (5, -1.7e38)]))
    assert_rows(spectra, np.setdiff1d(np.arange(400), [2, 5]), counts)
    assert (spectra.instrument, spectra.burst, spectra.detector) == ("BATSE-SD", "00105", "sd2")
    assert spectra.angle == 41.5


@pytest.mark.parametrize(("kind", "channel"), [("HER,HERB", 2), ("SHERB", 12)])
def test_e_low_is_the_cutoff_and_for_an_sd_the_top_of_the_sled(tmp_path, kind, channel):
    counts = COUNTS * (np.arange(COUNTS.shape[1]) >= 2)
    spectra = read_spectra(sim.bfits(tmp_path, counts, kind=kind))
    assert estimate_e_low(spectra) == sim.EDGES[channel]


ONES = np.ones(400)
OGIP = {
    "TSTART and TELAPSE": {"COUNTS": COUNTS, "TSTART": START, "TELAPSE": ONES},
    "rates": {"RATE": COUNTS / 0.8, "EXPOSURE": 0.8 * ONES, "TIME": START, "ENDTIME": STOP},
    "centres": {"COUNTS": COUNTS, "TIME": START + 0.5, "keys": {"TIMEDEL": 1.0}},
    "exposure alone": {"COUNTS": COUNTS, "TSTART": (START * 1000, "ms"), "EXPOSURE": ONES},
    "days": {
        "COUNTS": COUNTS,
        "TSTART": START / 86400,
        "TELAPSE": ONES / 86400,
        "EXPOSURE": ONES,
        "keys": {"TIMEUNIT": "d", "TIMEZERO": 2.0, "TRIGTIME": 2.0},
    },
    "falling channels": {
        "COUNTS": COUNTS[:, ::-1],
        "CHANNEL": np.tile(np.arange(COUNTS.shape[1], 0, -1), (len(COUNTS), 1)),
        "TSTART": START,
        "TSTOP": STOP,
    },
    "the whole exposure": {
        "COUNTS": COUNTS,
        "TSTART": START,
        "TSTOP": STOP,
        "keys": {"EXPOSURE": 400.0},
    },
    "mission time": {
        "COUNTS": COUNTS,
        "TIME": START + 2e8,
        "TIME_STOP": STOP + 2e8,
        "keys": {"TRIGTIME": 2e8},
    },
    "already relative": {
        "COUNTS": COUNTS,
        "TSTART": START,
        "TSTOP": STOP,
        "keys": {"TRIGTIME": 2e8},
    },
}


@pytest.mark.parametrize("form", OGIP)
def test_type_two_pha(tmp_path, form):
    spectra = read_spectra(sim.pha(tmp_path / "a", sim.bounds(sim.EDGES * 1e3, "eV"), **OGIP[form]))
    assert_rows(spectra)
    assert (spectra.burst, spectra.detector, spectra.angle) == ("GRB 070125", "WAM", 12)


def test_energies_come_from_the_named_response_and_bad_channels_cost_no_rows(tmp_path):
    sim.write(tmp_path / "a.rmf", {}, sim.bounds())
    quality = np.zeros_like(COUNTS)
    quality[:, 10] = 1
    columns = OGIP["TSTART and TELAPSE"] | {"QUALITY": quality, "keys": {"RESPFILE": "x/a.rmf"}}
    curve, width = band_curve(read_spectra(sim.pha(tmp_path / "a.pha", **columns)), (25, 35))
    np.testing.assert_array_equal(curve.counts, COUNTS[:, 11:15].sum(axis=1))
    assert width == 8


@pytest.mark.parametrize(
    ("cause", "columns"),
    [
        ("already subtracted", {"keys": {"HDUCLAS2": "NET"}}),
        ("already subtracted", {"COUNTS": COUNTS - 20}),
        ("holds a background", {"keys": {"HDUCLAS2": "BKG"}}),
        ("type I PHA", {"COUNTS": COUNTS[:, 0]}),
        ("do not have the 26 channels", {"COUNTS": COUNTS[:, :5]}),
        ("no usable row", {"COUNTS": 0 * COUNTS}),
        ("may be rates", {"COUNTS": COUNTS / 0.7, "keys": {"HDUCLAS3": "RATE"}}),
        ("several detectors", {"TSTART": START // 2}),
        ("cannot be converted to s", {"TSTART": (START, "keV")}),
    ],
)
def test_a_pha_that_cannot_be_used_says_why(tmp_path, cause, columns):
    path = sim.pha(tmp_path / "a.pha", sim.bounds(), **OGIP["TSTART and TELAPSE"] | columns)
    with pytest.raises(InputError, match=rf"a\.pha: .*{cause}"):
        read_spectra(path)


@pytest.mark.parametrize(
    "columns",
    [
        {"RATE": COUNTS, "TSTART": START, "TSTOP": STOP, "keys": {"EXPOSURE": 400.0}},
        {"RATE": COUNTS, "TSTART": START, "keys": {"EXPOSURE": 400.0}},
        {"COUNTS": COUNTS, "TIME": START, "EXPOSURE": ONES, "keys": {"TIMEDEL": 1e-4}},
    ],
)
def test_a_keyword_of_the_whole_file_is_not_taken_for_a_row(tmp_path, columns):
    with pytest.raises(InputError, match="longer than its bins"):
        read_spectra(sim.pha(tmp_path / "a.pha", sim.bounds(), **columns))


def test_a_file_cut_anywhere_is_called_truncated(tmp_path):
    whole = sim.cspec(tmp_path, COUNTS).read_bytes()
    cuts = [whole[:size] for size in (100, 2880, 3000, 5760, 8640, 9000, 20_000, len(whole) - 2900)]
    for content in (*cuts, gzip.compress(whole)[:-50]):
        (tmp_path / "cut").write_bytes(content)
        with pytest.raises(InputError, match="truncated"):
            read_spectra(tmp_path / "cut")


@pytest.mark.parametrize(
    ("band", "cause"), [((60, 70), "coarse"), ((70, 80), "coarse"), ((900, 2000), "do not cover")]
)
def test_a_band_that_the_channels_cannot_isolate(tmp_path, band, cause):
    with pytest.raises(InputError, match=cause):
        band_curve(read_spectra(sim.cspec(tmp_path)), band)


def test_quality_costs_only_the_cell_that_it_marks(tmp_path):
    quality, counts = np.zeros_like(COUNTS), COUNTS.astype(float)
    quality[158, -1], counts[158, -1], quality[7] = 2, np.nan, 1
    columns = OGIP["TSTART and TELAPSE"] | {"QUALITY": quality, "COUNTS": counts}
    spectra = read_spectra(sim.pha(tmp_path / "a", sim.bounds(), **columns))
    assert_rows(spectra, np.arange(400) != 7, COUNTS * (quality == 0))
    assert np.argwhere(~spectra.usable).tolist() == [[157, COUNTS.shape[1] - 1]]


def test_a_quality_keyword_counts(tmp_path):
    columns = OGIP["TSTART and TELAPSE"]
    assert_rows(read_spectra(sim.pha(tmp_path / "a", sim.bounds(), keys={"QUALITY": 0}, **columns)))
    with pytest.raises(InputError, match="QUALITY = 5"):
        read_spectra(sim.pha(tmp_path / "a", sim.bounds(), keys={"QUALITY": 5}, **columns))


def test_time_zero_may_come_in_two_parts(tmp_path):
    keys = {"TIMEZERI": 200_000_000, "TIMEZERF": 0.25, "TRIGTIME": 2e8 + 10.25}
    times = {"TSTART": START + 10, "TSTOP": STOP + 10}
    spectra = read_spectra(sim.pha(tmp_path / "a", sim.bounds(), COUNTS=COUNTS, keys=keys, **times))
    assert_rows(spectra)
    assert spectra.trigger == 2e8 + 10.25


@pytest.mark.parametrize("good", [[(8.5, 200), (-100, 8.5)], [(-100, 8.7), (0, 1), (8.2, 200)]])
def test_good_times_that_touch_or_overlap_are_one(tmp_path, good):
    spectra = read_spectra(sim.tte(tmp_path, *sim.events(COUNTS), good=good), bin_width=1)
    assert_rows(spectra, (START >= -100) & (STOP <= 200))
    assert not spectra.flags


@pytest.mark.parametrize("end", [15, 999])
def test_repeated_events_count_once(tmp_path, end):
    times, channels = sim.events(COUNTS)
    twice = np.r_[np.arange(len(times)), np.flatnonzero((times > 5) & (times < end))]
    spectra = read_spectra(sim.tte(tmp_path, times[twice], channels[twice]), bin_width=1)
    assert_rows(spectra, slice(1, -1))
    assert spectra.flags == {"repeated_events"}


@pytest.mark.parametrize("tick", [1e-3, 0.25])
def test_events_that_share_a_tick_of_a_coarse_clock_all_count(tmp_path, tick):
    times, channels = sim.events(COUNTS)
    path = sim.tte(tmp_path, (np.floor(times / tick) + 0.5) * tick, channels)
    assert_rows(read_spectra(path, bin_width=1), slice(1, -1))


def test_each_format_gives_its_live_time(tmp_path):
    exposure = np.linspace(0.5, 1, 400)
    binned = read_spectra(sim.cspec(tmp_path, COUNTS, EXPOSURE=exposure))
    np.testing.assert_array_equal(binned.live_time, exposure)
    np.testing.assert_allclose(read_spectra(sim.bfits(tmp_path)).live_time, 0.9, rtol=1e-6)
    dead = 2.6e-6 * COUNTS[:, :-1].sum(axis=1) + 1e-5 * COUNTS[:, -1]
    events = read_spectra(sim.tte(tmp_path, *sim.events(COUNTS)), bin_width=1)
    np.testing.assert_allclose(events.live_time, 1 - dead[1:-1])


def test_dead_time_of_real_events_agrees_with_the_missions_exposure(mission_data):
    stem = f"{mission_data}/gbm/bn080916009/glg_%s_n3_bn080916009_v01.%s"
    dead = []
    for spectra in map(read_spectra, (stem % ("cspec", "pha"), stem % ("tte", "fit.gz"))):
        rows = (spectra.t_start > 0) & (spectra.t_stop < 50)
        dead.append(
            1 - spectra.live_time[rows].sum() / (spectra.t_stop - spectra.t_start)[rows].sum()
        )
    assert dead[1] == pytest.approx(dead[0], rel=0.05)


SMOOTH = np.outer(np.linspace(19.3, 21.1, 400), np.ones(COUNTS.shape[1]))


@pytest.mark.parametrize(
    "columns",
    [
        {"RATE": SMOOTH, "STAT_ERR": 0.02 * SMOOTH},
        {"RATE": SMOOTH, "STAT_ERR": np.sqrt(SMOOTH)},
        {"COUNTS": SMOOTH.round().astype(int)},
    ],
)
def test_a_fitted_background_is_never_taken_for_data(tmp_path, columns):
    keys = {"POISSERR": False, "HDUCLAS2": "TOTAL"}
    rest = {"TSTART": START, "TSTOP": STOP, "EXPOSURE": ONES, "keys": keys}
    with pytest.raises(InputError, match="fitted background"):
        read_spectra(sim.pha(tmp_path / "a", sim.bounds(), **columns, **rest))
    real = {"RATE": COUNTS * 1.0, "STAT_ERR": np.sqrt(COUNTS)}
    assert_rows(read_spectra(sim.pha(tmp_path / "b", sim.bounds(), **real, **rest)))


@pytest.mark.parametrize(
    ("name", "detector"),
    [
        ("written/threeml/n3.pha", "GBM-NaI n3"),
        ("ogip/GRB110731A/gbm_bat_joint_NAI_06.pha", "GBM-NaI n6"),
        ("ogip/GRB110731A/gbm_bat_joint_BGO_00.pha", "GBM-BGO b0"),
    ],
)
def test_rates_that_3ml_and_gtbin_write_give_whole_counts(mission_data, name, detector):
    spectra, rows = read_spectra(mission_data / name), fits.getdata(mission_data / name, "SPECTRUM")
    np.testing.assert_array_equal(
        spectra.counts, np.round(rows["RATE"] * rows["EXPOSURE"][:, None])
    )
    assert f"{spectra.instrument} {spectra.detector}" == detector
    assert spectra.t_start[0] == pytest.approx(0, abs=1e-3)


def test_a_slice_that_gdt_writes_has_the_missions_rows(mission_data):
    part = read_spectra(mission_data / "written/gdt_slice.pha")
    whole = read_spectra(mission_data / "gbm/bn190530430/glg_cspec_n1_bn190530430_v00.pha")
    rows = np.isin(whole.t_start.round(3), part.t_start.round(3))
    np.testing.assert_array_equal(part.counts, whole.counts[rows])
    assert (part.burst, part.detector) == ("bn190530430", "n1")


def test_bins_of_two_widths_in_equal_numbers_keep_their_exposure(tmp_path):
    times = np.r_[np.arange(0, 5.0, 0.25), np.arange(5, 90, 4.0)]
    spectra = read_spectra(sim.cspec(tmp_path, times=times))
    np.testing.assert_allclose(spectra.live_time, np.diff(times))
