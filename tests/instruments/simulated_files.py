"""Simulated mission files, in the layouts of the real ones."""

import numpy as np
from astropy.io import fits

#: 2 keV channels from 5 keV, so that channels 10 to 14 are exactly 25-35 keV, then wide ones.
EDGES = np.concatenate([np.arange(5.0, 50, 2), [50, 100, 300, 1000]])
BAND = slice(10, 15)
TIMES = np.arange(-150.0, 251)
#: 2010-01-02 at a quarter of the day.
BURST, TRIGGER = "bn100102250", (9 * 365 + 2 + 1 + 0.25) * 86400

#: A response in cm², with a photon bin for each channel, and a tail to the channels below it.
AREA = 64 * np.eye(len(EDGES) - 1) + np.tri(len(EDGES) - 1, k=-1)


def spectra(seed=0, times=TIMES, burst=(0, 20), height=40):
    """Poisson counts on 20 count/s in each channel, with a flat burst."""
    lit = np.diff(np.clip(times, *burst))
    mean = 20 * np.diff(times) + height * lit
    return np.random.default_rng(seed).poisson(np.outer(mean, np.ones(len(EDGES) - 1)))


def table(name, header=(), **columns):
    """A binary table. Each column is its values, or its values and their unit."""
    made = []
    for key, given in columns.items():
        values, unit = given if isinstance(given, tuple) else (given, None)
        values = np.asarray(values)
        code = {"f4": "E", "f8": "D"}.get(values.dtype.str[1:], "J")
        size = values.shape[1] if values.ndim == 2 else 1
        made.append(fits.Column(key, f"{size}{code}", unit, array=values))
    return fits.BinTableHDU.from_columns(made, fits.Header(dict(header)), name=name)


def write(path, header, *extensions):
    path.parent.mkdir(parents=True, exist_ok=True)
    primary = fits.PrimaryHDU(header=fits.Header(header))
    fits.HDUList([primary, *extensions]).writeto(path, overwrite=True)
    return path


def bounds(edges=EDGES, unit="keV"):
    channels = np.arange(len(edges) - 1)
    return table("EBOUNDS", CHANNEL=channels, E_MIN=(edges[:-1], unit), E_MAX=(edges[1:], unit))


def _gbm(folder, kind, ending, detector, version, day, **more):
    name = f"glg_{kind}_n{detector:x}_bn1001{day:02d}250_v{version:02d}.{ending}"
    header = {"INSTRUME": "GBM", "DETNAM": f"NAI_{detector:02d}", "FILENAME": name}
    return folder / name, header | {"TRIGTIME": TRIGGER + 86400 * (day - 2), **more}


def cspec(folder, counts=None, times=TIMES, *, detector=3, version=0, day=2, **columns):
    counts = spectra(day + detector, times) if counts is None else counts
    path, header = _gbm(folder, "cspec", "pha", detector, version, day, DATATYPE="CSPEC")
    clock = times + header["TRIGTIME"]
    usual = {"EXPOSURE": np.diff(times), "QUALITY": np.zeros(len(counts), int)}
    columns = {"COUNTS": counts, "TIME": clock[:-1], "ENDTIME": clock[1:]} | usual | columns
    return write(path, header, bounds(), table("SPECTRUM", **columns))


def tte(folder, times, channels, good=((-150, 250),)):
    path, header = _gbm(folder, "tte", "fit", 3, 0, 2, DATATYPE="TTE", OBJECT="GRB990123408")
    start, stop = np.transpose(good) + TRIGGER
    events = table("EVENTS", TIME=times + TRIGGER, PHA=channels)
    return write(path, header, bounds(), events, table("GTI", START=start, STOP=stop))


def events(counts, seed=0):
    """Scatter counts in the bins of TIMES into events, in no order."""
    rng = np.random.default_rng(seed)
    cells = rng.permutation(np.repeat(np.arange(counts.size), counts.ravel()))
    rows, channels = np.divmod(cells, counts.shape[1])
    return TIMES[rows] + rng.uniform(1e-4, 1 - 1e-4, len(cells)), channels


def matrix_columns(**changes):
    ones, bins = np.ones(len(AREA), int), {"ENERG_LO": EDGES[:-1], "ENERG_HI": EDGES[1:]}
    groups = {"N_GRP": ones, "F_CHAN": ones, "N_CHAN": len(AREA) * ones}
    return bins | groups | {"MATRIX": AREA} | changes


def response(folder, angles=((-150, 250, 30.0),), *, detector=3, version=0, day=2, **keys):
    ending = "rsp2" if len(angles) > 1 else "rsp"
    more = {"FILETYPE": "GBM DRM", "OBJECT": "GRB", "DRM_NUM": len(angles)} | keys
    path, header = _gbm(folder, "cspec", ending, detector, version, day, **more)
    matrices = []
    for start, stop, angle in angles:
        keys = {"TSTART": header["TRIGTIME"] + start, "TSTOP": header["TRIGTIME"] + stop}
        keys |= {} if angle is None else {"DET_ANG": angle}
        matrices.append(table("SPECRESP MATRIX", keys, **matrix_columns()))
    return write(path, header, bounds(), *matrices)


def drm(folder, kind=3, trigger=105):
    """A BATSE response. Its direct, scattered and summed matrices are 1, 0.25 and 1.5 AREA."""
    packed = np.concatenate([AREA[channel:, channel] for channel in range(len(AREA))])
    parts = {"DRM_DIR": packed * (kind in (0, 2)), "DRM_SCT": packed / 4 * (kind in (1, 2))}
    parts |= {"DRM_SUM": packed * 1.5 * (kind == 3)}
    arrays = {name: values[values > 0] for name, values in parts.items()}
    arrays |= {"PHT_EDGE": EDGES, "E_EDGES": EDGES, "N_ZEROS": np.arange(len(AREA)) + 1.0}
    numbers = {"DET_NUM": 2, "MAT_TYPE": kind, "NUMEBINS": len(EDGES), "NUMCHAN": len(EDGES)}
    columns = [fits.Column(name, "I", array=[value]) for name, value in numbers.items()]
    columns += [fits.Column(name, "PE()", array=[values]) for name, values in arrays.items()]
    header = {"INSTRUME": "BATSE", "FILETYPE": "BATSE_DRM", "DET_MODE": "SD"}
    path = folder / f"sherb_drm_2_{trigger}.fits"
    return write(path, header, fits.BinTableHDU.from_columns(columns))


def bfits(folder, counts=None, times=TIMES, *, kind="SHER,SHERB", trigger=105, bad=(), **keys):
    """Rates carry a live-time correction of 10%, so rate times width is not the raw count."""
    counts = spectra(1, times) if counts is None else counts
    live = 0.9 * np.diff(times)[:, None]
    rates, errors = (counts / live).astype("f4"), (np.sqrt(counts) / live).astype("f4")
    for row, value in bad:
        errors[row] = value
    mode = "SD" if kind.startswith("S") else "LAD"
    keys = {"DET_MODE": mode, "DATATYPE": kind, "LTIMECOR": True, "BCKGSUBT": False} | keys
    pairs = np.column_stack([times[:-1], times[1:]]).astype("f4")
    return write(
        folder / f"{kind.split(',')[-1].lower()}_bfits_2_{trigger}.fits.gz",
        {"INSTRUME": "BATSE", "FILETYPE": "BATSE BURST SPECTRA", "BATSE_TR": trigger},
        table("BATSE_E_CALIB", CAL_DET=[2], E_EDGES=([EDGES], "keV"), DET_S_ZN=([41.5], "deg")),
        table("BATSE BURST SPECTRA", keys, TIMES=(pairs, "s"), RATES=rates, ERRORS=errors),
    )


def pha(path, *extensions, name="GRB 070125", keys=(), **columns):
    header = {"INSTRUME": "WAM", "OBJECT": name, "DET_ANG": 12.0}
    return write(path, header, table("SPECTRUM", keys, **columns), *extensions)
