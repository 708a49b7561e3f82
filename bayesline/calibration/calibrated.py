"""The result of `calibrate`: the sigmoid's posterior, and the model that sums it up."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesline.display import Grid, Sheet, counted, number, percent
from bayesline.hypothesis.model import Model
from bayesline.storage.models import load_model
from bayesline.storage.results import Result

PARAMETERS = ("snr50", "width", "angle_slope")


def log_odds(snr: Any, angle: Any, snr50: Any, width: Any, angle_slope: Any) -> Any:
    """Return ln[p/(1 − p)] of the sigmoid, for parameters that are arrays or PyMC variables."""
    return (snr / (snr50 * (1 + angle_slope * (1 - np.cos(np.radians(angle))))) - 1) / width


class Calibration(Result):
    """The sigmoid's posterior. Its draws are in ``groups["posterior"]``."""

    kind = "calibration"

    @property
    def model(self) -> Model:
        """The measured detectability with its joint uncertainty, for `fit` or `save_model`."""
        return load_model(json.loads(self.attrs["model"]))

    def _figures(self) -> Mapping[str, Any]:
        data = self.dataset
        names = [name for name in (*PARAMETERS, "scatter") if name in data]  # older files lack it
        return {name: data[name].item() for name in names} | {
            "intervals": {name: data[f"{name}_interval"].values for name in names},
            "group_count": self.attrs.get("groups", 1),
            "level": self.attrs["level"],
            "trials": int(data["trials"].sum()),
            "detections": round(data["detections"].sum().item()),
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
        where = " on axis" if figures["angle_slope"] else ""
        lead = [
            f"Half the lines are detected at SNR {figures['snr50']:.3g}{where}, from "
            f"{figures['detections']:,} detections in {figures['trials']:,} trials.",
            "Goodness of fit: p = {}, and the table departs from the sigmoid by {:.3f} rms.".format(
                number(figures["goodness"]["p_value"], 2), figures["goodness"]["misfit"]
            ),
        ]
        if self.attrs.get("searched"):
            lead = [
                f"Half the lines are detected at SNR {figures['snr50']:.3g}{where}, from "
                f"{figures['trials']:,} intervals of {counted(figures['group_count'], 'burst')}.",
                "Where either passes 0.02, the search's own chances depart from each burst's "
                f"sigmoid by {figures['goodness']['misfit']:.3f} rms.",
            ]
        grid = Grid(["", "median", f"{percent(figures['level'])} interval"], rows)
        return Sheet("The detection sigmoid", lead, [grid], self.notes)
