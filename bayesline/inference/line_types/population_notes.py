"""What a reader of a fitted population must know: what f means, and what the result rests on."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.display import number, percent
from bayesline.inference.line_types.gaussian_mixture import Approximation, approximate
from bayesline.inference.line_types.grid import MUCH, LineGrid, some_names
from bayesline.inference.line_types.limits import Posteriors
from bayesline.inference.line_types.population_model import ENERGY_STEP, PopulationModel

#: The Bayes factor above which lines count as found. Noise passes it in under 1 survey in 20.
FOUND = 20
_FEW = 10  # bursts whose own spectra speak for a line


def population_notes(
    grid: LineGrid,
    model: PopulationModel,
    rough: Approximation,
    log_odds: float,
    chances: Floats,
    level: float,
    random: np.random.Generator,
) -> tuple[list[str], list[str]]:
    """Return the notes, and the cautions among them apart. `chances` is each burst's P(line)."""
    low, high = grid.energy[[0, -1]] * np.exp(np.array([-0.5, 0.5]) * ENERGY_STEP)
    kinds = " or ".join(dict.fromkeys(np.where(grid.strength < 0, "absorption", "emission")))
    notes = [
        f"f is the share of bursts with an {kinds} line of σ = {grid.width:g} E, from "
        f"{number(low, 3)} to {number(high, 3)} keV, seen or not. Its prior is {model.prior}. "
        f"Log-normal energies and strengths, {grid.inputs['persistence']} persistence, and at "
        "most one line in a burst are assumptions."
    ]
    f = float(rough.weights @ model.frequency(rough.points).value)
    # Bursts whose own spectra make a line ten times likelier than it is in any other.
    telling = (chances * (1 - f) > 10 * f * (1 - chances)) & (model.log_scale > math.log(10))
    if log_odds <= math.log(FOUND):
        pull = " That is apart from the pull of one or a few candidates." * bool(telling.any())
        notes += [
            f"The data establish no lines (a Bayes factor of {math.exp(log_odds):.2g}, where "
            f"{FOUND} is asked), so f is a limit. The distribution of energies and strengths is "
            f"only the prior: do not quote it.{pull}",
            "That limit averages over the prior's populations, and the weakest of them set it. If "
            f"lines vary as widely as the whole prior, f < {_spread_limit(model, level, random)} "
            f"at {percent(level)}. 'bayesline map' gives the limit for each type of line.",
        ]
    else:
        notes.append(
            "energy and strength are the medians over all lines. The strength is a peak height: "
            "−0.5 takes half the continuum away, an optical depth of 0.69. A scatter cannot come "
            "out below half the grid's step: 0.096 for energy, and 0.23 for strength."
        )
        if telling.sum() < _FEW and f * len(chances) < 3 * _FEW:
            notes.append("So few lines fix little of the scatters, which lean on their priors.")
    return notes, _resting(grid, model, rough, log_odds, chances, level, random)


def _spread_limit(model: PopulationModel, level: float, random: np.random.Generator) -> str:
    """Return the limit if each line is drawn from a population of its own, from the prior."""
    by_energy, by_strength = model.shares(random.standard_normal((4000, 6)))
    shares = (by_energy.T @ by_strength / len(by_energy)).astype(np.float32)
    log_bayes = np.log(model.scaled @ shares.ravel(), dtype=float) + model.log_scale
    return number(Posteriors(log_bayes[None], model.prior).limits([level]).quantiles.item(), 2)


def _resting(
    grid: LineGrid,
    model: PopulationModel,
    rough: Approximation,
    log_odds: float,
    chances: Floats,
    level: float,
    random: np.random.Generator,
) -> list[str]:
    """Fit again by importance sampling without the doubtful bursts, and without single ones."""

    def figures(fit: Approximation, of: PopulationModel) -> tuple[float, float]:
        f = of.frequency(fit.points).value
        limit = np.quantile(f, level, weights=fit.weights, method="inverted_cdf")
        return float(limit), fit.log_total + float(of.log_scale.sum())

    limit, evidence = figures(rough, model)
    index = np.arange(len(chances))
    # Several lines may be certain; the strongest evidence is the likeliest to decide.
    top = int(np.lexsort((model.log_scale, chances.round(3)))[-1])
    trials: list[tuple[str, Flags]] = []
    if grid.doubtful.any():
        flagged = [grid.named(i) for i in np.argsort(-chances) if grid.doubtful[i]]
        trials.append((f"the flagged {some_names(flagged)}", grid.doubtful))
    if chances[top] > 0.5 and list(np.flatnonzero(grid.doubtful)) != [top]:
        trials.append((f"burst {grid.named(top)}", index == top))
    cautions = []
    for who, gone in trials:
        rest = dataclasses.replace(
            model, scaled=model.scaled[~gone], log_scale=model.log_scale[~gone]
        )
        other, odds = figures(approximate(rest.log_density, rest.start(), random), rest)
        lost = bool(log_odds > math.log(FOUND) >= log_odds + odds - evidence)
        if lost or not limit / MUCH <= other <= limit * MUCH:
            cautions.append(
                f"Without {who}, {'no lines are established, and ' * lost}the {percent(level)} "
                f"upper limit on f goes from about {number(limit, 2)} to {number(other, 2)}."
            )
    return cautions
