"""How large a table may be. Within these limits, reading one takes less than 6 GB."""

from __future__ import annotations

from bayesline.errors import InputError

#: Unpacked size of a text, FITS or xlsx table.
MAX_TABLE_BYTES = 2**30
#: Size of a table that astropy parses in Python, and of a workbook's shared text and styles.
MAX_PARSED_BYTES = 64 * 2**20
MAX_TOML_BYTES = 256 * 2**10
MAX_TOML_DEPTH = 8
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 150_000_000
MAX_LINE = 100_000  # characters
#: Distinct values in a column of names, such as bursts.
MAX_NAMES = 1_000_000

_SPLIT = "Rebin it, or split it by burst and merge the reduced parts"


def require_within(source: str, count: int, limit: int, things: str, advice: str = _SPLIT) -> None:
    """Refuse an input that has more than `limit` of some `things`."""
    if count > limit:
        raise InputError(f"{source}: has more than the limit of {limit:,} {things}. {advice}.")


def require_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    require_within(source, columns, MAX_COLUMNS, "columns", "Keep only those that are needed")
    require_within(source, rows, MAX_ROWS, "rows")
    require_within(source, rows * columns, MAX_CELLS, "cells")
