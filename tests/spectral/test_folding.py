"""Photon spectra integrated over bins, and folded through a response."""

import numpy as np
import pytest
from scipy import integrate

from bayesline.instruments.responses import read_response
from bayesline.spectral.shapes import Continuum, Line, photon_flux

N3 = "gbm/bn080916009/glg_cspec_n3_bn080916009_"


def test_folding_gives_the_reference_count_rates(mission_data):
    response = read_response(mission_data / f"{N3}v07.rsp")
    flux = 0.014 * photon_flux(response.photon_bins, Continuum.parse("band:-1.07,-2.15,668"))
    rates = flux @ response.area
    assert rates[response.within((25, 35))].sum() == pytest.approx(56.32, rel=1e-3)
    assert rates[response.within((50, 300))].sum() == pytest.approx(273.86, rel=1e-3)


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
