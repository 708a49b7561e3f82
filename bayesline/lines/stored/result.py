"""A search of many bursts: put together from their records, printed, exported and stored."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.display import Grid, Sheet, counted, number
from bayesline.errors import InputError, suggestion
from bayesline.files import PathLike
from bayesline.instruments.names import burst_key
from bayesline.lines.flags import FLAGS
from bayesline.lines.settings import Settings
from bayesline.lines.stored import assembly
from bayesline.lines.stored.stored_layout import LAYOUT, RAGGED, SMALLEST_P, Record
from bayesline.storage.results import Result
from bayesline.tables.export import table_format, write_table

_NAMES = list(LAYOUT["/"])
_CANDIDATE = _NAMES[_NAMES.index("energy") :]
_SHOWN = 30  # bursts in the terminal, besides all that are detected


class Search(Result):
    """What `search` returns. It is a survey for `fit` and the other questions."""

    kind = "search"
    #: How many bursts an earlier run had finished. It is not stored, as it changes no figure.
    reused = 0

    @classmethod
    def of(
        cls,
        records: Iterable[Record],
        settings: Settings,
        left_out: Sequence[Mapping[str, Any]] = (),
        notes: Iterable[str] = (),
        **inputs: Any,
    ) -> Search:
        """Gather the records of bursts that were searched with these settings."""
        ordered = sorted(records, key=lambda each: each.name)
        groups = assembly.joined(ordered, assembly.fixed_parts(settings))
        groups |= assembly.patterns_used(groups["detectors"], settings)
        root = groups.pop("/")
        root.attrs = cls._attrs(
            [*assembly.assumptions(root, groups, settings), *notes],
            left_out=list(left_out),
            lines=settings.lines,
            energy_range=list(settings.energies or ()),
            threshold=settings.threshold,
            seed=settings.seed,
            pattern=assembly.pattern_words(groups["detectors"]),
            simulated=bool(root["simulated"].any()),
            **inputs,
        )
        return cls(root, groups)

    @classmethod
    def merged(cls, searches: Sequence[Search]) -> Search:
        """Join searches of the same lines and energies. A burst that is repeated counts once."""
        root, groups, attrs = assembly.merged(searches)
        notes = [note for each in searches for note in each.notes] + attrs.pop("notes")
        root.attrs = searches[0].attrs | cls._attrs(notes, **attrs)
        return cls(root, groups)

    def _index(self, burst: str) -> int:
        names = [str(name) for name in self.dataset["burst"].to_numpy()]
        keys = names if burst in names else [burst_key(name) for name in names]
        if (key := burst if burst in names else burst_key(str(burst))) not in keys:
            raise InputError(f"the search has no burst {burst!r}. {suggestion(burst, names[:50])}")
        return keys.index(key)

    def rows(self, group: str, burst: str) -> xr.Dataset:
        """Return one burst's part of a group, such as ``"spectra"`` or ``"curves"``."""
        if group not in self.groups or group not in LAYOUT:
            raise InputError(f"no group {group!r}. {suggestion(group, list(LAYOUT)[1:])}")
        index = self._index(burst)
        if group not in RAGGED:
            return self.groups[group].isel(burst=index)
        dimension, counts = RAGGED[group][0], self.dataset[RAGGED[group][1]].to_numpy()
        start = int(counts[:index].sum())
        return self.groups[group].isel({dimension: slice(start, start + counts[index])})

    def residuals(self, burst: str | None = None) -> pd.DataFrame:
        """Return each channel's counts, models and residuals in σ, in the candidate's interval."""
        root, frame = self.dataset, self.groups["spectra"].to_dataframe().reset_index(drop=True)
        owner = np.arange(root.sizes["burst"]).repeat(root["channel_count"].to_numpy())
        first = np.r_[0, root["detector_count"].to_numpy().cumsum()][owner]
        frame["detector"] = self.groups["detectors"]["name"].to_numpy()[first + frame["detector"]]
        frame.insert(0, "burst", root["burst"].to_numpy()[owner])
        net, error = frame["counts"] - frame["background"], frame["error"].replace(0, np.nan)
        frame["residual"] = (net - frame["continuum"]) / error
        frame["residual_with_line"] = (net - frame["with_line"]) / error
        return frame if burst is None else frame[owner == self._index(burst)].reset_index(drop=True)

    def to_dataframe(self) -> pd.DataFrame:
        """Return each burst with its best candidate, the most significant first."""
        frame = pd.DataFrame({name: self.dataset[name].to_numpy() for name in _NAMES})
        frame = frame.astype({"detected": bool, "simulated": bool}).drop(columns="digest")
        frame = frame.rename(columns={"detector_names": "detectors"})
        return frame.sort_values(["log10_p_value", "burst"], kind="stable")

    def save_table(self, path: PathLike) -> None:
        """Write the candidates as CSV (``.csv``), or their main figures as LaTeX (``.tex``)."""
        frame = self.to_dataframe()
        if table_format(path) == ".tex":
            headings, rows = _table(frame)
            frame = pd.DataFrame(rows, columns=headings).drop(columns=["ln B", "Flags"])
            frame["p"] = [p if p.startswith("<") else float(p) for p in frame["p"]]
            frame["Detected"] = frame["Detected"] == "yes"  # uniform text may be left to a comment
            if self.attrs["simulated"]:
                frame["Simulated"] = self.to_dataframe()["simulated"].to_numpy()
        flagged = self.to_dataframe().query("flags != ''")
        notes = [f"{each.burst} is flagged: {each.flags}" for each in flagged.itertuples()]
        write_table(frame, path, [self._title(), *self.notes, *notes])

    def _figures(self) -> Mapping[str, Any]:
        detectors = self.groups["detectors"].to_dataframe().to_dict("records")
        ends = np.r_[0, self.dataset["detector_count"].to_numpy().cumsum()]
        bursts = []
        for index, row in self.to_dataframe().to_dict("index").items():
            own = detectors[ends[index] : ends[index + 1]]
            candidate = {name: row.pop(name) for name in _CANDIDATE}
            candidate["detectors"] = [
                {"detector": d["name"], "strength": d["strength"], "error": d["strength_error"]}
                for d in own
            ]
            row |= {
                "detectors": [each["name"] for each in own],
                "statistics": {each["name"]: each["statistic"] for each in own},
                "flags": row["flags"].split(),
                "candidate": None if np.isnan(candidate["energy"]) else candidate,
            }
            bursts.append(row)
        settings = {key: self.attrs[key] for key in ("threshold", "seed", "pattern")}
        lists = {key: json.loads(self.attrs[key]) for key in ("left_out", "lines")}
        return {"bursts": bursts, **lists, **settings}

    def _title(self) -> str:
        noun = "simulated burst" if self.dataset["simulated"].all() else "burst"
        return f"Line search of {counted(self.dataset.sizes['burst'], noun)}"

    def _sheet(self) -> Sheet:
        frame, left_out = self.to_dataframe(), json.loads(self.attrs["left_out"])
        shown = frame[(np.arange(len(frame)) < _SHOWN) | frame["detected"]]
        found = int(frame["detected"].sum())
        lead = [
            f"{f'A line is detected in {found}' if found else 'No line is detected'} at p < "
            f"{self.attrs['threshold']:g}, after all of a burst's trials."
        ]
        if len(shown) < len(frame):
            lead.append(f"These are the {len(shown)} most significant; --table lists them all.")
        grids = [Grid(*_table(shown))] if len(frame) else []
        if lost := [each for each in left_out if each["scope"] == "burst"]:
            rows = [[each["burst"], each["reason"]] for each in lost[:_SHOWN]]
            grids.append(Grid([f"Not searched ({len(lost)})", "Reason"], rows, labels=2))
        raised = {name for each in shown["flags"] for name in each.split()}
        notes = [f"{name}: {meaning}." for name, meaning in FLAGS.items() if name in raised]
        if files := len(left_out) - len(lost):
            notes.append(f"{counted(files, 'file')} not used: left_out in --json has the reasons.")
        if len(own := self.notes) > _SHOWN:
            own = [*own[:_SHOWN], f"And {len(own) - _SHOWN} more notes: --json has them all."]
        return Sheet(self._title(), lead, grids, [*notes, *own])


def _table(frame: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    def row(each: Any) -> list[str]:
        kind = ("emission" if each.strength > 0 else "absorption") + " pair" * (each.harmonic > 0)
        line = [
            kind,
            _with_error(each.energy, each.energy_error),
            _with_error(each.equivalent_width, each.equivalent_width_error),
            f"{each.t_start:.2f} to {each.t_stop:.2f}",
            f"{each.significance:.1f}",
        ]
        return [
            each.burst,
            "yes" if each.detected else "no",
            "<" * (each.p_value <= SMALLEST_P) + f"{each.p_value:.2g}",
            *(["-"] * len(line) if np.isnan(each.energy) else line),
            number(round(each.log_bayes_factor, 2) + 0.0, 4),
            each.flags,
        ]

    headings = ["Burst", "Detected", "p", "Best", "E (keV)", "EW (keV)", "Time (s)", "σ"]
    return [*headings, "ln B", "Flags"], [row(each) for each in frame.itertuples()]


def _with_error(value: float, error: float) -> str:
    if not 0 < error < np.inf:
        return number(value, 3)
    digits = max(1 - int(np.floor(np.log10(min(error, value)))), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}"
