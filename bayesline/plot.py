"""Plots, as in ``bl.plot.posteriors("batse-gb880205")``.

Each draws on the `ax` that it is given, or else on a new pyplot figure, and returns its axes.
"""

from bayesline.report.burst_plots import burst
from bayesline.report.calibration_plots import plot_calibration as calibration
from bayesline.report.map_plots import limit_map, population
from bayesline.report.posterior_plots import consistency, draws, posteriors
from bayesline.report.search_plots.candidate_plots import line_candidate
from bayesline.report.search_plots.pattern_plots import pattern
from bayesline.report.search_plots.spectrum_plots import residuals, strengths
from bayesline.report.search_plots.z_plots import z_map
from bayesline.report.significance_plots import candidates, significance_tests
from bayesline.report.style import journal
from bayesline.report.survey_plots import detectability, max_snr, thresholds

__all__ = [
    "burst",
    "calibration",
    "candidates",
    "consistency",
    "detectability",
    "draws",
    "journal",
    "limit_map",
    "line_candidate",
    "max_snr",
    "pattern",
    "population",
    "posteriors",
    "residuals",
    "significance_tests",
    "strengths",
    "thresholds",
    "z_map",
]
