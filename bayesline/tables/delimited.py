"""Text tables, however they were saved, and CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesline.errors import InputError, warn
from bayesline.files import PathLike, replacing
from bayesline.tables.table import Table, split_heading
from bayesline.tables.units import unit_named

HEADER_WITHIN = 500  # lines
_DELIMITERS = (",", "\t", ";", "|", " ")
_BLOCK = 100_000  # rows held as Python strings at once
_TEXT = np.dtypes.StringDType()
# A spreadsheet runs a cell that starts like this as a formula, and # would start a comment.
_RISKY = re.compile(r"'*[=+\-@#]")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_BRACKETED = re.compile(r"[\[(].*[\])]")
_RULE = re.compile(r"[-=+|:\s]*[-=]{2}[-=+|:\s]*|```\w*")

_NUMBER = re.compile(r"[-+.,\d]*\d([eE].*)?")
_UNITLESS = ("burst", "detector", "detected", "name", "instrument", "flags")
# A column in one of these needs no conversion, so it does not matter which column that is.
_OWN_UNITS = {"", "s", "count", "count/s", "1/s", "Hz", "keV", "deg"}

Row = tuple[int, list[str]]


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run. Reading removes it again."""
    return f"'{text}" if _RISKY.match(text.lstrip()) else text


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table atomically as UTF-8 CSV, with every digit of its numbers."""
    frame = frame.rename(columns=lambda name: guard_cell(str(name)))
    quoting: Any = csv.QUOTE_MINIMAL
    for name in frame.columns:
        if frame[name].dtype.kind not in "fiub":
            texts = [text for text in frame[name].unique() if isinstance(text, str)]
            safe = {text: guard_cell(text) for text in texts}
            frame[name] = [safe.get(cell, cell) for cell in frame[name]]
            # A spreadsheet may start a new cell, and so a formula, after any of these.
            if any(re.search(r"[;\t\r]", text) for text in texts):
                quoting = csv.QUOTE_NONNUMERIC
    with replacing(path) as temporary:
        packing: Any = "gzip" if str(path).endswith(".gz") else None
        frame.to_csv(
            temporary, index=False, lineterminator="\n", compression=packing, quoting=quoting
        )


def header_score(cells: Iterable[object], expected: Collection[str]) -> int:
    """Return how many of the `expected` column names a row holds."""
    return len({split_heading(cell)[0] for cell in cells}.intersection(expected))


def parse_text(text: str, source: str, expected: Collection[str]) -> Table:
    """Read a text table. Its header is the line that names most of the `expected` columns."""
    lines = io.StringIO(text)
    head = list(itertools.islice(lines, HEADER_WITHIN))
    start, delimiter = _find_header(head, source, expected)
    commented = head[start].lstrip().startswith("#")
    header = next(_rows([head[start].lstrip(" ").lstrip("#")], delimiter, start, source))[1]
    if delimiter == " ":
        header = _attach_units(header)
    body = _rows(itertools.chain(head[start + 1 :], lines), delimiter, start + 1, source)
    comments = commented or delimiter == " "
    table = table_from_rows(header, body, source, comments=comments, exact=delimiter == " ")
    for name, cells in table.columns.items():
        for index in np.flatnonzero(np.strings.startswith(cells, "'")):
            if _RISKY.match(cells[index]):
                table.columns[name][index] = cells[index][1:]
    return table


def bare_rows(text: str, source: str, names: Collection[str], separators: str) -> list[Row] | None:
    """Return the filled cells of each row, or None if a row could be a header with `names`."""
    rows = []
    for number, line in enumerate(text.split("\n")):
        remark = line.lstrip().startswith("#")
        bare = line.strip().lstrip("#")
        delimiter = next((each for each in ";\t|, " if each in bare and each in separators), ",")
        if remark or " " not in separators:  # a space-aligned header must be seen in any case
            words = re.split(r"[\s,;|]+", bare.replace('"', ""))
            if header_score(words, names) and header_score(words, (*names, "detected")) > 1:
                return None
        cells = next(_rows([bare], delimiter, number, source), (0, []))[1]
        cells = [cell.strip() for cell in cells if cell.strip()]
        if cells and not remark:
            if header_score(cells, names):
                return None
            rows.append((number + 1, cells))
    return rows


def _find_header(head: list[str], source: str, expected: Collection[str]) -> tuple[int, str]:
    best: tuple[int, bool, int, int] = (0, False, 0, 0)
    words = [name.split("_")[-1] for name in expected]
    for number, line in enumerate(head):
        if not any(word in line.lower() for word in words):
            continue
        for choice, delimiter in enumerate(_DELIMITERS):
            cells = re.split(r"\s+" if delimiter == " " else re.escape(delimiter), line[:20_000])
            score = header_score((cell.strip().strip("\"'") for cell in cells), expected)
            # Among equals a plain line beats a comment, and the last comment beats earlier ones.
            plain = not line.lstrip().startswith("#")
            best = max(best, (score, plain, -number if plain else number, -choice))
    if not best[0]:
        raise no_header(source, expected, empty=not "".join(head).strip())
    return abs(best[2]), _DELIMITERS[-best[3]]


def no_header(source: str, expected: Collection[str], *, empty: bool = False) -> InputError:
    """Return the error for a file in which no header was found."""
    cause = "is empty" if empty else "has no header row"
    return InputError(f"{source}: {cause}; expected columns such as {', '.join(expected)}")


def _attach_units(words: list[str]) -> list[str]:
    header: list[str] = []
    for word in words:
        if header and _BRACKETED.fullmatch(word):
            header[-1] += word
        else:
            header.append(word)
    return header


def _rows(lines: Iterable[str], delimiter: str, before: int, source: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, start=before + 1):
            yield (
                number,
                [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)],
            )
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), before + 1
    try:
        for cells in reader:
            yield number, cells
            number = before + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: {error}; is a quote left open?") from None


def table_from_rows(
    header: Sequence[str],
    body: Iterable[Row],
    source: str,
    *,
    comments: bool = False,
    exact: bool = False,
) -> Table:
    """Collect numbered rows under a header, passing over blank rows and repeats of the header.

    With `comments`, every row that starts with # is one. With `exact`, no cell may be left off.
    """
    units: dict[str, str] = {}
    rows = _data_rows(list(header), body, source, comments, exact, units)
    numbers, blocks = [np.empty(0, dtype=np.int64)], [np.empty((0, len(header)), dtype=_TEXT)]
    while block := list(itertools.islice(rows, _BLOCK)):
        numbers.append(np.array([number for number, _ in block]))
        blocks.append(np.strings.strip(np.array([cells for _, cells in block], dtype=_TEXT)))
    columns = [np.concatenate([each[:, i] for each in blocks]) for i in range(len(header))]
    return Table.from_headings(header, columns, source, np.concatenate(numbers), units)


def _data_rows(
    header: list[str],
    body: Iterable[Row],
    source: str,
    comments: bool,
    exact: bool,
    units: dict[str, str],
) -> Iterator[Row]:
    width, started = len(header), False
    named = max(i for i, heading in enumerate(header) if heading.strip()) + 1
    leading = header[0].strip()
    first_cells, hashed = set(), {}
    for number, cells in body:
        first = cells[0].strip() if cells else ""
        if len(cells) != width or not started or not first or first[0] in "#-=" or first == leading:
            joined = "".join(cells).strip()
            if not joined or _RULE.fullmatch(joined):
                continue
            if not started and _read_units(header, cells, f"{source}, row {number}", units):
                continue
            if first.startswith("#"):
                if comments or len(cells) < named or not "".join(cells[1:]).strip():
                    continue
                hashed[first] = number
            if [cell.strip() for cell in cells] == [heading.strip() for heading in header]:
                continue
            if "".join(cells[width:]).strip() or (exact and len(cells) < width):
                raise InputError(
                    f"{source}, row {number}: has {len(cells)} cells but the header has {width}. "
                    "Put quotes around text or decimal commas that hold the separator, and leave "
                    "no cell out."
                )
            cells = (cells + [""] * width)[:width]
        if "".join(cells[named:]).strip() and named < width:
            raise InputError(f"{source}, row {number}: has a value beyond the last named column")
        started = True
        first_cells.add(first)
        yield number, cells
    _check_hashed(hashed, first_cells, source)


def _read_units(header: list[str], cells: list[str], place: str, units: dict[str, str]) -> bool:
    """Take a row of units under the header, such as ``,,s,s,count``; tell whether it was one."""
    remark = cells[0].lstrip().startswith("#")
    # Between spaces a lone # is no cell, and the columns that have no unit leave no mark.
    spaced = all(cells)
    cells = cells[1:] if spaced and cells[0] == "#" else cells
    words = [cell.strip().lstrip("#").strip().strip("[]()") for cell in cells]
    named = [unit_named(word) for word in words]
    if not any(named) or any(_NUMBER.fullmatch(word) and word != "1" for word in words):
        return False
    if remark and 2 * named.count(None) >= len(words) and not any(map(_BRACKETED.match, cells)):
        return False  # a sentence
    measured = [heading for heading in header if split_heading(heading)[0] not in _UNITLESS]
    fits = [header, measured] if spaced else [header]
    if owners := next((each for each in fits if len(each) == len(words)), None):
        if not any(unit for owner, unit in zip(owners, named, strict=True) if owner in measured):
            return False  # a detector may be called d
        units.update(zip(owners, words, strict=True))
    elif not remark and None in named:
        return False
    elif set(named) - {None} - _OWN_UNITS:
        raise InputError(
            f"{place}: has {len(words)} units for {len(header)} columns. Give each column one, "
            "with - for none"
        )
    return True


def _check_hashed(hashed: dict[str, int], first_cells: set[str], source: str) -> None:
    """A full row that starts with # is either a name or a row that was commented out."""
    for name, number in hashed.items():
        if name[1:2] in ("", " ") or name[1:] in first_cells:
            raise InputError(
                f"{source}, row {number}: starts with {name!r}, which could be a name or a row "
                f"that is commented out. Delete the row, or write the name as '{name}"
            )
    if hashed:
        name, number = next(iter(hashed.items()))
        warn(f"{source}, row {number}: {name!r} was read as a name, not as a comment.")
