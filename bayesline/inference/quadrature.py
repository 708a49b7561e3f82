"""Adaptive Clenshaw–Curtis quadrature of a density that is known through its logarithm.

The line is cut into panels, each a Chebyshev series. Panels share their end points, so the peak
always lies in a panel that holds the highest value seen, and such a panel is split until it is
resolved. A peak is therefore found however narrow it is.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from bayesline.arrays import Flags, Floats, Integers
from bayesline.errors import InputError

LogFunction = Callable[[Floats], Floats]

_DEGREE = 24
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TO_ANTIDERIVATIVE = chebyshev.chebint(_TO_SERIES, lbnd=-1, axis=1)
_WEIGHTS = _TO_ANTIDERIVATIVE.sum(axis=1)

_FIRST_BREAKS = np.array([-64.0, -32, -16, -8, -4, 0, 4, 16, 64])
_FARTHEST = 1e7
TOLERANCE = 1e-13
_HALVINGS = 24  # of a panel, in finding a quantile
_MOST_PANELS = 3000
_EPS = float(np.finfo(float).eps)


class DivergenceError(InputError):
    """The integrand does not fall off towards an open end."""


class Density:
    """The distribution of u whose density is proportional to ``exp(log_density(u))``.

    Parameters
    ----------
    low, high
        Its support.
    log_value
        ln of the positive quantity whose mean is wanted, as a function of u.
    tolerance
        The error allowed in each panel, as a share of the integral.

    Attributes
    ----------
    log_total
        ln of the integral. If that is −inf, nothing else is defined.
    error
        The estimated relative error of the integral, and so the error of `log_total`.
    """

    def __init__(
        self,
        log_density: LogFunction,
        log_value: LogFunction,
        low: float = -math.inf,
        high: float = math.inf,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._tolerance = tolerance
        self.log_density, self._log_value, self.low, self.high = log_density, log_value, low, high
        self.log_total, self.error, self.mean = -math.inf, 0.0, math.nan
        self._ends, self._logs = np.empty((0, 2)), np.empty((0, _DEGREE + 1))
        if not low < high:
            return
        first = low if math.isfinite(low) else min(-64.0, high - 64)
        last = high if math.isfinite(high) else max(64.0, first + 64)
        breaks = np.array([first, *_FIRST_BREAKS[(first < _FIRST_BREAKS) & (last > _FIRST_BREAKS)]])
        self._add(np.column_stack([breaks, np.append(breaks[1:], last)]))
        if np.isfinite(self._logs).any():
            self._refine()

    @property
    def possible(self) -> bool:
        """Whether the density is anywhere above 0."""
        return self.log_total > -math.inf

    @staticmethod
    def _points(ends: Floats) -> Floats:
        return ends[:, :1] * (1 - _NODES) / 2 + ends[:, 1:] * (1 + _NODES) / 2

    def _add(self, ends: Floats) -> None:
        logs = self.log_density(self._points(ends).ravel()).reshape(len(ends), -1)
        if not (logs < np.inf).all():
            raise FloatingPointError("the log density is NaN or infinite")
        order = np.argsort(np.concatenate([self._ends[:, 0], ends[:, 0]]))
        self._ends = np.concatenate([self._ends, ends])[order]
        self._logs = np.concatenate([self._logs, logs])[order]

    def _refine(self) -> None:
        while True:
            self.log_total, self.error, rough = self._judge(self._logs)
            weighted = self._logs + self._log_value(self._points(self._ends))
            log_moment, _, rough_for_mean = self._judge(weighted)
            rough |= rough_for_mean
            new = self._tails()
            if not (rough.any() or new) or len(self._ends) > _MOST_PANELS:
                break
            for start, stop in self._ends[rough]:
                cuts = np.linspace(start, stop, 4)
                new += itertools.pairwise(cuts)
            self._ends, self._logs = self._ends[~rough], self._logs[~rough]
            self._add(np.array(new))
        self.mean = math.exp(log_moment - self.log_total)
        half = np.diff(self._ends) / 2
        self._partial = np.exp(self._logs - self.log_total) @ _TO_ANTIDERIVATIVE * half
        self._before = np.concatenate([[0.0], np.cumsum(self._partial.sum(axis=1))])
        self._partial, self._before = (a / self._before[-1] for a in (self._partial, self._before))

    def _judge(self, logs: Floats) -> tuple[float, float, Flags]:
        """Return ln of the integral, its relative error, and the panels to split."""
        half, peak = np.diff(self._ends)[:, 0] / 2, logs.max()
        values = np.exp(logs - peak)
        masses = values @ _WEIGHTS * half
        errors = np.abs(values @ _TO_SERIES[:, -3:]).sum(axis=1) * half
        total, top = masses.sum(), logs.max(axis=1)
        with np.errstate(invalid="ignore"):
            noise = 8 * _EPS * np.where(masses > 0, np.abs(top), 0) * masses
            spread = top - logs.min(axis=1)
            # A second peak may hide between nodes, but no higher than its neighbours fall.
            at = np.clip(logs.argmax(axis=1), 1, _DEGREE - 1)
            left, middle, right = (logs[np.arange(len(logs)), at + i] for i in (-1, 0, 1))
            drop = np.where(middle == top, middle - np.minimum(left, right), 0)
            hidden = (drop > 5) & (drop < np.inf) & (top + drop > peak - 30)
        rough = (errors > np.maximum(self._tolerance * total, 4 * noise)) | hidden
        rough &= ~((spread < 2) & (half < 0.02)) & (half > 1e-11)  # what is left there is rounding
        return float(peak + math.log(total)), float((errors + noise).sum() / total), rough

    def _tails(self) -> list[tuple[float, float]]:
        """Return further panels for each open end beyond which mass may lie."""
        new = []
        for index, limit, outward in ((0, self.low, -1), (-1, self.high, 1)):
            end = self._ends[index, index]
            reach = max(abs(end), 64)
            if math.isfinite(limit) or self._logs[index, index] + math.log(reach) < (
                self.log_total - 36
            ):
                continue
            if reach > _FARTHEST:
                raise DivergenceError("the integral over this prior diverges at f = 0 or f = 1")
            new.append((min(end, end + outward * reach), max(end, end + outward * reach)))
        return new

    def _within(self, panel: Integers, x: Floats) -> Floats:
        basis = np.cos(np.arccos(x)[:, None] * np.arange(_DEGREE + 2))
        return np.asarray((self._partial[panel] * basis).sum(axis=1))

    def cdf(self, u: ArrayLike) -> Floats:
        """Return the probability of lying below each `u`."""
        u = np.atleast_1d(np.asarray(u, dtype=float))
        panel = np.clip(np.searchsorted(self._ends[:, 0], u, side="right") - 1, 0, None)
        start, stop = self._ends[panel].T
        x = np.clip(2 * (u - start) / (stop - start) - 1, -1, 1)
        return np.asarray(np.clip(self._before[panel] + self._within(panel, x), 0, 1))

    def quantile(self, probability: ArrayLike) -> Floats:
        """Return the u below which each `probability` lies."""
        wanted = np.atleast_1d(np.asarray(probability, dtype=float))
        panel = np.clip(np.searchsorted(self._before, wanted) - 1, 0, len(self._ends) - 1)
        wanted, x = wanted - self._before[panel], np.zeros(len(wanted))
        for step in 0.5 ** np.arange(1, _HALVINGS + 1):
            x += np.where(self._within(panel, x) < wanted, step, -step)
        # Over what is left, the distribution function is straight to within rounding.
        below, above = (self._within(panel, x + side * step) for side in (-1, 1))
        x += step * (2 * np.clip((wanted - below) / np.maximum(above - below, 1e-300), 0, 1) - 1)
        start, stop = self._ends[panel].T
        return np.asarray(start + (stop - start) * (1 + x) / 2)

    def rule(self) -> tuple[Floats, Floats]:
        """Return points u and ln of their weights, for integrals of functions of u."""
        log_weights = np.log(_WEIGHTS * np.diff(self._ends) / 2)
        matters = self._logs + log_weights > self.log_total - 40
        return self._points(self._ends)[matters], log_weights[matters]
