"""Fit the detection sigmoid to injection outcomes, and turn its posterior into a model."""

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
from bayesline.errors import InputError, require_number, warn
from bayesline.hypothesis.detectability import Sigmoid
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.uncertainty import Spread, Uncertainty
from bayesline.inference import nuts
from bayesline.storage.results import labelled

#: The priors' standard deviations: in ln for the first two.
_PRIOR_SCALES = {"snr50": 1.5, "width": 1.0, "angle_slope": 2.0}
_PRIOR_WIDTH, _PRIOR_SLOPE = 0.14, 0.5
_ONE_ANGLE = 0.02  # a range of cos θ too small to show a slope
_ANGLE_STEP = 5.0  # deg


def calibrate(
    injections: Any,
    *,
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
    """Fit snr50, width and angle_slope to a table of injections, by NUTS.

    Parameters
    ----------
    injections
        The result of `inject`, or a table of ``snr, angle, detected`` or of
        ``snr, angle, trials, detections``. The SNR is that of eq. 13, and the angle is in degrees.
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
        For each of four chains.
    """
    level, seed = require_number("level", level, above=0, below=1), nuts.choose_seed(seed)
    data = read_outcomes(injections)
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
        _pymc_model(data, angle_slope, reach), seed=seed, draws=draws, tune=500, target_accept=0.9
    )
    free = [key for key in PARAMETERS if key in groups["posterior"]]
    samples = {key: groups["posterior"][key].values.ravel() for key in free}
    model = _summarised(frame, samples)
    samples.setdefault("angle_slope", np.array([angle_slope], dtype=float))
    report = nuts.diagnostics(groups, free)
    medians = [float(np.median(samples[key])) for key in PARAMETERS]
    fitted = special.expit(log_odds(data.snr, data.angle, *medians))
    p_value, misfit = goodness_of_fit(fitted, data.angle, data.trials, data.detections, len(free))
    cautions += fit_cautions(data, model, medians[1], fitted, p_value, misfit)
    cautions += nuts.doubts(report)
    for caution in cautions:
        warn(caution)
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
    for key, median in zip(PARAMETERS, medians, strict=True):
        unit = "keV^-1/2" if key == "snr50" else "1"
        ends = np.quantile(samples[key], [(1 - level) / 2, (1 + level) / 2])
        variables[key] = labelled(median, f"posterior median of {key}", unit)
        variables[f"{key}_interval"] = labelled(ends, f"central interval of {key}", unit, "end")
    notes = scope_notes(data, model) + cautions
    attrs = Calibration._attrs(notes, model=model.to_dict(), level=level, seed=seed)
    return Calibration(xr.Dataset(variables, attrs=attrs), groups)


def _pymc_model(data: Outcomes, fixed_slope: float | None, reach: float) -> Any:
    pm = nuts.import_pymc()
    typical = np.average(np.log(data.snr), weights=data.trials)
    with nuts.quietly(), pm.Model() as model:
        snr50 = pm.LogNormal("snr50", typical, _PRIOR_SCALES["snr50"], initval=math.exp(typical))
        width = pm.LogNormal("width", math.log(_PRIOR_WIDTH), _PRIOR_SCALES["width"])
        slope: Any = fixed_slope
        if slope is None:
            # The threshold must stay positive wherever the model is used.
            least = -1 / (1 - math.cos(math.radians(reach)))
            scale = _PRIOR_SCALES["angle_slope"]
            slope = pm.TruncatedNormal("angle_slope", _PRIOR_SLOPE, scale, lower=least, initval=0.0)
        x = log_odds(data.snr, data.angle, snr50, width, slope)
        # The binomial likelihood, in a form that cannot overflow.
        pm.Potential("outcomes", (data.detections * x - data.trials * pm.math.log1pexp(x)).sum())
    return model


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
