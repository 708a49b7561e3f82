"""Columns of text that grow block by block, and hold a repeated cell only once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesline.arrays import Integers
from bayesline.tables.delimited import unguard_cell
from bayesline.tables.limits import MAX_NAMES, require_shape

_TEXT = np.dtypes.StringDType()


class Columns:
    """The cells of a table so far. If `guarded`, they pass through `unguard_cell`."""

    def __init__(self, source: str, guarded: bool) -> None:
        self._source, self._guarded = source, guarded
        self._rows: list[Integers] = []
        self._length = 0
        # Each block's first row, its codes and its distinct cells.
        self._blocks: dict[str, list[tuple[int, Any, Any]]] = {}

    def add_rows(self, names: Sequence[str], rows: Sequence[list[str]], numbers: Integers) -> None:
        """Add rows of equal length, with their `numbers` in the file."""
        self.add(names, [pd.factorize(cells) for cells in np.array(rows, dtype=object).T], numbers)

    def add(self, names: Sequence[str], columns: Sequence[Any], numbers: Integers) -> None:
        """Add a block of columns, each as `pandas.factorize` returns it."""
        width = len(self._blocks.keys() | set(names) - {""})
        require_shape(self._source, self._length + len(numbers), width)
        for name, (codes, distinct) in zip(names, columns, strict=True):
            if not name:
                continue
            cells = [cell.strip() for cell in distinct]
            if self._guarded and "'" in "".join(cells):
                cells = [unguard_cell(cell) for cell in cells]
            codes = codes.astype(np.min_scalar_type(len(cells)))
            block = (self._length, codes, np.array(cells, dtype=_TEXT))
            self._blocks.setdefault(name, []).append(block)
        self._rows.append(numbers)
        self._length += len(numbers)

    def gathered(self, names: Sequence[str]) -> tuple[dict[str, Any], Integers]:
        """Hand over each column, with those of `names` if there was no row, and the row numbers.

        A column that some of the joined tables lack is empty in their rows.
        """
        columns = {name: self._column(self._blocks.pop(name)) for name in list(self._blocks)}
        if not self._length:
            columns = {name: np.empty(0, dtype=_TEXT) for name in names if name}
        return columns, np.concatenate([np.empty(0, dtype=np.int64), *self._rows])

    def _column(self, blocks: list[tuple[int, Any, Any]]) -> Any:
        if sum(len(cells) for *_, cells in blocks) > min(self._length / 8, MAX_NAMES):
            column = np.zeros(self._length, dtype=_TEXT)
            for start, codes, cells in blocks:
                column[start : start + len(codes)] = cells[codes]
            return column
        whole = sum(len(codes) for _, codes, _ in blocks) == self._length
        known: dict[str, int] = {} if whole else {"": 0}
        merged = np.zeros(self._length, dtype=np.int32)
        for start, codes, cells in blocks:
            places = np.array([known.setdefault(cell, len(known)) for cell in cells.tolist()])
            merged[start : start + len(codes)] = places[codes]
        return pd.Categorical.from_codes(merged, pd.Index(list(known), dtype=object))
