"""The search of one burst: continua, scores, trials, refits and the verdict."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.lines import flags
from bayesline.lines.candidates.refit import Candidate, IntervalFit
from bayesline.lines.candidates.timing import settled
from bayesline.lines.candidates.widening import failing, widening
from bayesline.lines.patterns.pattern import channel_scatter, corrected, patterns_for, smooth_errors
from bayesline.lines.scoring.projection import Linearised, Projection, SmoothErrors
from bayesline.lines.scoring.samples import Samples
from bayesline.lines.scoring.scan import Peak, Scan, scan_burst
from bayesline.lines.scoring.scores import Scores
from bayesline.lines.scoring.templates import Templates, family, given_templates, with_bends
from bayesline.lines.settings import Settings
from bayesline.lines.stored import record
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.binning import require_searchable
from bayesline.spectral.continuum import ContinuumFit, SplineContinuum, fit_continua, signal_squared
from bayesline.spectral.shapes import Line

FAINTEST = 5.0  # σ of the whole burst's counts
#: A refit confirms a peak if its significance is at most so far below the threshold.
CONFIRMATION = 0.5
#: The p-value below which the detectors' strengths disagree.
DISAGREEMENT = 1e-3
#: The σ/E beyond which a line is not told from a continuum that misfits, or is seen on one side.
_BROAD, _UNSURE = 0.25, {"poor_continuum", "end_of_range"}
_PAIR_COST = 6.0  # the deviance by which a pair must beat a single line
_RIVALS = 4  # peaks that are refitted, where the best is near the threshold or above it


@dataclass(frozen=True, eq=False)
class _Pass:
    scores: Scores
    scan: Scan
    samples: Samples
    candidate: Candidate | None


def search_burst(burst: BinnedBurst, settings: Settings) -> record.Record:
    """Search a burst, or raise `InputError` with the reason why it cannot be."""
    bins, channels = burst.counts.shape
    require_searchable(bins, channels, len(burst.detectors))
    digest = hashlib.sha256(np.ascontiguousarray(burst.counts, float).tobytes()).hexdigest()[:16]
    patterns = patterns_for(burst, settings.patterns)
    burst = corrected(burst, patterns)
    model = SplineContinuum(burst)
    fit, whole, overall = fit_continua(burst, model)
    _require_signal(burst, fit)

    def log_continuum(energy: Floats) -> Floats:
        return model.basis(energy) @ overall.theta[0, : len(model.knots)]

    lines = [Line.parse(text) for text in settings.lines]
    shapes = with_bends(
        family(burst) + given_templates(burst, lines, log_continuum), whole, overall
    )
    if not shapes:
        raise InputError("has too narrow a range of energies for any line")
    linear = Linearised.about(burst, fit).with_channel_scatter(channel_scatter(burst))
    smooth, sources = smooth_errors(burst, fit, patterns)
    # The same data give the same draws, whatever their name, their company or their thread.
    seed = [settings.seed, int(digest, 16)]

    projection, raised = Projection(linear, smooth), flags.data_flags(burst)
    found = _search(burst, fit, projection, shapes, settings.threshold, seed)
    if failing(*projection.information, sources[projection.used]):
        scale = widening(burst, fit, smooth, sources, found.candidate)
        if scale.max() > 1:
            raised.add("poor_continuum")
            projection = Projection(linear, SmoothErrors(smooth.modes * scale, smooth.block))
            found = _search(burst, fit, projection, shapes, settings.threshold, seed)

    scan, candidate, detected = found.scan, found.candidate, False
    if candidate is not None:
        raised |= flags.candidate_flags(burst, candidate)
        if scan.log_p_value < math.log(settings.threshold):
            failed = {
                "not_confirmed": candidate.significance < scan.threshold - CONFIRMATION,
                "too_broad": candidate.too_broad
                or (candidate.sigma > _BROAD * candidate.energy and bool(raised & _UNSURE)),
                "detectors_disagree": candidate.consistency < DISAGREEMENT,
            }
            raised |= {name for name, holds in failed.items() if holds}
            detected = not any(failed.values())
    verdict = {
        "flags": " ".join(name for name in flags.FLAGS if name in raised),
        "detected": np.int8(detected),
        "digest": digest,
    }
    origins = {kind: pattern.origin for kind, pattern in patterns.items()}
    return record.record_of(
        found.scores, shapes, scan, found.samples, candidate, settings.cells, origins, verdict
    )


def _require_signal(burst: BinnedBurst, fit: ContinuumFit) -> None:
    """Refuse a burst that no run of time bins shows, with the channels weighted by the fit."""
    matched = fit.source * (burst.counts - burst.background) / burst.noise(fit.source)
    z = matched.sum(axis=1) / np.sqrt(signal_squared(burst, fit.source) + 1e-300)
    running, lengths = np.r_[0, z.cumsum()], {*2 ** np.arange(len(z).bit_length()), len(z)}
    if not max((running[n:] - running[:-n]).max() / math.sqrt(n) for n in lengths) >= FAINTEST:
        raise InputError(f"is too faint: its counts are under {FAINTEST:g}σ above the background")


def _search(
    burst: BinnedBurst,
    fit: ContinuumFit,
    projection: Projection,
    shapes: Sequence[Templates],
    threshold: float,
    seed: list[int],
) -> _Pass:
    scores = Scores(burst, fit, projection)
    samples = Samples(scores, shapes)
    scan = scan_burst(scores, shapes, threshold, np.random.default_rng(seed), samples.watch)
    fits: dict[tuple[int, int], IntervalFit] = {}
    candidates = []
    for peak in (settled(scores, each) for each in _rivals(scan)):
        if (interval := (peak.first, peak.after)) not in fits:
            fits[interval] = IntervalFit(burst, fit, projection, *interval)
        candidates.append(fits[interval].with_line(peak))
    # One detector's fault must not hide a line that all of them show.
    sound = [
        each
        for each in candidates
        if each.consistency >= DISAGREEMENT
        and not each.too_broad
        and abs(each.peak.z) >= scan.threshold
    ]
    best = max(candidates, key=_merit, default=None)
    if best is not None and best not in sound:
        apart = [each for each in sound if abs(math.log(each.energy / best.energy)) > 1]
        best = max(apart, key=_merit, default=best)
    return _Pass(scores, scan, samples, best)


def _merit(candidate: Candidate) -> float:
    return candidate.significance**2 - _PAIR_COST * bool(candidate.harmonic)


def _rivals(scan: Scan) -> list[Peak]:
    """Return the best peak, and others that may prove better: scores misjudge strong lines."""
    chosen = scan.peaks[:1]
    for peak in scan.peaks[1:]:
        if len(chosen) == _RIVALS or abs(peak.z) < max(scan.threshold - 0.7, abs(chosen[0].z) / 2):
            break
        if not any(_alike(peak, each) for each in chosen):
            chosen.append(peak)
    for pair in [p for p in chosen if p.templates.harmonic and -p.z > scan.threshold - 0.7]:
        for energy in (pair.energy, 2 * pair.energy):
            singles = (p for p in scan.peaks if p.z < pair.z / 2 and not p.templates.harmonic)
            single = next((p for p in singles if abs(math.log(p.energy / energy)) < 0.15), None)
            if single is not None and not any(_alike(single, each) for each in chosen):
                chosen.append(single)
    return chosen


def _alike(one: Peak, other: Peak) -> bool:
    return (
        one.z * other.z > 0
        and one.templates.harmonic == other.templates.harmonic
        and abs(math.log(one.energy / other.energy)) < 0.3
    )
