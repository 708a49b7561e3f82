"""The result of `significance`: each candidate's p-values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesline.display import Grid, Sheet, counted, number
from bayesline.storage.results import Result

TESTS = {"mlrt": "likelihood ratio", "f_test": "F-test", "simulated": "simulated"}


class Significance(Result):
    """The p-values of candidates, along the dimension ``candidate``.

    `to_dict` holds plain numbers for one candidate given as numbers, and otherwise a list
    ``candidates`` of such records.
    """

    kind = "significance"

    def to_dataframe(self) -> pd.DataFrame:
        """Return a table with one row for each candidate."""
        return self.dataset.to_dataframe().reset_index()

    def _figures(self) -> Mapping[str, Any]:
        records = self.to_dataframe().to_dict("records")
        if self.attrs["single"]:
            return {str(key): value for key, value in records[0].items() if key != "candidate"}
        return {"candidates": records}

    def _sheet(self) -> Sheet:
        rows = self.to_dataframe().to_dict("records")
        tests = {key: name for key, name in TESTS.items() if key in self.dataset}
        ends = ["", "_corrected"] if "mlrt_corrected" in self.dataset else [""]

        def cells(row: Mapping[Any, Any], key: str) -> list[str]:
            return [_probability(row[f"{key}_log10"]), f"{row[f'{key}_sigma']:.2f}"]

        if self.attrs["single"]:
            row = rows[0]
            lead = (
                f"Δχ² = {number(row['delta_chi2'])} for "
                f"{counted(row['line_parameters'], 'line parameter')}; "
                f"F = {number(row['f_statistic'])}."
            )
            headings = ["test", "p", "sigma", f"p in {row['spectra']:,} spectra", "sigma"]
            body = [
                [name, *(cell for end in ends for cell in cells(row, key + end))]
                for key, name in tests.items()
            ]
            grid = Grid(headings[: 1 + 2 * len(ends)], body)
            return Sheet("Significance of a line candidate", [lead], [grid], self.notes)
        grids = [
            Grid(
                ["candidate", "spectra searched" if end else "Δχ²"]
                + [text for name in tests.values() for text in (f"{name} p", "sigma")],
                [
                    [row["candidate"], number(row["spectra" if end else "delta_chi2"])]
                    + [cell for key in tests for cell in cells(row, key + end)]
                    for row in rows
                ],
            )
            for end in ends
        ]
        return Sheet(f"Significance of {counted(len(rows), 'candidate')}", [], grids, self.notes)


def _probability(log10: float) -> str:
    """Format p from its logarithm, so that one below the smallest double is still shown."""
    if log10 > -300:
        return number(10**log10, 3)
    mantissa, carry = f"{10 ** (log10 % 1):.2e}".split("e")
    return f"{mantissa}e{math.floor(log10) + int(carry)}"
