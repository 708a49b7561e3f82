"""Responses, backgrounds, and photon spectra integrated over bins."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import integrate

import bayesline as bl
from bayesline.calibration.detectors import load_detectors
from bayesline.instruments.responses import read_response
from bayesline.spectral.shapes import Continuum, Line, photon_flux

N3 = "gbm/bn080916009/glg_cspec_n3_bn080916009_"


def test_folding_gives_the_reference_count_rates(mission_data):
    response = read_response(mission_data / f"{N3}v07.rsp")
    flux = 0.014 * photon_flux(response.photon_bins, Continuum.parse("band:-1.07,-2.15,668"))
    rates = flux @ response.area
    assert rates[response.within((25, 35))].sum() == pytest.approx(56.32, rel=1e-3)
    assert rates[response.within((50, 300))].sum() == pytest.approx(273.86, rel=1e-3)


@pytest.mark.parametrize("layout", [{}, {"origin": 0}, {"origin": 1, "unit": "MeV"}])
def test_ogip_groups_origins_and_units(toy, write_response, layout):
    response = read_response(write_response(**layout))
    np.testing.assert_array_equal(response.area, toy.area)
    np.testing.assert_allclose(response.photon_bins, toy.photon_bins)
    np.testing.assert_allclose(response.channels, toy.channels)


def test_time_chooses_the_matrix(write_response):
    path = write_response(angles=(10.0, 20.0, 30.0))
    assert [read_response(path, time).angle for time in (0, 41, 139)] == [10, 20, 30]
    with pytest.warns(bl.BayeslineWarning, match="no matrix"):
        assert read_response(path, 500).angle == 30


def test_batse_photopeaks_lie_at_the_photons_energies(mission_data):
    path = mission_data / "batse/her_drm_1_907.fits"
    ((response, _),) = load_detectors(path, None, None, 0.0, None)
    assert (response.instrument, response.area.shape) == ("BATSE-LAD", (87, 128))
    energy = response.photon_bins.mean(axis=1)
    chosen = (energy > 60) & (energy < 300)
    per_kev = response.area[chosen] / np.diff(response.channels)[:, 0]
    above = response.channels.mean(axis=1) > 0.6 * energy[chosen, None]  # not the Compton part
    peaks = response.channels.mean(axis=1)[(per_kev * above).argmax(axis=1)]
    np.testing.assert_allclose(peaks, energy[chosen], rtol=0.06)
    calibration = fits.getdata(mission_data / "batse/her_bfits_1_907.fits", "BATSE_E_CALIB")
    assert response.angle == pytest.approx(calibration["DET_S_ZN"][0], abs=1e-3)


def test_background_is_the_mean_rate_in_its_interval(mission_data):
    with fits.open(mission_data / f"{N3}v01.pha") as units:
        rows, trigger = units["SPECTRUM"].data, units[0].header["TRIGTIME"]
        rows = rows[(rows["TIME"] - trigger >= -100) & (rows["ENDTIME"] - trigger <= -20)]
        expected = rows["COUNTS"].astype(float).sum(axis=0) / (rows["ENDTIME"] - rows["TIME"]).sum()
    ((_, rate),) = load_detectors(mission_data / f"{N3}v07.rsp", None, None, 0.0, (-100, -20))
    np.testing.assert_allclose(rate, expected, rtol=1e-6)
    ((_, default),) = load_detectors(mission_data / f"{N3}v07.rsp", None, None, 0.0, None)
    assert default.sum() == pytest.approx(expected.sum(), rel=0.03)


def test_the_default_background_does_not_reach_across_a_long_gap(mission_data):
    """This file has no counts from −1140 to −60 s, and a rate some 20% higher before that."""
    stem = mission_data / "gbm/bn090926181/glg_cspec_n3_bn090926181_v00"
    with fits.open(f"{stem}.pha") as units:
        rows, trigger = units["SPECTRUM"].data, units[0].header["TRIGTIME"]
        rows = rows[(rows["TIME"] - trigger >= -56) & (rows["ENDTIME"] - trigger <= -5)]
        expected = rows["COUNTS"].astype(float).sum(axis=0) / (rows["ENDTIME"] - rows["TIME"]).sum()
    ((response, rate),) = load_detectors(f"{stem}.rsp2", None, None, 0.0, None)
    band = response.within((25, 35))
    assert rate[band].sum() == pytest.approx(expected[band].sum(), rel=0.03)


def test_mismatched_files_are_refused(mission_data):
    gbm, batse = mission_data / f"{N3}v07.rsp", mission_data / "batse/her_drm_1_907.fits"
    no_angle = mission_data / "gbm/bn090926181/glg_cspec_n0_bn090926181_v01.rsp"
    for responses, background, interval, cause in [
        (gbm, mission_data / "batse/her_bfits_1_907.fits", None, "does not go with"),
        ([gbm, batse], None, None, "calibrate each alone"),
        (no_angle, None, None, "DET_ANG"),
        (gbm, None, (1e6, 2e6), "has no row"),
        (mission_data / f"{N3}v01.pha", None, None, "no response matrix"),
    ]:
        with pytest.raises(bl.InputError, match=cause):
            load_detectors(responses, background, None, 0.0, interval)


def test_damaged_and_bare_matrices_are_refused(write_response):
    with pytest.raises(bl.InputError, match="ARF"):
        read_response(write_response(HDUCLAS3="REDIST"))
    path = write_response()
    content = path.read_bytes()
    for length in (0, 100, 3000, 9000, len(content) - 4000):
        path.write_bytes(content[:length])
        with pytest.raises(bl.InputError, match=r"toy\.rsp"):
            read_response(path)


@pytest.mark.parametrize("width", [1e-4, 0.05, 3.0])
def test_an_emission_line_keeps_its_flux_however_narrow(toy, width):
    continuum, line = Continuum.parse("cutoff:-1,200"), Line.parse(f"emission:50,{width},7")
    extra = photon_flux(toy.photon_bins, continuum, line) - photon_flux(toy.photon_bins, continuum)
    assert extra.sum() == pytest.approx(7 * 2 * np.exp(-50 / 200), rel=1e-6)


@pytest.mark.parametrize(("width", "depth"), [(0.02, 1), (0.3, 50), (4, 0.5)])
def test_a_harmonic_pair_matches_adaptive_quadrature(toy, width, depth):
    def photons(e):
        tau = depth * np.exp(-0.5 * ((e - 20) / width) ** 2)
        tau += 2 * np.exp(-0.5 * ((e - 40) / (2 * width)) ** 2)
        band = (
            100 / e * np.exp(-e / 100) if e < 150 else 1.5**1.5 * np.exp(-1.5) * (e / 100) ** -2.5
        )
        return band * np.exp(-tau)

    marks = [n * (20 + k * width) for n in (1, 2) for k in (-6, 0, 6)]
    expected = [
        integrate.quad(photons, a, b, points=[x for x in marks if a < x < b] or None)[0]
        for a, b in toy.photon_bins
    ]
    shapes = Continuum.parse("band:-1,-2.5,100"), Line.parse(f"harmonic:20,{width},{depth},2")
    np.testing.assert_allclose(photon_flux(toy.photon_bins, *shapes), expected, rtol=2e-5)
