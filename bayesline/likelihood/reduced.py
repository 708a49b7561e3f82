"""The exact likelihood of a survey (eq. 14), once its spectra are out of the way::

p(D|f) = Π q over undetected bursts · Π (1 − q) over detected ones
"""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import betaln, xlogy

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError, printable
from bayesline.likelihood.compiled.evaluate import log_count_distribution
from bayesline.likelihood.curves import MissCurves, log_complement, rate_of

_BLOCK = 1_000_000  # values of ln q held at once

#: Unit and meaning of what a reduced survey knows about each burst.
BURST_FIELDS = {
    "detector": ("", "detector that stands for the burst"),
    "m": ("1", "probability of detecting a line that the burst holds"),
    "max_snr": ("keV^-1/2", "highest signal-to-noise ratio of any spectrum"),
    "duration": ("s", "time spanned by the burst's bins"),
    "spectra": ("1", "number of spectra"),
    "detected": ("1", "whether a line was detected"),
}


@dataclass(frozen=True)
class Origin:
    """Where a likelihood came from. `model` is the output of `Model.to_dict`."""

    name: str
    kind: str
    sha256: str
    model: dict[str, Any]
    detections_given: bool = True
    simulated: bool = False
    source: str = ""
    cautions: tuple[str, ...] = field(default=())


class Likelihood(ABC):
    """A survey's likelihood. Internal methods take λ = −ln(1 − f), which keeps f near 1."""

    origin: Origin

    @property
    @abstractmethod
    def M(self) -> float:
        """Σ m (eq. 20): about the number of bursts in which a line could be seen."""

    @property
    @abstractmethod
    def detections(self) -> int:
        """The number of bursts with a detected line."""

    @abstractmethod
    def _log_likelihood(self, rate: Floats) -> Floats: ...

    @abstractmethod
    def _log_counts(self, rate: Floats, most: int) -> Floats:
        """Return ln P(k detections | λ) as [point, k], for k up to `most`."""

    @abstractmethod
    def _linear_terms(self) -> tuple[float, float]:
        """Return Σ ln m over the detected bursts, and Σ m over the others."""

    def log_likelihood(self, f: ArrayLike) -> Floats:
        """Return ln p(D|f) at each value of `f`."""
        return self._log_likelihood(rate_of(f))


@dataclass(frozen=True, eq=False, repr=False)
class ReducedSurvey(Likelihood):
    """A survey under one model, as one miss curve q(f) for each burst.

    `reduce` makes one. It can be stored, merged, and given to any function in place of a survey.
    The arrays follow `bursts`; `to_dataset` labels them.
    """

    origin: Origin
    bursts: tuple[str, ...]
    detector: Any
    m: Floats
    max_snr: Floats
    duration: Floats
    spectra: Floats
    detected: Flags
    _curves: MissCurves

    def __len__(self) -> int:
        return len(self.bursts)

    def __repr__(self) -> str:
        return (
            f"<ReducedSurvey {printable(self.origin.name)}: {len(self)} "
            f"{'simulated ' * self.origin.simulated}bursts, M = {self.M:.5g}, "
            f"{self.detections} detections>"
        )

    @property
    def M(self) -> float:
        return float(self.m.sum())

    @property
    def detections(self) -> int:
        return int(self.detected.sum())

    def log_miss(self, f: ArrayLike) -> xr.DataArray:
        """Return ln q, the log probability that a burst shows no line, by burst and f."""
        return xr.DataArray(
            self._curves.log_miss(rate_of(f)),
            coords={"burst": list(self.bursts), "f": np.atleast_1d(np.asarray(f, dtype=float))},
            name="log_miss",
            attrs={"units": "1", "long_name": "ln of the probability of no detection"},
        )

    def to_dataset(self) -> xr.Dataset:
        """Return what is known of each burst, along ``burst``."""
        return self._labelled(BURST_FIELDS)

    def _labelled(self, fields: dict[str, tuple[str, str]]) -> xr.Dataset:
        dataset = xr.Dataset(coords={"burst": np.array(self.bursts, dtype=object)})
        dataset["burst"].attrs["long_name"] = "burst"
        for name, (unit, meaning) in fields.items():
            attrs = {"long_name": meaning} | ({"units": unit} if unit else {})
            dataset[name] = ("burst", getattr(self, name), attrs)
        return dataset

    def _parts(self, rate: Floats) -> Iterator[Floats]:
        step = max(1, _BLOCK // len(self))
        return (rate[start : start + step] for start in range(0, max(len(rate), 1), step))

    def _blocks(self, rate: Floats, scale: Floats | None = None) -> Iterator[Floats]:
        """Yield ln q as [burst, point] for a few points at a time. `scale` is each burst's λ/λ."""
        for block in self._parts(rate):
            yield self._curves.log_miss(block if scale is None else np.outer(scale, block))

    def _pointwise(self, log_miss: Floats) -> Floats:
        log_miss[self.detected] = log_complement(log_miss[self.detected])
        return log_miss

    def _terms(self, rate: Floats) -> Iterator[Floats]:
        """Yield each burst's log likelihood as [burst, point], for a few points at a time."""
        return map(self._pointwise, self._blocks(rate))

    def _log_likelihood(self, rate: Floats, scale: Floats | None = None) -> Floats:
        terms = (
            self._terms(rate) if scale is None else map(self._pointwise, self._blocks(rate, scale))
        )
        return np.concatenate([block.sum(axis=0) for block in terms])

    def _log_counts(self, rate: Floats, most: int) -> Floats:
        by_point = (np.array(block.T, order="C") for block in self._blocks(rate))
        return np.concatenate(
            [log_count_distribution(q, log_complement(q), most) for q in by_point]
        )

    def _linear_terms(self) -> tuple[float, float]:
        return float(xlogy(1, self.m[self.detected]).sum()), float(self.m[~self.detected].sum())


@dataclass(frozen=True)
class PerfectBursts(Likelihood):
    """A summary's likelihood fⁿ (1 − f)^(M − n): that of M bursts which always show their line."""

    origin: Origin
    total: float
    seen: int

    @property
    def M(self) -> float:
        return self.total

    @property
    def detections(self) -> int:
        return self.seen

    def _log_likelihood(self, rate: Floats) -> Floats:
        missed = (self.total - self.seen) * rate if self.total > self.seen else 0.0
        return np.asarray(xlogy(self.seen, -np.expm1(-rate)) - missed)

    def log_ways(self, most: int) -> Floats:
        """Return ln C(M, k) for k up to `most`. It counts as 0 from k = M + 1, where it turns."""
        k = np.arange(most + 1)
        possible = k < self.total + 1
        ways = -np.log1p(self.total) - betaln(np.where(possible, self.total - k + 1, 1), k + 1)
        return np.where(possible, ways, -np.inf)

    def _log_counts(self, rate: Floats, most: int) -> Floats:
        k, rate = np.arange(most + 1), rate[:, None]
        return self.log_ways(most) + xlogy(k, -np.expm1(-rate)) - (self.total - k) * rate

    def _linear_terms(self) -> tuple[float, float]:
        return 0.0, self.total - self.seen


def same_model(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Tell whether two outputs of `Model.to_dict` give the same numbers."""
    tables = ("detectability", "persistence", "burst", "correlation")
    return all(first.get(table) == second.get(table) for table in tables)


def merged_origin(origins: list[Origin], name: str | None) -> Origin:
    """Return the origin of surveys that were joined. They share a model."""
    kinds = {origin.kind for origin in origins}
    return Origin(
        name or " + ".join(origin.name for origin in origins),
        kinds.pop() if len(kinds) == 1 else "mixed",
        hashlib.sha256("".join(sorted(origin.sha256 for origin in origins)).encode()).hexdigest(),
        origins[0].model,
        all(origin.detections_given for origin in origins),
        any(origin.simulated for origin in origins),
        cautions=tuple(dict.fromkeys(text for origin in origins for text in origin.cautions)),
    )


def merge_reduced(parts: list[ReducedSurvey], name: str | None = None) -> ReducedSurvey:
    """Join reduced surveys of different bursts that were made with one model."""
    origins = [part.origin for part in parts]
    for origin in origins[1:]:
        if not same_model(origins[0].model, origin.model):
            raise InputError(
                f"{origins[0].name} and {origin.name} were reduced with different models; "
                "reduce them with one model to merge them"
            )
    bursts = [burst for part in parts for burst in part.bursts]
    if repeated := [burst for burst, count in Counter(bursts).items() if count > 1]:
        raise InputError(
            f"burst {repeated[0]!r} is in more than one survey and would count twice "
            f"({len(repeated)} such in all)"
        )
    order = np.array(sorted(range(len(bursts)), key=bursts.__getitem__))
    arrays = {key: np.concatenate([getattr(p, key) for p in parts])[order] for key in BURST_FIELDS}
    curves = MissCurves.concatenate([part._curves for part in parts]).take(order)
    return ReducedSurvey(
        merged_origin(origins, name), tuple(bursts[i] for i in order), **arrays, _curves=curves
    )
