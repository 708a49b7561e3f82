"""Each burst's Bayes factor and m for every energy and strength of line, under one persistence."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError, warn
from bayesline.hypothesis.persistence import Persistence, Uniform
from bayesline.inference.searched import chosen_law, doubtful, law_weights, law_words, usable_bursts
from bayesline.inference.searched.laws import brevity_notes
from bayesline.storage.models import ModelLike
from bayesline.storage.searches import load_search

#: The factor by which a limit must move for the bursts left out to count as deciding it.
MUCH = 1.25
_DIMS = ("burst", "energy", "strength", "duration")
_NAMED = 5
_BLOCK = 16  # bursts at a time, which keeps the work in the cache


@dataclass(frozen=True, eq=False)
class LineGrid:
    """A search's map, for the bursts that count.

    Attributes
    ----------
    energy, strength
        The cells' centres in keV, and the lines' signed peak heights over the continuum.
    width
        The lines' σ/E.
    log_bayes
        ln B as [burst, energy, strength].
    M
        Σ m over bursts, as [energy, strength].
    doubtful
        Whether a burst's flags cast doubt on its evidence.
    inputs, notes
        What a result records of the search, and must tell its reader.
    """

    bursts: np.ndarray
    flags: np.ndarray
    doubtful: Flags
    energy: Floats
    strength: Floats
    width: float
    log_bayes: Floats
    M: Floats
    inputs: dict[str, Any]
    notes: list[str]

    @property
    def equivalent_width(self) -> Floats:
        """In keV and positive, as [energy, strength]."""
        return equivalent_width(self.energy[:, None], self.strength, self.width)

    def named(self, index: int) -> str:
        """Return a burst's name, with its flags if they are doubts."""
        flags = f" ({', '.join(self.flags[index].split())})" if self.doubtful[index] else ""
        return f"{self.bursts[index]}{flags}"


def some_names(names: list[str]) -> str:
    """Return ``burst a``, or ``bursts a, b and 7 more``, in the order given."""
    rest = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    return f"burst{'s' * (len(names) > 1)} {', '.join(names[:_NAMED])}{rest}"


def equivalent_width(energy: Any, strength: Any, width: float) -> Any:
    """Return the equivalent width in keV of a Gaussian of σ = `width` · `energy`."""
    return abs(strength) * math.sqrt(2 * math.pi) * width * energy


def load_grid(
    search: object, model: ModelLike | None, persistence: str | Persistence | None
) -> LineGrid:
    """Read a search's map, and weigh its classes of duration by `persistence` or the model's."""
    law = chosen_law(model, persistence)
    if model is not None and (persistence is not None or law == Uniform()):
        why = "its own is the default" if persistence is None else "another was given"
        warn(f"The model has no effect: a search takes only a persistence law from it, and {why}.")
    survey = load_search(search, ("map",))
    used, notes = usable_bursts(survey)
    stored = survey.groups["map"]
    try:
        weights, notes = law_weights(survey, law), brevity_notes(survey, law) + notes
        logs, chances = (stored[name].transpose(*_DIMS).values for name in ("log_bayes", "m"))
        energy, strength = (np.asarray(stored[name].values, float) for name in _DIMS[1:3])
        width = float(stored.attrs["width"])
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(f"{survey.name}: the search was altered or damaged ({error})") from None
    if len(logs) != len(survey) or not logs.size:
        raise InputError(f"{survey.name}: the search was altered or damaged (its map is cut)")
    log_bayes, total = np.empty((len(used), *logs.shape[1:3])), np.zeros(logs.shape[1:3])
    for start in range(0, len(used), _BLOCK):
        rows = used[start : start + _BLOCK]
        log_bayes[start : start + _BLOCK] = _mixed(logs[rows], weights[rows])
        total += (chances[rows] @ weights[rows, None, :, None].astype("f4")).sum(axis=0)[..., 0]
    if not (np.isfinite(log_bayes).all() and np.isfinite(total).all()):
        raise InputError(f"{survey.name}: the search was altered or damaged (its map holds NaN)")
    flags = np.asarray(survey.dataset["flags"].values, dtype=str)[used]
    inputs = {
        "survey": survey.name,
        "survey_kind": "search",
        "input_sha256": survey.sha256,
        "simulated": survey.simulated,
        "persistence": law_words(law),
        "bursts": len(used),
        "width": width,
    }
    if survey.simulated:
        notes = [f"{survey.name} is simulated: these are not results about real bursts.", *notes]
    evidence = survey.dataset["log_bayes_factor"].values[used]
    doubts = np.array([doubtful(*each) for each in zip(flags, evidence, strict=True)], dtype=bool)
    names = np.array(survey.bursts)[used]
    return LineGrid(names, flags, doubts, energy, strength, width, log_bayes, total, inputs, notes)


def _mixed(logs: np.ndarray, weights: Floats) -> Floats:
    """Return ln Σ w B over the classes of duration, exactly 0 where every B is 1."""
    terms = np.ascontiguousarray(np.moveaxis(logs, -1, 0))
    shares = weights.T[:, :, None, None].astype(terms.dtype)
    terms[weights.T <= 0] = -np.inf
    top = terms.max(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        terms -= top
        np.exp(np.maximum(terms, -60, out=terms), out=terms)
        terms *= shares
        return np.asarray(top + np.log(terms.sum(axis=0) / shares.sum(axis=0)))
