"""The lines that are tried: the default family on a fixed grid of energies, and the user's own.

A template is a line's fractional change to the continuum in each photon bin, for a strength of 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayesline.arrays import Floats, Integers
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit
from bayesline.spectral.shapes import Line, Nodes

#: Cell i of the energy grid runs from 10^(i/12) to 10^((i + 1)/12) keV.
CELLS_PER_DECADE = 12
CELLS = np.arange(-2 * CELLS_PER_DECADE, 7 * CELLS_PER_DECADE)
#: The width, as σ/E, of the lines in the map of limits.
MAP_WIDTH = 0.1
#: Peak heights relative to the continuum, five to a decade. Absorption is negative.
STRENGTHS = np.r_[-(10 ** (np.arange(0, -8, -1) / 5)), 10 ** (np.arange(-7, 6) / 5)]
#: The finest resolution, as σ/E, that the grid serves.
FINEST = 0.004
_LEAST_CONTINUUM = 0.4
# A time bin borrows its shape from others, which lack the line, so it bends less than the burst
# would as one spectrum. This share was set on simulated bursts.
_BENT = 2 / 3
HIGHEST_HARMONIC = 300.0  # keV, of the fundamental


@dataclass(frozen=True, eq=False)
class Templates:
    """Lines of one shape.

    Attributes
    ----------
    energy
        Their centres in keV.
    width, harmonic
        σ/E, and the height of a second line at twice the energy relative to the first.
    cell
        Each one's cell of the energy grid.
    profiles
        For each detector, shaped [line, photon bin].
    strengths
        Those at which the evidence is wanted.
    given
        The user's line, if this is one.
    bend
        For each, the fractional change of the fitted continuum at its centre, for a strength of 1.
    """

    energy: Floats
    width: float
    harmonic: float
    cell: Integers
    profiles: list[Floats]
    strengths: Floats
    given: Line | None = None
    bend: Floats | float = 0.0

    def __len__(self) -> int:
        return len(self.energy)

    @cached_property
    def apparent(self) -> Floats:
        """[line, strength]: `strengths` against the continuum that is fitted without the line.

        That continuum has taken up part of the line, so it is 1 + strength · bend times the true.
        """
        bend = np.broadcast_to(self.bend, len(self))[:, None]
        return np.asarray(self.strengths / np.maximum(1 + self.strengths * bend, _LEAST_CONTINUUM))

    @property
    def height(self) -> float:
        """The fractional change at the centre, for a strength of 1."""
        if self.given is None:
            return 1.0
        if self.given.emission:
            return self.given.strength / self.given.width / math.sqrt(2 * math.pi)
        return -math.expm1(-self.given.strength)


def cell_centres(cells: Integers) -> Floats:
    """Return the geometric centre of each cell, in keV."""
    return 10.0 ** ((cells + 0.5) / CELLS_PER_DECADE)


def covered_cells(burst: BinnedBurst) -> Integers:
    """Return the cells that lie within some detector's channels."""
    centres, inside = cell_centres(CELLS), np.zeros(len(CELLS), dtype=bool)
    for each in burst.detectors:
        inside |= (centres > 1.15 * each.channels.min()) & (centres < each.channels.max() / 1.05)
    return CELLS[inside]


def resolution(burst: BinnedBurst) -> float:
    """Return the best resolution of the detectors as σ/E, from their peaks' height and area."""
    best = math.inf
    for each in burst.detectors:
        area, width = each.areas[0], np.diff(each.channels).ravel()
        energy, centres = each.photon_bins.mean(axis=1), each.channels.mean(axis=1)
        near = (np.abs(centres / energy[:, None] - 1) < 0.25) * area
        seen = (energy > 1.3 * centres[0]) & (energy < centres[-1] / 1.3) & near.any(axis=1)
        if seen.any():
            sigma = near[seen].sum(axis=1) / (near[seen] / width).max(axis=1) / energy[seen]
            best = min(best, float(np.quantile(sigma, 0.1)) / math.sqrt(2 * math.pi))
    return best


def gaussians(bins: Floats, energy: Floats, width: Floats | float) -> Floats:
    """Return [line, photon bin]: the mean over each bin of Gaussians that peak at 1."""
    sigma = (width * energy)[:, None]
    low, high = ((edge - energy[:, None]) / sigma for edge in bins.T)
    near = np.nonzero((high > -4.5) & (low < 4.5) & (high > low))
    means, low, high = np.zeros(low.shape), low[near], high[near]
    means[near] = (ndtr(high) - ndtr(low)) / (high - low) * math.sqrt(2 * math.pi)
    return means


def family(burst: BinnedBurst) -> list[Templates]:
    """Return the default family. Narrower lines are added for detectors that resolve them."""
    cells, sharpest = covered_cells(burst), resolution(burst)
    paired = cells[cell_centres(cells) < min(HIGHEST_HARMONIC, burst.channels.max() / 2.2)]
    coarse = np.r_[STRENGTHS[STRENGTHS < 0][::2], STRENGTHS[STRENGTHS > 0][1::2]]
    shapes = [
        (MAP_WIDTH, 0.0, cells, 2, STRENGTHS),
        (0.04, 0.0, cells, 4, coarse),
        (0.2, 0.0, cells, 1, coarse),
        (0.1, 1.0, paired, 2, coarse[coarse < 0]),
        *(
            (w, 0.0, cells, n, coarse[:0])
            for w, n in ((0.015, 12), (0.005, 32))
            if sharpest < 1.6 * w
        ),
    ]
    made = []
    for width, harmonic, where, count, strengths in shapes:
        offsets = (np.arange(count) + 0.5) / count
        energy = 10.0 ** ((where[:, None] + offsets).ravel() / CELLS_PER_DECADE)
        profiles = [gaussians(each.photon_bins, energy, width) for each in burst.detectors]
        for each, profile in zip(burst.detectors, profiles, strict=True) if harmonic else ():
            profile += harmonic * gaussians(each.photon_bins, 2 * energy, width)
        made.append(Templates(energy, width, harmonic, where.repeat(count), profiles, strengths))
    return [each for each in made if len(each)]


def bin_means(bins: Floats, line: Line, values: Callable[[Floats], Floats]) -> Floats:
    """Return the mean over each photon bin of a function of energy that has the line's scale."""
    centres = [(n * line.energy, n * line.energy) for n in line.orders]
    nodes = Nodes.resolving(bins, centres, line.width / line.energy / 3)
    return nodes.integrate(values(nodes.energy)) / np.maximum(bins[:, 1] - bins[:, 0], 1e-300)


def given_templates(
    burst: BinnedBurst, lines: Sequence[Line], log_continuum: Callable[[Floats], Floats]
) -> list[Templates]:
    """Return each line at its full strength, given ln N of the burst as a function of energy."""

    def templates(line: Line) -> Templates:
        def change(energy: Floats) -> Floats:
            feature = line.strength * line.profile(energy)
            if not line.emission:
                return -np.expm1(-feature)
            fall = log_continuum(np.array([line.energy])) - log_continuum(energy)
            return feature * np.exp(np.minimum(fall, 20))

        profiles = [bin_means(each.photon_bins, line, change)[None] for each in burst.detectors]
        for each, profile in zip(burst.detectors, profiles, strict=True):
            # Beyond its channels a detector sees only a trace, against an extrapolated continuum.
            profile *= any(
                each.channels.min() < n * line.energy < each.channels.max() for n in line.orders
            )
        sign, width = np.array([1.0 if line.emission else -1.0]), line.width / line.energy
        cell = np.array([math.floor(CELLS_PER_DECADE * math.log10(line.energy))])
        return Templates(np.array([line.energy]), width, line.harmonic, cell, profiles, sign, line)

    return [templates(line) for line in lines]


def with_bends(
    shapes: Sequence[Templates], whole: BinnedBurst, fit: ContinuumFit
) -> list[Templates]:
    """Give each shape its `bend`, from the fit of the burst as one spectrum."""
    model, knots = fit.model, len(fit.model.knots)
    weights = model.efficiency(whole, fit.theta) / whole.noise(fit.source)
    response = (fit.covariance[0] @ (fit.slopes[0] * weights))[:knots]
    # For each detector: how the knots move with the fractional change of each photon bin.
    moves = [
        photons[0, :, None] * (each.areas[each.matrix[0]] @ response[:, columns].T)
        for (each, columns), photons in zip(whole.parts(), model.photons(fit.theta), strict=True)
    ]

    def bent(shape: Templates) -> Templates:
        moved = sum(profile @ move for profile, move in zip(shape.profiles, moves, strict=True))
        bend = _BENT * (moved * model.basis(shape.energy)).sum(axis=1)
        return replace(shape, bend=np.clip(bend, 0, shape.height))

    return [bent(shape) for shape in shapes]
