"""`population`: f together with the distribution of the lines' energies and strengths."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayesline.arrays import Floats
from bayesline.display import Grid, Sheet, counted, number, percent
from bayesline.errors import InputError, require_count, suggestion, warn
from bayesline.hypothesis.persistence import Persistence
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference import nuts
from bayesline.inference.line_types.gaussian_mixture import approximate
from bayesline.inference.line_types.grid import LineGrid, equivalent_width, load_grid
from bayesline.inference.line_types.population_model import PopulationModel
from bayesline.inference.line_types.population_notes import FOUND, population_notes
from bayesline.inference.posterior import require_level
from bayesline.inference.sampling import Sampling
from bayesline.lines.settings import energy_limits
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result, labelled

#: Each figure's meaning and unit.
FIGURES = {
    "f": ("share of bursts with a line of the population", "1"),
    "energy": ("median energy of the lines", "keV"),
    "energy_scatter": ("standard deviation of their ln energy", "1"),
    "strength": ("their median peak height over the continuum; absorption is negative", "1"),
    "strength_scatter": ("standard deviation of their ln |strength|", "1"),
    "equivalent_width": ("of a line of the median energy and strength", "keV"),
    "emission_share": ("share of the lines that are in emission", "1"),
    "M": ("lines that would be detected if every burst had one", "1"),
}
_QUANTILES = ("median", "interval_low", "interval_high")
_KINDS = {"both": (-1, 1), "absorption": (-1,), "emission": (1,)}
_MOST_DRAWS, _MOST_POINTWISE = 200_000, 10**8
_PRIOR_DRAWS = 4000


class Population(Result):
    """The posterior of f and of the lines' distribution, with ArviZ's groups."""

    kind = "population"

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each burst, by falling probability of a line."""
        frame = self.dataset[["line_probability", "flags"]].to_dataframe().reset_index()
        return frame.sort_values("line_probability", ascending=False, kind="stable")

    def _figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            name: dict(zip(_QUANTILES, self[name].values, strict=True)) for name in FIGURES
        }
        figures["f"]["upper_limit"] = self["upper_limit"].item()
        inputs = ("survey", "prior", "level", "persistence", "width", "line_kind", "seed")
        return {
            **figures,
            **self._block("sampled"),
            "log_bayes_factor": self["log_bayes_factor"].item(),
            "lines_found": bool(self["lines_found"]),
            **{key: self.attrs[key] for key in inputs},
            "simulated": bool(self.attrs["simulated"]),
            "bursts": self.to_dataframe().to_dict("records"),
        }

    def _sheet(self) -> Sheet:
        attrs, sampled, level = self.attrs, self._block("sampled"), percent(self.attrs["level"])
        middle, low, high = (number(value, 3) for value in self["f"].values)
        found, odds = bool(self["lines_found"]), self["log_bayes_factor"].item()
        lead = [
            f"f = {middle} ({level} interval {low} to {high})."
            if found
            else f"No lines are established: f < {number(self['upper_limit'].item(), 3)} at "
            f"{level}, and their distribution is only the prior.",
            f"ln of the Bayes factor for lines against none: {odds:.1f}. NUTS (seed "
            f"{attrs['seed']}): R-hat {sampled['r_hat']:.3f}, bulk ESS {sampled['ess_bulk']:.0f}, "
            f"divergences {sampled['divergences']}.",
        ]
        rows = []
        for name, (_, unit) in FIGURES.items():
            middle, low, high = (number(value, 3) for value in self[name].values)
            label = name + f" ({unit})" * (unit != "1")
            rows += [[label, middle, f"{low} to {high}"]] * (found or name == "f")
        bursts = [
            [row.burst, row.flags or "-", number(row.line_probability, 3)]
            for row in self.to_dataframe().head(10).itertuples()
        ]
        grids = [
            Grid(["", "median", f"{level} interval"], rows),
            Grid(["likeliest bursts", "flags", "P(line)"], bursts, labels=2),
        ]
        title = f"The population of lines: {attrs['survey']}, {counted(attrs['bursts'], 'burst')}"
        return Sheet(title, lead, grids, self.notes)


def population(
    search: Any,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    level: float = 0.95,
    persistence: str | Persistence | None = None,
    kind: str = "both",
    energy_range: Sequence[float] | None = None,
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    pointwise: bool = False,
) -> Population:
    """Fit f and log-normal distributions of the lines' energies and strengths, by NUTS.

    ``energy`` and ``strength`` are the medians over all lines, seen or not, each with its
    posterior median and interval. ``strength`` is a peak height over the continuum, for the
    commoner kind of line: it is negative if that is absorption.

    Parameters
    ----------
    search, model, prior, persistence
        As in `limit_map`.
    kind
        ``both``, ``absorption`` or ``emission``.
    energy_range
        The lines' energies in keV. By default, all that the bursts cover.
    draws, tune, chains
        As in `fit`, and with at most 200,000 draws in all.
    pointwise
        Keep each burst's log likelihood, for ArviZ's LOO.
    """
    prior, level, limits = load_prior(prior), require_level(level), energy_limits(energy_range)
    if kind not in _KINDS:
        raise InputError(f"unknown kind of line {kind!r}. {suggestion(kind, _KINDS)}")
    settings = Sampling.checked(seed, *nuts.require_run(draws, tune, chains), pointwise)
    require_count("chains × draws", settings.chains * settings.draws, at_most=_MOST_DRAWS)
    grid = _cut(load_grid(search, model, persistence), kind, limits)
    if pointwise and len(grid.bursts) * settings.draws * settings.chains > _MOST_POINTWISE:
        raise InputError(
            f"a pointwise log likelihood holds at most {_MOST_POINTWISE:,} values, bursts times "
            "draws times chains; take fewer draws"
        )
    from bayesline.inference.line_types.population_sampling import sample_population

    random = np.random.default_rng(settings.seed)
    fitted = PopulationModel.of(grid.energy, grid.strength, grid.log_bayes, grid.M, prior)
    rough = approximate(fitted.log_density, fitted.start(), random)
    x, statistics = sample_population(fitted, rough.mixture, settings)

    def described(points: Floats, chains: int) -> xr.Dataset:
        values = fitted.described(points, random)
        values["equivalent_width"] = equivalent_width(
            values["energy"], values["strength"], grid.width
        )
        shape = {"chain": np.arange(chains), "draw": np.arange(len(points) // chains)}
        columns = {name: values[name].reshape(chains, -1) for name in FIGURES}
        return xr.Dataset({k: labelled(columns[k], *FIGURES[k], [*shape]) for k in FIGURES}, shape)

    before = random.standard_normal((_PRIOR_DRAWS, x.shape[1]))
    favour = fitted.favour(fitted.reach(fitted.shares(before)))[0]
    odds = rough.log_total + fitted.log_scale.sum() - logsumexp(favour, b=1 / len(favour))
    posterior = described(x, settings.chains)
    groups = {
        "posterior": posterior,
        "sample_stats": statistics,
        "prior": described(before, 1).drop_vars("f"),
    }
    report = nuts.diagnostics(groups, [name for name in FIGURES if np.ptp(posterior[name].values)])
    chances, logs = fitted.by_burst(x, pointwise)
    bursts = {"burst": labelled(grid.bursts, "burst", "", "burst")}
    if pointwise:
        # ArviZ's LOO fails on a burst whose term is the same at every draw.
        used = np.ptp(logs, axis=0) > 1e-5
        shaped = logs[:, used].reshape(settings.chains, settings.draws, -1)
        terms = labelled(shaped, "log likelihood of each burst", dims=("chain", "draw", "burst"))
        coords = {**posterior.coords, "burst": grid.bursts[used]}
        groups["log_likelihood"] = xr.Dataset({"spectra": terms}, coords)

    f, wanted = posterior["f"].values.ravel(), [0.5, (1 - level) / 2, (1 + level) / 2]
    variables = {
        name: labelled(np.quantile(posterior[name].values, wanted), *words, "figure")
        for name, words in FIGURES.items()
    }
    variables |= {f"sampled_{key}": labelled(value, key) for key, value in report.items()}
    variables |= {
        "upper_limit": labelled(np.quantile(f, level), f"one-sided {percent(level)} limit on f"),
        "log_bayes_factor": labelled(odds, "ln of the Bayes factor for lines against none"),
        "lines_found": labelled(int(odds > math.log(FOUND)), f"1 if that is above ln {FOUND}"),
        "line_probability": labelled(chances, "posterior probability of a line", dims="burst"),
        "flags": labelled(grid.flags, "the search's flags", "", "burst"),
    }
    notes, cautions = population_notes(grid, fitted, rough, odds, chances, level, random)
    cautions += nuts.doubts(report)
    for caution in cautions:
        warn(caution)
    inputs = {"prior": str(prior), "level": level, "line_kind": kind, "seed": settings.seed}
    attrs = Population._attrs(notes + cautions + grid.notes, **grid.inputs, **inputs)
    dataset = xr.Dataset(variables, bursts | {"figure": list(_QUANTILES)}, attrs)
    groups["distribution"] = _distribution(fitted, x, before, wanted)
    return Population(dataset, groups)


def _cut(grid: LineGrid, kind: str, limits: Sequence[float] | None) -> LineGrid:
    """Keep the lines of this kind, at the energies that were asked for and that bursts cover."""
    covered = np.flatnonzero((np.abs(grid.log_bayes) > 1e-3).any(axis=(0, 2)))
    covered = np.arange(covered[0], covered[-1] + 1) if len(covered) else np.arange(len(grid.M))
    low, high = limits or (0, math.inf)
    rows = covered[(grid.energy[covered] >= low) & (grid.energy[covered] <= high)]
    if not len(rows):
        raise InputError(
            f"no energy of the search's grid lies from {low:g} to {high:g} keV: it has 12 to a "
            f"decade, from {grid.energy[covered[0]]:.3g} to {grid.energy[covered[-1]]:.0f} keV"
        )
    if limits is not None and len(rows) == len(covered):
        warn("The range has no effect: it holds every energy that the bursts cover.")
    columns = np.flatnonzero(np.isin(np.sign(grid.strength), _KINDS[kind]))
    return dataclasses.replace(
        grid,
        energy=grid.energy[rows],
        strength=grid.strength[columns],
        log_bayes=grid.log_bayes[:, rows[:, None], columns],
        M=grid.M[rows[:, None], columns],
    )


def _distribution(
    fitted: PopulationModel, x: Floats, before: Floats, wanted: list[float]
) -> xr.Dataset:
    """Return the share of lines at each energy and strength, and the same without data."""
    variables = {}
    for name, shares, prior in zip(
        ("energy", "strength"), fitted.shares(x), fitted.shares(before), strict=True
    ):
        axis = f"line_{name}"
        words, band = f"share of the lines at each {name}", np.quantile(shares, wanted, axis=0)
        variables[f"{name}_share"] = labelled(band, words, dims=("figure", axis))
        variables[f"{name}_mean"] = labelled(shares.mean(axis=0), f"mean {words}", dims=axis)
        variables[f"{name}_prior"] = labelled(prior.mean(axis=0), f"prior {words}", dims=axis)
    coords = {
        "line_energy": labelled(fitted.energy, "line energy", "keV", "line_energy"),
        "line_strength": labelled(fitted.strength, "peak height", dims="line_strength"),
    }
    return xr.Dataset(variables, coords)
