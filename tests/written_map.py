"""Searches whose map, or whose sampled intervals, are written down or drawn from a toy model."""

import numpy as np
import xarray as xr
from scipy.special import ndtr
from written_search import LINE, search_of

from bayesline.lines.scoring.templates import STRENGTHS

ENERGIES = 10 ** ((np.arange(16, 28) + 0.5) / 12)


def with_map(log_bayes, m=0.5, *, brief=None, **columns):
    """Return a search with this ln B as [burst, energy, strength], on the first of the energies.

    `brief` is ln B for lines of one bin, if that differs.
    """
    search = search_of(np.zeros(len(log_bayes)), **columns)
    logs, chances = np.zeros((2, *log_bayes.shape, 8), np.float32)
    logs[..., 0], logs[..., 1] = log_bayes, log_bayes if brief is None else brief
    chances[..., :2] = np.broadcast_to(m, log_bayes.shape)[..., None]
    dims = ("burst", "energy", "strength", "duration")
    coords = {"energy": ENERGIES[: log_bayes.shape[1]], "strength": STRENGTHS}
    variables = {"log_bayes": (dims, logs), "m": (dims, chances)}
    search.groups["map"] = xr.Dataset(variables, coords, {"width": 0.1})
    return search


def toy_bursts(count, f, *, energy_scatter=0.0, sensitivity=12.0, seed=1):
    """Return ln B, m and which bursts have a line: of height −0.4 at 75 keV, in white noise."""
    random = np.random.default_rng(seed)
    log_energy = np.linspace(2.5, 6, 140)

    def profiles(centres):
        shapes = np.exp(-(((log_energy - centres[:, None]) / 0.12) ** 2) / 2)
        return shapes / np.sqrt((shapes**2).sum(axis=1, keepdims=True))

    lined, scale = random.random(count) < f, sensitivity * random.lognormal(0, 0.5, count)
    centres = np.log(75) + energy_scatter * random.standard_normal(count)
    data = random.standard_normal((count, 140)) - (0.4 * lined * scale)[:, None] * profiles(centres)
    expected = scale[:, None, None] * STRENGTHS
    z = (data @ profiles(np.log(ENERGIES)).T)[..., None]
    return expected * z - expected**2 / 2, ndtr(np.abs(expected) - 4.5), lined


def with_intervals(snr, angle, p, **columns):
    """Return a search with these sampled intervals, each as [burst, sample]."""
    search = search_of(np.zeros(len(snr)), **columns)
    plane, angle = ("burst", "sample"), np.broadcast_to(angle, snr.shape)
    variables = {"snr": (plane, snr), "angle": (plane, angle)}
    variables["p"] = ("burst", "line", "sample"), p[:, None]
    search.groups["intervals"] = xr.Dataset(variables, {"line": [LINE]})
    kinds = ["GBM-NaI"] * len(snr) + ["GBM-BGO"]
    rows = {"instrument": ("row", kinds), "angle": ("row", np.r_[angle[:, 0], 100])}
    search.groups["detectors"] = xr.Dataset(rows)
    return search
