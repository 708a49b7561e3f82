"""The pattern of the detectors in a set of bursts' files."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from bayesline.display import counted, some
from bayesline.errors import InputError
from bayesline.files import PathLike
from bayesline.instruments.reading import without_fits_warnings
from bayesline.lines.inputs import BurstFiles, Selection, find_bursts, places
from bayesline.lines.patterns.learned import LearnedPattern
from bayesline.lines.patterns.pattern_fit import Measurement, fit_pattern, measure
from bayesline.lines.search import entry, none_usable, nothing_found
from bayesline.lines.settings import energy_limits
from bayesline.parallel import map_tasks, single_threaded_blas
from bayesline.tables.read_table import TableLike

FEW = 5


def learn_pattern(
    paths: PathLike | Iterable[PathLike],
    *,
    windows: TableLike | None = None,
    energy_range: Sequence[float] | None = None,
    burst: str | None = None,
    detectors: str | Iterable[str] | None = None,
    prefer: str = "cspec",
    bin_width: float | None = None,
    pairs: TableLike | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> LearnedPattern:
    """Learn the repeating residuals of each kind of detector in these bursts, and their scatter.

    The arguments are those of `search`. Bright bursts teach the most. A line that nearly all of
    them have at one energy would be learned as pattern.

    Returns
    -------
    LearnedPattern
        Give it, or the file that it saves, to `search` as `pattern`.
    """
    energies, where = energy_limits(energy_range), places(paths)
    selection = Selection.checked(burst, windows, energies, detectors, prefer, bin_width, pairs)
    with without_fits_warnings(), single_threaded_blas():
        bursts, unused, notes = find_bursts(where, selection, threads, cluster)
        if not bursts:
            raise nothing_found(where, unused)
        label = "Measuring residuals"
        outcomes = map_tasks(_measured, bursts, label=label, threads=threads, cluster=cluster)
        left_out = [entry(None, each.file, each.reason) for each in unused]
        left_out += [each for _, entries in outcomes for each in entries]
        measurements = [each for made, _ in outcomes for each in made]
        if not measurements:
            raise none_usable("no burst can teach a pattern", left_out)
        return pattern_from(measurements, left_out, notes)


def pattern_from(
    measurements: Sequence[Measurement],
    left_out: Sequence[dict[str, Any]] = (),
    notes: Iterable[str] = (),
) -> LearnedPattern:
    """Fit the pattern of each kind of detector that was measured."""
    patterns, scatters, notes = {}, {}, list(notes)
    for kind in sorted({each.instrument for each in measurements}):
        own = [each for each in measurements if each.instrument == kind]
        if (unsound := [each.burst for each in own if each.unsound]) and len(own) > len(
            unsound
        ) + 1:
            own = [each for each in own if not each.unsound]
            notes.append(f"Not used for {kind}, for pile-up or a large angle: {some(unsound)}.")
        patterns[kind], scatters[kind] = fit_pattern(own)
        if (used := len(patterns[kind].taught_by)) < len(own):
            notes.append(
                f"The pattern of {kind} rests on the {used} brightest of {len(own)} bursts."
            )
        elif used < FEW:
            notes.append(
                f"The pattern of {kind} rests on only {counted(used, 'burst')}, so its scatter is "
                "in large part the assumed one, and a line of theirs may be in it."
            )
    notes.append("A line that is at one energy in nearly every burst is learned as pattern.")
    simulated = any(each.simulated for each in measurements)
    return LearnedPattern.of(patterns, scatters, left_out, notes, simulated)


def _measured(files: BurstFiles) -> tuple[list[Measurement], list[dict[str, Any]]]:
    left_out = []
    try:
        with single_threaded_blas():
            loaded = files.load()
            left_out = [entry(files.name, each.file, each.reason) for each in loaded.left_out]
            if loaded.burst is None:
                raise InputError(loaded.reason)
            return measure(loaded.burst), left_out
    except CancelledError:
        raise
    except Exception as error:  # one burst must not lose a long run
        known = isinstance(error, InputError)
        reason = str(error) if known else f"its fit failed ({type(error).__name__}: {error})"
        return [], [entry(files.name, files.paths[0], reason, "burst"), *left_out]
