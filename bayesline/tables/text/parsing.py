"""Text tables: finding the header and the separator, and splitting lines into cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from bayesline.errors import InputError
from bayesline.tables import limits
from bayesline.tables.spelling import header_score
from bayesline.tables.table import Table, no_header
from bayesline.tables.text.remarks import is_value
from bayesline.tables.text.rows import HEADER_WITHIN, Row, RowSorter, header_from

_DELIMITERS = (",", "\t", ";", "|", " ")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
#: Characters handed to pandas at once. What it cannot plainly take is read row by row.
_BLOCK = 2**20


class _Lines:
    """The lines of a text, one at a time or in blocks, without a second copy of it."""

    def __init__(self, text: str, source: str) -> None:
        limits.require_within(source, text.count("\n"), limits.MAX_ROWS + HEADER_WITHIN, "lines")
        self.text, self.source = text, source
        self.position = self.number = 0  # of what comes next, and of the last line
        self.overrun = False

    def __iter__(self) -> _Lines:
        return self

    def __next__(self) -> str:
        if self.position >= len(self.text):
            self.overrun = True
            raise StopIteration
        start, self.position = self.position, self.end_of_line(0)
        self.number += 1
        if self.position - start > limits.MAX_LINE:
            raise InputError(
                f"{self.source}, row {self.number}: is longer than the limit of "
                f"{limits.MAX_LINE:,} characters. Is this a table, with one row on each line?"
            )
        return self.text[start : self.position]

    def end_of_line(self, ahead: int) -> int:
        """Return where the line ends that lies so many characters ahead."""
        return self.text.find("\n", self.position + ahead) + 1 or len(self.text)


def parse_text(text: str, source: str, expected: Collection[str]) -> Table:
    """Read a text table. Its header is the line that names most of the `expected` columns."""
    head = list(itertools.islice(_Lines(text, source), HEADER_WITHIN))
    start, delimiter = _find_header(head, source, expected)
    _require_whole_batch(text, head[:start], source)
    spaced, line = delimiter == " ", head[start].strip(" \n")
    sorter = RowSorter(
        source, expected, comments=spaced or line.startswith("#"), spaced=spaced, guarded=True
    )
    for number, title in enumerate(head[:start], start=1):
        sorter.remark(number, _cells(title, delimiter))
    header = _cells(line.lstrip("#"), delimiter)
    header = header_from(header) if spaced else header
    if not header_score(header, expected):
        raise InputError(f"{source}, row {start + 1}: the header has a quote left open")
    sorter.start(start + 1, header)

    if len(header) > 1 and re.search(rf"{re.escape(line)}(?<=[\w\ufeff]{re.escape(line)})\n", text):
        # cat joins a file that lacks its last line end to the header of the next.
        text = re.sub(rf"(?<=[^\s#\ufeff])\ufeff?(?={re.escape(line)}\n)", "\n", text)
    lines = _Lines(text, source)
    lines.position, lines.number = sum(map(len, head[: start + 1])), start + 1
    size = 2000  # the first rows show what a row of data looks like
    while lines.position < len(text):
        end, size = lines.end_of_line(size), _BLOCK
        columns = _plain_columns(text[lines.position : end], delimiter, len(sorter.header))
        if columns and sorter.add_block(lines.number + 1, columns):
            lines.position, lines.number = end, lines.number + len(columns[0][0])
        else:
            sorter.add(_rows(lines, end, delimiter, len(header)))
    return sorter.table()


def bare_rows(text: str, source: str, names: Collection[str], separators: str) -> list[Row] | None:
    """Return the filled cells of each row, or None if a row could be a header with `names`.

    Comments and empty rows are passed over. The separator is the first that a row holds.
    """
    rows = []
    for number, line in enumerate(_Lines(text, source), start=1):
        remark = line.lstrip().startswith("#")
        bare = line.strip().lstrip("#\ufeff")
        bare = bare if remark else re.split(r"(?<=[\s\d,;\"])#(?!\d)", bare)[0].strip()
        delimiter = next((each for each in ";\t|, " if each in bare and each in separators), ",")
        if remark or " " not in separators:  # a space-aligned header must be seen in any case
            words = re.split(r"[\s,;|]+", bare.replace('"', ""))
            if header_score(words, names) and header_score(words, (*names, "detected")) > 1:
                return None
        cells = [cell.strip() for cell in _cells(bare, delimiter) if cell.strip()]
        if cells and not remark:
            if header_score(cells, names):
                return None
            rows.append((number, cells))
            limits.require_shape(source, 0, len(cells))
            limits.require_within(
                source, len(rows) * len(cells), limits.MAX_NAMES, "cells", "Give it a header"
            )
    return rows


def _find_header(head: list[str], source: str, expected: Collection[str]) -> tuple[int, str]:
    found = []
    words = [name.split("_")[-1] for name in expected]
    for number, line in enumerate(head):
        if not any(word in line.lower() for word in words):
            continue
        for choice, delimiter in enumerate(_DELIMITERS):
            cells = re.split(r"\s+" if delimiter == " " else re.escape(delimiter), line[:20_000])
            score = header_score((cell.strip().strip("\"'") for cell in cells), expected)
            # Among equals a plain line beats a comment, and the last comment beats earlier ones.
            plain = not line.lstrip().startswith("#")
            if score:
                found.append((score, plain, -number if plain else number, -choice))
    if not found:
        raise no_header(source, expected, empty=not "".join(head).strip())
    *_, place, choice = max(found)
    start, delimiter = abs(place), _DELIMITERS[-choice]
    # Of tables that were joined, a later one may have the better header; the first comes first.
    for score, _, place, other in sorted(found, key=lambda each: abs(each[2])):
        if other == choice and abs(place) < start and (score > 1 or max(found)[0] == 1):
            names, *below = (_cells(line, delimiter) for line in head[abs(place) : start])
            names = header_from(names) if delimiter == " " else names
            rows = (cells for cells in below[:5] if cells and not cells[0].startswith("#"))
            if any(len(cells) == len(names) and any(map(is_value, cells)) for cells in rows):
                return abs(place), delimiter
    return start, delimiter


def _require_whole_batch(text: str, titles: list[str], source: str) -> None:
    if any(line.strip() == "BatchStart" for line in titles) and "\nBatchEnd" not in text:
        raise InputError(f"{source}: has BatchStart but no BatchEnd, so it was cut short")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])


def _rows(lines: _Lines, end: int, delimiter: str, width: int) -> Iterator[Row]:
    """Yield the rows that start before `end`. One in quotes may run over several lines."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while lines.position < end:
        number = lines.number + 1
        if delimiter == " " or lines.text.startswith("#", lines.position):
            yield number, _cells(next(lines), delimiter)
            continue
        try:
            cells = next(reader)
        except csv.Error:
            cells, lines.overrun = [], True
        if lines.overrun or (lines.number > number and _hold_rows(cells, delimiter, width)):
            raise InputError(
                f"{lines.source}, row {number}: a quote is left open, and would swallow the rows "
                "below it. Close it or delete it"
            )
        yield number, cells


def _hold_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """Tell whether cells that run over several lines look as if they had swallowed rows."""
    inner = (line.split(delimiter) for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) >= width and any(map(is_value, parts)) for parts in inner)


def _plain_columns(block: str, delimiter: str, width: int) -> list[Any] | None:
    """Split a block in C, into codes and distinct cells, if each of its lines is one row."""
    spaced = delimiter == " "
    count = block.count("\n") + (not block.endswith("\n"))
    if (
        not 100 < count < 2 * _BLOCK / width
        or len(block) > _BLOCK + limits.MAX_LINE
        or len(_cells(block[: block.find("\n")][: limits.MAX_LINE], delimiter)) != width
        or any(mark in block for mark in ("#", "\ufeff", "\n\n"))
        or (spaced and ('"' in block or not block.isascii()))
    ):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(block.encode()),
            sep=r"\s+" if spaced else delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    if frame.shape != (count, width):
        return None
    return [pd.factorize(frame[column].to_numpy()) for column in frame]
