"""The fast scores and p-values against the dense reference, full refits and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from bayesline.lines.candidates.refit import IntervalFit
from bayesline.lines.patterns.pattern import (
    assumed_pattern,
    channel_scatter,
    corrected,
    smooth_errors,
)
from bayesline.lines.scoring.interval_sums import SCORE
from bayesline.lines.scoring.p_value import NullDraws
from bayesline.lines.scoring.projection import Linearised, Projection
from bayesline.lines.scoring.reference import Reference
from bayesline.lines.scoring.scan import scan_burst
from bayesline.lines.scoring.scores import Scores
from bayesline.lines.scoring.templates import family
from bayesline.lines.simulated import simulated_bursts
from bayesline.spectral.continuum import SplineContinuum, fit_continua


class Case:
    """A short simulated burst, prepared for both passes."""

    def __init__(self, brightness, scatter, f=0, seed=3, **more):
        self.truth = next(simulated_bursts(1, f, brightness=brightness, seed=seed, **more))
        burst = self.truth.binned()
        patterns = {"SIMULATED": assumed_pattern("SIMULATED", burst.channels)} if scatter else {}
        self.burst = burst = corrected(burst, patterns)
        self.fit = fit_continua(burst, SplineContinuum(burst))[0]
        self.smooth = smooth_errors(burst, self.fit, patterns)[0]
        linear = Linearised.about(burst, self.fit).with_channel_scatter(channel_scatter(burst))
        self.projection = Projection(linear, self.smooth)
        self.scores = Scores(burst, self.fit, self.projection)
        self.reference = Reference(burst, self.fit, self.smooth)
        self.shapes = family(burst)

    def line_counts(self, templates, index):
        return self.reference.line_counts([each[index] for each in templates.profiles])


def every(templates, step):
    own = {"energy": templates.energy[::step], "cell": templates.cell[::step]}
    return replace(templates, profiles=[each[::step] for each in templates.profiles], **own)


def test_the_reference_is_generalised_least_squares_on_the_whole_burst():
    """Here the errors enter a covariance of all the counts, and the line is one more column."""
    case = Case(10, scatter=True, duration=1.5)
    reference, burst = case.reference, case.burst
    errors = np.vstack(reference.Z)
    root = np.linalg.cholesky(np.diag(reference.variance.ravel()) + errors @ errors.T)
    own = np.arange(2)[:, None] == np.arange(len(burst.channels)) // (len(burst.channels) // 2)
    free = [
        np.vstack([j, own * b]).T for j, b in zip(case.fit.slopes, burst.background, strict=True)
    ]
    h = case.line_counts(case.shapes[0], 18)
    passing = h * np.isin(np.arange(len(h)), [1, 2])[:, None]
    design = np.linalg.solve(root, np.column_stack([linalg.block_diag(*free), passing.ravel()]))
    inverse = np.linalg.pinv(design)[-1]
    score, information = reference.scores(h, 1, 3)
    strength = inverse @ np.linalg.solve(root, reference.residual.ravel())
    assert score / information == pytest.approx(strength, rel=1e-5)
    assert 1 / information == pytest.approx(inverse @ inverse, rel=1e-5)


@pytest.mark.parametrize("scatter", [False, True])
@pytest.mark.parametrize("brightness", [0.2, 3, 200])
def test_the_fast_scores_are_the_reference(brightness, scatter):
    case = Case(brightness, scatter, duration=4)
    gaps, ratios = [], []
    for each in case.scores.each([every(shape, 9) for shape in case.shapes]):
        h, count = case.line_counts(each.templates, each.index), len(case.burst.t_start)
        for j, k in ((0, count), (0, 1), (1, 3), (2, count), (count - 1, count)):
            score, information = case.reference.scores(h, j, k)
            if information > 1e-3:
                fast = (each.sums[k, SCORE] - each.sums[j, SCORE]) / np.sqrt(each.net[j, k])
                gaps.append(fast - score / np.sqrt(information))
                ratios.append(each.net[j, k] / information)
    assert len(gaps) > 60
    assert np.abs(gaps).max() < 0.02
    assert np.allclose(ratios, 1, atol=0.01)


@pytest.mark.parametrize("line", ["absorption:60,6,0.12", "emission:150,15,6"])
def test_a_weak_line_has_the_score_of_its_full_refit(line):
    """The refit sums the interval's bins and frees the line's shape, so they differ by noise."""
    pairs = []
    for seed in range(6):
        case = Case(200, scatter=False, f=1, seed=seed, line=line, duration=4)
        peak = scan_burst(case.scores, case.shapes, 1e-4, np.random.default_rng(0)).peaks[0]
        if abs(peak.z) > 5:
            interval = IntervalFit(case.burst, case.fit, case.projection, peak.first, peak.after)
            pairs.append((abs(peak.z), interval.with_line(peak).significance))
    score, refit = np.transpose(pairs)
    assert len(pairs) >= 4
    assert np.median(refit / score) == pytest.approx(1, abs=0.03)
    assert np.abs(refit - score).max() < 1


def test_the_p_value_is_the_share_of_brute_force_draws():
    """The field is drawn from the reference's covariance, and every test's z is looked at."""
    case = Case(3, scatter=True, duration=2)
    reference, shapes = case.reference, [every(case.shapes[0], 2)]
    times, signals, both = len(case.burst.t_start), [], []
    for each in case.scores.each(shapes):
        h = case.line_counts(each.templates, each.index)
        for j, k in zip(*np.nonzero(np.triu(each.net, 1)), strict=True):
            signals.append((h * np.isin(np.arange(times), range(j, k))[:, None]).ravel())
            both.append(each.net[j, k] > each.black)
    signals, random = np.array(signals), np.random.default_rng(4)
    g = signals @ np.vstack(reference.QZ)
    covariance = signals @ linalg.block_diag(*reference.Q) @ signals.T
    covariance -= g @ np.linalg.solve(reference.F, g.T)
    sigma = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sigma, sigma))
    root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-6].astype(np.float32)
    z = random.standard_normal((100_000, root.shape[1]), np.float32) @ root.T
    highest = np.maximum(z.max(axis=1), -z[:, both].min(axis=1))

    for level in (3.0, 3.7, 4.4):
        draws = NullDraws(case.scores, shapes, [level], 512, random)
        for each in case.scores.each(shapes, draws.residuals):
            draws.follow(each)
        share = (highest > level).mean()
        error = np.hypot(0.04, (share * len(highest)) ** -0.5)
        assert np.exp(draws.log_p_value(level)) == pytest.approx(share, rel=3 * error)
