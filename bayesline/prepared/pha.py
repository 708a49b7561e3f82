"""The numbers of a PHA file of type I or II (OGIP/92-007), and the noise that they have."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.instruments import ogip
from bayesline.instruments.fitsfile import FitsFile, column, has_column
from bayesline.instruments.hdu import Extension
from bayesline.instruments.spectra import whole_counts


@dataclass(frozen=True, eq=False)
class Pha:
    """One spectrum, by channel.

    Attributes
    ----------
    counts
        Rates are turned into counts. NaN where QUALITY marks a channel, or it has no number.
    variance
        Of the counts, if they have Gaussian errors; 0 if they have none. None if they are Poisson.
    systematic
        SYS_ERR, as a fraction of the counts.
    exposure
        In s.
    joined
        1 where GROUPING adds a channel to the one before.
    """

    counts: Floats
    variance: Floats | None
    systematic: Floats
    exposure: Floats
    backscal: Floats
    areascal: Floats
    joined: Floats
    channel: Floats
    origin: float | None

    def on(self, numbers: Floats) -> Pha:
        """Return it on the channels that a response's EBOUNDS lists; NaN in those it lacks."""
        if len(numbers) == len(self.channel):  # by rank: one may count from 0 and the other from 1
            place = np.argsort(numbers, kind="stable")[np.argsort(np.argsort(self.channel))]
        else:
            shift = numbers.min() - self.origin if self.origin in (0, 1) else 0
            row = {number: index for index, number in enumerate((numbers - shift).tolist())}
            place = np.array([row.get(number, -1) for number in self.channel.tolist()])
        if place.min() < 0 or len(set(place.tolist())) < len(place):
            raise InputError(
                f"its {len(self.channel)} channels are not among the {len(numbers)} of the response"
            )

        def spread(values: Floats) -> Floats:
            filled = np.full(len(numbers), np.nan)
            filled[place] = values
            return filled

        own = (getattr(self, each.name) for each in fields(self))
        return Pha(*(spread(v) if isinstance(v, np.ndarray) else v for v in own))  # type: ignore[arg-type]


def stored_values(unit: Extension) -> tuple[str, Floats]:
    """Return the name of the data's column, and its values shaped [spectrum, channel]."""
    name = next((name for name in ("COUNTS", "RATE") if has_column(unit, name)), None)
    if name is None or not unit.rows:
        raise InputError("its SPECTRUM has no COUNTS or RATE")
    return name, np.atleast_2d(column(unit, name, _unit_of(unit, name, name)))


def _unit_of(unit: Extension, name: str, data: str) -> str | None:
    """Return the unit in which to read a column. Rates for each cm² are in AREASCAL's terms."""
    declared = str(unit.about(name, "TUNIT") or "")
    return "count/s" if data == "RATE" and "/" in declared and "cm" not in declared else None


def spectrum_times(file: FitsFile, unit: Extension, count: int) -> Floats:
    """Return each spectrum's start and stop in s from the trigger, or NaN."""
    times = np.full((count, 2), np.nan)
    if count == unit.rows and any(has_column(unit, name) for name in ("TSTART", "TIME")):
        times = np.column_stack(ogip.row_times(file, unit, ogip.row_exposure(file, unit)))
    elif count == 1:
        span = ogip.header_times(file, unit)
        with suppress(InputError):
            if (good := ogip.good_times(file)) is not None:
                # The keywords may be those of the whole observation, and so may the GTI.
                inner = np.array([good[0][0], good[1][-1]])
                span = inner if span is None or span[0] <= inner[0] < inner[1] <= span[1] else span
        times[0] = np.nan if span is None else span
    return np.where(times[:, 1:] > times[:, :1], np.round(times, 6), np.nan)


def read_pha(file: FitsFile) -> list[Pha]:
    """Return each spectrum of a file."""
    unit = ogip.spectrum_unit(file) or file.extension("SPECTRUM")
    name, values = stored_values(unit)
    type_two = unit.values(name).ndim == 2

    def cells(key: str, default: float, wanted: str | None = None) -> Floats:
        if not has_column(unit, key):
            given = file.number(key, unit)
            return np.full(values.shape, default if given is None else given)
        stored = column(unit, key, wanted)
        stored = stored[:, None] if type_two and stored.ndim == 1 else np.atleast_2d(stored)
        if stored.shape[1] not in (1, values.shape[1]):
            raise InputError(f"its {key} column does not match its {name}")
        return np.broadcast_to(stored, values.shape)

    exposure = cells("EXPOSURE", np.nan, "s")
    if not (exposure > 0).any():
        raise InputError("has no positive EXPOSURE")
    scale = exposure if name == "RATE" else 1.0
    backscal, areascal = cells("BACKSCAL", 1), cells("AREASCAL", 1)
    for key, factor in (("BACKSCAL", backscal), ("AREASCAL", areascal)):
        if not (factor > 0).any():
            raise InputError(f"its {key} is not positive")
    good = (cells("QUALITY", 0) == 0) & (exposure > 0) & (backscal > 0) & (areascal > 0)
    good &= np.isfinite(values + exposure + backscal + areascal)
    counts = np.where(good, values * scale, np.nan)
    errors = cells("STAT_ERR", 0, _unit_of(unit, "STAT_ERR", name)) * scale
    variance = None if _is_poisson(file, unit, counts, errors) else errors**2
    if variance is None:
        if (counts < 0).any():
            raise InputError("has negative counts, but no errors (STAT_ERR, with POISSERR = F)")
        counts = whole_counts(counts)
    channel = np.broadcast_to(np.arange(values.shape[1], dtype=float), values.shape)
    channel = cells("CHANNEL", 0) if has_column(unit, "CHANNEL") else channel
    systematic, joined = np.nan_to_num(np.abs(cells("SYS_ERR", 0))), cells("GROUPING", 0) < 0
    variances = [None] * len(values) if variance is None else list(variance)
    columns = counts, variances, systematic, exposure, backscal, areascal, joined * 1.0, channel
    origins = [unit.about("CHANNEL", "TLMIN")] * len(values)
    return [Pha(*row) for row in zip(*columns, origins, strict=True)]


def _is_poisson(file: FitsFile, unit: Extension, counts: Floats, errors: Floats) -> bool:
    """Go by POISSERR, except that many tools set it false and write the errors of counting."""
    said, content = (file.word(key, unit).upper() for key in ("POISSERR", "HDUCLAS2"))
    if said in ("TRUE", "T"):
        return True
    seen = counts[np.isfinite(counts)]
    if (seen < 0).any():
        return False
    if not (errors > 0).any():
        return not (whole_counts(seen) % 1).any()
    if content == "NET" or not (filled := counts > 0.5).any():
        return False
    gehrels = (1 + np.sqrt(counts[filled] + 0.75)) ** 2
    return any(
        np.mean(np.abs(errors[filled] ** 2 / each - 1) < 0.1) >= 0.9
        for each in (counts[filled], gehrels)
    )
