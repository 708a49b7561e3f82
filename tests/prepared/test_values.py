"""The numbers of OGIP files, against the standard's arithmetic done by hand."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from prepared import ogip_files as sim
from prepared.ogip_files import CHANNELS, EDGES, INNER, detector, load

from bayesline.errors import InputError
from bayesline.instruments.responses import read_response
from bayesline.spectral.instrument_defaults import DEFAULTS, Defaults

COUNTS = 100 + np.arange(CHANNELS)
AREA = 100 * sim.redistribution()


@pytest.fixture
def folder(tmp_path):
    sim.response(tmp_path / "a.rsp")
    return tmp_path


@pytest.mark.parametrize(
    "stored",
    [
        {"COUNTS": COUNTS},
        {"RATE": (COUNTS / 3).astype("f4")},
        {"COUNTS": COUNTS[None]},
        {"RATE": COUNTS / 3, "STAT_ERR": np.sqrt(COUNTS) / 3},
        {"COUNTS": COUNTS, "STAT_ERR": 1 + np.sqrt(COUNTS + 0.75)},
    ],
)
def test_counts_and_rates_of_both_types_are_poisson(folder, stored):
    sim.pha(folder / "a.pha", stored.pop("COUNTS", None), EXPOSURE=3.0, **stored)
    found = detector(folder)
    assert found.statistic == "cstat" and not found.background.any()
    assert found.counts.tolist() == [COUNTS[INNER].tolist()]
    assert (found.exposure == 3).all() and found.peak_rate == pytest.approx(COUNTS.sum() / 3)
    assert_allclose(found.areas[0], AREA[:, INNER], atol=1e-4)


def test_net_rates_keep_their_errors_and_take_no_background(folder):
    keys = {"STAT_ERR": 0 * COUNTS + 4.0, "SYS_ERR": 0.02, "HDUCLAS2": "NET", "EXPOSURE": 2.0}
    sim.pha(folder / "a.pha", RATE=COUNTS - 110.5, BACKFILE="a.bak", **keys)
    sim.pha(folder / "a.bak")
    (found,) = (burst := load(folder)[0]).detectors
    assert found.statistic == "chi2" and not found.background.any()
    assert_allclose(found.counts[0], 2 * (COUNTS - 110.5)[INNER])
    assert (found.variance == 64).all() and (found.systematic == 0.02).all()
    assert "not subtracted again" in " ".join(burst.notes)


def test_a_counted_background_is_scaled_by_exposure_backscal_and_areascal(folder):
    areascal = np.linspace(1, 2, CHANNELS)
    sim.pha(folder / "a.pha", EXPOSURE=2.0, BACKSCAL=3.0, AREASCAL=areascal)
    sim.pha(folder / "a.bak", COUNTS, EXPOSURE=10.0, BACKSCAL=6.0, AREASCAL=0.5)
    found, scale = detector(folder), (2 * 3 * areascal / (10 * 6 * 0.5))[INNER]
    assert found.statistic == "wstat"
    assert_allclose(found.background_scale[0], scale)
    assert_allclose(found.background[0], scale * COUNTS[INNER])
    assert_allclose(found.background_errors[0, :, 0], scale * np.sqrt(COUNTS[INNER]))
    assert_allclose(found.areas[0], (AREA * areascal)[:, INNER], atol=1e-4)


def test_a_fitted_background_has_its_errors_and_sys_err_in_quadrature(folder):
    sim.pha(folder / "a.pha", EXPOSURE=2.0)
    ones = np.ones(CHANNELS)
    sim.pha(folder / "a.bak", RATE=40 * ones, STAT_ERR=0.3 * ones, SYS_ERR=0.01, EXPOSURE=50.0)
    found = detector(folder)
    assert found.statistic == "pgstat"
    assert_allclose(found.background, 80)
    assert_allclose(found.background_errors, 1.0)  # 2 s × √(0.3² + 0.4²)


def test_groups_are_summed_and_one_bad_channel_drops_its_group(folder):
    quality = (np.arange(CHANNELS) == 7) * 5
    sim.pha(folder / "a.pha", COUNTS, GROUPING=np.tile([1, -1], 20), QUALITY=quality)
    sim.pha(folder / "a.bak", COUNTS, EXPOSURE=4.0, QUALITY=np.roll(quality, 4))
    found, kept = detector(folder), np.delete(np.arange(20), [0, 3, 5, 19])
    assert_allclose(found.counts[0], COUNTS.reshape(20, 2).sum(axis=1)[kept])
    assert_allclose(found.background_errors[0, :, 0] ** 2, found.counts[0] / 16)
    assert_allclose(found.channels, np.column_stack([EDGES[2 * kept], EDGES[2 * kept + 2]]))
    assert_allclose(found.areas[0], AREA.reshape(-1, 20, 2).sum(axis=2)[:, kept], atol=1e-4)


def test_a_spectrum_of_some_channels_is_placed_by_their_numbers(folder):
    sim.pha(folder / "a.pha", COUNTS[5:30], CHANNEL=np.arange(6, 31), DETCHANS=CHANNELS)
    found = detector(folder)
    assert_allclose(found.channels[:, 0], EDGES[5:30])
    assert_allclose(found.counts[0], COUNTS[5:30])


def test_channels_that_fall_in_energy_are_turned_round(tmp_path):
    sim.response(tmp_path / "a.rsp", edges=EDGES[::-1], matrix=sim.redistribution()[:, ::-1])
    sim.pha(tmp_path / "a.pha", COUNTS[::-1], GROUPING=np.r_[1, 1, 1, -1, -1, [1] * 35])
    found = detector(tmp_path)
    assert_allclose(found.counts[0], [*COUNTS[1:35], COUNTS[35:38].sum(), COUNTS[38]])
    assert_allclose(found.areas[0, :, :34], AREA[:, 1:35], atol=1e-4)


def test_an_rmf_is_multiplied_by_its_arf_and_refused_without(tmp_path):
    sim.response(tmp_path / "a.rmf", None)
    sim.pha(tmp_path / "a.pha")
    assert "its ARF was not found" in load(tmp_path)[1]["a.pha"]
    with pytest.raises(InputError, match="needs its ARF"):
        read_response(tmp_path / "a.rmf")
    sim.arf(tmp_path / "a.arf", area := np.linspace(50, 150, 90))
    assert_allclose(detector(tmp_path).areas[0], (AREA.T * area / 100).T[:, INNER], atol=1e-4)


def test_an_instrument_without_defaults_is_fitted_where_it_has_area(tmp_path, monkeypatch):
    area = np.where(sim.PHOTONS[1:] < 30, 0.01, 1)[:, None]
    sim.response(tmp_path / "a.rsp", matrix=sim.redistribution() * area)
    sim.pha(tmp_path / "a.pha")
    assert 28 < detector(tmp_path).channels.min() < 33
    assert 15 <= detector(tmp_path, energies=(15, 300)).channels.min() < 17
    monkeypatch.setitem(DEFAULTS, "Mine", Defaults((50.0, 500.0), headers="SAT SPEC"))
    found = detector(tmp_path)
    assert found.instrument == "Mine" and 50 <= found.channels.min() < found.channels.max() <= 500


@pytest.mark.parametrize(
    ("cause", "stored"),
    [
        ("no positive EXPOSURE", {"EXPOSURE": 0.0}),
        ("BACKSCAL is not positive", {"BACKSCAL": 0.0}),
        ("no good channel", {"QUALITY": 1}),
        ("negative counts", {"counts": COUNTS - 110}),
        ("neither whole counts nor errors", {"RATE": COUNTS + 0.5, "POISSERR": False}),
        ("has 20 channels, and the response 40", {"counts": COUNTS[:20]}),
        ("a search needs 8", {"QUALITY": (COUNTS > 104) * 1}),
    ],
)
def test_a_spectrum_that_cannot_be_used_is_left_out_with_the_cause(folder, cause, stored):
    sim.pha(folder / "a.pha", RESPFILE="a.rsp", **stored)
    burst, reasons = load(folder)
    assert burst is None and cause in reasons["a.pha"]


def test_an_area_is_never_applied_twice(folder):
    sim.arf(folder / "a.arf")
    sim.pha(folder / "a.pha", ANCRFILE="a.arf")
    assert "and so does its ARF" in load(folder)[1]["a.pha"]


def test_the_extension_may_have_another_name(folder):
    path = sim.pha(folder / "a.pha", COUNTS, HDUCLAS1="SPECTRUM")
    fits.setval(path, "EXTNAME", value="ISGR-SPE", ext=1)
    assert_allclose(detector(folder).counts[0], COUNTS[INNER])


def test_a_scintillator_without_a_background_is_flagged(folder):
    sim.pha(folder / "a.pha", who={"INSTRUME": "GBM", "DETNAM": "NAI_01"}, RESPFILE="a.rsp")
    assert load(folder)[0].flags == {"no_background"}


def test_channels_below_a_threshold_are_dropped_but_a_faint_end_is_not(folder):
    sim.pha(folder / "a.pha", np.r_[[0] * 6, 3, [100] * 19, 9, 2, 1, 0, 1, [0] * 9])
    assert_allclose(detector(folder).channels[[0, -1], 0], EDGES[[8, -3]])
