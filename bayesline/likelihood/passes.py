"""Run one pass over some rows of a burst's spectra: compiled, or in NumPy blocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.hypothesis.detectability import Sigmoid, Step, Threshold
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.persistence import Exponential, Persistence, PowerLaw, Uniform
from bayesline.jit import EXP_RANGE
from bayesline.likelihood import series
from bayesline.likelihood.compiled import chunks
from bayesline.likelihood.compiled.faint_rows import fold_faint_rows
from bayesline.likelihood.compiled.fold import fold
from bayesline.likelihood.compiled.sweep import sweep, sweep_thresholds
from bayesline.likelihood.spectra import Spectra
from bayesline.likelihood.weights import Cells
from bayesline.parallel import until_stopped
from bayesline.survey.lightcurves import Detector

_TASK_SPECTRA = 2_000_000  # a few ms of compiled work
_STRETCH = 4_000_000  # spectra between two chances to stop


class Layout:
    """What a pass needs of a burst that does not depend on the detectability."""

    def __init__(self, detectors: Sequence[Detector], law: Persistence) -> None:
        self.spectra = Spectra(detectors)
        self.cells = Cells(self.spectra.edges, law)

    @cached_property
    def for_kernel(self) -> tuple[chunks.Weighting, chunks.Viewing]:
        """The same as flat arrays."""
        return _for_kernel(self.cells, self.spectra)


@dataclass(frozen=True, eq=False)
class Piece:
    """The spectra of one group of detectors that start in the fraction `part` of `parts`.

    If `layouts` is a dict, it keeps each group's last layout for the next pass.
    """

    group: int
    detectors: tuple[Detector, ...]
    part: int
    parts: int
    layouts: dict[int, Layout] | None = None

    def layout(self, law: Persistence) -> Layout:
        """Return the group's spectra and cells under `law`."""
        known = {} if self.layouts is None else self.layouts
        if self.group not in known or known[self.group].cells.law != law:
            known[self.group] = Layout(self.detectors, law)
        return known[self.group]

    def rows(self, bins: int) -> range:
        """Return the starting edges. Rows shorten down the triangle, so later parts get more."""
        first, last = (
            round(bins * (1 - math.sqrt(1 - part / self.parts)))
            for part in (self.part, self.part + 1)
        )
        return range(first, last)


def plan_tasks(groups: Sequence[tuple[Detector, ...]], repeated: bool = False) -> list[list[Piece]]:
    """Cut large groups and gather small ones into tasks of about equal work.

    The cuts depend on the data alone, so sums are taken in one order whatever runs them.
    A plan that will be `repeated` spends memory, in proportion to the bins, to save time.
    """
    layouts: dict[int, Layout] | None = {} if repeated else None
    tasks: list[list[Piece]] = []
    load = math.inf
    for index, group in enumerate(groups):
        bins = sum(map(len, group))
        # A piece prepares all of its burst's bins, so it must cover many rows to be worth it.
        parts = math.ceil(bins * bins / 2 / max(_TASK_SPECTRA, 1000 * bins))
        for part in range(parts):
            if load >= _TASK_SPECTRA:
                tasks.append([])
                load = 0
            tasks[-1].append(Piece(index, group, part, parts, layouts))
            load += bins * bins / 2 / parts + 20_000
    return tasks


@dataclass(frozen=True, eq=False)
class Folded:
    """What a pass leaves: see `bayesline.likelihood.series` and `fold`."""

    sums: Floats
    kept: Floats
    count: int
    duration: float


def is_compiled(model: Model) -> bool:
    """Tell whether the compiled pass knows this model. A subclass may override anything."""
    laws = (Uniform, Exponential, PowerLaw)
    return type(model.detectability) in (Sigmoid, Step) and type(model.persistence) in laws


def fold_piece(piece: Piece, model: Model, reach: float) -> Folded:
    """Reduce a piece to its sums and the spectra that are kept whole."""
    layout = piece.layout(model.persistence)
    spectra, cells, rows = layout.spectra, layout.cells, piece.rows(layout.spectra.bins)
    rule, alpha = model.detectability, model.detectability.false_positive
    settings = (alpha, reach, series.shrinkage(alpha))
    sums, n_kept = series.empty_sums(), 0
    kept = np.empty((3, min(spectra.count, series.most_kept(reach, alpha))))
    if isinstance(rule, Threshold) and is_compiled(model):
        s50 = np.array([rule.threshold(detector.angle) for detector in piece.detectors])
        for run in until_stopped(spectra.stretches(rows, _STRETCH)):
            left = _after_faint_rows(layout, rule, np.arange(run.start, run.stop), s50, reach, sums)
            if len(left):
                where = (*layout.for_kernel, left)
                n_kept = sweep(*where, s50, _width(rule), *settings, sums, kept, n_kept)
    else:
        for j, k in until_stopped(spectra.blocks(rows)):
            log_miss, snr = spectra.detection(rule, j, k)
            gamma, p, miss = cells.weights(j, k), -np.expm1(log_miss), np.exp(log_miss)
            n_kept = fold(len(j), gamma, p, miss, *settings, sums, kept, n_kept)
            sums[series.LOG_MISS] += log_miss.sum()
            sums[series.HIGHEST_SNR] = max(sums[series.HIGHEST_SNR], snr.max())
    return Folded(sums, kept[:, :n_kept].copy(), spectra.count, spectra.duration)


def _after_faint_rows(
    layout: Layout, rule: Threshold, rows: Integers, s50: Floats, reach: float, sums: Floats
) -> Integers:
    """Fold the rows that the shorter pass can take, and return the others."""
    cells, views = layout.for_kernel
    plain = len(s50) == 1 and cells.law == chunks.UNIFORM and not rule.false_positive
    # Unless the mean γ is slight there is little to gain, and it need not even be compiled.
    if not plain or _width(rule) * EXP_RANGE <= 1 or reach > series.SLIGHT * layout.spectra.count:
        return rows
    burst = cells.factors, cells.within, views.at_stop[0], views.band_width[0]
    return np.asarray(fold_faint_rows(*burst, rows, s50[0], _width(rule), reach, sums))


def scan_piece(piece: Piece, model: Model, thresholds: Floats) -> tuple[Floats, float]:
    """Return a piece's share of m at each increasing snr50, and its highest SNR."""
    layout = piece.layout(model.persistence)
    spectra, cells, rows = layout.spectra, layout.cells, piece.rows(layout.spectra.bins)
    rule = model.detectability
    assert isinstance(rule, Threshold)
    m, highest = np.zeros(len(thresholds)), -np.inf
    if is_compiled(model):
        tilt = np.array([rule.threshold(each.angle) / rule.snr50 for each in piece.detectors])
        passes = len(tilt) * (len(thresholds) if _width(rule) else 1)
        for run in until_stopped(spectra.stretches(rows, _STRETCH // passes)):
            where = (*layout.for_kernel, np.arange(run.start, run.stop))
            highest = max(highest, sweep_thresholds(*where, tilt, _width(rule), thresholds, m))
        return m, highest
    rules = [model.replace(snr50=threshold).detectability for threshold in thresholds]
    for j, k in until_stopped(spectra.blocks(rows)):
        gamma = cells.weights(j, k)
        seen = [(spectra.snr(view, j, k), view.detector.angle) for view in spectra.views]
        highest = max(highest, *(snr.max() for snr, _ in seen))
        for index, each in enumerate(rules):
            m[index] -= np.sum(gamma * np.expm1(sum(each.log_miss(*pair) for pair in seen)))
    return m, highest


def _width(rule: Threshold) -> float:
    return rule.width if isinstance(rule, Sigmoid) else 0.0


def _for_kernel(cells: Cells, spectra: Spectra) -> tuple[chunks.Weighting, chunks.Viewing]:
    law, duration = cells.law, cells.duration
    if isinstance(law, Exponential):
        form = chunks.EXPONENTIAL, law.b * duration, law.cell_factors(cells.widths, duration)
    elif isinstance(law, PowerLaw):
        form = chunks.POWER_LAW, law.b, cells.widths / duration
    else:
        form = chunks.UNIFORM, 0.0, cells.widths * (math.sqrt(2) / duration)
    weighting = chunks.Weighting(form[0], form[1], cells.bounds / duration, form[2], cells.within)

    views = spectra.views
    bins = np.array([len(view.detector) for view in views])
    own_edges = np.zeros((len(views), bins.max() + 1))
    totals = np.zeros((len(views), 2, 2, bins.max() + 1))
    for d, view in enumerate(views):
        own_edges[d, : len(view.edges)] = view.edges
        totals[d, :, :, : len(view.edges)] = view.totals
    at_stop = np.zeros((len(views), 2, 2, len(spectra.edges) + chunks.PADDING))
    for d, view in enumerate(views):
        at_stop[d, :, :, : len(view.stop)] = view.totals.take(view.stop, axis=2)
    viewing = chunks.Viewing(
        spectra.edges,
        spectra.rounding,
        np.array([view.detector.band_width for view in views], dtype=float),
        bins,
        own_edges,
        totals,
        np.array([view.start for view in views]),
        np.array([view.stop for view in views]),
        at_stop,
    )
    return weighting, viewing
