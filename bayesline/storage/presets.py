"""The built-in models and surveys: the project's ``models/`` and ``data/`` folders."""

from __future__ import annotations

import os
from pathlib import Path

from bayesline.errors import InputError, suggestion, warn
from bayesline.files import PathLike

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "_presets" if (_PACKAGE / "_presets").is_dir() else _PACKAGE.parent
_FOLDERS = {"model": "models", "survey": "data"}


def preset_paths(kind: str) -> dict[str, Path]:
    """Return the file of each built-in ``"model"`` or ``"survey"``, by name."""
    paths = (_ROOT / _FOLDERS[kind]).iterdir()
    found = {path.stem: path for path in paths if path.suffix in (".toml", ".nc")}
    return dict(sorted(found.items()))


def locate(kind: str, name: PathLike) -> Path:
    """Return the file for a preset's name or a path. A bare preset name is always the preset."""
    presets, path = preset_paths(kind), Path(os.path.expanduser(name))
    if isinstance(name, str) and name in presets:
        if path.is_file():
            warn(f"'{name}' is the built-in {kind}; write ./{name} for your file of that name.")
        return presets[name]
    try:
        if path.exists():
            return path
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    raise InputError(f"{name}: no such file or built-in {kind}. {suggestion(str(name), presets)}")
