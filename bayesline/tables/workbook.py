"""Excel workbooks."""

from __future__ import annotations

import io
import itertools
import re
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

from bayesline.files import require_size
from bayesline.tables import limits
from bayesline.tables.astronomy import only_best, reading
from bayesline.tables.spelling import header_score
from bayesline.tables.table import Table
from bayesline.tables.text.rows import HEADER_WITHIN, Row, RowSorter

_SHEET_ROWS = 2**20  # as many as Excel has


def from_workbook(content: bytes, source: str, expected: Collection[str]) -> Table:
    """Read the sheet that has the most of the `expected` columns."""
    import openpyxl

    with reading(source, "xlsx"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = [each for each in archive.infolist() if "/media/" not in each.filename]
        require_size(source, sum(each.file_size for each in parts), limits.MAX_TABLE_BYTES)
        # Only the sheets are read as a stream.
        held = sum(each.file_size for each in parts if "worksheets/" not in each.filename)
        require_size(source, held, limits.MAX_PARSED_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        headers, scores = {}, {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the stated size can be wrong, and would cut the table
            head = itertools.islice(_sheet_rows(sheet, source), HEADER_WITHIN)
            headers[sheet.title] = max(
                head, key=lambda row: header_score(row[1], expected), default=(0, [])
            )
            scores[sheet.title] = header_score(headers[sheet.title][1], expected)
        title = only_best(scores, source, "sheets", expected)
        rows, sorter = _sheet_rows(book[title], source), RowSorter(source, expected)
        for row in itertools.islice(rows, headers[title][0] - 1):
            sorter.remark(*row)
        sorter.start(*next(rows))
        sorter.add(rows)
    return sorter.table()


def _sheet_rows(sheet: Any, source: str) -> Iterator[Row]:
    for number, row in enumerate(sheet.iter_rows(min_row=1), start=1):
        limits.require_within(source, number, _SHEET_ROWS, "rows in a sheet")
        cells = [_cell_text(cell) for cell in row]
        while cells and not cells[-1]:  # formatting alone can reach the sheet's last column
            cells.pop()
        yield number, cells


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
        return f"{cell.value:0{len(cell.number_format)}d}"  # 105 that the sheet shows as 00105
    return "" if cell.value is None else str(cell.value)
