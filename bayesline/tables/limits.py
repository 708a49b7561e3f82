"""How large a table may be. Within these limits, reading one takes less than 6 GB."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bayesline.errors import InputError
from bayesline.files import MAX_UNPACKED_BYTES

#: Unpacked size of a text, FITS or xlsx table.
MAX_TABLE_BYTES = 2**30
#: Size of a table that astropy parses in Python, and of a workbook's shared text and styles.
MAX_PARSED_BYTES = 64 * 2**20
#: ECSV may be larger, as far as its cells fit: astropy takes some 120 bytes for each.
MAX_ECSV_BYTES = 320 * 2**20
MAX_ECSV_CELLS = 40_000_000
MAX_TOML_BYTES = 256 * 2**10
MAX_TOML_DEPTH = 8
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 150_000_000
MAX_LINE = 100_000  # characters
#: Distinct values in a column of names, such as bursts.
MAX_NAMES = 1_000_000

_SPLIT = "Rebin it, or split it by burst and merge the reduced parts"
_WIDER = 10  # enough for any 2 GiB of CSV that bayesline writes
_STORED = ContextVar("stored", default=False)


@contextmanager
def widened(source: object, stored: bool) -> Iterator[None]:
    """Widen the limits if bayesline itself `stored` the file, which must open if memory allows."""
    token = _STORED.set(stored)
    try:
        yield
    except MemoryError:
        name = source if stored else "the table"
        raise InputError(
            f"{name}: is too large for the memory here. Open it where there is more. {_SPLIT}."
        ) from None
    finally:
        _STORED.reset(token)


def table_bytes() -> int:
    """Return the most that a text table may unpack to."""
    return MAX_UNPACKED_BYTES if _STORED.get() else MAX_TABLE_BYTES


def netcdf_bytes() -> int:
    """Return the most that a netCDF file may unpack to."""
    return _limit(MAX_UNPACKED_BYTES)


def _limit(usual: int) -> int:
    return usual * _WIDER if _STORED.get() else usual


def require_within(source: str, count: int, limit: int, things: str, advice: str = _SPLIT) -> None:
    """Refuse an input that has more than `limit` of some `things`."""
    if count > (limit := _limit(limit)):
        raise InputError(f"{source}: has more than the limit of {limit:,} {things}. {advice}.")


def require_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    require_within(source, columns, MAX_COLUMNS, "columns", "Keep only those that are needed")
    require_within(source, rows, MAX_ROWS, "rows")
    require_within(source, rows * columns, MAX_CELLS, "cells")
