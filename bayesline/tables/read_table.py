"""The one way in for tables: text, ECSV, FITS, xlsx or netCDF, recognised by content."""

from __future__ import annotations

import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.errors import InputError, require_format
from bayesline.files import PathLike, decode, read_bytes, require_size
from bayesline.tables import delimited, netcdf
from bayesline.tables.table import Table, split_heading

TableLike: TypeAlias = PathLike | pd.DataFrame | xr.Dataset

_FITS, _ZIP, _OLD_EXCEL = b"SIMPLE  =", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(source: TableLike, expected: Collection[str]) -> Table:
    """Read a table from a file, a DataFrame, a Dataset or an astropy table.

    Parameters
    ----------
    expected
        Lower-case column names, by which the header row, sheet or extension is found. The
        caller checks for the ones that it needs, with `Table.require`.
    """
    if isinstance(source, pd.DataFrame):
        table = Table.from_frame(source)
    elif isinstance(source, xr.Dataset):
        table = _from_dataset(source, "Dataset", expected)
    elif hasattr(source, "colnames"):
        table = _from_astropy(source, "table")
    else:
        table = _from_file(source, expected)
    table.attrs["expected"] = tuple(expected)
    if "format_version" in table and len(table):
        require_format(table.numbers("format_version").max(), table.source)
    return table


def headerless_rows(
    path: PathLike, names: Collection[str], separators: str
) -> list[delimited.Row] | None:
    """Return the rows of a text file in which no row has any of these column `names`, or None.

    Comments and empty rows are passed over. The separator is the first that a row holds.
    """
    path = os.path.expanduser(path)
    if netcdf.is_netcdf(path) or read_bytes(path, 10).startswith((_FITS, _ZIP, _OLD_EXCEL)):
        return None
    return delimited.bare_rows(decode(read_bytes(path), path), path, names, separators)


def _from_file(path: PathLike, expected: Collection[str]) -> Table:
    source = path = os.path.expanduser(path)
    if netcdf.is_netcdf(path):
        if (table := netcdf.read_rows(path, expected)) is not None:
            return table
        return _from_dataset(netcdf.read_groups(path)["/"], source, expected)
    content = read_bytes(path)
    if content.startswith(_FITS):
        return _from_fits(content, source, expected)
    if content.startswith(_ZIP):
        return _from_workbook(content, source, expected)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: is an old or encrypted Excel file; save it as xlsx or CSV")
    text = decode(content, source)
    del content
    if text.lstrip().startswith("# %ECSV"):
        from astropy.table import Table as AstropyTable

        with _reading(source, "ECSV"):
            return _from_astropy(AstropyTable.read(text.split("\n"), format="ascii.ecsv"), source)
    return delimited.parse_text(text, source, expected)


@contextmanager
def _reading(source: str, kind: str) -> Iterator[None]:
    """Report whatever a third-party parser raises on a damaged file as bad input."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source}: is not a whole, valid {kind} file ({error})") from None


def _from_dataset(dataset: xr.Dataset, source: str, expected: Collection[str]) -> Table:
    wanted = {str(name) for name in dataset.variables if split_heading(name)[0] in expected}
    dims = [dim for dim in dataset.dims if any(dim in dataset[name].dims for name in wanted)]
    dataset = dataset.drop_dims([dim for dim in dataset.dims if dim not in dims])
    if not dims:
        raise delimited.no_header(source, expected)
    units = {name: str(dataset[name].attrs.get("units", "")) for name in dataset.variables}
    frame = dataset.to_dataframe()
    rows = np.arange(1, len(frame) + 1)
    if len(dims) > 1:  # a ragged survey on a grid is padded with NaN
        full = [name for name in dataset.data_vars if len(dataset[name].dims) == len(dims)]
        full = [name for name in full if dataset[name].dtype.kind == "f"]
        if full:
            present = frame[full].notna().any(axis=1).to_numpy()
            frame, rows = frame[present], rows[present]
    table = Table.from_frame(frame, source, units)
    table.rows = rows
    return table


def _from_astropy(data: Any, source: str, units: dict[str, str] | None = None) -> Table:
    cells, declared = [], {}
    for name in data.colnames:
        column = data[name]
        declared[name] = str(getattr(column, "unit", None) or "")
        values = np.asarray(getattr(column, "value", column))
        if np.any(mask := getattr(column, "mask", False)):
            values = values.astype(object)
            values[mask] = None
        cells.append(values)
    return Table.from_headings(data.colnames, cells, source, units=declared | (units or {}))


def _only_best(scores: dict[Any, int], source: str, part: str, expected: Collection[str]) -> Any:
    top = max(scores.values(), default=0)
    best = [key for key, score in scores.items() if score == top]
    if not top:
        raise delimited.no_header(source, expected)
    if len(best) > 1:
        raise InputError(f"{source}: the {part} {best} each hold such a table; keep only one")
    return best[0]


def _from_fits(content: bytes, source: str, expected: Collection[str]) -> Table:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with _reading(source, "FITS"), fits.open(io.BytesIO(content)) as units:
        scores = {
            index: delimited.header_score(unit.columns.names, expected)
            for index, unit in enumerate(units)
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU)
        }
        unit = units[_only_best(scores, source, "extensions", expected)]
        # The units as written: astropy would pass over one that it cannot parse.
        declared = {column.name: column.unit or "" for column in unit.columns}
        return _from_astropy(AstropyTable.read(unit, unit_parse_strict="silent"), source, declared)


def _from_workbook(content: bytes, source: str, expected: Collection[str]) -> Table:
    import openpyxl

    with _reading(source, "xlsx"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_size(source, sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        headers, scores = {}, {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the stated size can be wrong, and would cut the table
            head = itertools.islice(_sheet_rows(sheet), delimited.HEADER_WITHIN)
            headers[sheet.title] = max(
                head, key=lambda row: delimited.header_score(row[1], expected), default=(0, [])
            )
            scores[sheet.title] = delimited.header_score(headers[sheet.title][1], expected)
        title = _only_best(scores, source, "sheets", expected)
        start, header = headers[title]
        body = itertools.islice(_sheet_rows(book[title]), start, None)
        return delimited.table_from_rows(header, body, source)


def _sheet_rows(sheet: Any) -> Iterator[delimited.Row]:
    for number, row in enumerate(sheet.iter_rows(min_row=1), start=1):
        yield number, [_cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
        return f"{cell.value:0{len(cell.number_format)}d}"  # 105 that the sheet shows as 00105
    return "" if cell.value is None else str(cell.value)
