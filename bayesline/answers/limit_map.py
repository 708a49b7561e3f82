"""`map`: the limit on f, and M, for each energy and strength of line."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.arrays import Flags, Floats
from bayesline.display import Grid, Sheet, counted, number, percent
from bayesline.errors import warn
from bayesline.hypothesis.persistence import Persistence
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.line_types.grid import MUCH, LineGrid, load_grid, some_names
from bayesline.inference.line_types.limits import Posteriors
from bayesline.inference.posterior import require_level
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result, labelled

_DIMS = ("energy", "strength")
#: The information in nats below which the data say nothing. One perfect burst gives 0.19.
_SILENT = 0.05
_FALSE_ALARM = 0.05
#: The continuum bends towards a line, and leaves lobes of the other sign within this factor in E.
_LOBE_REACH = 2.5
_SHOWN = (-1.0, -0.398, -0.158, 0.158, 0.398, 1.0, 3.98)
_COLUMNS = (
    *("equivalent_width", "M", "upper_limit", "lower_limit", "log_bayes_factor", "informative"),
    *("favoured", "decided_by", "limit_without_one", "limit_without_flagged"),
)


class LimitMap(Result):
    """The limit on f and M, along the dimensions ``energy`` and ``strength``."""

    kind = "limit map"

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each energy and strength."""
        frame = self.dataset[list(_COLUMNS)].to_dataframe(_DIMS).reset_index()
        frame.insert(0, "kind", np.where(frame["strength"] < 0, "absorption", "emission"))
        return frame.astype({"informative": bool, "favoured": bool})

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"persistence": self.attrs["persistence"]}

    def _figures(self) -> dict[str, Any]:
        points = self.to_dataframe().to_dict("records")
        for point in points:
            point["decided_by"] = point["decided_by"] or None
        inputs = ("survey", "bursts", "prior", "level", "persistence", "width")
        return {key: self.attrs[key] for key in inputs} | {
            "simulated": bool(self.attrs["simulated"]),
            "prior_limit": self["prior_limit"].item(),
            "points": points,
        }

    def _sheet(self) -> Sheet:
        data, attrs = self.dataset, self.attrs
        columns = np.unique([np.abs(data["strength"].values - each).argmin() for each in _SHOWN])
        shown = data.isel(strength=columns, energy=slice(None, None, 1 + len(data["energy"]) // 15))
        limit, total, informative, favoured = (
            shown[name].values for name in ("upper_limit", "M", "informative", "favoured")
        )

        def cell(i: int, j: int) -> str:
            mark = "*" * int(favoured[i, j])
            return f"{mark}{number(limit[i, j], 2)} ({total[i, j]:,.{int(total[i, j] < 10)}f})"

        rows = [
            [number(energy, 3), *(cell(i, j) if told else "-" for j, told in enumerate(row))]
            for i, (energy, row) in enumerate(zip(shown["energy"].values, informative, strict=True))
        ]
        lead = [
            f"The {percent(attrs['level'])} upper limit on f, and M in brackets, by the line's "
            "energy and its peak height over the continuum (negative for absorption). A dash: the "
            "data say nothing." + " A star: they favour lines." * bool(favoured.any()),
            f"These are some of the {data['M'].size:,} points; --json, --table and --out give all.",
        ]
        headings = ["keV", *(f"{value:+.2g}" for value in shown["strength"].values)]
        title = f"Limits by type of line: {attrs['survey']}, {counted(attrs['bursts'], 'burst')}"
        return Sheet(title, lead, [Grid(headings, rows, labels=0)], self.notes)


def limit_map(
    search: Any,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    level: float = 0.95,
    persistence: str | Persistence | None = None,
) -> LimitMap:
    """Return the limit on f, and M, against the energy and strength of the line.

    Parameters
    ----------
    search
        What `search` returns, or its file.
    model, persistence
        The persistence law: a model's, or ``uniform``, ``exponential:B`` or ``power_law:B``.
    level
        The probability below each upper limit, and above each lower one.
    """
    prior, level = load_prior(prior), require_level(level)
    grid = load_grid(search, model, persistence)
    # The last type has B = 1 in every burst, and so gives the prior's own limit.
    log_bayes = np.vstack([grid.log_bayes.reshape(len(grid.bursts), -1).T, 0.0 * grid.doubtful])
    posteriors = Posteriors(log_bayes, prior)
    found = posteriors.limits([level, 1 - level])
    limit, informative = found.quantiles[:, 0], found.information >= _SILENT
    # Without lines a Bayes factor has a mean of 1, so each passes K with a chance below 1/K.
    needed = max((log_bayes != 0).any(axis=1).sum(), 1) / _FALSE_ALARM

    # The limit moves furthest without the burst of the largest B, or that of the smallest.
    ends = np.stack([log_bayes.argmax(axis=1), log_bayes.argmin(axis=1)])
    limits = np.stack([posteriors.limits([level], end[:, None]).quantiles[:, 0] for end in ends])
    choice = _shift(limits, limit).argmax(axis=0), np.arange(len(limit))
    decides = informative & (_shift(limits[choice], limit) > math.log(MUCH))
    unflagged = limit
    if grid.doubtful.any():
        flagged = np.tile(np.flatnonzero(grid.doubtful), (len(limit), 1))
        unflagged = posteriors.limits([level], flagged).quantiles[:, 0]

    passing = found.log_evidence > math.log(needed)
    lobes = passing & np.append(_outshone(found.log_evidence[:-1], grid), False)

    sided = f"one-sided {percent(level)}"
    columns = {
        "upper_limit": (limit, f"{sided} upper limit on f"),
        "lower_limit": (found.quantiles[:, 1], f"{sided} lower limit on f"),
        "log_bayes_factor": (found.log_evidence, "ln of the Bayes factor for f > 0 against f = 0"),
        "information": (found.information, "divergence of the posterior from the prior, in nats"),
        "informative": (informative.astype(np.int8), "0 where the data say nothing"),
        "favoured": (
            (passing & ~lobes).astype(np.int8),
            "1 where the data favour lines, allowing for the number of points and side lobes",
        ),
        "limit_without_one": (limits[choice], "upper limit without the burst that moves it most"),
        "limit_without_flagged": (unflagged, "upper limit without the doubtful bursts"),
    }
    variables = {
        name: labelled(values[:-1].reshape(grid.M.shape), meaning, dims=_DIMS)
        for name, (values, meaning) in columns.items()
    }
    deciding = np.where(decides, grid.bursts[ends[choice]], "")[:-1].reshape(grid.M.shape)
    variables |= {
        "decided_by": labelled(deciding, "the burst that moves the limit much, if any", "", _DIMS),
        "M": labelled(grid.M, "lines that would be detected if every burst had one", dims=_DIMS),
        "prior_limit": labelled(limit[-1], f"the prior's own {sided} upper limit on f"),
        "equivalent_width": labelled(grid.equivalent_width, "equivalent width", "keV", _DIMS),
    }
    coords = {
        "energy": labelled(grid.energy, "line energy", "keV", "energy"),
        "strength": labelled(grid.strength, "peak height over the continuum", dims="strength"),
    }
    dataset = xr.Dataset(variables, coords)
    cautions = _deciding_notes(dataset, grid)
    notes = _notes(dataset, grid, prior, needed, int(lobes.sum())) + cautions + grid.notes
    dataset.attrs = LimitMap._attrs(notes, **grid.inputs, prior=str(prior), level=level)
    if cautions:
        warn("Single or flagged bursts decide some of the map's limits; the notes name them.")
    return LimitMap(dataset)


def _outshone(log_evidence: Floats, grid: LineGrid) -> Flags:
    """Mark the points near which lines of the other sign have more evidence than any of theirs."""
    logs, emission = log_evidence.reshape(grid.M.shape), grid.strength > 0
    near = np.abs(np.log(grid.energy[:, None] / grid.energy)) < math.log(_LOBE_REACH)
    best = [logs.max(axis=1, where=kind, initial=-np.inf) for kind in (~emission, emission)]
    absorbing, emitting = (np.where(near, each, -np.inf).max(axis=1)[:, None] for each in best)
    return np.where(emission, absorbing > emitting, emitting > absorbing).ravel()


def _shift(other: Floats, limit: Floats) -> Floats:
    return np.abs(np.log((other + 1e-300) / (limit + 1e-300)))


def _highest(dataset: xr.Dataset, values: Floats, among: Flags) -> tuple[xr.Dataset, str]:
    """Return the point of the highest value among some, and words for it."""
    i, j = np.unravel_index(np.where(among, values, -np.inf).argmax(), values.shape)
    point = dataset.isel(energy=i, strength=j)
    kind = "absorption" if point["strength"] < 0 else "emission"
    energy, width = (number(point[name].item(), 3) for name in ("energy", "equivalent_width"))
    return point, f"{kind} at {energy} keV with an equivalent width of {width} keV"


def _notes(
    dataset: xr.Dataset, grid: LineGrid, prior: Prior, needed: float, lobes: int
) -> list[str]:
    notes = [
        "At each point f is the share of bursts with a line of that one type, if there are no "
        f"others: a Gaussian of σ = {grid.width:g} E, with {grid.inputs['persistence']} "
        f"persistence. The likelihood is that of the evidence, and the prior is {prior}. M is "
        "the number of lines that would be detected if every burst had one."
    ]
    if silent := int((dataset["informative"] == 0).sum()):
        notes.append(
            f"At {silent:,} of the {grid.M.size:,} points the data say nothing: the limit there "
            f"is about the prior's own, {number(dataset['prior_limit'].item(), 3)}."
        )
    if (favoured := dataset["favoured"].values == 1).any():
        point, place = _highest(dataset, dataset["log_bayes_factor"].values, favoured)
        low, high = (number(point[name].item(), 3) for name in ("lower_limit", "upper_limit"))
        notes.append(
            f"The data favour lines at {counted(int(favoured.sum()), 'point')}, by a Bayes factor "
            f"above {needed:,.0f}. They do so most for {place}, where the limits on f are {low} "
            f"and {high}. One line shows at many points; 'bayesline population' fits them "
            "together."
        )
    if lobes:
        notes.append(
            f"At {counted(lobes, 'more point')} the factor is as high, but lines of the other sign "
            "nearby fit better. Those are taken for side lobes: they are not marked as favoured, "
            "and their lower limits mean nothing."
        )
    return notes


def _deciding_notes(dataset: xr.Dataset, grid: LineGrid) -> list[str]:
    """Name the doubtful bursts, and the single ones, that move a limit much."""
    limit, notes = dataset["upper_limit"].values, []

    def sentence(who: str, among: Flags, variable: str) -> str:
        point, place = _highest(dataset, _shift(dataset[variable].values, limit), among)
        before, after = (number(point[name].item(), 3) for name in ("upper_limit", variable))
        return (
            f"Without {who}, the limit moves by over {percent(MUCH - 1)} at "
            f"{counted(int(among.sum()), 'point')}: most for {place}, from {before} to {after}."
        )

    moved = _shift(dataset["limit_without_flagged"].values, limit) > math.log(MUCH)
    if (moved := moved & (dataset["informative"].values == 1)).any():
        sway = np.abs(np.maximum(grid.log_bayes[:, moved], -1)).max(axis=1)
        flagged = [i for i in np.argsort(-sway) if grid.doubtful[i]]
        who = f"the flagged {some_names([grid.named(i) for i in flagged])}"
        notes.append(sentence(who, moved, "limit_without_flagged"))
    deciding = dataset["decided_by"].values
    order = np.argsort(-_shift(dataset["limit_without_one"].values, limit), axis=None)
    names = [name for name in dict.fromkeys(deciding.ravel()[order]) if name]
    for name in names[:3]:
        who = f"burst {grid.named(list(grid.bursts).index(name))}"
        notes.append(sentence(who, deciding == name, "limit_without_one"))
    if names[3:]:
        notes.append(f"Other points rest on {some_names(names[3:])}; see decided_by.")
    return notes
