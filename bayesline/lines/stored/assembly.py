"""Bursts' records joined into the groups of a search, and taken out of them again."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesline.display import counted, some
from bayesline.errors import InputError
from bayesline.instruments.names import burst_key
from bayesline.likelihood.durations import CLASSES
from bayesline.lines.patterns.learned import pattern_curves
from bayesline.lines.scoring.family_evidence import describe_family
from bayesline.lines.scoring.samples import SAMPLES
from bayesline.lines.scoring.templates import CELLS_PER_DECADE, MAP_WIDTH, STRENGTHS, cell_centres
from bayesline.lines.settings import Settings
from bayesline.lines.stored.stored_layout import LAYOUT, RAGGED, Record
from bayesline.spectral.shapes import Line
from bayesline.storage.results import Result, labelled


def fixed_parts(settings: Settings) -> dict[str, xr.Dataset]:
    """Return the coordinates and attributes of the groups, which all bursts share."""
    cells = settings.cells
    low, high = (float(10 ** (edge / CELLS_PER_DECADE)) for edge in (cells[0], cells[-1] + 1))
    line = {"line": labelled(np.array(settings.lines, dtype=str), "a given line", "", "line")}
    family = {"family": describe_family(low, high), "family_low": low, "family_high": high}
    grid = {
        "energy": labelled(cell_centres(cells), "the cell's centre", "keV", "energy"),
        "strength": labelled(STRENGTHS, "peak height over the continuum", "1", "strength"),
    }
    return {
        "evidence": xr.Dataset(coords=line, attrs=family),
        "map": xr.Dataset(coords=grid, attrs={"width": MAP_WIDTH}),
        "intervals": xr.Dataset(coords=line),
    }


def joined(records: Sequence[Record], fixed: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the groups that hold these records."""
    energies = np.unique(np.concatenate([np.zeros(0), *(each.z_energy for each in records)]))
    sizes = {"duration": CLASSES, "sample": SAMPLES, "z_energy": len(energies)}
    sizes |= {str(name): size for each in fixed.values() for name, size in each.sizes.items()}
    groups = {}
    for group, layout in LAYOUT.items():
        first, variables = RAGGED.get(group, ("burst",))[0], {}
        for name, (meaning, unit, *dims) in layout.items():
            parts = [each.groups[group][name] for each in records]
            if name == "z":
                parts = [_on_grid(z, r, energies) for z, r in zip(parts, records, strict=True)]
            empty = np.zeros((0, *(sizes[each] for each in dims)), float if unit else str)
            values = np.concatenate(parts or [empty])
            variables[name] = labelled(values, meaning, unit, (first, *dims))
        shared = fixed.get(group, xr.Dataset())
        groups[group] = xr.Dataset(variables, shared.coords, shared.attrs)
        if group not in RAGGED:
            groups[group].coords["burst"] = groups["/"]["burst"].variable
    for group, (_, name) in RAGGED.items():
        counts = [len(next(iter(each.groups[group].values()))) for each in records]
        groups["/"][name] = labelled(np.array(counts, int), f"its rows of {group}", dims="burst")
    groups["curves"].coords["z_energy"] = labelled(energies, "a line's centre", "keV", "z_energy")
    return groups


def _on_grid(z: np.ndarray, record: Record, energies: np.ndarray) -> np.ndarray:
    if len(record.z_energy) == len(energies):
        return z
    padded = np.full((len(z), len(energies)), np.nan, np.float32)
    padded[:, np.searchsorted(energies, record.z_energy)] = z
    return padded


def records_in(search: Result) -> Iterator[Record]:
    """Yield the record of each burst of a search."""
    groups, count = {"/": search.dataset, **search.groups}, search.dataset.sizes["burst"]
    values = {g: {name: groups[g][name].to_numpy() for name in LAYOUT[g]} for g in LAYOUT}
    ends = dict.fromkeys(LAYOUT, np.arange(count + 1))
    ends |= {
        g: np.r_[0, search.dataset[name].to_numpy().cumsum()] for g, (_, name) in RAGGED.items()
    }
    energies = groups["curves"]["z_energy"].to_numpy()
    for index in range(count):
        rows = {group: slice(*ends[group][index : index + 2]) for group in LAYOUT}
        own = {g: {name: each[rows[g]] for name, each in values[g].items()} for g in LAYOUT}
        yield Record(own, energies)


def distinct(records: Sequence[Record]) -> tuple[list[Record], list[tuple[Record, Record]]]:
    """Return the first record of each burst, by name and by counts; and each repeat with it."""
    seen: dict[object, Record] = {}
    kept, repeats = [], []
    for record in records:
        keys = burst_key(record.name), ("digest", record["digest"])
        if earlier := seen.get(keys[0]) or seen.get(keys[1]):
            repeats.append((record, earlier))
        else:
            kept.append(record)
        seen |= dict.fromkeys(keys, earlier or record)
    return kept, repeats


def merged(searches: Sequence[Result]) -> tuple[xr.Dataset, dict[str, xr.Dataset], dict[str, Any]]:
    """Return the root, the groups and the changed attributes of searches that are joined."""
    first = searches[0]
    lines = [Line.parse(text) for text in json.loads(first.attrs["lines"])]
    records: list[Record] = []
    for each in searches:
        own = [Line.parse(text) for text in json.loads(each.attrs["lines"])]
        differences = {
            "--line": set(own) != set(lines),
            "--range": not each.groups["map"]["energy"].equals(first.groups["map"]["energy"]),
            "--threshold": each.attrs["threshold"] != first.attrs["threshold"],
        }
        if options := [option for option, differs in differences.items() if differs]:
            raise InputError(f"searches with another {' and '.join(options)} cannot be merged")
        order = {"line": [own.index(line) for line in lines]} if lines else {}
        aligned = {name: g.isel(order, missing_dims="ignore") for name, g in each.groups.items()}
        records += records_in(type(each)(each.dataset, aligned))
    kept, repeats = distinct(records)
    fixed = {
        name: first.groups[name].drop_vars([*LAYOUT[name], "burst"])
        for name in ("evidence", "map", "intervals")
    }
    groups = joined(sorted(kept, key=lambda each: each.name), fixed)
    patterns = {
        (group.attrs["instrument"], group.attrs["origin"]): group
        for each in searches
        for name, group in each.groups.items()
        if name not in LAYOUT
    }
    groups |= {f"pattern_{index}": group for index, group in enumerate(patterns.values())}
    names = {burst_key(each.name) for each in kept}
    left_out = {
        json.dumps(entry): entry
        for each in searches
        for entry in json.loads(each.attrs["left_out"])
        if entry["scope"] != "burst" or burst_key(entry["burst"]) not in names
    }
    again = some({record.name for record, _ in repeats})
    attrs = {
        "notes": [f"Given more than once, and counted once, as first given: {again}."][
            : len(repeats)
        ],
        "left_out": list(left_out.values()),
        "pattern": pattern_words(groups["detectors"]),
        "simulated": bool(groups["/"]["simulated"].any()),
    }
    return groups.pop("/"), groups, attrs


def _patterns(detectors: xr.Dataset) -> list[tuple[str, str]]:
    columns = (detectors[name].to_numpy().tolist() for name in ("instrument", "pattern"))
    return sorted(set(zip(*columns, strict=True)))


def pattern_words(detectors: xr.Dataset) -> str:
    """Say which pattern each kind of detector was given."""
    return ". ".join(f"{kind}: {origin}" for kind, origin in _patterns(detectors))


def patterns_used(detectors: xr.Dataset, settings: Settings) -> dict[str, xr.Dataset]:
    """Return the groups that show the learned patterns that were applied."""
    learned = settings.patterns or {}
    kinds = sorted({kind for kind, _ in _patterns(detectors)} & set(learned))
    return {f"pattern_{n}": pattern_curves(kind, learned[kind]) for n, kind in enumerate(kinds)}


def assumptions(
    root: xr.Dataset, groups: Mapping[str, xr.Dataset], settings: Settings
) -> Iterator[str]:
    """Yield the notes on what a search took for granted."""
    if count := int(root["simulated"].sum()):
        yield f"The spectra of {counted(count, 'burst')} are simulated."
    detectors = groups["detectors"]
    for kind, origin in _patterns(detectors):
        yield f"Pattern of {kind}: {origin}."
    learned, kinds = settings.patterns or {}, {kind for kind, _ in _patterns(detectors)}
    taught = {burst_key(name) for kind in kinds & set(learned) for name in learned[kind].taught_by}
    if own := [name for name in root["burst"].to_numpy().tolist() if burst_key(name) in taught]:
        yield f"The pattern was learned in part from {some(own)}, so it may hide a line of theirs."
    columns = (detectors[name].to_numpy().tolist() for name in ("instrument", "statistic"))
    if used := sorted(set(zip(*columns, strict=True))):
        yield f"Likelihood: {'; '.join(f'{statistic} for {kind}' for kind, statistic in used)}."
    evidence, energy = groups["evidence"], root["energy"].to_numpy()
    low, high = evidence.attrs["family_low"], evidence.attrs["family_high"]
    beyond = (root["detected"].to_numpy() > 0) & ((energy < low) | (energy > high))
    if beyond.any():
        yield (
            f"The line of {some(root['burst'].to_numpy()[beyond].tolist())} lies outside the "
            f"default family's {low:.3g} to {high:.5g} keV, so ln B and m do not count it. "
            "--range moves the family."
        )
    for text in evidence["line"].to_numpy().tolist() if root.sizes["burst"] else ():
        if not evidence["line_log_bayes"].sel(line=text).any():
            yield f"The line {text} lies outside the energies of every burst."
