"""Write threeml_fits.json: 3ML's fit of one real spectrum for each statistic. Not a test.

Run it with a Python that has 3ML, and with BAYESLINE_TEST_DATA set. It uses nothing of bayesline.
"""

import json
import os
import tempfile
from pathlib import Path

import numpy as np
import threeML as ml
from astropy.io import fits

DATA = Path(os.environ["BAYESLINE_TEST_DATA"]) / "ogip"
GBM, KONUS = "GRB211211A/i_1/FERMI_GRB211211A_1_n2", "GRB190606A/KW20190606_T06903"
BAT = "GRB110731A/gbm_bat_joint_BAT"
#: Spectrum, background, response, ARF, and in keV the range, the lines and the cutoff's start.
CASES = {
    "cstat": (f"{GBM}.pha", None, f"{GBM}.rsp", None, (10, 880), (20, 60, 300), 500),
    "pgstat": (f"{GBM}.pha", f"{GBM}.bak", f"{GBM}.rsp", None, (10, 880), (20, 60, 300), 500),
    "wstat": (
        *(f"{KONUS}{end}" for end in ("_1_sp1.pha", "_1_bg.pha", "_1.rmf", ".arf")),
        (33, 1400),
        (60, 200, 600),
        None,
    ),
    "chi2": (f"{BAT}.pha", None, f"{BAT}.rsp", None, (15, 150), (30, 60, 100), None),
}


def as_poisson(path, folder):
    """Konus-Wind's rates have the errors of counting, which 3ML must be told."""
    with fits.open(path) as units:
        old = units["SPECTRUM"]
        counts = np.round(old.data["RATE"] * old.header["EXPOSURE"])
        columns = [old.columns["CHANNEL"], fits.Column("COUNTS", "J", array=counts)]
        new = fits.BinTableHDU.from_columns(columns, old.header)
        new.header.update(POISSERR=True, HDUCLAS3="COUNT", QUALITY=0, GROUPING=0, SYS_ERR=0)
        fits.HDUList([units[0], new]).writeto(copy := Path(folder) / path.name)
    return copy


def plugin_for(name, files, energies, folder):
    spectrum, background, response, arf = (each and DATA / each for each in files)
    if name == "wstat":
        spectrum, background = as_poisson(spectrum, folder), as_poisson(background, folder)
    if name == "cstat":
        with fits.open(spectrum) as units:
            units["SPECTRUM"].header["BACKFILE"] = "none"
            units.writeto(spectrum := Path(folder) / "alone.pha")
    paths = (each and str(each) for each in (spectrum, background, response, arf))
    plugin = ml.OGIPLike(name, *paths, verbose=False)
    bounds = fits.getdata(response, "EBOUNDS")
    inside = np.flatnonzero((bounds["E_MIN"] >= energies[0]) & (bounds["E_MAX"] <= energies[1]))
    plugin.set_active_measurements(f"c{inside[0]}-c{inside[-1]}")
    return plugin


def fit(plugin, shape):
    model = ml.Model(ml.PointSource("burst", 0, 0, spectral_shape=shape))
    likelihood = ml.JointLikelihood(model, ml.DataList(plugin))
    table, _ = likelihood.fit(quiet=True)
    return 2 * likelihood.current_minimum, table


def continuum(cutoff):
    if cutoff is None:
        return ml.Powerlaw(K=0.1, piv=100.0, index=-1.2)
    return ml.Cutoff_powerlaw(K=0.1, piv=100.0, index=-1.2, xc=float(cutoff))


results = {"version": ml.__version__}
for name, (*files, energies, lines, cutoff) in CASES.items():
    with tempfile.TemporaryDirectory() as folder:
        plugin = plugin_for(name, files, energies, folder)
        plain, table = fit(plugin, continuum(cutoff))
        saved = {}
        for energy in lines:
            line = ml.Gaussian(F=0.01, mu=float(energy), sigma=0.1 * energy)
            line.F.bounds, line.F.delta, line.mu.fix, line.sigma.fix = (-50, 50), 0.01, True, True
            saved[energy] = round(plain - fit(plugin, continuum(cutoff) + line)[0], 4)
    results[name] = {
        "spectrum": files[0],
        "noise": [plugin.observation_noise_model, plugin.background_noise_model],
        "range": energies,
        "channels": int(plugin.mask.sum()),
        "parameters": [float(f"{value:.6g}") for value in table["value"]],
        "errors": [float(f"{value:.3g}") for value in table["error"]],
        "saved_by_line": saved,
    }
Path(__file__).with_suffix(".json").write_text(json.dumps(results, indent=1) + "\n")
