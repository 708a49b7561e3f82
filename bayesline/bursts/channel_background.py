"""A polynomial background for each channel, with its errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from bayesline.arrays import Flags, Floats
from bayesline.bursts.background import Background, Polynomial
from bayesline.instruments.spectra import Spectra

_LEAST_SHARE = 0.25  # of a channel's mean rate, below which its polynomial is not believed
_SPARSE = 30  # counts for each term; a channel with fewer follows the whole detector's shape


@dataclass(frozen=True, eq=False)
class ChannelBackground:
    """Rates in counts per live second, in the powers of time of the polynomial `shape`.

    Attributes
    ----------
    coefficients, errors
        [channel, term], and [channel, term, mode]: a root of their covariance.
    known
        The channels that have enough quiet time.
    """

    shape: Polynomial
    coefficients: Floats
    errors: Floats
    floor: Floats
    known: Flags

    def rates(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """Return the mean rates [bin, channel], and their errors [bin, channel, mode]."""
        basis = self.shape.basis(start, stop)
        rates = np.maximum(basis @ self.coefficients.T, self.floor)
        return rates, np.tensordot(basis, self.errors, (1, 1))


def fit_channels(spectra: Spectra, channels: Flags, summed: Background) -> ChannelBackground:
    """Fit the marked channels, over the quiet time and with the degree of their `summed` fit.

    The weights come from the summed fit and not from a channel's own counts, so the estimate is
    unbiased however few those are.
    """
    quiet, shape = summed.quiet, summed.fit
    middle = (spectra.t_start + spectra.t_stop) / 2
    cell = np.minimum(np.searchsorted(quiet.stop, middle), len(quiet) - 1)
    rows = np.flatnonzero((middle > quiet.start[cell]) & (middle < quiet.stop[cell]))
    first = np.flatnonzero(np.diff(cell[rows], prepend=-1))
    usable = spectra.usable[rows][:, channels]
    live = spectra.live_time[rows, None] * usable
    basis = shape.basis(spectra.t_start[rows], spectra.t_stop[rows])
    terms = basis.shape[1]
    counts = np.add.reduceat(spectra.counts[rows][:, channels] * usable, first, dtype=float).T
    design = np.add.reduceat(live[..., None] * basis[:, None], first).transpose(1, 0, 2)

    time, cells = design[..., 0], (design[..., 0] > 0).sum(axis=1)
    known = cells >= max(terms, len(first) / 2)
    trend = np.maximum(design @ shape.coefficients, 0.1 * time * abs(shape.coefficients[0]))
    # A channel that happened to be empty must not make one count look infinitely significant.
    total = np.maximum(counts.sum(axis=1), 1.0)
    share = total / np.maximum(trend.sum(axis=1), 1e-300)
    weight = np.where(time > 0, 1 / np.maximum(share[:, None] * trend, 1e-300), 0.0)
    weighted = (design * weight[..., None]).transpose(0, 2, 1)
    covariance = np.linalg.inv(np.where(known[:, None, None], weighted @ design, np.eye(terms)))
    coefficients = (covariance @ (weighted @ counts[..., None]))[..., 0]
    sparse = total < _SPARSE * terms
    coefficients[sparse] = share[sparse, None] * shape.coefficients

    # One channel's χ² is too noisy to scale its errors, so its neighbours share in it.
    chi2 = (weight * (counts - (design @ coefficients[..., None])[..., 0]) ** 2).sum(axis=1)
    excess = uniform_filter1d(np.where(known, chi2 / np.maximum(cells - terms, 1), 1), 9)
    errors = np.linalg.cholesky(covariance) * np.sqrt(np.maximum(excess, 1))[:, None, None]
    floor = _LEAST_SHARE * total / np.maximum(time.sum(axis=1), 1e-300) * known
    return ChannelBackground(shape, coefficients * known[:, None], errors, floor, known)
