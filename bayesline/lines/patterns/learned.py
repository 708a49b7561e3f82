"""Learned patterns as a result: printed, stored, and read back for a search."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.display import Grid, Sheet, counted, number
from bayesline.errors import InputError
from bayesline.files import PathLike, at_home
from bayesline.lines.patterns.pattern import Pattern
from bayesline.storage.results import Result, labelled
from bayesline.tables import netcdf

#: GBM's pattern, which analyses/gbm_pattern.py learns.
SHIPPED = Path(__file__).with_name("gbm_pattern.nc")


def pattern_curves(instrument: str, pattern: Pattern) -> xr.Dataset:
    """Return δ, and one detector's scatter about it, against energy."""
    variance = (pattern.shared**2).sum(axis=1) + (pattern.own**2).sum(axis=1)
    scatter = np.sqrt(variance + pattern.channel_scatter**2)
    return xr.Dataset(
        {
            "offset": labelled(pattern.offset, "fractional excess of counts", dims="energy"),
            "scatter": labelled(scatter, "1σ of one detector about the offset", dims="energy"),
        },
        {"energy": labelled(np.exp(pattern.log_energy), "channel energy", "keV", "energy")},
        {"instrument": instrument, "origin": pattern.origin},
    )


class LearnedPattern(Result):
    """What `learn_pattern` returns. The groups ``pattern_<n>`` each hold one kind of detector."""

    kind = "pattern"

    @classmethod
    def of(
        cls,
        patterns: Mapping[str, Pattern],
        scatters: Mapping[str, Mapping[str, float]],
        left_out: Sequence[Mapping[str, Any]] = (),
        notes: Iterable[str] = (),
        simulated: bool = False,
    ) -> LearnedPattern:
        """Gather each kind's pattern, and the parts of its scatter."""
        groups = {}
        for index, (kind, pattern) in enumerate(sorted(patterns.items())):
            group = groups[f"pattern_{index}"] = pattern_curves(kind, pattern)
            for name, whose in (("shared", "all detectors'"), ("own", "each detector's")):
                modes, dims = getattr(pattern, name).astype(np.float32), ("energy", f"{name}_mode")
                group[name] = labelled(modes, f"root of the covariance of {whose} error", dims=dims)
            group["channel_scatter"] = labelled(pattern.channel_scatter, "scatter of one channel")
            group.attrs |= {
                "bursts": json.dumps(sorted(pattern.taught_by)),
                "scatters": json.dumps(dict(scatters[kind])),
            }
        attrs = cls._attrs(notes, left_out=list(left_out), simulated=simulated)
        return cls(xr.Dataset(attrs=attrs), groups)

    def patterns(self, name: str = "a pattern") -> dict[str, Pattern]:
        """Return each kind's pattern, whose origin has this `name` and a digest of its values."""
        made = {}
        for group in self.groups.values():
            values = [group[key].to_numpy().astype(float) for key in ("offset", "shared", "own")]
            grid, channel = np.log(group["energy"].to_numpy()), float(group["channel_scatter"])
            finite = np.isfinite(np.r_[grid, channel, *(each.ravel() for each in values)]).all()
            if not finite or values[0].min() <= -1:
                raise InputError(f"{name}: the pattern was altered or damaged")
            digest = hashlib.sha256(b"".join(each.tobytes() for each in values)).hexdigest()[:10]
            bursts = tuple(json.loads(group.attrs["bursts"]))
            origin = f"{name} ({digest}), learned from {counted(len(bursts), 'burst')}"
            offset, shared, own = values
            made[group.attrs["instrument"]] = Pattern(
                grid, offset, shared, own, channel, origin, bursts
            )
        return made

    def _figures(self) -> Mapping[str, Any]:
        def figures(group: xr.Dataset) -> dict[str, Any]:
            top = group.isel(energy=int(np.abs(group["offset"].to_numpy()).argmax()))
            return {
                "instrument": group.attrs["instrument"],
                "bursts": json.loads(group.attrs["bursts"]),
                "largest_offset": top["offset"],
                "largest_offset_energy": top["energy"],
                "scatter": json.loads(group.attrs["scatters"]),
            }

        patterns = [figures(group) for group in self.groups.values()]
        return {"patterns": patterns, "left_out": json.loads(self.attrs["left_out"])}

    def to_dataframe(self) -> pd.DataFrame:
        """Return each kind's offset and scatter against energy."""
        frames = {
            group.attrs["instrument"]: group[["offset", "scatter"]].to_dataframe()
            for group in self.groups.values()
        }
        return pd.concat(frames, names=["instrument"]).reset_index()

    def _sheet(self) -> Sheet:
        rows = [
            [
                each.instrument,
                str(len(each.bursts)),
                f"{each.largest_offset:+.1%}",
                number(each.largest_offset_energy, 3),
                *(f"{each.scatter[part]:.2%}" for part in ("shared", "own", "channel")),
            ]
            for each in self.to_dict()["patterns"]
        ]
        headings = ["Detector", "Bursts", "Largest offset", "at keV", "Shared", "Own", "Channel"]
        title = "Repeating residuals" + " of simulated bursts" * self.attrs["simulated"]
        lead = ["The last three columns are the scatter about them, away from edges."]
        return Sheet(title, lead, [Grid(headings, rows)], self.notes)


def load_patterns(source: PathLike | LearnedPattern) -> dict[str, Pattern] | None:
    """Return the shipped patterns, overlaid with those of a file or result; None for "none"."""
    if isinstance(source, str) and source.lower() == "none":
        return None
    shipped = _read(SHIPPED).patterns("the shipped pattern")
    if isinstance(source, LearnedPattern):
        return shipped | source.patterns()
    if source == "default":
        return shipped
    if not isinstance(source, str | Path):
        raise InputError(f"the pattern must be 'default', 'none' or a file, not {source!r}")
    try:
        return shipped | _read(at_home(source)).patterns(Path(source).name)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{source}: the pattern was altered or damaged ({error})") from None


def _read(path: Path) -> LearnedPattern:
    groups = netcdf.read_groups(path)
    root = groups.pop("/")
    if root.attrs.get("kind") != LearnedPattern.kind:
        raise InputError(f"{path}: holds no pattern; `bayesline pattern` learns one")
    return LearnedPattern(root, groups)
