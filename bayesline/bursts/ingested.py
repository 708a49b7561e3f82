"""A survey made from mission files, with the account of how it was made."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesline.bursts.flags import FLAGS
from bayesline.display import Grid, Sheet, counted
from bayesline.instruments.inventory import LeftOut
from bayesline.survey.lightcurves import Burst, Detector, LightCurves


@dataclass(frozen=True, eq=False, repr=False)
class IngestedSurvey(LightCurves):
    """What `ingest` returns: `LightCurves` that `fit` and `save_survey` take as they are.

    Attributes
    ----------
    left_out
        Every file that was not used, each with ``file`` and ``reason``.
    notes
        Sentences on what was assumed, and on what calls for caution.
    """

    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[str, ...] = ()
    _files: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    _given_windows: frozenset[str] = frozenset()
    _needless: frozenset[str] = frozenset()

    @property
    def flags(self) -> dict[tuple[str, str], list[str]]:
        """The flags of each light curve that has any, by burst and detector."""
        return {
            (burst.name, detector.name): detector.record["flags"].split()
            for burst in self.bursts
            for detector in burst.detectors
            if detector.record["flags"]
        }

    @property
    def windows(self) -> pd.DataFrame:
        """Each burst's window in s from the trigger, as a table that `ingest` takes back."""
        rows = [(burst.name, *_window(burst)) for burst in self.bursts]
        return pd.DataFrame(rows, columns=["burst", "t_start", "t_stop"])

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with ``--json``."""
        bursts = [
            {
                "burst": burst.name,
                "window": list(_window(burst)),
                "window_given": burst.name in self._given_windows,
                "detected": burst.detected if self.detections_given else None,
                "flags": _flags(burst),
                "detectors": [self._describe(burst, each) for each in burst.detectors],
            }
            for burst in self.bursts
        ]
        left_out = [{"file": each.file, "reason": each.reason} for each in self.left_out]
        return {"bursts": bursts, "left_out": left_out, "notes": list(self.notes)}

    def _describe(self, burst: Burst, detector: Detector) -> dict[str, Any]:
        return {
            "detector": detector.name,
            "instrument": detector.record["instrument"],
            "files": self._files[burst.name, detector.name],
            "bins": len(detector),
            "band_width": detector.band_width,
            "angle": detector.angle,
            "e_low": detector.e_low,
            "flags": detector.record["flags"].split(),
        }

    def _sheet(self, notes: bool = True) -> Sheet:
        rows = [
            (
                burst.name + " (line)" * burst.detected,
                " ".join(detector.name for detector in burst.detectors),
                " ".join(_flags(burst)) or "-",
                "given" if burst.name in self._given_windows else "automatic",
                *(f"{time:.3f}" for time in _window(burst)),
            )
            for burst in self.bursts
        ]
        headings = ("burst", "detectors", "flags", "window", "start (s)", "stop (s)")
        curves = sum(len(burst.detectors) for burst in self.bursts)
        unusable = [each for each in self.left_out if each.file not in self._needless]
        title = (
            f"{counted(len(self), 'simulated ' * self.simulated + 'burst')}, "
            f"{counted(curves, 'light curve')}; "
            f"{counted(len(unusable), 'file')} left out"
        )
        raised = {name for names in self.flags.values() for name in names}
        lines = [f"{name}: {meaning}." for name, meaning in FLAGS.items() if name in raised]
        lines += [f"Left out {each.file}: {each.reason}." for each in unusable]
        if self._needless:
            lines.append(
                f"Not needed: {counted(len(self._needless), 'file')}, such as spare responses, "
                "duplicates and BGO data. --json lists them under left_out."
            )
        return Sheet(title, (), [Grid(headings, rows, labels=4)], [*lines, *self.notes * notes])

    def __repr__(self) -> str:
        return self._sheet().to_text(wrap=False)

    def _repr_html_(self) -> str:
        return self._sheet().to_html()


def _window(burst: Burst) -> tuple[float, float]:
    record = burst.detectors[0].record
    return record["window_start"], record["window_stop"]


def _flags(burst: Burst) -> list[str]:
    raised = {name for each in burst.detectors for name in each.record["flags"].split()}
    return [name for name in FLAGS if name in raised]
