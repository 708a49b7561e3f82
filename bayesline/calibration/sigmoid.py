"""Fit the detection sigmoid to injection outcomes, and turn its posterior into a model."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesline.arrays import Floats
from bayesline.calibration.goodness import goodness_of_fit
from bayesline.calibration.outcomes import Outcomes, read_outcomes
from bayesline.display import Grid, Sheet, number, percent
from bayesline.errors import InputError, require_number, warn
from bayesline.hypothesis.detectability import Sigmoid
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.uncertainty import Spread, Uncertainty
from bayesline.inference import stacks
from bayesline.storage.models import load_model
from bayesline.storage.results import Result, labelled

#: The priors' standard deviations: in ln for the first two.
PRIOR_SCALES = {"snr50": 1.5, "width": 1.0, "angle_slope": 2.0}
_PRIOR_WIDTH, _PRIOR_SLOPE = 0.14, 0.5
#: Beyond these posterior standard deviations the table has not fixed a parameter.
_LOOSE = {"snr50": 0.3, "width": 0.5, "angle_slope": 0.75}
_ONE_ANGLE = 0.02  # a range of cos θ too small to show a slope
_ANGLE_STEP = 5.0  # deg


class Calibration(Result):
    """The sigmoid's posterior. Its draws are in ``groups["posterior"]``."""

    kind = "calibration"

    @property
    def model(self) -> Model:
        """The measured detectability with its joint uncertainty, for `fit` or `save_model`."""
        return load_model(json.loads(self.attrs["model"]))

    def _figures(self) -> Mapping[str, Any]:
        data = self.dataset
        return {name: data[name].item() for name in PRIOR_SCALES} | {
            "intervals": {name: data[f"{name}_interval"].values for name in PRIOR_SCALES},
            "level": self.attrs["level"],
            "trials": int(data["trials"].sum()),
            "detections": int(data["detections"].sum()),
            "goodness": self._block("goodness"),
            "sampled": self._block("sampled") | {"seed": self.attrs["seed"]},
            "model": json.loads(self.attrs["model"]),
        }

    def _sheet(self) -> Sheet:
        figures = self._figures()
        rows = [
            [name, number(figures[name], 4), "fixed" if low == high else f"{low:.4g} to {high:.4g}"]
            for name, (low, high) in figures["intervals"].items()
        ]
        lead = [
            f"Half the lines are detected at SNR {figures['snr50']:.3g} on axis, from "
            f"{figures['detections']:,} detections in {figures['trials']:,} trials.",
            "Goodness of fit: p = {}, and the table departs from the sigmoid by {:.3f} rms.".format(
                number(figures["goodness"]["p_value"], 2), figures["goodness"]["misfit"]
            ),
        ]
        grid = Grid(["", "median", f"{percent(figures['level'])} interval"], rows)
        return Sheet("The detection sigmoid", lead, [grid], self.notes)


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
    level, seed = require_number("level", level, above=0, below=1), stacks.choose_seed(seed)
    data = read_outcomes(injections)
    cautions = _table_cautions(data)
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

    groups = stacks.run_nuts(
        _pymc_model(data, angle_slope, reach), seed=seed, draws=draws, tune=500, target_accept=0.9
    )
    free = [key for key in PRIOR_SCALES if key in groups["posterior"]]
    samples = {key: groups["posterior"][key].values.ravel() for key in free}
    model = _summarised(frame, samples)
    samples.setdefault("angle_slope", np.array([angle_slope], dtype=float))
    report = stacks.diagnostics(groups, free)
    medians = [float(np.median(samples[key])) for key in PRIOR_SCALES]
    fitted = special.expit(log_odds(data.snr, data.angle, *medians))
    p_value, misfit = goodness_of_fit(fitted, data.angle, data.trials, data.detections, len(free))
    cautions += _fit_cautions(data, model, fitted, p_value, misfit) + stacks.doubts(report)
    for caution in cautions:
        warn(caution)

    variables = {
        "snr": labelled(data.snr, "SNR of eq. 13", "keV^-1/2", "row"),
        "angle": labelled(data.angle, "burst to detector normal", "deg", "row"),
        "trials": labelled(data.trials, "trials, with like rows pooled", dims="row"),
        "detections": labelled(data.detections, "detections", dims="row"),
        "goodness_p_value": labelled(p_value, "p-value of the binned deviance"),
        "goodness_misfit": labelled(misfit, "rms departure from the sigmoid, less noise"),
    } | {f"sampled_{key}": labelled(value, key) for key, value in report.items()}
    for key, median in zip(PRIOR_SCALES, medians, strict=True):
        unit = "keV^-1/2" if key == "snr50" else "1"
        ends = np.quantile(samples[key], [(1 - level) / 2, (1 + level) / 2])
        variables[key] = labelled(median, f"posterior median of {key}", unit)
        variables[f"{key}_interval"] = labelled(ends, f"central interval of {key}", unit, "end")
    notes = _notes(data, model) + cautions
    attrs = Calibration._attrs(notes, model=model.to_dict(), level=level, seed=seed)
    return Calibration(xr.Dataset(variables, attrs=attrs), groups)


def log_odds(snr: Any, angle: Any, snr50: Any, width: Any, angle_slope: Any) -> Any:
    """Return ln[p/(1 − p)] of the sigmoid, for parameters that are arrays or PyMC variables."""
    return (snr / (snr50 * (1 + angle_slope * (1 - np.cos(np.radians(angle))))) - 1) / width


def _pymc_model(data: Outcomes, fixed_slope: float | None, reach: float) -> Any:
    pm = stacks.import_pymc()
    typical = np.average(np.log(data.snr), weights=data.trials)
    with stacks.quietly(), pm.Model() as model:
        snr50 = pm.LogNormal("snr50", typical, PRIOR_SCALES["snr50"], initval=math.exp(typical))
        width = pm.LogNormal("width", math.log(_PRIOR_WIDTH), PRIOR_SCALES["width"])
        slope: Any = fixed_slope
        if slope is None:
            # The threshold must stay positive wherever the model is used.
            least = -1 / (1 - math.cos(math.radians(reach)))
            scale = PRIOR_SCALES["angle_slope"]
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
    source = f"the sigmoid fitted to {data.trials.sum():,.0f} simulated trials"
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


def _table_cautions(data: Outcomes) -> list[str]:
    found, total = data.detections.sum(), data.trials.sum()
    if 0 < found < total:
        return []
    which, cure = ("All", "fainter") if found else ("None of the", "brighter")
    return [
        f"{which} lines were detected, so the table cannot fix snr50, width or angle_slope: "
        f"the values reflect their priors. Do not use this model; add {cure} spectra."
    ]


def _fit_cautions(
    data: Outcomes, model: Model, fitted: Floats, p_value: float, misfit: float
) -> list[str]:
    cautions = []
    if 0 < data.detections.sum() < data.trials.sum():
        if loose := [s.name for s in model.uncertainty.spreads if s.scale > _LOOSE[s.name]]:
            cautions.append(
                f"The table cannot fix {' or '.join(loose)}: the prior matters, and the model "
                "file's normal summary is rough. Add trials, over more SNR and angles."
            )
        if not fitted.min() < 0.5 < fitted.max():
            cautions.append(
                "No row lies on the other side of half detection: snr50 is extrapolated."
            )
    if p_value < 1e-3 and misfit > 0.02:
        cautions.append(
            f"The sigmoid fits badly: the table departs from it by {misfit:.3f} rms in probability "
            f"(p = {p_value:.2g}). The intervals leave that out; look at the plot."
        )
    return cautions


def _notes(data: Outcomes, model: Model) -> list[str]:
    cuts = model.detectability
    reach = f"up to {cuts.max_angle:g} degrees"
    if cuts.max_e_low < math.inf:
        reach += f" with e_low up to {cuts.max_e_low:g} keV"
    holds = f"{model.instrument or 'an unnamed instrument'}, with the SNR in "
    holds += "{:g} to {:g} keV".format(*model.band) if model.band else "an unnamed band"
    notes = [
        f"The model holds for {holds}. It uses detectors {reach}, and drops the others.",
        "Its uncertainty is that of counting trials. Uniform persistence and no false positives "
        "are assumptions.",
    ]
    if data.faint:
        notes.append(f"Trials left out for an SNR of 0 or less, where p is 0: {data.faint:,}.")
    if data.failed:
        notes.append(f"Failed fits, taken as the table marks them: {data.failed:,}.")
    return notes
