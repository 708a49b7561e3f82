"""From each template's evidence and detectability to those of the map and the default family.

The family is even in ln E. Half its lines absorb and half emit. Their heights are even in the
logarithm, and their shapes equally likely. Where a burst has no channels, B = 1 and m = 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.likelihood.durations import CLASSES
from bayesline.lines.scoring.scan import Scan
from bayesline.lines.scoring.templates import (
    HIGHEST_HARMONIC,
    MAP_WIDTH,
    STRENGTHS,
    Templates,
    cell_centres,
)

_WIDTHS = 3


def describe_family(low: float, high: float) -> str:
    """Return the family in words."""
    return (
        f"any line from {low:.3g} to {high:.5g} keV, evenly in ln E: absorption or emission, with "
        "σ/E of 0.04, 0.1 or 0.2, or a harmonic pair; its depth is 0.04 to 1, or its height 0.04 "
        "to 10 times the continuum, evenly in the logarithm"
    )


def log_mean(logs: Floats, axis: int | tuple[int, ...], weights: Floats | float = 1.0) -> Floats:
    """Return ln Σ weights · exp(logs) over `axis`, with the weights scaled to sum to 1."""
    weights = np.broadcast_to(weights, logs.shape)
    top = np.where(weights > 0, logs, -np.inf).max(axis, keepdims=True)
    total = (weights * np.exp(np.minimum(logs - top, 0))).sum(axis) / weights.sum(axis)
    return np.asarray(top.squeeze(axis) + np.log(total))


def _by_cell(shape: Templates, logs: Floats, m: Floats, cells: Integers) -> tuple[Floats, Floats]:
    """Return ln B and m, shaped [cell, strength, class]."""
    own = np.unique(shape.cell)
    split, wanted = (len(own), -1, *logs.shape[1:]), np.isin(own, cells)
    made = np.zeros((2, len(cells), *logs.shape[1:]))
    made[:, np.isin(cells, own)] = (
        log_mean(logs.reshape(split)[wanted], 1),
        m.reshape(split)[wanted].mean(axis=1),
    )
    return made[0], made[1]


def family_evidence(shapes: Sequence[Templates], scan: Scan, cells: Integers) -> dict[str, Floats]:
    """Return ln B and m by class of duration, for the family, the map and the given lines."""
    paired = (cell_centres(cells) < HIGHEST_HARMONIC)[:, None]
    mapped = np.zeros((2, len(cells), len(STRENGTHS), CLASSES))
    parts, weights, given = [], [], []
    for shape, logs, m in zip(shapes, scan.evidence, scan.detectability, strict=True):
        if shape.given is not None:
            given.append([logs[0, 0], m[0, 0]])
        elif len(shape.strengths):
            values, absorbs = np.array(_by_cell(shape, logs, m, cells)), shape.strengths < 0
            if shape.width == MAP_WIDTH and not shape.harmonic:
                mapped = values
            shares = np.where(absorbs, 1 / (_WIDTHS + paired), 1 / _WIDTHS) / 2 / len(cells)
            shares /= np.where(absorbs, absorbs.sum(), (~absorbs).sum())
            parts.append(values.reshape(2, -1, CLASSES))
            weights.append((shares * (paired if shape.harmonic else 1)).ravel())
    weights.append(np.array([max(1 - sum(each.sum() for each in weights), 0)]))
    logs, m = np.concatenate([*parts, np.zeros((2, 1, CLASSES))], axis=1)
    weight, lines = np.concatenate(weights), np.reshape(given, (-1, 2, CLASSES))
    return {
        "family_log_bayes": log_mean(logs, 0, weight[:, None]),
        "family_m": weight @ m,
        "line_log_bayes": lines[:, 0],
        "line_m": lines[:, 1],
        "log_bayes": mapped[0],
        "m": mapped[1],
    }
