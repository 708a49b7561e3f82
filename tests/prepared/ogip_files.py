"""Simulated OGIP files, written with astropy, and the way from paths to a burst."""

import numpy as np
from astropy.io import fits
from instruments.simulated_files import table, write
from scipy.special import ndtr

from bayesline.lines.inputs import Selection, find_bursts

EDGES = np.geomspace(10, 1000, 41)
PHOTONS = np.geomspace(7, 1400, 91)
CHANNELS = len(EDGES) - 1
INNER = slice(1, -1)  # the channels that are fitted
WHO = {"TELESCOP": "SAT", "INSTRUME": "SPEC", "DETNAM": "D1"}


def redistribution(photons=PHOTONS, edges=EDGES, sigma=lambda energy: 0.07 * energy):
    energy = (photons[1:] + photons[:-1])[:, None] / 2
    return np.diff(ndtr((edges - energy) / sigma(energy)), axis=1)


def response(path, area=100.0, keys=WHO, photons=PHOTONS, edges=EDGES, matrix=None, first=1):
    """A full response, or with `area` None an RMF. A list of areas gives several matrices."""
    matrix = redistribution(photons, edges) if matrix is None else matrix
    ones, kind = np.ones(len(matrix), int), "REDIST" if area is None else "FULL"
    columns = {"ENERG_LO": photons[:-1], "ENERG_HI": photons[1:], "N_GRP": ones, "F_CHAN": ones}
    columns["N_CHAN"] = ones * matrix.shape[1]
    matrices = [
        table("MATRIX", keys | {"HDUCLAS3": kind}, **columns, MATRIX=(matrix * each).astype("f4"))
        for each in np.ravel(area or 1.0)
    ]
    low, high = np.sort([edges[:-1], edges[1:]], axis=0)
    bounds = table("EBOUNDS", CHANNEL=np.arange(len(low)) + first, E_MIN=low, E_MAX=high)
    return write(path, {}, bounds, *matrices)


def arf(path, area=100.0, keys=WHO, photons=PHOTONS):
    columns = {"ENERG_LO": photons[:-1], "ENERG_HI": photons[1:]}
    return write(path, {}, table("SPECRESP", keys, **columns, SPECRESP=area + 0 * photons[1:]))


def pha(path, counts=None, times=None, who=WHO, **given):
    """Type I, or type II if `counts` has rows. Arrays become columns, and the rest keywords."""
    if "RATE" not in given:
        given["COUNTS"] = np.full(CHANNELS, 100) if counts is None else counts
    data = np.asarray(given.get("COUNTS", given.get("RATE")))
    channels = np.broadcast_to(np.arange(data.shape[-1]) + 1, data.shape)
    usual = {"CHANNEL": channels, "EXPOSURE": 1.0, "POISSERR": "STAT_ERR" not in given}
    if times is not None:
        start, stop = np.transpose(times) * 1.0
        usual |= {"TSTART": start, "TSTOP": stop, "EXPOSURE": stop - start}
    given = who | usual | given
    texts = [
        fits.Column(key, "40A", array=given.pop(key))
        for key in [key for key, value in given.items() if isinstance(value, list)]
    ]
    keys = {key: value for key, value in given.items() if not np.ndim(value)}
    unit = table("SPECTRUM", keys, **{key: given[key] for key in given if key not in keys})
    if texts:
        unit = fits.BinTableHDU.from_columns(unit.columns + fits.ColDefs(texts), unit.header)
    return write(path, {}, unit)


def load(*paths, burst="x", **choices):
    """Return the one burst under these paths, or None, and each left-out file's reason."""
    selection = Selection(burst, **choices)
    found, left_out, _ = find_bursts([str(path) for path in paths], selection, 1, None)
    assert len(found) <= 1
    loaded = found[0].load() if found else None
    left_out += loaded.left_out if loaded else []
    reasons = {each.file.rpartition("/")[2]: each.reason for each in left_out}
    return loaded and loaded.burst, reasons


def detector(*paths, **choices):
    """Return the only detector, of which no file may be left out."""
    burst, reasons = load(*paths, **choices)
    assert not reasons
    (only,) = burst.detectors
    return only
