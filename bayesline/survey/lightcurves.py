"""A survey of light curves: for each burst, each detector's counts in time bins."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.arrays import Floats
from bayesline.errors import InputError, printable, quoted, suggestion

#: Unit and meaning of the columns that change from bin to bin.
BIN_COLUMNS = {
    "t_start": ("s", "start of the time bin"),
    "t_stop": ("s", "end of the time bin"),
    "counts": ("count", "counts in the band, background included"),
    "background_rate": ("count/s", "background rate in the band"),
}
#: Unit and meaning of the columns with one value for each detector.
DETECTOR_COLUMNS = {
    "band_width": ("keV", "width of the band"),
    "angle": ("deg", "angle from the burst to the detector normal"),
    "e_low": ("keV", "lowest usable energy"),
}
#: Optional numbers, one for each detector, that say how a light curve was made.
RECORD_COLUMNS = {
    "band_low": ("keV", "lower end of the nominal band"),
    "band_high": ("keV", "upper end of the nominal band"),
    "window_start": ("s", "start of the burst window"),
    "window_stop": ("s", "end of the burst window"),
}
#: Optional text, one for each detector.
RECORD_LABELS = ("instrument", "flags")
REQUIRED_COLUMNS = ("burst", "detector", *BIN_COLUMNS, *DETECTOR_COLUMNS)


@dataclass(frozen=True, eq=False)
class Detector:
    """One detector's light curve of one burst, in time order. Units are the columns'."""

    name: str
    t_start: Floats
    t_stop: Floats
    counts: Floats
    background_rate: Floats
    band_width: float
    angle: float
    e_low: float
    record: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def background(self) -> Floats:
        """Expected background counts in each bin."""
        return self.background_rate * (self.t_stop - self.t_start)

    def edges(self, origin: float = 0.0) -> Floats:
        """Return the N + 1 bin edges in s after `origin`. In a gap, the edge is its middle."""
        start, stop = self.t_start - origin, self.t_stop - origin
        return np.concatenate([start[:1], (stop[:-1] + start[1:]) / 2, stop[-1:]])


@dataclass(frozen=True, eq=False)
class Burst:
    """One burst: its detectors in order of name, and whether a line was detected in it."""

    name: str
    detectors: tuple[Detector, ...]
    detected: bool = False
    place: str = field(default="", repr=False)  # its file and first row, for messages


@dataclass(frozen=True, eq=False, repr=False)
class LightCurves:
    """A survey of light curves. Make one with `load_survey`, which checks it.

    Attributes
    ----------
    bursts
        In order of name. ``survey["name"]`` finds one.
    detections_given
        False if the table had no ``detected`` column, so that no detection is assumed.
    simulated
        True for simulated data. Every result made from it says so.
    cautions
        What was doubtful when it was read. They are saved with it, and results repeat them.
    """

    bursts: tuple[Burst, ...]
    name: str = "survey"
    detections_given: bool = True
    simulated: bool = False
    cautions: tuple[str, ...] = field(default=(), kw_only=True)

    def __len__(self) -> int:
        return len(self.bursts)

    def __getitem__(self, name: str) -> Burst:
        for burst in self.bursts:
            if burst.name == name:
                return burst
        hint = suggestion(name, [burst.name for burst in self.bursts])
        raise InputError(
            f"{self.name} has no burst {quoted(name)}. {hint if len(hint) < 200 else ''}"
        )

    def __iter__(self) -> Any:
        return iter(self.bursts)

    def __repr__(self) -> str:
        curves = [detector for burst in self.bursts for detector in burst.detectors]
        return (
            f"<LightCurves {printable(self.name)}: {len(self)} "
            f"{'simulated ' * self.simulated}bursts, {len(curves)} light curves, "
            f"{sum(map(len, curves))} bins, {self.detections} detections>"
        )

    @property
    def detections(self) -> int:
        """The number of bursts with a detected line."""
        return sum(burst.detected for burst in self.bursts)

    @cached_property
    def sha256(self) -> str:
        """A hash of the values that enter a result, whatever their file format and row order."""
        digest = hashlib.sha256()
        for burst in self.bursts:
            for detector in burst.detectors:
                scalars = [getattr(detector, name) for name in DETECTOR_COLUMNS]
                head = [burst.name, burst.detected, detector.name, len(detector), *scalars]
                digest.update(json.dumps(head).encode())
                for name in BIN_COLUMNS:
                    digest.update(np.ascontiguousarray(getattr(detector, name), dtype="<f8").data)
        return digest.hexdigest()

    def to_dataframe(self) -> pd.DataFrame:
        """Return the table that `load_survey` reads: one row for each bin of each detector."""
        owners = [burst for burst in self.bursts for _ in burst.detectors]
        curves = [detector for burst in self.bursts for detector in burst.detectors]
        row_owner = np.repeat(np.arange(len(curves)), [len(curve) for curve in curves])

        def spread(values: list[Any]) -> Any:
            return np.array(values, dtype=object if isinstance(values[0], str) else None)[row_owner]

        columns = {
            "burst": spread([burst.name for burst in owners]),
            "detector": spread([curve.name for curve in curves]),
        }
        for name in BIN_COLUMNS:
            columns[name] = np.concatenate([getattr(curve, name) for curve in curves])
        for name in DETECTOR_COLUMNS:
            columns[name] = spread([getattr(curve, name) for curve in curves])
        if self.detections_given:
            columns["detected"] = spread([np.int8(burst.detected) for burst in owners])
        for name in (*RECORD_LABELS, *RECORD_COLUMNS):
            if all(name in curve.record for curve in curves):
                columns[name] = spread([curve.record[name] for curve in curves])
        if self.simulated:
            columns["simulated"] = np.ones(len(row_owner), dtype=np.int8)
        return pd.DataFrame(columns, copy=False)

    def to_dataset(self) -> xr.Dataset:
        """Return the same table as a Dataset along ``row``, with units and long names."""
        frame = self.to_dataframe()
        dataset = xr.Dataset({name: ("row", frame[name].to_numpy()) for name in frame})
        for name, (unit, meaning) in (BIN_COLUMNS | DETECTOR_COLUMNS | RECORD_COLUMNS).items():
            if name in dataset:
                dataset[name].attrs = {"units": unit, "long_name": meaning}
        return dataset
