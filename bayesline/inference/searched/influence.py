"""The bursts that decide a search's limit: any one alone, and the flagged ones together."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from bayesline.arrays import Floats, Integers
from bayesline.display import counted, number, percent, some
from bayesline.hypothesis.priors import Prior
from bayesline.inference.posterior import over_prior, rate_at
from bayesline.inference.preparation import Prepared
from bayesline.inference.quadrature import Density
from bayesline.inference.searched.counting import doubtful
from bayesline.likelihood.evidence import ReducedSearch

#: A limit has moved much if it has by this share. Flagged bursts are held to half of that.
MUCH = 0.1
#: A burst with a higher ln B holds a line for all purposes.
_DECISIVE = 5.0
_MOST_NAMED = 5
_SCREENED = 40  # the bursts whose effect is worked out in full, at most
_TOLERANCE = 1e-8


def influence_notes(survey: Prepared, prior: Prior, level: float = 0.95) -> list[str]:
    """Return a sentence for each burst that moves the limit much, with the limit without it."""
    reduced = survey.likelihood
    if not isinstance(reduced, ReducedSearch):
        return []
    whole = over_prior(reduced._log_likelihood, prior, _TOLERANCE)
    if not whole.possible or not (limit := expit(whole.quantile(level)).item()):
        return []

    def without(bursts: Integers, which: str) -> tuple[float, str]:
        """Return the share by which the limit moves, and the sentence."""
        rest = np.setdiff1d(np.arange(len(reduced)), bursts)
        likelihood = reduced.take(rest)._log_likelihood if len(rest) else np.zeros_like
        other, median = expit(over_prior(likelihood, prior, _TOLERANCE).quantile([level, 0.5]))
        return abs(other / limit - 1), (
            f"Without {which}, the {percent(level)} limit from {reduced.origin.name} is "
            f"{number(other, 3)} in place of {number(limit, 3)}, and the median of f "
            f"{number(median, 3)} in place of {number(expit(whole.quantile(0.5)).item(), 3)}."
        )

    log_bayes = reduced.log_bayes_factor
    flagged = np.array([doubtful(*each) for each in zip(reduced.flags, log_bayes, strict=True)])
    showing = (log_bayes > _DECISIVE) | reduced.detected
    much = np.where(flagged, MUCH / 2, MUCH)
    # Near f = 1 a limit cannot move, yet a flagged or lone line decides whether f is above 0.
    always = showing & (flagged | (showing.sum() == 1))
    moved = np.abs(_limits_without_each(reduced, whole, level) / limit - 1) / much + always
    order = np.lexsort((-moved, ~flagged))
    order = order[moved[order] > 0.9]
    notes: list[str] = []
    unnamed: list[str] = []
    for place, index in enumerate(order):
        if len(notes) >= _MOST_NAMED or place >= _SCREENED:
            unnamed += [reduced.bursts[index]] * bool(moved[index] >= 1)
            continue
        change, sentence = without(np.array([index]), _described(reduced, index))
        notes += [sentence] * bool(always[index] or change >= much[index])
    if unnamed:
        notes.append(f"Other bursts that weigh much, each on its own: {some(unnamed)}.")
    if len(group := np.flatnonzero(flagged)) > 1:
        names = some([reduced.bursts[index] for index in group])
        change, sentence = without(group, f"the {counted(len(group), 'flagged burst')} ({names})")
        hold_every_line = showing.any() and flagged[showing].all()
        notes += [sentence] * bool(change >= MUCH / 2 or hold_every_line)
    return notes


def _described(reduced: ReducedSearch, index: int) -> str:
    figure = f"m = {number(reduced.m[index], 2)}" + ", detected" * bool(reduced.detected[index])
    if reduced.from_evidence:
        figure = f"ln B = {number(reduced.log_bayes_factor[index], 3)}"
    flags = f"; flagged {', '.join(reduced.flags[index].split())}" * bool(reduced.flags[index])
    return f"burst {reduced.bursts[index]} ({figure}{flags})"


def _limits_without_each(reduced: ReducedSearch, whole: Density, level: float) -> Floats:
    """Return, to about 1%, the limit without each burst in turn, by reweighting the posterior."""
    tail = np.linspace(-20, 20, 161)
    edges = whole.quantile(expit(tail))
    u = whole.quantile(expit((tail[1:] + tail[:-1]) / 2))
    log_masses = np.log(np.diff(expit(tail))) - np.hstack(list(reduced._terms(rate_at(u))))
    masses = np.exp(log_masses - log_masses.max(axis=1, keepdims=True))
    below = np.cumsum(masses, axis=1) / masses.sum(axis=1, keepdims=True)
    cell, rows = (below < level).sum(axis=1).clip(max=len(u) - 1), np.arange(len(below))
    start = np.where(cell > 0, below[rows, cell - 1], 0)
    share = (level - start) / (below[rows, cell] - start)
    return np.asarray(expit(edges[cell] + share * np.diff(edges)[cell]))
