"""The one way in for tables, whose format is recognised by content."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import math
import os
import re
import zipfile
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.errors import InputError, require_format, shortened
from bayesline.files import PathLike, read_bytes, require_size
from bayesline.tables import astronomy, limits, netcdf
from bayesline.tables.spelling import split_heading
from bayesline.tables.table import Table, no_header
from bayesline.tables.text.decoding import decode
from bayesline.tables.text.parsing import parse_text
from bayesline.tables.workbook import from_workbook

TableLike: TypeAlias = PathLike | pd.DataFrame | xr.Dataset
#: Given plain text and its file's name, returns its table if it is one without a header.
Headerless: TypeAlias = Callable[[str, str], Table | None]

_FITS, _ZIP, _OLD_EXCEL = b"SIMPLE  =", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PACKINGS: dict[bytes, tuple[str, Any]] = {
    rb"\x1f\x8b": ("gzip", gzip),
    rb"BZh\d1AY&SY": ("bzip2", bz2),
    rb"\xfd7zXZ": ("xz", lzma),
}


def read_table(
    source: TableLike, expected: Collection[str], headerless: Headerless | None = None
) -> Table:
    """Read a table from a file, a DataFrame, a Dataset or an astropy table.

    Parameters
    ----------
    expected
        Lower-case column names, by which the header row, sheet or extension is found. The
        caller checks for the ones that it needs, with `Table.require`.
    headerless
        Has the first try at a text file.
    """
    if isinstance(source, pd.DataFrame):
        limits.require_shape("DataFrame", *source.shape)
        table = Table.from_frame(source)
        table.declare_from({}, source.attrs, expected)
    elif isinstance(source, xr.Dataset):
        table = _from_dataset(source, "Dataset", expected)
    elif hasattr(source, "colnames"):
        table = astronomy.from_astropy(source, "table", expected)
    elif isinstance(source, str | os.PathLike):
        with limits_for(source):
            table = _from_file(os.path.expanduser(source), expected, headerless)
    else:
        raise InputError(f"a table is a file, DataFrame or Dataset, not a {type(source).__name__}")
    table.attrs["expected"] = tuple(expected)
    table.declare_from_columns(expected)
    if "format_version" in table and len(table):
        require_format(table.numbers("format_version").max(), table.source)
    return table


def limits_for(source: object) -> AbstractContextManager[None]:
    """Return the context in which to read a table: its limits are wider if bayesline stored it."""
    stored = False
    if isinstance(source, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(source)):
        if netcdf.is_netcdf(path):
            stored = "bayesline_version" in netcdf.read_attrs(path)
        else:
            stored = re.match(rb'.*,"?format_version"?\n', read_bytes(path, 1000)) is not None
    return limits.widened(source, stored)


def _from_file(source: str, expected: Collection[str], headerless: Headerless | None) -> Table:
    if netcdf.is_netcdf(source):
        if (table := netcdf.read_rows(source, expected)) is not None:
            return table
        return _from_dataset(netcdf.read_groups(source, ())["/"], source, expected)
    content = _unpacked(read_bytes(source, limit=limits.table_bytes()), source)
    if content.startswith(_FITS):
        return astronomy.from_fits(content, source, expected)
    if content.startswith(_ZIP):
        return from_workbook(content, source, expected)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith(netcdf.MARKS):
        raise InputError(f"{source}: holds netCDF, which must be a file of its own; unpack it")
    if re.match(rb"(\xef\xbb\xbf)?\s*<", content[:99]) and b"VOTABLE" in content[:10_000]:
        return astronomy.from_votable(content, source, expected)
    text = decode(content, source)
    del content
    table = astronomy.from_text(text, source, expected)
    if table is None and headerless:
        table = headerless(text, source)
    return parse_text(text, source, expected) if table is None else table


def _unpacked(content: bytes, source: str) -> bytes:
    """Return the one table in a zip, gzip, bzip2 or xz file, and anything else as it is."""
    if content.startswith(_ZIP):
        with astronomy.reading(source, "xlsx or zip"):
            content = _zipped_table(content, source)
    for mark, (kind, module) in _PACKINGS.items():
        if re.match(mark, content):
            with astronomy.reading(source, kind), module.open(io.BytesIO(content)) as packed:
                while packed.read(2**24):  # count before keeping anything
                    require_size(source, packed.tell(), limits.MAX_TABLE_BYTES)
                packed.seek(0)
                return bytes(packed.read())
    return content


def _zipped_table(content: bytes, source: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names or any(name.startswith("xl/") for name in names):
            return content
        if "content.xml" in names:
            raise InputError(f"{source}: is an OpenDocument file; save it as xlsx or CSV")
        extras = r"(?i)/$|(^|/)(__MACOSX/|\.|read_?me[^/]*$|thumbs\.db$)"
        tables = [each for each in archive.infolist() if not re.search(extras, each.filename)]
        if len(tables) != 1:
            listed = shortened(", ".join(each.filename for each in tables))
            raise InputError(
                f"{source}: holds {len(tables)} files ({listed}); zip only the one table"
            )
        require_size(source, tables[0].file_size, limits.MAX_TABLE_BYTES)
        with archive.open(tables[0]) as member:
            return member.read(tables[0].file_size + 1)


def _from_dataset(dataset: xr.Dataset, source: str, expected: Collection[str]) -> Table:
    wanted = {name for name in dataset.variables if split_heading(name)[0] in expected}
    dims = [dim for dim in dataset.dims if any(dim in dataset[name].dims for name in wanted)]
    dataset = dataset.drop_dims([dim for dim in dataset.dims if dim not in dims])
    if not dims:
        raise no_header(source, expected)
    # A grid is spread out to whole columns, each with an index beside it.
    size = math.prod(dataset.sizes[dim] for dim in dims)
    limits.require_shape(source, size, len(dataset.variables) + len(dims) - 1)
    frame = dataset.to_dataframe()
    rows = np.arange(1, len(frame) + 1)
    if len(dims) > 1:  # a ragged survey on a grid is padded with NaN
        full = [name for name in dataset.data_vars if len(dataset[name].dims) == len(dims)]
        full = [name for name in full if dataset[name].dtype.kind == "f"]
        if full:
            present = frame[full].notna().any(axis=1).to_numpy()
            frame, rows = frame[present], rows[present]
    table = Table.from_frame(frame, source)
    table.rows = rows
    attributes = {name: dataset[name].attrs for name in dataset.variables}
    table.declare_from(attributes, dataset.attrs, expected)
    return table
