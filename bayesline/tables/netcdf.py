"""netCDF files: written atomically, read whole and closed, and stamped with a format version."""

from __future__ import annotations

import math
import mmap
import tempfile
import threading
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.errors import InputError, legible, require_format, shortened
from bayesline.files import PathLike, read_bytes, replacing, require_size
from bayesline.tables import limits
from bayesline.tables.classic_netcdf import require_whole
from bayesline.tables.spelling import split_heading
from bayesline.tables.table import Table
from bayesline.version import FORMAT_VERSION, __version__

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # harmless, from Cython
    import netCDF4

_OTHER_FORMATS = (
    ".csv",
    ".tsv",
    ".txt",
    ".tex",
    ".json",
    ".toml",
    ".xlsx",
    ".fits",
    ".html",
    ".gz",
)
_TEXT_BLOCK = 200_000  # rows held as Python strings at once
_COPIED = 2**22  # bytes; a larger file is mapped
MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
#: The netCDF and HDF5 libraries crash if two threads are in them, even for different files.
_LIBRARY = threading.RLock()


def stamp(content: str) -> dict[str, Any]:
    """Return the attributes that say what a file holds and what wrote it."""
    return {"content": content, "format_version": FORMAT_VERSION, "bayesline_version": __version__}


def is_netcdf(path: PathLike) -> bool:
    """Tell by its first bytes whether a file is netCDF. A pipe never is."""
    return Path(path).is_file() and read_bytes(path, 4) in MARKS


def require_netcdf_name(path: PathLike) -> None:
    """Refuse to write netCDF under a name that promises another format."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(f"{path}: this file would hold netCDF, so name it .nc, not {suffix}")


@contextmanager
def _usable_name(path: PathLike) -> Iterator[Path]:
    """Yield an absolute path, which netCDF cannot take for a URL, in the UTF-8 that it demands."""
    whole = Path(path).resolve()
    if legible(str(whole)) == str(whole):
        yield whole
        return
    with tempfile.TemporaryDirectory(prefix="bayesline-") as folder:
        (link := Path(folder, "link.nc")).symlink_to(whole)
        yield link


def _in_utf8(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset without the stray bytes that files' names bring into its text."""
    attrs = {key: legible(text) for key, text in dataset.attrs.items() if isinstance(text, str)}
    dataset = dataset.assign_attrs(attrs)
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind in "OU":
            texts = (text for text in set(variable.values.flat) if isinstance(text, str))
            if any(legible(text) != text for text in texts):
                dataset[name] = variable.copy(data=np.vectorize(legible)(variable.values))
    return dataset


def _append_text(path: Path, group: str, name: str, texts: xr.Variable) -> None:
    """Add a long column of text in blocks. xarray would hold several copies of every row."""
    width = max(1, *(len(str(text).encode()) for text in pd.unique(texts.values)))
    with netCDF4.Dataset(path, "a") as file:
        holder: Any = file if group == "/" else file[group]
        for dim, size in (*texts.sizes.items(), (letters := f"string{width}", width)):
            if dim not in holder.dimensions:
                holder.createDimension(dim, size)
        chunks = max(1, min(len(texts), 2**20 // width)), width
        variable = holder.createVariable(
            name, "S1", (*texts.dims, letters), zlib=True, fletcher32=True, chunksizes=chunks
        )
        variable.setncatts(texts.attrs | {"_Encoding": "utf-8"})
        variable.set_auto_chartostring(False)
        for start in range(0, len(texts), _TEXT_BLOCK):
            block = texts.values[start : start + _TEXT_BLOCK]
            codes, distinct = pd.factorize(block, use_na_sentinel=False)
            encoded = np.array([str(text).encode() for text in distinct], dtype=f"S{width}")
            variable[start : start + len(block)] = encoded[codes].view("S1").reshape(-1, width)


def write_groups(groups: Mapping[str, xr.Dataset], path: PathLike) -> None:
    """Write datasets as the groups of one file; the root group is named ``"/"``."""
    require_netcdf_name(path)
    with replacing(path) as part, _usable_name(part) as temporary, _LIBRARY:
        for name, dataset in sorted(groups.items()):
            dataset = _in_utf8(dataset.drop_encoding())
            long = {
                str(key): column.variable
                for key, column in dataset.data_vars.items()
                if column.dtype.kind == "O" and column.ndim == 1 and column.size > _TEXT_BLOCK
            }
            dataset = dataset.drop_vars(long)
            # A survey is read as it stands, so a checksum must tell if it was damaged.
            checked = dataset.attrs.get("content") == "survey"
            packed = {
                key: {"zlib": True, "complevel": 4, "shuffle": True, "fletcher32": checked}
                | ({"dtype": "S1"} if variable.dtype.kind in "OU" else {})
                for key, variable in dataset.data_vars.items()
                if variable.size > 2000 or checked
            }
            place: dict[str, Any] = {"mode": "w"} if name == "/" else {"mode": "a", "group": name}
            try:
                dataset.to_netcdf(temporary, engine="netcdf4", encoding=packed, **place)
                for key, texts in long.items():
                    _append_text(temporary, name, key, texts)
            except RuntimeError as error:  # how netCDF reports a full disk
                raise OSError(str(error)) from error


def _dataset(path: Path) -> Any:
    """Open a file to read it, apart from any handle on it that the user holds.

    HDF5 shares one state between all handles on a file. If it has text, closing one of them makes
    the next opening crash Python. A file's image in memory is shared with none.
    """
    with path.open("rb") as stream:
        image: Any = None
        is_hdf = stream.peek(4).startswith(MARKS[0])
        # netCDF never lets go of an image that is damaged, and a map holds a file descriptor.
        if is_hdf and path.stat().st_size <= _COPIED:
            image = stream.read()
        elif is_hdf:
            with suppress(OSError):  # some file systems cannot map
                image = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return netCDF4.Dataset(path, memory=image)


@contextmanager
def _opened(path: PathLike) -> Iterator[Any]:
    if not is_netcdf(path):
        read_bytes(path, 1)
        raise InputError(f"{path}: is not a netCDF file")
    try:
        require_whole(path)
        with _usable_name(path) as name, _LIBRARY, _dataset(name) as file:
            if stored := {"format_version", "bayesline_version"} <= set(file.ncattrs()):
                require_format(file.format_version, str(path))
            with limits.widened(path, stored):
                require_size(path, _unpacked_size(file), limits.netcdf_bytes())
                yield file
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, ValueError, TypeError, LookupError) as error:
        cause = shortened(getattr(error, "strerror", None) or error, 160)
        raise InputError(f"{path}: the netCDF file is damaged or packed ({cause})") from None


def _unpacked_size(group: Any) -> int:
    """Return the bytes that a group's variables take in memory, without its inner groups."""
    sizes = ((math.prod(v.shape), np.dtype(v.dtype).itemsize) for v in group.variables.values())
    return sum(count * (item or 8) for count, item in sizes)


def read_attrs(path: PathLike) -> dict[str, Any]:
    """Return the attributes of the root group."""
    with _opened(path) as file:
        return _attrs(file)


def read_groups(path: PathLike, names: Collection[str] | None = None) -> dict[str, xr.Dataset]:
    """Load the root and every group, or only those in `names`. Times stay plain numbers."""
    with _opened(path) as file:
        groups = {n: g for n, g in file.groups.items() if names is None or n in names}
        require_size(
            path, sum(map(_unpacked_size, (file, *groups.values()))), limits.netcdf_bytes()
        )
        return {
            name: xr.open_dataset(
                xr.backends.NetCDF4DataStore(group), decode_times=False, decode_timedelta=False
            )
            .load()
            .drop_encoding()
            .copy()  # a copy is no longer tied to the file
            for name, group in {"/": file, **groups}.items()
        }


def read_rows(path: PathLike, expected: Collection[str]) -> Table | None:
    """Read a file whose columns all lie along one dimension; return None for any other."""
    with _opened(path) as file:
        shapes = {name: _dimensions(variable) for name, variable in file.variables.items()}
        wanted = {shape for name, shape in shapes.items() if split_heading(name)[0] in expected}
        if len(wanted) != 1 or len(along := wanted.pop()) != 1:
            return None
        variables = {name: file[name] for name, shape in shapes.items() if shape == along}
        # Their size in bytes is already limited.
        limits.require_shape(str(path), 0, len(variables))
        limits.require_shape(str(path), len(file.dimensions[along[0]]), 1)
        cells = [_column(variable, str(path)) for variable in variables.values()]
        table = Table.from_headings(variables, cells, str(path))
        table.declare_from({n: _attrs(v) for n, v in variables.items()}, _attrs(file), expected)
        return table


def _attrs(holder: Any) -> dict[str, Any]:
    return {name: holder.getncattr(name) for name in holder.ncattrs()}


def _dimensions(variable: Any) -> tuple[str, ...]:
    return tuple(variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions)


def _column(variable: Any, source: str) -> Any:
    if np.dtype(variable.dtype).kind not in "US":
        values = variable[:]
        masked = np.ma.is_masked(values)
        return (
            values.astype(np.result_type(values, np.float32)).filled(np.nan)
            if masked
            else np.asarray(values)
        )
    variable.set_auto_chartostring(False)
    variable.set_auto_mask(False)
    codes, names = np.empty(len(variable), dtype=np.int32), dict[str, int]()
    for start in range(0, len(codes), _TEXT_BLOCK):
        block = variable[start : start + _TEXT_BLOCK]
        if block.ndim == 2:
            block = np.ascontiguousarray(block).view(f"S{block.shape[1]}")[:, 0]
        local, distinct = pd.factorize(block.astype(object))
        texts = (x.decode("utf-8", "replace") if isinstance(x, bytes) else x for x in distinct)
        known = np.array([names.setdefault(text, len(names)) for text in texts])
        codes[start : start + _TEXT_BLOCK] = known[local]
        limits.require_within(source, len(names), limits.MAX_NAMES, "names in a column")
    return pd.Categorical.from_codes(codes, list(names))
