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
