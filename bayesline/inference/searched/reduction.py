"""From a search, or a table of Bayes factors, to B and m of each burst for one type of line."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from bayesline.arrays import Flags, Floats, Integers
from bayesline.display import counted, number, some
from bayesline.errors import InputError, quoted
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.persistence import Persistence
from bayesline.inference.searched.counting import counted_once, usable_bursts
from bayesline.inference.searched.laws import brevity_notes, law_weights, law_words, mix
from bayesline.inference.searched.matching import false_share, matches
from bayesline.likelihood.curves import MissCurves
from bayesline.likelihood.evidence import ReducedSearch, Subject
from bayesline.likelihood.reduced import Origin
from bayesline.spectral.shapes import Line
from bayesline.survey.evidence_table import EvidenceTable
from bayesline.survey.searched import SearchSurvey

_TEXTS = ("detector_names", "flags", "digest")
#: A burst whose ln B for the default family passes this shows a line of some type.
_HINT = 1.0


def same_line(first: str, second: str) -> bool:
    """Tell whether two spellings name one line. The default family is the empty one."""
    return Line.parse(first) == Line.parse(second) if first and second else first == second


def stored_line(search: SearchSurvey, line: str) -> str:
    """Return the search's own spelling of a line that it was given."""
    Line.parse(line)
    for own in search.lines:
        if same_line(own, line):
            return own
    had = f"it has {' and '.join(search.lines[:10])}" if search.lines else "it has no such lines"
    raise InputError(
        f"{search.name} was not searched for the line {line}: {had}. Search again with that "
        "--line, or leave it out for the default family; 'bayesline map' gives the limit at "
        "every energy and strength."
    )


def reduce_search(search: SearchSurvey, line: str | None, law: Persistence) -> ReducedSearch:
    """Return a search's B and m for a `line`, or else for its default family, under a law."""
    try:
        return _reduce_search(search, "" if line is None else stored_line(search, line), law)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{search.name}: the search was altered or damaged ({error})") from None


def _by_class(evidence: xr.Dataset, name: str, line: str) -> Floats:
    values = evidence[f"line_{name}"].sel(line=line) if line else evidence[f"family_{name}"]
    return np.asarray(values.transpose("burst", "duration").values, dtype=float)


def _reduce_search(search: SearchSurvey, line: str, law: Persistence) -> ReducedSearch:
    root, evidence = search.dataset, search.groups["evidence"]
    # Were a user to select bursts in one group alone, rows would no longer belong together.
    names = evidence["burst"].values if "burst" in evidence.coords else search.bursts
    if evidence.sizes["burst"] != len(search) or tuple(map(str, names)) != search.bursts:
        raise ValueError("its bursts and their evidence do not match")
    weights = law_weights(search, law)
    log_bayes = mix(_by_class(evidence, "log_bayes", line), weights)
    m = np.where(weights > 0, weights * _by_class(evidence, "m", line), 0).sum(axis=1)
    if (wrong := ~np.isfinite(log_bayes + m)).any():
        raise ValueError(f"burst {quoted(search.bursts[wrong.argmax()])} has no finite evidence")
    shape = Line.parse(line) if line else None
    family = float(evidence.attrs["family_low"]), float(evidence.attrs["family_high"])
    any_type = root["detected"].values.astype(bool)
    of_family = mix(_by_class(evidence, "log_bayes", ""), weights)
    matching = matches(root, shape, family, log_bayes > of_family)
    detected = any_type & matching
    # B sets one type against no line at all, so a line of another type can raise it too.
    mistaken = ~matching & (log_bayes > 0) & (of_family > np.maximum(log_bayes, _HINT))
    false_alarm = float(root.attrs["threshold"]) * false_share(shape, family)
    used, remarks = usable_bursts(search)
    remarks = brevity_notes(search, law) + remarks
    if not line and detected[used].any():
        remarks.insert(
            0,
            "This f assumes that the detected lines are a fair sample of the default family. If "
            "real lines are easier to see, it is too high; 'bayesline population' fits their "
            "energies and strengths too.",
        )
    subject = Subject(
        line,
        law_words(law),
        _meaning(line, str(evidence.attrs["family"]), law),
        "evidence",
        tuple(remarks),
        _detection_remarks(search, used[(any_type & ~detected)[used]], false_alarm),
    )
    lines = dataclasses.astuple(shape) if shape else (str(evidence.attrs["family"]), *family)
    model = {
        "name": f"{law_words(law)} persistence",
        "detectability": {"kind": "measured", "lines": list(lines), "false_positive": false_alarm},
        "persistence": law.to_dict(),
        "burst": {"occurrence": "single", "detectors": "every"},
    }
    cautions = _mistaken_cautions(search, used[mistaken[used]], line)
    origin = Origin(
        search.name, "search", search.sha256, model, simulated=search.simulated, cautions=cautions
    )
    texts = [np.array(list(map(str, root[name].values)), dtype=object) for name in _TEXTS]
    texts[1][mistaken] = [f"{flags} other_type".strip() for flags in texts[1][mistaken]]
    m, ones = np.clip(m, 0, 1), np.ones(len(m))
    curves = MissCurves.of_one_term(ones, m, 1 - m, ones * np.log1p(-false_alarm))
    reduced = _assemble(origin, subject, search.bursts, log_bayes, m, detected, curves, *texts)
    return reduced.take(used)


def _meaning(line: str, family: str, law: Persistence) -> str:
    lasting = f"A burst has at most one, and the persistence law is {law_words(law)}."
    if line:
        return f"f is the share of bursts with a line of the type {line}. {lasting}"
    return (
        f"f is the share of bursts with a line of the default family: {family.rstrip('.')}. "
        f"{lasting} Lines of the family that are too weak to see count too, so the limit depends "
        "on the family."
    )


def _detection_remarks(
    search: SearchSurvey, others: Integers, false_alarm: float
) -> tuple[str, ...]:
    remarks = [
        "Detections: m is measured in each burst's own spectra, and a burst without a line is "
        f"assumed to show a false one of this type with probability {number(false_alarm, 2)}."
    ]
    if len(others):
        remarks.append(
            "Not counted as detections, as their sign, energy, strength or shape is that of "
            f"another type of line: {_candidates(search, others)}."
        )
    return tuple(remarks)


def _mistaken_cautions(search: SearchSurvey, bursts: Integers, line: str) -> tuple[str, ...]:
    caution = (
        f"In {search.name}, evidence for {line} comes from lines of another type, which fit "
        f"better: {_candidates(search, bursts)}. They are flagged other_type. The likelihood of "
        "evidence counts them as this type, and so puts f too high; that of detections does not."
    )
    return (caution,) * bool(len(bursts))


def _candidates(search: SearchSurvey, bursts: Integers) -> str:
    """Count these bursts, and name them with their best candidates."""
    root, names = search.dataset, search.bursts
    signs = np.where(root["strength"].values > 0, "emission", "absorption")
    energies = root["energy"].values
    found = [f"{names[i]} ({signs[i]} at {number(energies[i], 3)} keV)" for i in bursts]
    return f"{counted(len(bursts), 'burst')}, {some(found)}"


def reduce_evidence_table(table: EvidenceTable, model: Model) -> ReducedSearch:
    """Return a table's B and m. With m, it counts detections unless told otherwise."""
    has_m, ones = not np.isnan(table.m).any(), np.ones(len(table))
    blank = np.full(len(table), "", dtype=object)
    used, remarks = counted_once(table.bursts, list(blank), table.log_bayes_factor)
    subject = Subject(
        "",
        "",
        "f is the share of bursts with a line of the type that the table's figures are for.",
        "detections" if has_m else "evidence",
        tuple(remarks),
        (f"{table.name} gives m for each burst; {model.occurrence} occurrence is assumed.",),
    )
    marks = table.detections_given or not has_m, table.simulated
    record = model.to_dict() if has_m else model.to_dict() | {"name": "none"}
    origin = Origin(table.name, "evidence table", table.sha256, record, *marks)
    m = np.nan_to_num(table.m)
    terms = (ones, m, 1 - m) if model.occurrence == "single" else (m, ones, 0 * ones)
    figures = table.log_bayes_factor, table.m, table.detected, MissCurves.of_one_term(*terms)
    flags = np.array(table.flags, dtype=object)
    return _assemble(origin, subject, table.bursts, *figures, blank, flags, blank).take(used)


def _assemble(
    origin: Origin,
    subject: Subject,
    bursts: tuple[str, ...],
    log_bayes: Floats,
    m: Floats,
    detected: Flags,
    curves: MissCurves,
    *texts: Any,
) -> ReducedSearch:
    unknown, (detectors, flags, digest) = np.full(len(bursts), np.nan), texts
    return ReducedSearch(
        origin,
        bursts,
        detector=detectors,
        m=m,
        max_snr=unknown,
        duration=unknown,
        spectra=unknown,
        detected=detected,
        _curves=curves,
        log_bayes_factor=log_bayes,
        flags=flags,
        digest=digest,
        subject=subject,
    )
