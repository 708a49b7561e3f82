"""Surveys reduced at many values of a model's uncertain parameters, on a grid chosen to suit."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logsumexp

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.hypothesis.detectability import Step
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.priors import Prior
from bayesline.inference.likelihood_spline import (
    LOG_RATES,
    Surface,
    cardinal,
    floored,
    rate_weights,
)
from bayesline.inference.posterior import logit_at
from bayesline.inference.preparation import Prepared
from bayesline.likelihood.literal import detector_groups
from bayesline.likelihood.reduced import Likelihood, ReducedSurvey
from bayesline.likelihood.reduction import Reducer
from bayesline.progress import progress
from bayesline.survey.lightcurves import LightCurves

Point = tuple[float, ...]
RATES = np.exp(LOG_RATES)

#: The most nodes on each axis, by the number of axes. Each grid point costs one reduction.
_MOST_NODES = {1: 600, 2: 36, 3: 12, 4: 7, 5: 5}
_TOLERANCE = 2e-5  # the share of the evidence that one interval may get wrong
_FARTHEST = 20.0


class Ensemble:
    """The likelihoods of some surveys over the uncertain parameters that they share.

    Attributes
    ----------
    axes
        The nodes of each standard normal z.
    """

    def __init__(self, surveys: Sequence[Prepared], prior: Prior) -> None:
        models = [survey.model for survey in surveys if survey.uncertain and survey.model]
        if any(model != models[0] for model in models):
            raise InputError(
                "the two surveys have different uncertain models. Give them one model, or fix "
                "the parameters of one of the two."
            )
        self.model: Model = models[0]
        self.surveys, self.smooth = surveys, not isinstance(self.model.detectability, Step)
        self._reducers = [_with_chosen_detectors(survey) for survey in surveys]
        self._reduced: dict[Point, list[Likelihood]] = {}
        self._tables: dict[Point, Floats] = {}
        self._fine = np.exp(np.linspace(LOG_RATES[0], LOG_RATES[-1], 1700))
        u = np.array([logit_at(rate) for rate in self._fine])
        per_log_rate = prior.log_density(u) + np.log(self._fine / -np.expm1(-self._fine))
        allowed = (u >= prior.lowest_logit) | (u == u[-1])
        self._log_prior, self._to_fine = per_log_rate[allowed], rate_weights(self._fine[allowed])
        count = len(self.model.uncertainty)
        with progress("Choosing parameter values", 0) as self._advance:
            self.axes = [self._choose_nodes(axis, count) for axis in range(count)]

    def at(self, z: Point) -> list[Likelihood]:
        """Return each survey's likelihood at one point."""
        if z not in self._reduced:
            model = self.model.at(np.array(z))
            self._reduced[z] = [
                reducer(model, survey.origin, **survey.workers) if reducer else survey.likelihood
                for survey, reducer in zip(self.surveys, self._reducers, strict=True)
            ]
        return self._reduced[z]

    def log_likelihoods(self, z: Point) -> Floats:
        """Return each survey's log likelihood at one point, as [survey, ln λ node]."""
        if z not in self._tables:
            self._tables[z] = np.array([each._log_likelihood(RATES) for each in self.at(z)])
        return self._tables[z]

    def tabulate(self, quantity: Callable[[Point], Floats]) -> Floats:
        """Return a quantity with one index as [that index, z node of each axis]."""
        points = list(itertools.product(*(map(float, nodes) for nodes in self.axes)))
        values = []
        with progress("Varying the model", len(points)) as advance:
            for point in points:
                values.append(quantity(point))
                advance(1)
        return np.array(values).T.reshape(-1, *map(len, self.axes))

    def surface(self, quantity: Callable[[Point], Floats]) -> Surface:
        """Return the spline through a log probability given along `RATES`."""
        return Surface(self.axes, self.tabulate(quantity), self.smooth)

    def log_masses(self, table: Floats) -> Floats:
        """Return ln(prior · likelihood) on a fine grid in ln λ, from a table along `RATES`."""
        return np.asarray((self._to_fine @ table).T + self._log_prior).T

    def _choose_nodes(self, axis: int, count: int) -> Floats:
        """Add nodes along one axis until interpolation predicts the midpoints between them."""

        def along(points: Floats) -> Floats:
            tables = []
            for z in points:
                tables.append(self.log_likelihoods(tuple(z * (i == axis) for i in range(count))))
                self._advance(1)
            return np.array(tables).sum(axis=1).T

        most = _MOST_NODES[count]
        nodes = np.linspace(-5, 5, min(most, 9 if self.smooth else 65) if count < 3 else 5)
        while True:
            middles = (nodes[:-1] + nodes[1:]) / 2
            both = floored(along(np.concatenate([nodes, middles])))
            known, true = both[:, : len(nodes)], both[:, len(nodes) :]
            guess = known @ cardinal(nodes, self.smooth)(middles).T
            weight = np.log(np.diff(nodes)) - middles**2 / 2
            true, guess = (self.log_masses(table) + weight for table in (true, guess))
            total = logsumexp(true)
            errors = np.abs(np.exp(true - total) - np.exp(np.minimum(guess - total, 50))).sum(0)
            ends = logsumexp(self.log_masses(known[:, [0, -1]]), axis=0) - nodes[[0, -1]] ** 2 / 2
            short = (ends - total > np.log(10 * _TOLERANCE)) & (np.abs(nodes[[0, -1]]) < _FARTHEST)
            worst = np.argsort(-errors)[: (errors > _TOLERANCE * count**2).sum()]
            new = np.concatenate([(nodes[[0, -1]] + [-2.5, 2.5])[short], middles[worst]])
            if not len(new) or len(nodes) >= most:
                return nodes
            nodes = np.union1d(nodes, new[: most - len(nodes)])


def _with_chosen_detectors(survey: Prepared) -> Reducer | None:
    """Return what reduces an uncertain survey with the detectors chosen at the central values."""
    curves, central, model = survey.survey, survey.likelihood, survey.model
    if not survey.uncertain:
        return None
    assert isinstance(curves, LightCurves) and isinstance(central, ReducedSurvey) and model
    bursts = []
    for burst, chosen in zip(curves.bursts, central.detector, strict=True):
        groups = {"+".join(d.name for d in group): group for group in detector_groups(burst, model)}
        bursts.append(dataclasses.replace(burst, detectors=groups.get(chosen, ())))
    # Layouts kept here would only be shipped to a cluster with every task.
    local = survey.workers["cluster"] is None
    return Reducer(dataclasses.replace(curves, bursts=tuple(bursts)), model, repeated=local)
