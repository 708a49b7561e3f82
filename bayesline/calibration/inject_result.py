"""The result of `inject`: one row for each simulated spectrum."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesline.calibration.null import NullDistribution, binomial_interval
from bayesline.display import Grid, Sheet, number
from bayesline.storage.results import Result

_LADDER = (1e-1, 1e-2, 1e-3, 1e-4)


class Injections(Result):
    """Simulated spectra and their fits, along the dimension ``trial``.

    Pass it to `calibrate`, or, from a run without a line, to `significance` as ``null``.
    """

    kind = "injections"

    def to_dataframe(self) -> pd.DataFrame:
        """Return the table that the command writes: ``snr, angle, detected`` and more."""
        return self.dataset.to_dataframe().reset_index(drop=True)

    def _figures(self) -> Mapping[str, Any]:
        data = self.dataset
        figures = {
            "trials": data.sizes["trial"],
            "detections": int(data["detected"].sum()),
            "failed": int(data["failed"].sum()),
            "threshold": self.attrs["threshold"],
            "delta_chi2_threshold": self.attrs["delta_chi2_threshold"],
            "line_parameters": int(data["line_parameters"][0]),
            "background_exposure": self.attrs.get("background_exposure"),
            "seed": self.attrs["seed"],
            "responses": json.loads(self.attrs["responses"]),
        }
        if not data["injected"][0]:
            figures |= self._false_positives(self.attrs["threshold"])
        return figures

    def _false_positives(self, nominal: float) -> dict[str, Any]:
        """Return α at a nominal p-value, and the Δχ² at which α would equal that p-value."""
        data = self.dataset
        null = NullDistribution(np.sort(data["delta_chi2"].values[data["failed"].values == 0]))
        cut = special.chdtri(int(data["line_parameters"][0]), nominal)
        if nominal == self.attrs["threshold"]:
            cut = self.attrs["delta_chi2_threshold"]
        count = int((null.statistics > cut).sum())
        return {
            "delta_chi2_threshold": cut,
            "false_positives": count,
            "alpha": (count + 1) / (len(null) + 1),
            "alpha_interval": [float(end) for end in binomial_interval(count, len(null))],
            "calibrated_threshold": null.threshold(nominal),
            "calibrated_threshold_interval": null.threshold_interval(nominal),
        }

    def _sheet(self) -> Sheet:
        figures, lined = self._figures(), bool(self.dataset["injected"][0])
        lead = [
            f"{figures['detections']:,} of {figures['trials']:,} simulated spectra passed "
            f"Δχ² = {figures['delta_chi2_threshold']:.2f} (P = {figures['threshold']:g}); "
            f"fits that failed: {figures['failed']:,}. Seed {figures['seed']}."
        ]
        rows = [
            [
                entry["response"],
                f"{entry['angle']:.1f}",
                "{:.3g} to {:.3g}".format(*entry["snr_range"]),
                *(f"{entry[key]:,}" for key in ("trials", "detections", "failed")),
            ]
            for entry in figures["responses"]
        ]
        grids = [Grid(["response", "angle", "SNR", "trials", "detected", "failed"], rows)]
        if not lined:
            headings = ["P", "Δχ² cut", "passed", "measured α", "95% interval"]
            ladder = sorted({*_LADDER, figures["threshold"]}, reverse=True)
            body = [self._rung(nominal) for nominal in ladder]
            grids.append(Grid([*headings, "Δχ² for α = P", "95% interval"], body))
        title = "Injected lines" if lined else "False positives, in spectra without a line"
        return Sheet(title, lead, grids, self.notes)

    def _rung(self, nominal: float) -> list[str]:
        found = self._false_positives(nominal)
        low, high = found["calibrated_threshold_interval"]
        low = np.nan_to_num(low)  # the statistic is never negative
        return [
            f"{nominal:g}",
            f"{found['delta_chi2_threshold']:.2f}",
            f"{found['false_positives']:,}",
            number(found["alpha"], 2),
            "{:.2g} to {:.2g}".format(*found["alpha_interval"]),
            number(found["calibrated_threshold"], 3),
            f"above {number(low, 3)}" if np.isnan(high) else f"{number(low, 3)} to {high:.3g}",
        ]
