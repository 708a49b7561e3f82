"""TOML files, with limits on their size and nesting."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from bayesline.errors import InputError, shortened
from bayesline.files import PathLike, read_bytes
from bayesline.tables import limits
from bayesline.tables.text.decoding import decode

_ADVICE = "A model or a summary is a few lines; is this the right file?"


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the content of a TOML file."""
    content = read_bytes(path, limits.MAX_TOML_BYTES + 1)
    if len(content) > limits.MAX_TOML_BYTES:
        raise InputError(
            f"{path}: is over the limit of {limits.MAX_TOML_BYTES // 2**10} KiB for TOML. {_ADVICE}"
        )
    text = decode(content, str(path))
    too_deep = InputError(
        f"{path}: is nested deeper than the limit of {limits.MAX_TOML_DEPTH} levels. {_ADVICE}"
    )
    # The parser's memory grows as the square of a dotted key's length.
    if any(line.count(".") > 500 for line in text.split("\n")):
        raise too_deep
    try:
        record = _parsed(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {shortened(error, 160)}") from None
    except ValueError:
        raise InputError(f"{path}: holds a number with too many digits") from None
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [record]
    for _ in range(limits.MAX_TOML_DEPTH + 1):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return record


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text that was copied from a page brings its code fence and its wide or no-break spaces.
        return tomllib.loads(re.sub(r"(?m)^```\w*$", "", re.sub(r"[^\S\n]", " ", text)))
