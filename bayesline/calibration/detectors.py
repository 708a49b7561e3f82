"""A detector for injections: its response, and the background from the matching data file."""

from __future__ import annotations

import dataclasses
import glob
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayesline.arrays import Floats, Interval
from bayesline.bursts.band_curve import live_share
from bayesline.errors import InputError, quoted, require_number, warn
from bayesline.files import PathLike
from bayesline.instruments.matrices import photon_paths
from bayesline.instruments.names import detector_key
from bayesline.instruments.reading import read_spectra
from bayesline.instruments.responses import Response, Responses, read_responses, split_path
from bayesline.instruments.spectra import FILE_FLAGS, Spectra
from bayesline.prepared.catalogue import ARF, SPECTRUM, Shelf
from bayesline.prepared.injection import arf_for, link_to, prepared_detector
from bayesline.spectral.instrument_defaults import DEFAULTS, fit_range, instrument_for

_BEFORE_TRIGGER = -5.0  # s; a burst often starts a little before it triggers
_ENOUGH = 200.0  # s of background


def require_interval(name: str, value: Any, **bounds: float) -> Interval:
    """Return two rising numbers, or raise `InputError`."""
    if isinstance(value, str) or np.ndim(value) != 1 or len(value) != 2:
        raise InputError(f"{name} must be two numbers, not {quoted(value)}")
    low = require_number(f"the lower end of {name}", value[0], **bounds)
    return low, require_number(f"the upper end of {name}", value[1], above=low)


def default_fit_range(response: Response) -> Interval:
    """Return the instrument's usual range, or else all channels but the first and the last."""
    instrument = instrument_for(response.telescope, response.instrument, response.detector)
    return fit_range(instrument, response.channels)


def load_detectors(
    responses: PathLike | Sequence[PathLike],
    backgrounds: Any,
    angles: float | Sequence[float] | None,
    time: float,
    interval: Interval | None,
    arfs: PathLike | Sequence[PathLike] | None = None,
) -> list[tuple[Response, Floats]]:
    """Return each response with its angle, and its background in count/s by channel."""
    paths = [responses] if isinstance(responses, str | os.PathLike) else list(responses)
    if not paths:
        raise InputError("give at least one response file")
    one_file = backgrounds is None or isinstance(backgrounds, str | os.PathLike)
    if one_file or all(isinstance(rate, float | int | np.number) for rate in backgrounds):
        backgrounds = [backgrounds]
    backgrounds = list(backgrounds) * (len(paths) if len(backgrounds) == 1 else 1)
    given = [None] * len(paths) if angles is None else np.ravel(angles).tolist()
    areas: list[Any] = [arfs] if arfs is None or isinstance(arfs, str | os.PathLike) else [*arfs]
    areas, shelf = areas * (len(paths) if len(areas) == 1 else 1), Shelf()
    for name, values in (("backgrounds", backgrounds), ("angles", given), ("ARFs", areas)):
        if len(values) != len(paths):
            raise InputError(f"{len(values)} {name} were given for {len(paths)} responses")
    detectors = [
        _detector(os.path.expanduser(path), time, background, angle, arf, interval, shelf)
        for path, background, angle, arf in zip(paths, backgrounds, given, areas, strict=True)
    ]
    if len(kinds := {response.instrument for response, _ in detectors}) > 1:
        raise InputError(f"the responses mix {' and '.join(sorted(kinds))}; calibrate each alone")
    return detectors


def _detector(
    file: str,
    time: float,
    background: Any,
    angle: float | None,
    arf: PathLike | None,
    interval: Interval | None,
    shelf: Shelf,
) -> tuple[Response, Floats]:
    first = link_to(file, shelf)
    ancillary = None if arf is None else link_to(os.path.expanduser(arf), shelf)
    if arf is not None and not (ancillary and ancillary.entry.role == ARF):
        raise InputError(f"{arf}: holds no effective area (a SPECRESP column)")
    from_file = background is None or isinstance(background, str | os.PathLike)
    is_spectrum = first is not None and first.entry.role == SPECTRUM
    series, fault, timed = None, None, False
    if is_spectrum:
        fault = InputError(f"{file}: is a spectrum, and takes its background only from a file")
    elif from_file:
        try:
            path = background or _data_file_beside(Path(split_path(file)[0]))
            spectra = read_spectra(path)
            timed = len(spectra.t_start) > 1
            series = spectra, path, _mean_rate(spectra, interval, path)
        except InputError as error:
            fault = error
    if fault is None:
        ancillary = ancillary or (first and arf_for(first.entry, shelf))
        matrices = read_responses(file, ancillary.entry.path if ancillary else None)
        response, rate = _from_series(matrices, time, series, background)
    else:
        # Without quiet time to average, the background may be a prepared one.
        found = None
        if first and from_file and (interval is None or is_spectrum or not timed):
            found = prepared_detector(first, background, ancillary, time, shelf)
        if found is None:
            if not is_spectrum:
                read_responses(file)  # a fault of the response is told first
            raise fault
        response, rate = found
        if angle is None and math.isnan(response.angle):
            warn(f"{response.source}: gives no burst angle, so 0° is recorded; --angle sets one.")
            angle = 0.0
    if interval is not None and series is None:
        warn(f"--background-interval has no effect on {file}: its background is taken as given.")
    if angle is None and math.isnan(response.angle):
        raise InputError(
            f"{response.source}: does not give the burst angle (DET_ANG). Use an .rsp2 file that "
            "does, or give an angle for each response (--angle)."
        )
    angle = response.angle if angle is None else angle
    chosen = require_number("an angle", angle, at_least=0, at_most=180)
    return dataclasses.replace(response, angle=chosen), rate


def _from_series(
    matrices: Responses, time: float, series: tuple[Spectra, PathLike, Floats] | None, rates: Any
) -> tuple[Response, Floats]:
    """Return the matrix for a time, with the background of a data file or else the given rates."""
    source, linked = matrices.stored[0].file.path, series and series[0].responses
    if matrices.untimed and linked and source.samefile(linked.stored[0].file.path):
        matrices = linked
    response = matrices.chosen_for(time)
    if time and len(matrices) == 1:
        warn(f"--time has no effect on {source}: it holds one matrix.")
    if photon_paths(matrices.stored[0].unit) == "direct":
        warn(f"{source}: {FILE_FLAGS['response_direct_only']} (MAT_TYPE).")
    if series is None:
        rate = np.asarray(rates, dtype=float)
        if rate.shape != (len(response.channels),) or not np.all((rate > 0) & (rate < np.inf)):
            raise InputError(
                f"{response.source}: needs a positive background rate for each of its "
                f"{len(response.channels)} channels"
            )
        return response, rate
    spectra, path, rate = series
    _require_match(response, spectra, path)
    if math.isnan(response.angle) and spectra.angle is not None:
        response = dataclasses.replace(response, angle=spectra.angle)
    return response, rate


def _data_file_beside(response: Path) -> Path:
    """Find the data file by the archive's names. Its version often differs from the response's."""
    name = glob.escape(response.name)
    if gbm := re.match(r"glg_([a-z]+)_(\w\w_bn\d{9})_v\d+\.rsp", name):
        patterns = [f"glg_{gbm[1]}_{gbm[2]}_v*.pha*", f"glg_tte_{gbm[2]}_v*.fit*"]
    elif "_drm_" in name:
        patterns = [name.replace("_drm_", "_bfits_").split(".")[0] + ".fits*"]
    else:
        patterns = [name.split(".rsp")[0] + ".pha*"]
    for pattern in patterns:
        if found := sorted(response.parent.glob(pattern)):
            return found[-1]
    raise InputError(
        f"{response}: found no data file {patterns[0]} beside it for the background; "
        "name one (--background)"
    )


def _require_match(response: Response, spectra: Spectra, path: PathLike) -> None:
    problem = f"{path}: does not go with {response.source}"
    if response.instrument in DEFAULTS and spectra.instrument != response.instrument:
        raise InputError(f"{problem}: it is from {spectra.instrument}, not {response.instrument}")
    if difference := spectra.mismatch(response.channels):
        raise InputError(f"{problem}: {difference}")
    if response.instrument in DEFAULTS and detector_key(response.detector) != spectra.detector:
        warn(f"{path}: is from detector {spectra.detector}, and {response.source} from another.")


def _mean_rate(spectra: Spectra, interval: Interval | None, path: PathLike) -> Floats:
    """Average the rows within `interval`, or else the 200 s up to the last before the burst."""
    width = (spectra.t_stop - spectra.t_start) * live_share(spectra)
    if interval is None:
        rows = spectra.t_stop <= _BEFORE_TRIGGER
        # By the clock: data from before a long gap, such as an SAA passage, have another rate.
        rows &= spectra.t_stop > spectra.t_stop[rows].max(initial=-np.inf) - _ENOUGH
    else:
        rows = (spectra.t_start >= interval[0]) & (spectra.t_stop <= interval[1])
    if not spectra.counts[rows].any():
        where = "before the burst" if interval is None else "within the background interval"
        raise InputError(
            f"{path}: has no row {where}. Its rows run from {spectra.t_start[0]:.6g} to "
            f"{spectra.t_stop[-1]:.6g} s; choose a quiet part (--background-interval)."
        )
    # A channel that happened to be empty must not make one count look infinitely significant.
    counts = np.maximum(spectra.counts[rows].sum(axis=0, dtype=float), 0.5)
    seconds = width[rows] @ spectra.usable[rows]
    if (seen := seconds > 0).all():
        return np.asarray(counts / seconds)
    warn(f"{path}: QUALITY marks {(~seen).sum()} channels bad; their background is interpolated.")
    span, centre = spectra.e_max - spectra.e_min, (spectra.e_max + spectra.e_min) / 2
    known = seen & (span > 0)
    density = np.interp(centre, centre[known], counts[known] / (seconds * span)[known])
    return np.where(seen, counts / np.where(seen, seconds, 1), np.maximum(density * span, 1e-9))
