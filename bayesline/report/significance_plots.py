"""Plots of the likelihood-ratio test against the F-test (the paper's appendix A)."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesline.answers.significance import Significance, significance
from bayesline.display import counted
from bayesline.errors import InputError, require_count, require_number
from bayesline.report import style
from bayesline.storage.results import Result
from bayesline.tables.read_table import TableLike


def _powers_of_ten(axis: Axis) -> None:
    """Label an axis that holds log10 p. A log scale would lose p below the smallest double."""
    axis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda power, _: f"$10^{{{power:.0f}}}$" if power else "1")


def _log_threshold(threshold: float) -> float:
    return math.log10(require_number("threshold", threshold, above=0, below=1))


def significance_tests(
    *,
    channels: int = 200,
    continuum_parameters: int = 4,
    line_parameters: int = 3,
    reduced_chi2: ArrayLike = (0.75, 1, 1.25, 1.5),
    max_delta_chi2: float = 50,
    threshold: float = 1e-4,
    ax: Axes | None = None,
) -> Axes:
    """Plot both tests' p-values against Δχ² (the paper's fourth figure, with its sizes).

    Parameters
    ----------
    reduced_chi2
        χ²/ν of the fit with the line. The F-test has one curve for each value.
    threshold
        The p-value to mark as a detection.
    """
    sizes = {
        "channels": require_count("channels", channels),
        "continuum_parameters": require_count("continuum_parameters", continuum_parameters),
        "line_parameters": require_count("line_parameters", line_parameters),
    }
    # With no freedom left, `significance` names the cause.
    freedom = max(1, channels - continuum_parameters - line_parameters)
    delta = np.linspace(0, require_number("max_delta_chi2", max_delta_chi2, above=0), 201)
    values = [require_number("reduced_chi2", x, above=0) for x in np.ravel(reduced_chi2).tolist()]
    if not values:
        raise InputError("reduced_chi2 needs at least one value")
    results = [
        significance(None, chi2_continuum=x * freedom + delta, chi2_line=x * freedom, **sizes)
        for x in values
    ]
    mark = _log_threshold(threshold)
    with style.drawing(ax) as ax:
        ax.plot(delta, results[0]["mlrt_log10"], "k-", label="likelihood ratio")
        for index, (value, result) in enumerate(zip(values, results, strict=True)):
            label, colour = rf"$F$-test, $\chi^2_\nu$ = {value:g}", style.COLOURS[index % 6]
            dashes = (0, (1.5 + 2 * index, 1.5))
            ax.plot(delta, result["f_test_log10"], color=colour, linestyle=dashes, label=label)
        ax.axhline(mark, color=style.GREY, linestyle=":", linewidth=1, label="threshold")
        ax.set(xlim=(0, delta[-1]), ylim=(min(ax.get_ylim()[0], -1), 0))
        _powers_of_ten(ax.yaxis)
        ax.legend(loc="lower left")
        title = (
            f"{counted(channels, 'channel')}\n"
            f"{continuum_parameters} continuum and {counted(line_parameters, 'line parameter')}"
        )
        style.annotate(ax, title, r"$\Delta\chi^2$", "nominal $p$-value")
    return ax


def candidates(
    table: TableLike | Result,
    *,
    simulated: bool = False,
    threshold: float = 1e-4,
    ax: Axes | None = None,
) -> Axes:
    """Plot each candidate's F-test against its likelihood-ratio test (the paper's fifth figure).

    Parameters
    ----------
    table
        A table that `significance` takes, or its result. The p-values are those of one spectrum.
    simulated
        Say on the plot that the candidates are simulated.
    threshold
        The p-value to mark as a detection.
    """
    result = table if isinstance(table, Result) else significance(table)
    if not isinstance(result, Significance):
        hint = "; line_candidate draws its candidates" * (result.kind == "search")
        raise InputError(
            f"give candidates or the result of significance, not a {result.kind}{hint}"
        )
    x, y, mark = result["mlrt_log10"], result["f_test_log10"], _log_threshold(threshold)
    ends = (1.1 * min(x.min().item(), y.min().item(), mark, -1), 0)
    with style.drawing(ax) as ax:
        ax.plot(x, y, "o", color=style.BLUE, markersize=4.5, alpha=0.8, clip_on=False, zorder=3)
        ax.plot(ends, ends, color="k", linewidth=0.8, label="the tests agree")
        ax.axhline(mark, color=style.GREY, linestyle=":", linewidth=1, label="threshold")
        ax.axvline(mark, color=style.GREY, linestyle=":", linewidth=1)
        ax.set(xlim=ends, ylim=ends)
        _powers_of_ten(ax.xaxis)
        _powers_of_ten(ax.yaxis)
        ax.legend(loc="upper left")
        title = counted(len(x), "simulated candidate" if simulated else "candidate")
        labels = (f"nominal $p$-value, {test}" for test in ("likelihood ratio", "$F$-test"))
        style.annotate(ax, title, *labels)
    return ax
