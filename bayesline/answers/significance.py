"""The significance of line candidates: the two tests of the paper's appendix A."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesline.answers import log_p_values
from bayesline.answers.significance_result import TESTS, Significance
from bayesline.arrays import Flags, Floats
from bayesline.calibration.null import binomial_interval, load_null
from bayesline.errors import InputError, require_count
from bayesline.storage.results import labelled
from bayesline.tables.read_table import TableLike, read_table
from bayesline.tables.table import Table

_INPUTS = {
    "chi2_continuum": "χ² of the continuum alone",
    "chi2_line": "χ² of the continuum and line",
    "channels": "channels fitted",
    "continuum_parameters": "free continuum parameters",
    "line_parameters": "free parameters added by the line",
    "spectra": "spectra searched",
}
MOST_CANDIDATES = 500_000
_NAMES = ("candidate", "name", "burst")
_NOMINAL = (
    "The likelihood-ratio and F-test p-values are nominal: 'no line' lies on the edge of "
    "parameter space, where neither test's distribution holds (Protassov et al. 2002)."
)


def significance(
    candidates: TableLike | None = None,
    *,
    chi2_continuum: ArrayLike | None = None,
    chi2_line: ArrayLike | None = None,
    channels: ArrayLike | None = None,
    continuum_parameters: ArrayLike | None = None,
    line_parameters: ArrayLike | None = None,
    spectra: ArrayLike | None = None,
    null: Any = None,
) -> Significance:
    """Test line candidates by the likelihood ratio and by the F-test (eq. A1).

    Parameters
    ----------
    candidates
        A table with the arguments below as columns, and optionally ``candidate``, a name.
        An argument stands in for a column that the table lacks.
    chi2_continuum, chi2_line
        χ² of the best fit without and with the line. Numbers, or arrays that broadcast to one
        dimension, as are the next four.
    channels, continuum_parameters, line_parameters
        N_c, r₁ and Δν: the channels fitted, and the free parameters of each part.
    spectra
        How many spectra were searched. Adds the p-values of the best of so many independent ones.
    null
        Simulated values of Δχ² without a line: the result or table of such a run of `inject`,
        any table with ``delta_chi2``, or an array. Adds the p-value ``simulated``.
    """
    given = (chi2_continuum, chi2_line, channels, continuum_parameters, line_parameters, spectra)
    arguments = {k: v for k, v in zip(_INPUTS, given, strict=True) if v is not None}
    table = None if candidates is None else read_table(candidates, (*_INPUTS, *_NAMES))
    values = _gather(table, arguments)
    require_count("the number of candidates", len(values["spectra"]), at_most=MOST_CANDIDATES)
    single = table is None and not any(np.ndim(value) for value in arguments.values())
    _check(values, table, single)

    delta = values["chi2_continuum"] - values["chi2_line"]
    added = values["line_parameters"]
    remaining = values["channels"] - values["continuum_parameters"] - added
    f_statistic = (delta / added) / (values["chi2_line"] / remaining)
    logs = {
        "mlrt": log_p_values.log_chi2_tail(delta, added),
        "f_test": log_p_values.log_f_tail(f_statistic, added, remaining),
    }
    columns = {
        "delta_chi2": (delta, "Δχ²"),
        "f_statistic": (f_statistic, "F₀ of eq. A1"),
    }
    notes = [_NOMINAL, "Sigma is the two-sided Gaussian equivalent."]
    if null is not None:
        simulated = load_null(null)
        simulated.require_freedom(added)
        logs["simulated"] = np.log(simulated.p_value(delta))
        reached = simulated.exceedances(delta)
        low, high = binomial_interval(reached, len(simulated))
        columns["simulated_low"] = (low, "lower end of the simulated p-value's 95% interval")
        columns["simulated_high"] = (high, "upper end of the simulated p-value's 95% interval")
        notes.append(
            f"The simulated p-value comes from {len(simulated):,} spectra without a line. "
            "It holds if they were fitted as the candidate was."
        )
        if searches := simulated.lines[:3] + simulated.searches[:3]:
            notes.append(f"They were searched for {' / '.join(searches)}.")
        if not reached.all():
            notes.append(
                f"A simulated p-value of {1 / (len(simulated) + 1):.3g} is the least that so few "
                "spectra can give: none reached that Δχ², and the true value may be far smaller."
            )
    searched = "spectra" in arguments or (table is not None and "spectra" in table)
    notes.append(
        "The correction takes the spectra searched as independent, which overstates p where "
        "they overlap."
        if searched
        else "No correction is made for the number of spectra searched."
    )
    for test, log_p in logs.items():
        versions = [(test, log_p, f"{TESTS[test]} p-value")]
        if searched:
            corrected = log_p_values.log_at_least_one(log_p, values["spectra"])
            versions.append((f"{test}_corrected", corrected, f"{versions[0][2]} of the search"))
        for key, log, meaning in versions:
            columns[key] = (np.exp(log), meaning)
            columns[f"{key}_log10"] = (log / math.log(10), f"log10 of the {meaning}")
            columns[f"{key}_sigma"] = (
                log_p_values.gaussian_sigma(log),
                f"two-sided σ of the {meaning}",
            )
    for name, meaning in _INPUTS.items():
        columns[name] = (values[name].astype(float if "chi2" in name else np.int64), meaning)

    label = next((name for name in _NAMES if table is not None and name in table), None)
    names = table.text(label) if table and label else [str(i + 1) for i in range(len(delta))]
    dataset = xr.Dataset(
        {
            key: labelled(data, meaning, dims="candidate")
            for key, (data, meaning) in columns.items()
        },
        {"candidate": np.array(names, dtype=object)},
        Significance._attrs(notes, single=single),
    )
    return Significance(dataset)


def _gather(table: Table | None, arguments: Mapping[str, Any]) -> dict[str, Floats]:
    """Return every input as an array with one value for each candidate."""
    needed = [name for name in _INPUTS if name not in arguments and name != "spectra"]
    values: dict[str, Any] = {"spectra": np.ones(1 if table is None else len(table))}
    if table is not None:
        table.require(needed)
        for name in (name for name in _INPUTS if name in table):
            if name in arguments:
                raise InputError(f"{table.source}: has a column {name}; do not give it as well")
            values[name] = table.numbers(name)
    elif needed:
        raise InputError(f"give a table of candidates, or else also {', '.join(needed)}")
    for name, value in arguments.items():
        array = np.asarray(value)
        if array.dtype.kind not in "fiu" or array.ndim > 1 or not array.size:
            raise InputError(f"{name} must be a number or a one-dimensional array of numbers")
        if table is not None and array.size not in (1, len(table)):
            raise InputError(f"{name} has {array.size} values for {len(table)} candidates")
        values[name] = np.atleast_1d(array).astype(float)
    try:
        return dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
    except ValueError:
        raise InputError("the arrays of the candidates differ in length") from None


def _check(values: Mapping[str, Floats], table: Table | None, single: bool) -> None:
    def refuse(bad: Flags, name: str, cause: str) -> None:
        if bad.any():
            index = int(bad.argmax())
            place = f"candidate {index + 1}" if table is None else table.place(index)
            raise InputError(
                f"{place}: " * (not single) + f"{name} = {values[name][index]:g} {cause}"
            )

    for name, column in values.items():
        refuse(~np.isfinite(column), name, "is not a finite number")
        if "chi2" in name:
            refuse(column <= 0, name, "must be above 0")
        else:
            least = int(name != "continuum_parameters")
            whole = (column == np.round(column)) & (column >= least) & (column <= 1e18)
            refuse(~whole, name, f"must be a whole number from {least} to 1e18")
    refuse(
        values["chi2_line"] > values["chi2_continuum"],
        "chi2_line",
        "is above chi2_continuum. Adding a line cannot worsen the best fit: the two are swapped, "
        "or the fit with the line did not converge",
    )
    refuse(
        values["channels"] <= values["continuum_parameters"] + values["line_parameters"],
        "channels",
        "must exceed the continuum's and the line's parameters together",
    )
