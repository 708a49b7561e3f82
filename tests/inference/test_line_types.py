"""The limits for many types of line at once, and the population's density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from written_map import ENERGIES, STRENGTHS, toy_bursts

from bayesline.hypothesis.priors import load_prior
from bayesline.inference.line_types.gaussian_mixture import Mixture, approximate
from bayesline.inference.line_types.limits import Posteriors
from bayesline.inference.line_types.population_model import PopulationModel
from bayesline.inference.quadrature import Density

PRIORS = ["uniform", "jeffreys", "log_uniform:1e-5", "beta:2000,9000", "beta:1e-4,1e-4"]


def by_quadrature(log_bayes, prior):
    def log_density(u):
        terms = np.logaddexp(special.log_expit(-u), log_bayes[:, None] + special.log_expit(u))
        return prior.log_density(u) + terms.sum(axis=0)

    return Density(log_density, special.log_expit, prior.lowest_logit, tolerance=1e-8)


@pytest.mark.parametrize(
    ("bursts", "prior"), [(4000, "uniform")] + [(n, p) for n in (2, 300) for p in PRIORS]
)
def test_the_limits_are_those_of_the_quadrature(bursts, prior):
    random, prior = np.random.default_rng(1), load_prior(prior)
    z = random.lognormal(0, 1, bursts) * np.array([[0.01], [0.3], [3], [3], [30], [30]])
    lined = random.random(z.shape) < np.array([[0], [0.5], [0], [0.3], [0.01], [1]])
    log_bayes = z * (random.standard_normal(z.shape) + lined * z) - z**2 / 2
    posteriors = Posteriors(log_bayes, prior)
    for gone in (0, 1, 2) if bursts == 300 else (0,):
        found = posteriors.limits([0.05, 0.95], np.tile(range(gone), (6, 1)) if gone else None)
        for row, quantiles, evidence in zip(log_bayes, *found[:2], strict=True):
            exact = by_quadrature(row[gone:], prior)
            assert_allclose(quantiles, special.expit(exact.quantile([0.05, 0.95])), rtol=2e-4)
            assert evidence == pytest.approx(exact.log_total, abs=2e-4)


def test_one_perfect_burst_informs_by_its_closed_form():
    found = Posteriors(np.array([[-1000.0], [0]]), load_prior("uniform")).limits([0.95])
    assert_allclose(found.information, [np.log(2) - 0.5, 0], atol=1e-8)


@pytest.mark.parametrize("prior", ["jeffreys", "log_uniform:1e-3"])
def test_the_gradient_for_nuts_is_that_of_the_density(prior):
    log_bayes, m, _ = toy_bursts(12, 0.5)
    total = np.broadcast_to(m.sum(axis=0), log_bayes.shape[1:])
    model = PopulationModel.of(ENERGIES, STRENGTHS, log_bayes, total, load_prior(prior))
    random = np.random.default_rng(2)
    factors = 0.4 * np.eye(6) + np.tril(random.normal(0, 0.1, (3, 6, 6)), -1)
    mixture = Mixture(np.array([0.5, 0.3, 0.2]), random.normal(0, 0.3, (3, 6)), factors)

    def value(z):
        x = mixture.means + factors @ z
        q = sum(
            w * stats.multivariate_normal(mean, factor @ factor.T).pdf(x)
            for w, mean, factor in zip(mixture.weights, mixture.means, factors, strict=True)
        )
        return special.logsumexp(model.log_density(x), b=mixture.weights / q)

    z = random.standard_normal(6)
    found, gradient = mixture.warped(z, model.with_gradient)
    assert found == pytest.approx(value(z), abs=1e-5)
    slopes = sum(optimize.approx_fprime(z, value, step) for step in (3e-3, -3e-3)) / 2
    assert_allclose(gradient, slopes, atol=3e-3, rtol=1e-3)


def test_the_tempered_mixture_finds_the_integral_that_plain_draws_do():
    log_bayes, m, _ = toy_bursts(4, 0.6)
    total = np.broadcast_to(m.sum(axis=0), log_bayes.shape[1:])
    model = PopulationModel.of(ENERGIES, STRENGTHS, log_bayes, total, load_prior("uniform"))
    random = np.random.default_rng(1)
    x = np.column_stack([random.logistic(size=60_000), random.standard_normal((60_000, 5))])
    drawn = stats.logistic.logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1:]).sum(axis=1)
    plain = special.logsumexp(model.log_density(x) - drawn, b=1 / len(x))
    found = approximate(model.log_density, model.start(), random)
    assert found.log_total == pytest.approx(plain, abs=0.15)
