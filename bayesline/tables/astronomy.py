"""The formats that astropy reads: FITS, ECSV, VOTable, CDS/MRT, IPAC and HEASARC's TDAT."""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesline.errors import InputError, shortened
from bayesline.tables import limits
from bayesline.tables.spelling import header_score
from bayesline.tables.table import Table, no_header

#: How each format is known from its first lines, and astropy's name for it.
_TEXT_FORMATS = {
    "ECSV": (r"\A\s*# %ECSV", "ecsv"),
    "TDAT": (r"(?im)^ *<HEADER> *$", "tdat"),
    "CDS/MRT": (r"(?im)^ *Byte-by-byte Description", "cds"),
    "IPAC": (
        r"(?im)^\|.*\|\s*\n\|([ -]*(c|char|d|double|i|int|l|long|r|real|f|float|date)[ -]*\|)+ *$",
        "ipac",
    ),
}


@contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """Report whatever a third-party parser raises on a damaged file as bad input."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = shortened(" ".join(str(error)[:2000].split()), 160) or type(error).__name__
        raise InputError(f"{source}: is not a whole, valid {kind} file ({cause})") from None


def only_best(scores: dict[Any, int], source: str, part: str, expected: Collection[str]) -> Any:
    """Return the one sheet, extension or table that has the most of the `expected` columns."""
    top = max(scores.values(), default=0)
    best = [key for key, score in scores.items() if score == top]
    if not top:
        raise no_header(source, expected)
    if len(best) > 1:
        raise InputError(
            f"{source}: the {part} {shortened(best)} each hold such a table; keep only one"
        )
    return best[0]


def from_astropy(
    data: Any, source: str, expected: Collection[str], units: Mapping[str, str] | None = None
) -> Table:
    """Convert an astropy table, with the units of its columns, descriptions and metadata."""
    limits.require_shape(source, len(data), len(data.colnames))
    cells, attributes = [], {}
    for name in data.colnames:
        column = data[name]
        unit = (units or {}).get(name) or getattr(column, "unit", None)
        about = dict(column.info.meta or {}) | {"description": column.info.description}
        attributes[name] = about | ({"unit": unit} if unit is not None and str(unit) else {})
        values = np.asarray(getattr(column, "value", column))
        if np.any(mask := getattr(column, "mask", False)):
            blank = np.nan if values.dtype.kind == "f" else None
            values = values.astype(values.dtype if blank else object)
            values[mask] = blank
        cells.append(values)
    table = Table.from_headings(data.colnames, cells, source)
    table.declare_from(attributes, data.meta, expected)
    return table


def from_fits(content: bytes, source: str, expected: Collection[str]) -> Table:
    """Read the FITS extension that has the most of the `expected` columns."""
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with reading(source, "FITS"), fits.open(io.BytesIO(content)) as units:
        scores = {}
        for index, unit in enumerate(units):
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU):
                limits.require_shape(source, 0, unit.header["TFIELDS"])
                scores[index] = header_score(unit.columns.names, expected)
        unit = units[only_best(scores, source, "extensions", expected)]
        limits.require_shape(source, unit.header["NAXIS2"], unit.header["TFIELDS"])
        # The units as written: astropy would pass over one that it cannot parse.
        declared = {column.name: column.unit or "" for column in unit.columns}
        data = AstropyTable.read(unit, unit_parse_strict="silent")
        return from_astropy(data, source, expected, declared)


def from_votable(content: bytes, source: str, expected: Collection[str]) -> Table:
    """Read the table of a VOTable that has the most of the `expected` columns."""
    from astropy.io import votable

    _require_small(source, len(content), "VOTable")
    if re.search(rb"<!ENTITY|<(\w+:)?STREAM[^<>]*href", content):
        raise InputError(f"{source}: this VOTable points to other files; save it with its data")
    # astropy allocates what the header promises, before it has seen any data.
    content = re.sub(rb"""\snrows\s*=\s*["']\d*["']""", b"", content)
    for size in re.findall(rb"""arraysize\s*=\s*["']([\dx]{1,100})""", content):
        length = np.prod([float(part) for part in size.split(b"x") if part])
        limits.require_within(source, int(length), limits.MAX_LINE, "values in a cell", "Cut them")
    if re.search(
        rb"""name\s*=\s*["']QUERY_STATUS["']\s+value\s*=\s*["'](OVERFLOW|ERROR)""", content
    ):
        raise InputError(f"{source}: the query behind this VOTable failed or was cut short")
    with reading(source, "VOTable"):
        tables = list(votable.parse(io.BytesIO(content), verify="ignore").iter_tables())
        names = [[field.name for field in table.fields] for table in tables]
        scores = {index + 1: header_score(each, expected) for index, each in enumerate(names)}
        table = tables[only_best(scores, source, "tables", expected) - 1]
        return from_astropy(table.to_table(use_names_over_ids=True), source, expected)


def from_text(text: str, source: str, expected: Collection[str]) -> Table | None:
    """Read ECSV, TDAT, CDS/MRT or IPAC text, or return None for text in none of them."""
    head = text[:200_000]
    kind = next((k for k, (mark, _) in _TEXT_FORMATS.items() if re.search(mark, head)), None)
    if kind is None:
        return None
    from astropy.io import ascii
    from astropy.table import vstack

    _require_small(source, len(text), kind)
    if kind == "ECSV":
        header = re.split(r"\n[^#\s]", head, maxsplit=1)[0]
        cells = text.count("\n") * max(header.count("datatype:") - 1, 1)
        limits.require_within(source, cells, limits.MAX_ECSV_CELLS, "cells", "Save it as CSV")
    longest = max(map(len, text.split("\n")))
    limits.require_within(source, longest, limits.MAX_LINE, "characters in a line", "Shorten it")
    mark, name = _TEXT_FORMATS[kind]
    # Files that were joined can be parted again if each starts with the mark.
    starts = [match.start() for match in re.finditer(mark.removeprefix(r"\A\s*"), text)]
    if len(starts) > 1 and kind not in ("ECSV", "TDAT"):
        raise InputError(f"{source}: holds several {kind} tables; keep one, or join them as CSV")
    parts = [text[a:b] for a, b in itertools.pairwise([0, *starts[1:], len(text)])]
    if kind == "TDAT" and not all(re.search(r"(?im)^ *<END>", part) for part in parts):
        raise InputError(f"{source}: this TDAT file has no <END>, so it may have been cut short")
    with reading(source, kind):
        tables = [ascii.read(p.strip("\n").split("\n"), format=name, guess=False) for p in parts]
        if len(tables) == 1:
            return from_astropy(tables[0], source, expected)
        units = [{name: table[name].unit for name in table.colnames} for table in tables]
        if any(each != units[0] for each in units):
            raise InputError(f"{source}: the {kind} tables joined in it differ in columns or units")
        return from_astropy(vstack(tables, metadata_conflicts="silent"), source, expected)


def _require_small(source: str, size: int, kind: str) -> None:
    if size > (limit := limits.MAX_ECSV_BYTES if kind == "ECSV" else limits.MAX_PARSED_BYTES):
        raise InputError(
            f"{source}: is over the limit of {limit // 2**20} MiB for {kind}. "
            "Save it as CSV or FITS."
        )
