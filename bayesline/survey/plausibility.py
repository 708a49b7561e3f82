"""Values that are allowed, but so unlikely that a column is probably in another unit.

Each check warns once for a whole table, with the likely cause. The bounds lie far outside what
burst monitors record, from sub-millisecond flashes to hours and from 1 keV to tens of MeV.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import quoted, warn
from bayesline.survey.lightcurves import Detector, LightCurves
from bayesline.tables.table import Table

RAW_COUNTS = "Give raw counts, background included"
_PER_BIN = "background_rate may be counts per bin, or counts may be a rate"
_Curve = tuple[str, Detector]


def label(burst: str, detector: Detector) -> str:
    """Return a light curve's name, for messages."""
    return f"burst {quoted(burst)}, detector {quoted(detector.name)}"


def require_angles(table: Table, angles: Floats) -> None:
    """Refuse a column ``angle`` outside 0 to 180 degrees."""
    cause = "a cosine" if not (np.abs(angles) > 1).any() else "an azimuth or an elevation"
    table.refuse(
        (angles < 0) | (angles > 180),
        "angle",
        f"is not between 0 and 180 degrees. Is it {cause}, not the angle to the detector normal?",
    )


def check_angles(angles: Floats, source: str, bursts: Sequence[str] = ()) -> None:
    """Warn of angles (deg) that look like radians, perhaps only in some of their `bursts`.

    Fewer than 1% of real angles are below π degrees. One alone proves nothing, unless it has the
    many decimals of a conversion.
    """
    small = (angles > 0) & (angles <= math.pi + 1e-3)
    distinct = np.unique(angles[small])
    by_burst: dict[str, set[float]] = {}
    for index in np.flatnonzero(small).tolist() if bursts else ():
        by_burst.setdefault(bursts[index], set()).add(angles[index])
    if (angles > math.pi + 1e-3).any():
        many = len(distinct) >= 4 and small.sum() >= np.isfinite(angles).sum() / 4
        doubtful = many or any(len(each) >= 3 for each in by_burst.values())
    else:
        converted = (np.abs(distinct - distinct.round(3)) > 1e-6).any()
        doubtful = converted or (len(distinct) >= 2 and (distinct % 1).any())
    if doubtful:
        warn(
            f"{source}: the angles are below 3.2 degrees in {small.sum()} of "
            f"{np.isfinite(angles).sum()} cases, so they look like radians"
            f"{' or cosines' * bool(distinct.max() <= 1)}. They were read as degrees; a heading "
            "such as 'angle [rad]' converts them."
        )


def check_cutoffs(e_low: Floats, source: str) -> None:
    """Warn of values of E_low (keV) that look like MeV or eV."""
    for unit, odd in (("MeV", (e_low > 0) & (e_low < 0.25)), ("eV", e_low >= 1500)):
        if odd.any():
            warn(_energy_caution(source, "e_low", e_low[odd][0], unit))


def _energy_caution(source: str, column: str, value: float, unit: str) -> str:
    return (
        f"{source}: {column} has values such as {value:.4g}, which look like {unit}. They were "
        f"read as keV; a heading such as '{column} [{unit}]' converts them."
    )


def check_windows(lengths: Sequence[float], source: str) -> None:
    """Warn of burst windows (s) whose typical length looks like another unit."""
    typical = float(np.median(lengths)) if lengths else 1.0
    # A single burst may last hours, or a millisecond.
    low, high = (2e-3, 3000) if len(lengths) >= 3 else (5e-4, 30_000)
    if not low <= typical <= high:
        warn(
            f"{source}: its windows last about {typical:.3g} s, so the times look like "
            f"{'days' if typical < low else 'milliseconds'}. They were read as seconds; a unit "
            "in the heading, such as [ms] or [d], converts them."
        )


def check_light_curves(survey: LightCurves, source: str) -> None:
    """Warn of each column whose values do not fit its unit, or the other columns."""
    curves = [(burst.name, detector) for burst in survey for detector in burst.detectors]
    # ingest records the instrument, and takes angles from headers with all their decimals.
    if len(curves) > 1 or not curves[0][1].record.get("instrument"):
        check_angles(np.array([d.angle for _, d in curves]), source, [name for name, _ in curves])
    _check_energies([detector for _, detector in curves], source)

    def say(found: list[_Curve], finding: str) -> bool:
        if found:
            more = f" and {len(found) - 1} more light curves" * (len(found) > 1)
            warn(f"{source}: {label(*found[0])}{more}: {finding}")
        return bool(found)

    def where(test: Callable[[Detector], object]) -> list[_Curve]:
        return [curve for curve in curves if test(curve[1])]

    say(
        where(_lacks_background),
        "there is no background to speak of. If the counts are background-subtracted, every SNR "
        f"is too high. {RAW_COUNTS}.",
    )
    say(
        where(_is_often_below),
        "the counts are more than 5 sigma below the background in a fifth of the bins or more. "
        "Is the background too high, already subtracted, or in counts per bin?",
    )
    in_days = say(
        where(_is_impossibly_bright),
        "so many counts in so short a time suggest that the times are in days or hours. They were "
        "read as seconds; a heading such as 't_start [d]' converts them.",
    )
    per_bin = say(
        where(_background_follows_widths) or _resting_on_the_rate(curves) or _too_quiet(curves),
        f"{_PER_BIN}, as the two fit each other only in that way. As read, the background is "
        "wrong, and so is every SNR. Give background_rate in count/s, and counts in each bin.",
    )
    if not (in_days or per_bin or survey.simulated):
        say(
            _never_near_background(curves),
            "even the faintest bins are over 30 times the background. Are the times in minutes or "
            "hours, or is background_rate per bin, per ms or per keV?",
        )
    long = where(lambda each: len(each) >= 10)
    if sum(len(each) for _, each in long) >= 30 and _only_rise([each.counts for _, each in long]):
        say(long, "the counts never fall, so they look cumulative. Give the counts in each bin.")


def why_below_background(detector: Detector) -> str:
    """Return the likely cause of counts far below their background."""
    counts, rate = detector.counts.sum(), detector.background_rate.sum()
    width = float(np.median(detector.t_stop - detector.t_start))
    causes = ["the counts look background-subtracted"]
    if width >= 1.9 and counts > 0.8 * rate:
        causes.append(_PER_BIN)
    if width >= 2 and detector.background.sum() > 10 * counts:
        causes.insert(0, "the times may be in ms, not seconds, which 't_start [ms]' would convert")
    text = "; or ".join(causes)
    return f"{text[0].upper()}{text[1:]}. {RAW_COUNTS}, and background_rate in count/s"


def _check_energies(detectors: list[Detector], source: str) -> None:
    cutoffs: list[float] = []
    widths: dict[str, float] = {}
    for each in detectors:
        low, high = each.record.get("band_low", 0), each.record.get("band_high", 0)
        # A nominal band is the better yardstick, and vouches for an instrument of any range.
        if high > low and 0.01 < each.band_width / (high - low) < 100 and high > 1:
            cutoffs.append(each.e_low if not 0.01 * low < each.e_low < 30 * high else 0)
            continue
        cutoffs.append(each.e_low)
        in_mev = 0 < each.e_low < 1 and each.name.lower() in ("b0", "b1")  # GBM's BGO
        if each.band_width < 0.1 or in_mev or each.band_width < 0.01 * (high - low):
            widths.setdefault("MeV", each.band_width)
        elif each.band_width > 3000 and (high > low or not 100 <= each.e_low < 1500):
            widths.setdefault("eV", each.band_width)
    for unit, value in widths.items():
        warn(_energy_caution(source, "band_width", value, unit))
    check_cutoffs(np.array(cutoffs), source)


def _lacks_background(detector: Detector) -> bool:
    """Tell whether the background is 0, or a token such as 1e-6 that stands for 0."""
    counts = detector.counts.sum()
    return bool(detector.background_rate.max() <= 1e-3 and counts > 1e4 * detector.background.sum())


def _is_often_below(detector: Detector) -> bool:
    background = detector.background
    return bool((background - detector.counts > 5 * np.sqrt(background)).sum() >= len(detector) / 5)


def _floor(detector: Detector) -> float:
    """Return the least ratio of counts to background; 0 without a background."""
    background = detector.background
    return float((detector.counts / background).min()) if background.min() > 1e-200 else 0.0


def _is_impossibly_bright(detector: Detector) -> bool:
    # In days every rate is 86,400 times too high. The bound is a third of that.
    if detector.t_stop[-1] - detector.t_start[0] > 0.5 or (counts := detector.counts.sum()) < 20:
        return False
    expected = detector.background.sum()
    return bool(0 < expected < counts / 3e4 or (len(detector) >= 10 and _floor(detector) > 2500))


def _background_follows_widths(detector: Detector) -> bool:
    rate = detector.background_rate
    if len(detector) < 4 or not 0 < 1.8 * rate.min() < rate.max():
        return False
    widths = np.log(detector.t_stop - detector.t_start)
    return bool(np.ptp(np.log(rate) - widths) < np.ptp(widths) / 4)


def _resting_on_the_rate(curves: list[_Curve]) -> list[_Curve]:
    """Find light curves whose counts in narrow bins come down to background_rate, and no lower.

    Real ones pass through that level as they fade, so most of a survey must agree, or else a
    light curve must lie flat on it.
    """
    touching, flat, tested, below = [], [], 0, 0
    for burst, each in curves:
        narrow = (each.t_stop - each.t_start < 0.55) & (each.background_rate > 0)
        rate = each.background_rate[narrow]
        if rate.sum() < 100:
            continue
        # Neighbours are summed to 50 counts or so, to tell a level from its noise.
        starts = np.arange(0, len(rate), math.ceil(min(50 / rate.mean(), len(rate))))
        level, counts = np.add.reduceat(rate, starts), np.add.reduceat(each.counts[narrow], starts)
        sigmas = (counts - level) / np.sqrt(level)
        tested += 1
        if sigmas.min() < -4.5 or counts.sum() < level.sum() - 3 * math.sqrt(level.sum()):
            below += 1
        elif sigmas.min() < 2:
            touching.append((burst, each))
            if (sigmas < 0.5).sum() >= max(8, 0.4 * len(sigmas)) and (sigmas > -1).mean() > 0.7:
                flat.append((burst, each))
    if below > tested / 50:
        return []
    enough = len({burst for burst, _ in touching}) >= 8 and len(touching) >= tested / 5
    return touching if enough else flat if len(flat) >= tested / 5 else []


def _too_quiet(curves: list[_Curve]) -> list[_Curve]:
    """Find a survey in fine bins whose backgrounds are tiny, and plausible only as counts per bin.

    The scintillators of BATSE and GBM have some 10 count/s/keV near 30 keV.
    """
    found = []
    for burst, each in curves:
        rate, widths = each.background_rate, each.t_stop - each.t_start
        near_30_kev = 5 <= each.e_low < 50 and each.band_width <= 30 and not each.record
        if near_30_kev and widths.max() < 0.13 and 0 < rate.max() < each.band_width:
            halves = zip(np.array_split(each.counts, 2), np.array_split(rate, 2), strict=True)
            if each.counts.sum() >= 20 and all(c.sum() >= 0.7 * r.sum() for c, r in halves):
                found.append((burst, each))
    return found if len(found) >= len(curves) / 2 else []


def _never_near_background(curves: list[_Curve]) -> list[_Curve]:
    long = [curve for curve in curves if len(curve[1]) >= 10]
    high = [curve for curve in long if _floor(curve[1]) > 30]
    return high if len({burst for burst, _ in high}) >= 4 and len(high) >= 0.9 * len(long) else []


def _only_rise(curves: list[Floats]) -> bool:
    never_fall = all((np.diff(counts) >= 0).all() for counts in curves)
    return never_fall and any(counts[-1] > 5 * counts[0] > 0 for counts in curves)
