"""The base of every result: a labelled dataset that prints well and is stored as netCDF."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.display import Sheet
from bayesline.errors import legible
from bayesline.files import PathLike
from bayesline.tables import netcdf
from bayesline.tables.export import table_format, write_table

CONTENT = "result"


class Block(dict[str, Any]):
    """A dict whose keys can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"no {name!r} among {', '.join(self)}") from None


def plain(value: Any) -> Any:
    """Return `value` in JSON's types. NaN and the infinities become None."""
    if isinstance(value, xr.DataArray | np.ndarray | np.generic):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return Block({legible(str(key)): plain(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, str):
        return legible(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def labelled(values: Any, meaning: str, unit: str = "1", dims: Any = ()) -> xr.Variable:
    """Return a variable with its long name and unit. Text has no unit: pass ``""``."""
    attrs, array = {"long_name": meaning} | ({"units": unit} if unit else {}), np.asarray(values)
    # xarray's own look at the data imports Dask, if that is installed: 0.4 s of every command.
    return xr.Variable(dims, array, attrs, fastpath=array.dtype.kind in "fiub")


class Result(ABC):
    """What the analysis functions return.

    The keys of `to_dict` are also attributes, as in ``result.exact.upper_limit``, and
    ``result["name"]`` is a variable of `dataset`.

    Attributes
    ----------
    dataset
        Every figure, with units and long names. Its attributes record the inputs.
    groups
        Further datasets by name, such as ArviZ's ``posterior``.
    """

    #: Names the subclass in a stored file.
    kind: ClassVar[str]

    def __init__(self, dataset: xr.Dataset, groups: Mapping[str, xr.Dataset] | None = None) -> None:
        self.dataset, self.groups = dataset, dict(groups or {})

    @classmethod
    def _attrs(cls, notes: Iterable[str] = (), **inputs: Any) -> dict[str, Any]:
        """Return a new result's attributes. Dicts and lists are stored as JSON text."""
        attrs = netcdf.stamp(CONTENT) | {"kind": cls.kind}
        for key, value in (inputs | {"notes": list(dict.fromkeys(notes))}).items():
            if isinstance(value, Mapping | list | tuple):
                value = json.dumps(plain(value))
            elif isinstance(value, str):
                value = legible(value)
            attrs[key] = int(value) if isinstance(value, bool) else value
        return attrs

    @abstractmethod
    def _figures(self) -> Mapping[str, Any]:
        """Return the content of `to_dict`, from `dataset` alone."""

    @abstractmethod
    def _sheet(self) -> Sheet:
        """Return what a person is shown, from `dataset` alone."""

    def _block(self, prefix: str) -> dict[str, Any]:
        """Return the single numbers named ``<prefix>_...``, without the prefix."""
        return {
            str(name).removeprefix(f"{prefix}_"): variable.item()
            for name, variable in self.dataset.data_vars.items()
            if str(name).startswith(f"{prefix}_") and not variable.ndim
        }

    @property
    def attrs(self) -> dict[Any, Any]:
        """The inputs, the package's version and the format version."""
        return self.dataset.attrs

    @property
    def notes(self) -> list[str]:
        """Sentences on what was assumed, and on what calls for caution."""
        return list(json.loads(self.attrs["notes"]))

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with ``--json``."""
        return plain({**self._figures(), "notes": self.notes})

    def to_dataset(self) -> xr.Dataset:
        """Return a copy of `dataset`."""
        return self.dataset.copy(deep=True)

    def to_datatree(self) -> xr.DataTree:
        """Return `dataset` and `groups` as they are stored."""
        return xr.DataTree.from_dict({"/": self.dataset} | self.groups)

    def to_dataframe(self) -> pd.DataFrame:
        """Return the result's main table. By default that lists its single figures."""
        rows = [
            (name, item.item(), item.attrs.get("units", ""), item.attrs.get("long_name", ""))
            for name, item in self.dataset.data_vars.items()
            if not item.ndim
        ]
        return pd.DataFrame(rows, columns=["quantity", "value", "unit", "meaning"])

    def save_table(self, path: PathLike) -> None:
        """Write `to_dataframe` as CSV (``.csv``) or as a LaTeX ``tabular`` (``.tex``)."""
        frame, settings = self.to_dataframe(), self._settings()
        notes = [self._sheet().title, *(f"{key}: {item}" for key, item in settings.items())]
        if table_format(path) == ".csv":
            frame = frame.assign(**{key: settings[key] for key in settings if key not in frame})
        else:  # to fit a page, what only explains the figures goes into the comments
            if "meaning" in frame:
                notes += list(frame["quantity"] + ": " + frame["meaning"])
            repeated = [*settings, "model", "meaning"] + ["M", "detections"] * ("method" in frame)
            frame = frame.drop(columns=repeated, errors="ignore")
        if any(value == 1 for key, value in self.attrs.items() if key.endswith("simulated")):
            frame["simulated"] = True
        write_table(frame, path, [*notes, *self.notes])

    def _settings(self) -> dict[str, Any]:
        """Return what an exported table must name for its figures to mean anything."""
        return {
            key: value
            for key, value in self.attrs.items()
            if key.endswith("survey")
            or (key in ("prior", "prior_odds", "level") and value != "none")
        }

    def save(self, path: PathLike) -> None:
        """Write netCDF. If that fails, a file already at `path` is left as it was."""
        netcdf.write_groups({"/": self.dataset} | self.groups, path)

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.dataset[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "dataset" not in vars(self):
            raise AttributeError(name)
        return getattr(self.to_dict(), name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.to_dict()]

    def __repr__(self) -> str:
        return self._sheet().to_text()

    def _repr_html_(self) -> str:
        return self._sheet().to_html()
