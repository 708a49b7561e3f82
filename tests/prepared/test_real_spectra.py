"""Real prepared spectra: a real line, bursts without one, 3ML's fits, and injections."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from prepared.ogip_files import load
from scipy.optimize import least_squares

import bayesline as bl
from bayesline.calibration.detectors import load_detectors
from bayesline.spectral.fit_statistics import misfit

THREEML = json.loads(Path(__file__).with_name("threeml_fits.json").read_text())
NAI, BGO, KONUS = ("GBM-NaI", "pgstat"), ("GBM-BGO", "pgstat"), ("Konus-Wind", "wstat")


@pytest.fixture
def ogip(mission_data):
    return mission_data / "ogip"


@pytest.mark.parametrize("name", ["losum", "hisum"])
def test_the_iron_line_of_cen_x3_is_detected(ogip, cli, name):
    (found,) = cli("search", ogip / f"CenX-3/{name}.pha", "--range", 3.4, 12, "--json").json[
        "bursts"
    ]
    assert found["detected"] and "one_bin" in found["flags"]
    assert 6.4 < found["candidate"]["energy"] < 6.7 and found["candidate"]["strength"] > 0


@pytest.mark.parametrize(
    ("name", "bins", "detectors"),
    [
        ("GRB110731A", 1, [BGO, NAI, ("Swift-BAT", "chi2")]),
        ("GRB190606A", 1, [BGO, NAI, NAI, KONUS, KONUS]),
        ("GRB200716C", 1, [BGO, NAI, KONUS, KONUS]),
        ("GRB211211A", 7, [BGO, NAI]),
        ("GRB230307A", 1, [BGO, NAI, ("GECAM-HG", "pgstat"), ("GECAM-LG", "pgstat")]),
        ("GRB230812B", 18, [NAI] * 4),
        ("1E1048", 1, [("EXOSAT-ME", "chi2")]),
        ("../written/threeml", 25, [NAI]),
    ],
)
def test_each_folder_is_used_whole_and_has_no_line(ogip, name, bins, detectors):
    result = bl.search(ogip / name, burst="it")
    (found,), rows = result.bursts, result.groups["detectors"]
    assert list(zip(rows["instrument"].values, rows["statistic"].values, strict=True)) == detectors
    assert result.dataset["bin_count"].item() == bins and not result.left_out
    assert not found["detected"] and ("pile_up" in found["flags"]) == (name == "GRB230812B")


def fit(burst, start, line_energy=None):
    """Fit a power law, with a cutoff if `start` has one, and a Gaussian, by Simpson's rule."""
    (detector,) = burst.detectors
    low, high = detector.photon_bins.T
    energy, variance = np.array([low, (low + high) / 2, high]), (burst.background_errors**2).sum(2)

    def residuals(x):
        flux = x[0] * (energy / 100) ** x[1] * (np.exp(-energy / x[2]) if len(start) > 2 else 1)
        if line_energy:
            flux += x[-1] * np.exp(-50 * (energy / line_energy - 1) ** 2)
        source = detector.fold([[1, 4, 1]] @ flux * (high - low) / 6) * burst.exposure
        sign = np.sign(burst.counts - burst.background - source)
        return (sign * np.sqrt(np.abs(misfit(burst, source, variance).deviance))).ravel()

    best = least_squares(residuals, [*start, 1e-4][: len(start) + bool(line_energy)], x_scale="jac")
    return best.x, 2 * best.cost


@pytest.mark.parametrize("statistic", ["cstat", "pgstat", "wstat", "chi2"])
def test_the_full_fit_agrees_with_3ml(ogip, tmp_path, statistic):
    peer, pairs = THREEML[statistic], None
    if statistic == "cstat":
        (pairs := tmp_path / "pairs.csv").write_text(
            f"spectrum,background\n{ogip / peer['spectrum']},none"
        )
    burst, _ = load(ogip / peer["spectrum"], energies=peer["range"], pairs=pairs)
    assert (burst.detectors[0].statistic, len(burst.channels)) == (statistic, peer["channels"])
    start = [0.1, -1.5, 300][: len(peer["parameters"])]
    best, plain = fit(burst, start)
    assert np.abs((best - peer["parameters"]) / peer["errors"]).max() < 0.05
    for energy, saved in peer["saved_by_line"].items():
        assert plain - fit(burst, best, float(energy))[1] == pytest.approx(saved, abs=0.02)


@pytest.mark.parametrize(
    ("first", "background"), [("_1.rmf", ""), ("_1.rmf", "_1_bg.pha"), ("_1_sp1.pha", "")]
)
def test_inject_takes_an_rmf_with_its_arf_and_background(ogip, first, background):
    stem = ogip / "GRB190606A" / "KW20190606_T06903"
    named = f"{stem}{background}" if background else None
    ((response, rate),) = load_detectors(f"{stem}{first}", named, 20, 0, None)
    shares = [row.sum() for row in fits.getdata(f"{stem}_1.rmf", "MATRIX")["MATRIX"]]
    area = fits.getdata(f"{stem}.arf")["SPECRESP"] * shares
    np.testing.assert_allclose(response.area.sum(axis=1), area, rtol=1e-4)
    np.testing.assert_allclose(rate, fits.getdata(f"{stem}_1_bg.pha")["RATE"], rtol=1e-5)


@pytest.mark.parametrize("first", ["_1.rmf", "_1_sp1.pha"])
def test_a_prepared_background_needs_no_interval(ogip, first):
    stem = ogip / "GRB190606A" / "KW20190606_T06903"
    with pytest.warns(bl.BayeslineWarning, match="--background-interval has no effect"):
        ((_, rate),) = load_detectors(f"{stem}{first}", None, 20, 0, (-100, -10))
    np.testing.assert_allclose(rate, fits.getdata(f"{stem}_1_bg.pha")["RATE"], rtol=1e-5)


def test_inject_takes_the_row_for_its_time_and_an_arf_by_name(ogip, tmp_path, cli):
    stem = ogip / "GRB230812B" / "bn230812790_n0"
    ((_, rate),) = load_detectors(f"{stem}_weightedrsp.rsp", None, None, 1.5, None)
    np.testing.assert_allclose(rate, fits.getdata(f"{stem}_bkgspectra.bak")["RATE"][5])
    stem = ogip / "GRB190606A" / "KW20190606_T06903"
    alone = shutil.copyfile(f"{stem}_1.rmf", tmp_path / "k.rmf")
    options = "--line", "absorption:60,6,0.7", "--angle", 0, "--background", f"{stem}_1_bg.pha"
    run = cli(
        "inject", alone, *options, "--arf", f"{stem}.arf", "--trials", 5, "--snr", 20, 21, "--json"
    )
    assert run.json["detections"] == 5


def test_inject_gives_a_net_spectrum_the_noise_of_its_errors(ogip):
    stem = ogip / "GRB110731A" / "gbm_bat_joint_BAT"
    with pytest.warns(bl.BayeslineWarning, match="is net"):
        ((response, rate),) = load_detectors(f"{stem}.rsp", None, 0, 0, None)
    scale = response.area.sum() / fits.getdata(f"{stem}.rsp")["MATRIX"].sum()
    errors = fits.getdata(f"{stem}.pha")["STAT_ERR"]
    np.testing.assert_allclose(np.sqrt(rate / 10) / scale, errors, rtol=1e-4)
