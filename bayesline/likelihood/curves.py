"""Compact miss curves: ln q(f) of each burst, at a cost that does not grow with its spectra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesline.arrays import Floats, Integers
from bayesline.errors import InputError
from bayesline.likelihood.compiled.evaluate import evaluate_log_miss
from bayesline.likelihood.series import ORDER, REACH

_POWERS = np.arange(1, ORDER + 1)


def rate_of(f: ArrayLike) -> Floats:
    """Return λ = −ln(1 − f), the mean number of lines in a burst, as a 1-d array."""
    values = np.atleast_1d(np.asarray(f, dtype=float))
    if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
        raise InputError("f must be a number, or a list of numbers, between 0 and 1")
    with np.errstate(divide="ignore"):
        return -np.log1p(-values)


def log_complement(log_q: Floats) -> Floats:
    """Return ln(1 − q) from ln q, accurately at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(log_q > -0.7, np.log(-np.expm1(log_q)), np.log1p(-np.exp(log_q)))


@dataclass(frozen=True, eq=False)
class MissCurves:
    """For each burst, with y = λ/reach::

        ln q = at_zero + Σ_k series[k − 1] y^k + Σ_kept ln[1 − p′ + p′ e^(−γλ)]

    Attributes
    ----------
    at_zero, at_one
        ln q at f = 0 and at f = 1.
    n_kept, kept
        How many spectra each burst keeps whole, and their rows (γ, p′, 1 − p′), burst by burst.
    """

    at_zero: Floats
    at_one: Floats
    reach: Floats
    series: Floats
    n_kept: Integers
    kept: Floats

    @classmethod
    def of_one_term(
        cls, gamma: Floats, hit: Floats, rest: Floats, at_zero: Floats | None = None
    ) -> MissCurves:
        """Return curves that consist of one kept spectrum each."""
        count, used = len(gamma), (gamma > 0) & (hit != 0)
        at_zero = np.zeros(count) if at_zero is None else at_zero
        with np.errstate(divide="ignore", invalid="ignore"):
            at_one = at_zero + np.where(used, np.where(hit < 0.5, np.log1p(-hit), np.log(rest)), 0)
        kept = np.ascontiguousarray(np.array([gamma, hit, rest])[:, used])
        reach, series = np.full(count, REACH), np.zeros((count, ORDER))
        return cls(at_zero, at_one, reach, series, used.astype(np.int64), kept)

    @classmethod
    def concatenate(cls, parts: Sequence[MissCurves]) -> MissCurves:
        """Return the curves of all parts, in order."""
        by_burst = ("at_zero", "at_one", "reach", "series", "n_kept")
        joined = {name: np.concatenate([getattr(p, name) for p in parts]) for name in by_burst}
        return cls(**joined, kept=np.concatenate([part.kept for part in parts], axis=1))

    def __len__(self) -> int:
        return len(self.reach)

    @property
    def starts(self) -> Integers:
        """Where each burst's kept spectra begin, and where the last one's end."""
        return np.concatenate([[0], np.cumsum(self.n_kept)])

    @property
    def exact_up_to(self) -> Floats:
        """The λ up to which each curve holds; infinite if it has no series."""
        return np.where(self.series.any(axis=1), self.reach, np.inf)

    def take(self, bursts: Integers) -> MissCurves:
        """Return the curves of these bursts."""
        n_kept = self.n_kept[bursts]
        shift = self.starts[bursts] - (np.cumsum(n_kept) - n_kept)
        kept = self.kept.take(np.repeat(shift, n_kept) + np.arange(n_kept.sum()), axis=1)
        parts = self.at_zero, self.at_one, self.reach, self.series
        at_zero, at_one, reach, series = (part[bursts] for part in parts)
        return MissCurves(at_zero, at_one, reach, series, n_kept, kept)

    def pooled(self) -> MissCurves:
        """Return one curve that is the sum of these."""
        reach = min(self.exact_up_to.min(), self.reach.max())
        series = (self.series * np.minimum(reach / self.reach, 1)[:, None] ** _POWERS).sum(axis=0)
        at_zero, at_one = self.at_zero.sum(keepdims=True), self.at_one.sum(keepdims=True)
        n_kept = self.n_kept.sum(keepdims=True)
        return MissCurves(at_zero, at_one, np.array([reach]), series[None], n_kept, self.kept)

    def log_miss(self, rate: Floats) -> Floats:
        """Return ln q as [burst, point], for λ given as [point] or as [burst, point]."""
        out = np.empty((len(self), rate.shape[-1]))
        rates = np.empty_like(out)
        rates[...] = rate
        evaluate_log_miss(
            rates, self.at_zero, self.at_one, self.reach, self.series, self.starts, self.kept, out
        )
        return out
