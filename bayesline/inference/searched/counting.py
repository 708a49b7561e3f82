"""Which of a search's bursts count, each once, and which of them are in doubt."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.display import counted, number, some
from bayesline.instruments.names import burst_key
from bayesline.survey.searched import SearchSurvey

#: Two values of one burst's ln B that differ by more than this are worth a note.
_CLASH = 0.5


def identities(name: str, digest: str) -> list[tuple[str, str]]:
    """Return what gives a burst away as one already met: its name in any spelling, or its data."""
    return [("name", burst_key(name))] + [("data", digest)] * bool(digest)


def counted_once(
    names: Sequence[str], digests: Sequence[str], log_bayes: Floats
) -> tuple[Integers, list[str]]:
    """Return the index of each burst's first appearance, and notes if any appears again."""
    met: dict[tuple[str, str], int] = {}
    first, repeats, clashes = [], [], []
    for index, (name, digest) in enumerate(zip(names, digests, strict=True)):
        marks = identities(name, digest)
        kept = next((met[mark] for mark in marks if mark in met), index)
        if kept == index:
            first.append(index)
        else:
            repeats.append(name if name == names[kept] else f"{name} (which is {names[kept]})")
            if abs(log_bayes[index] - log_bayes[kept]) > _CLASH:
                used, lost = (number(log_bayes[each], 3) for each in (kept, index))
                clashes.append(f"{name} (ln B = {used} is used, not {lost})")
        met |= {mark: kept for mark in marks if mark not in met}
    note = (
        "Given more than once, by name or by their counts, and counted once, as first given: "
        f"{some(dict.fromkeys(repeats))}."
    )
    clash = (
        "Bursts that were counted once came with different evidence, so the order matters: "
        f"{some(dict.fromkeys(clashes))}. If they are different bursts, give them different names."
    )
    return np.array(first, dtype=np.int64), [note] * bool(repeats) + [clash] * bool(clashes)


def usable_bursts(search: SearchSurvey) -> tuple[Integers, list[str]]:
    """Return the indices of the bursts to count, and what a reader must be told of the search."""
    root, names = search.dataset, search.bursts
    digests = [str(digest) for digest in root["digest"].values]
    used, notes = counted_once(names, digests, root["log_bayes_factor"].values)
    left_out = [each for each in json.loads(root.attrs["left_out"]) if each["scope"] == "burst"]
    if lost := list(dict.fromkeys(each["burst"] for each in left_out)):
        notes.append(
            f"Not counted, with a line or without: {counted(len(lost), 'burst')} that could not "
            f"be searched ({some(lost)})."
        )
    if len(whole := used[root["bin_count"].values[used] == 1]):
        notes.append(
            f"{counted(len(whole), 'burst')} with only one time bin "
            f"({some([names[index] for index in whole])}): whatever the persistence law, a line "
            "there is assumed to last all through the burst. If lines are briefer, the limit is "
            "too tight."
        )
    return used, notes + json.loads(root.attrs["notes"])


def doubtful(flags: str, log_bayes: float = 0.0) -> bool:
    """Tell whether a burst's flags cast doubt on its evidence.

    Any flag does where the evidence favours a line, and so does one from another program.
    """
    if not (words := flags.split()):
        return False
    from bayesline.lines.flags import DOUBTS, FLAGS  # brings in the search's fitters

    return log_bayes > 1 or any(word in DOUBTS or word not in FLAGS for word in words)
