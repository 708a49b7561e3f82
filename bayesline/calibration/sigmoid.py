"""Fit the detection sigmoid to injections or to a search, and turn its posterior into a model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesline.arrays import Floats
from bayesline.calibration.calibrated import PARAMETERS, Calibration, log_odds
from bayesline.calibration.cautions import fit_cautions, scope_notes, table_cautions
from bayesline.calibration.goodness import goodness_of_fit
from bayesline.calibration.outcomes import Outcomes, read_outcomes
from bayesline.calibration.searched_outcomes import holds_search, search_outcomes
from bayesline.calibration.sigmoid_model import sigmoid_model
from bayesline.errors import InputError, recorded_warnings, require_count, require_number, warn
from bayesline.hypothesis.detectability import Sigmoid
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.uncertainty import Spread, Uncertainty
from bayesline.inference import nuts
from bayesline.storage.results import labelled

_MOST_DRAWS, _MOST_SHIFTS = 100_000, 5_000_000
_ONE_ANGLE = 0.02  # a range of cos θ too small to show a slope
_ANGLE_STEP = 5.0  # deg


def calibrate(
    injections: Any,
    *,
    line: str | None = None,
    scatter: float | None = None,
    angle_slope: float | None = None,
    max_angle: float | None = None,
    max_e_low: float | None = None,
    instrument: str | None = None,
    band: tuple[float, float] | None = None,
    name: str = "calibrated",
    level: float = 0.95,
    draws: int = 1000,
    seed: int | None = None,
) -> Calibration:
    """Fit snr50, width and angle_slope to a table of injections or to a search, by NUTS.

    Parameters
    ----------
    injections
        The result of `inject`, or a table of ``snr, angle, detected`` or of
        ``snr, angle, trials, detections``. The SNR is that of eq. 13, and the angle is in degrees.
        A column ``burst`` or ``response`` names the groups between which snr50 scatters.
        Or a search, or its file: then the sigmoid is fitted to its own chances of a detection.
    line
        For a search: one of the lines that it was given. It may be left out if there is only one.
    scatter
        Hold the standard deviation of ln snr50 between bursts or responses at this value. With 0
        the intervals are those of counting alone.
    angle_slope
        Hold the slope at this value. With one angle only, it is held at 0 by default.
    max_angle, max_e_low
        The model's cuts, in degrees and keV. By default the table's largest angle, rounded up to
        a multiple of 5, and its ``e_low``, so that the model is not used where it was not measured.
    instrument, band, name
        What the model holds for (band in keV), if the table does not say, and what it is called.
    level
        The probability within the central intervals.
    draws
        For each of four chains; at most 100,000.
    """
    level, seed = require_number("level", level, above=0, below=1), nuts.choose_seed(seed)
    draws = require_count("draws", draws, at_least=20, at_most=_MOST_DRAWS)
    if scatter is not None:
        scatter = require_number("scatter", scatter, at_least=1e-4 if scatter else 0, at_most=3)
    on_reading: list[str] = []
    if holds_search(injections):
        data = search_outcomes(injections, line, seed)
    else:
        with recorded_warnings() as on_reading:
            data = read_outcomes(injections)
        if line is not None:
            warn("The line has no effect: it chooses among a search's lines, and this is a table.")
    require_count("the number of rows", len(data.snr), at_most=2_000_000)
    if data.groups == 1 and scatter is None:
        scatter = 0.0
    if data.groups * draws > _MOST_SHIFTS and scatter != 0:
        raise InputError(
            f"draws times {data.grouped_by}s must be at most {_MOST_SHIFTS:,}, and there are "
            f"{data.groups:,} {data.grouped_by}s; draw fewer, or hold the scatter at 0"
        )
    cautions = table_cautions(data)
    if angle_slope is None and np.ptp(np.cos(np.radians(data.angle))) < _ONE_ANGLE:
        angle_slope = 0.0
        cautions.append(
            f"The table has one angle only (about {data.angle.mean():.0f} degrees), so it cannot "
            "fix angle_slope. That is held at 0, an assumption; snr50 is the value at that angle."
        )
    frame = _frame(data, angle_slope, max_angle, max_e_low, instrument, band, name)
    reach = max(frame.detectability.max_angle, data.widest_angle)
    if angle_slope is not None:
        Sigmoid(1.0, angle_slope=angle_slope, max_angle=reach)  # checks it over the whole table
    if reach > data.widest_angle + _ANGLE_STEP:
        cautions.append(
            f"The model extrapolates from {data.widest_angle:.0f} to {reach:g} degrees."
        )

    groups = nuts.run_nuts(
        sigmoid_model(data, angle_slope, scatter, reach),
        seed=seed,
        draws=draws,
        tune=500,
        target_accept=0.9,
        # Until NUTS has learned the scales, which differ a hundredfold, long paths are wasted.
        nuts={"early_max_treedepth": 4},
    )
    posterior = groups["posterior"] = groups["posterior"].drop_dims("free_dim_0", errors="ignore")
    free = [key for key in PARAMETERS if key in groups["posterior"]]
    samples = {key: groups["posterior"][key].values.ravel() for key in free}
    model = _summarised(frame, samples)
    samples.setdefault("angle_slope", np.array([angle_slope], dtype=float))
    report = nuts.diagnostics(groups, free + ["scatter"] * (scatter is None))
    samples["scatter"] = posterior["scatter"].values if scatter is None else np.array([scatter])
    medians = [float(np.median(samples[key])) for key in PARAMETERS]
    fitted = special.expit(log_odds(data.snr, data.angle, *medians))
    own = fitted
    if scatter != 0:  # each group is judged against its own curve
        shifts, width = posterior["shift"].mean(("chain", "draw")), posterior["own_width"].median()
        middles = medians[0] * np.exp(shifts.values[data.group])
        own = special.expit(log_odds(data.snr, data.angle, middles, width.item(), medians[2]))
    p_value, misfit = goodness_of_fit(own, data.angle, data.trials, data.detections, len(free))
    if data.notes:  # chances have no counting noise to be tested against, or to be taken out
        rising = np.maximum(data.detections, own) > 0.02
        p_value = math.nan
        misfit = math.sqrt(((data.detections - own)[rising] ** 2).sum() / max(rising.sum(), 1))
    cautions += fit_cautions(data, model, medians[1], fitted, p_value, misfit)
    cautions += nuts.doubts(report)
    for caution in cautions:
        warn(caution)
    cautions = on_reading + cautions
    # The model file is handed on without this output, so it carries the cautions itself.
    model = model.replace(cautions=cautions)

    variables = {
        "snr": labelled(data.snr, "SNR of eq. 13", "keV^-1/2", "row"),
        "angle": labelled(data.angle, "burst to detector normal", "deg", "row"),
        "trials": labelled(data.trials, "trials, with like rows pooled", dims="row"),
        "detections": labelled(data.detections, "detections", dims="row"),
        "goodness_p_value": labelled(p_value, "p-value of the binned deviance"),
        "goodness_misfit": labelled(misfit, "rms departure from the sigmoid, less noise"),
    } | {f"sampled_{key}": labelled(value, key) for key, value in report.items()}
    for key in (*PARAMETERS, "scatter"):
        median = float(np.median(samples[key]))
        unit = "keV^-1/2" if key == "snr50" else "1"
        ends = np.quantile(samples[key], [(1 - level) / 2, (1 + level) / 2])
        variables[key] = labelled(median, f"posterior median of {key}", unit)
        variables[f"{key}_interval"] = labelled(ends, f"central interval of {key}", unit, "end")
    notes = scope_notes(data, model, scatter) + cautions
    grouping = {"groups": data.groups, "grouped_by": data.grouped_by, "searched": bool(data.notes)}
    attrs = Calibration._attrs(notes, model=model.to_dict(), level=level, seed=seed, **grouping)
    return Calibration(xr.Dataset(variables, attrs=attrs), groups)


def _frame(
    data: Outcomes,
    slope: float | None,
    max_angle: float | None,
    max_e_low: float | None,
    instrument: str | None,
    band: tuple[float, float] | None,
    name: str,
) -> Model:
    """Return the model without its fitted values, so that bad input is refused before sampling."""
    labels = data.labels
    if max_angle is None:
        max_angle = _ANGLE_STEP * max(math.ceil(data.widest_angle / _ANGLE_STEP - 1e-9), 1)
    if max_e_low is None:
        max_e_low = labels.get("e_low", math.inf)
    measured = tuple(labels[end] for end in ("band_low", "band_high") if end in labels)
    if band is not None and measured and not np.array_equal(band, measured):
        raise InputError(f"the table's SNR is for the band {measured} keV, not {band}")
    source = f"The sigmoid fitted to {data.trials.sum():,.0f} simulated trials"
    source = labels.get("source", source)
    return Model(
        Sigmoid(
            1.0, 1.0, 0.0 if slope is None else slope, max_angle=max_angle, max_e_low=max_e_low
        ),
        name=str(name),
        source=source + (f" of {labels['line']}" if labels.get("line") else ""),
        instrument=str(labels.get("instrument", "") if instrument is None else instrument),
        band=band if band is not None else measured or None,
    )


def _summarised(frame: Model, samples: Mapping[str, Floats]) -> Model:
    """Describe the draws as a correlated normal in ln snr50, ln width and angle_slope."""
    medians = {key: float(np.median(draws)) for key, draws in samples.items()}
    scaled = {key: x if key == "angle_slope" else np.log(x) for key, x in samples.items()}
    spreads = tuple(
        Spread(key, medians[key], float(x.std(ddof=1)), key != "angle_slope")
        for key, x in scaled.items()
    )
    if not all(spread.scale > 1e-12 for spread in spreads):
        raise InputError("NUTS could not move on this table; do its detections rise with SNR?")
    pairs = tuple(
        (a, b, float(np.corrcoef(scaled[a], scaled[b])[0, 1]))
        for a, b in itertools.combinations(scaled, 2)
    )
    return frame.replace(**medians, uncertainty=Uncertainty(spreads, pairs))
