"""Model files (TOML)."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from bayesline.errors import InputError, legible, quoted, require_format, suggestion
from bayesline.files import PathLike, write_text
from bayesline.hypothesis.detectability import DETECTABILITIES, Detectability
from bayesline.hypothesis.model import BURST_RULES, Model
from bayesline.hypothesis.persistence import LAWS
from bayesline.hypothesis.uncertainty import Spread, Uncertainty
from bayesline.storage.presets import locate
from bayesline.tables.text.toml import read_toml
from bayesline.version import FORMAT_VERSION

ModelLike = Model | Detectability | Mapping[str, Any] | PathLike

DEFAULT_MODEL = "gb880205"
_LABELS = ("name", "source", "instrument")
_TABLES = ("detectability", "persistence", "burst", "correlation")


def load_model(model: ModelLike | None = None) -> Model:
    """Return a model from a preset's name, a TOML file, a dict of that layout, or a detectability.

    The default is ``gb880205``.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, Detectability):
        return Model(model)
    if isinstance(model, Mapping):
        return _from_dict(model, "custom")
    if model is not None and not isinstance(model, str | os.PathLike):
        raise InputError(f"a model is a name, a path, a dict or a Model, not {quoted(model)}")
    path = locate("model", DEFAULT_MODEL if model is None else model)
    record = read_toml(path)
    try:
        return _from_dict(record, legible(path.stem))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def holds_a_function(model: ModelLike) -> bool:
    """Tell whether part of a model is Python code, which a model file cannot name."""
    loaded = load_model(model)
    return loaded.detectability.kind not in DETECTABILITIES or loaded.persistence.kind not in LAWS


def save_model(model: ModelLike, path: PathLike) -> None:
    """Write a model file."""
    model = load_model(model)
    if holds_a_function(model):
        raise InputError("a model with a Python function in it cannot be written as TOML")
    write_text(path, tomli_w.dumps({"format_version": FORMAT_VERSION} | model.to_dict()))


def require_known(table: Mapping[str, Any], keys: Iterable[str], where: str) -> None:
    """Raise `InputError` for the first key of `table` that is not among `keys`."""
    known = list(keys)
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {quoted(key)} {where}. {suggestion(key, known)}")


def text_entry(table: Mapping[str, Any], key: str, default: str = "") -> str:
    """Return an entry that must be text."""
    value = table.get(key, default)
    if not isinstance(value, str):
        raise InputError(f"{key} must be text in quotes, not {quoted(value)}")
    return value


def _from_dict(record: Mapping[str, Any], name: str) -> Model:
    require_format(record.get("format_version", FORMAT_VERSION), "the model")
    require_known(
        record, (*_TABLES, *_LABELS, "band", "cautions", "format_version"), "at the top level"
    )
    for table in _TABLES:
        if not isinstance(record.get(table, {}), Mapping):
            raise InputError(f"{table} must be a table, written [{table}]")
        if table in _TABLES[:2] and table not in record:
            raise InputError(f"the table [{table}] is missing")
    spreads: list[Spread] = []
    detectability = _part(record, "detectability", DETECTABILITIES, spreads)
    persistence = _part(record, "persistence", LAWS, spreads)
    rules = record.get("burst", {})
    require_known(rules, BURST_RULES, "in [burst]")
    pairs = []
    for first, others in record.get("correlation", {}).items():
        if not isinstance(others, Mapping):
            raise InputError("a correlation is written like snr50.width = 0.3")
        pairs += [(first, second, value) for second, value in others.items()]
    return Model(
        detectability,
        persistence,
        **{key: text_entry(rules, key) for key in rules},  # type: ignore[arg-type]
        name=text_entry(record, "name", name),
        source=text_entry(record, "source"),
        instrument=text_entry(record, "instrument"),
        band=record.get("band"),
        cautions=record.get("cautions", ()),
        uncertainty=Uncertainty(tuple(s for s in spreads if s.scale > 0), tuple(pairs)),
    )


def _part(
    record: Mapping[str, Any], table: str, kinds: Mapping[str, Any], spreads: list[Spread]
) -> Any:
    """Build the object for one table, adding its uncertain parameters to `spreads`."""
    entries = dict(record[table])
    every = {item.name for each in kinds.values() for item in dataclasses.fields(each)}
    require_known(entries, ["kind", *sorted(every)], f"in [{table}]")
    if "kind" not in entries:
        raise InputError(f"[{table}] needs a kind: {', '.join(kinds)}")
    kind = text_entry(entries, "kind")
    if kind not in kinds:
        raise InputError(f"unknown kind {quoted(kind)} in [{table}]. {suggestion(kind, kinds)}")
    del entries["kind"]
    parameters = {item.name: item for item in dataclasses.fields(kinds[kind])}
    for key in entries.keys() - parameters.keys():
        raise InputError(f"the kind {quoted(kind)} in [{table}] has no {key}; remove it")
    for key, item in parameters.items():
        if key not in entries and item.default is dataclasses.MISSING:
            raise InputError(f"[{table}] of kind {quoted(kind)} needs {key}")
        if isinstance(entries.get(key), Mapping):
            spreads.append(Spread.from_dict(key, entries[key]))
            entries[key] = spreads[-1].median
    return kinds[kind](**entries)
