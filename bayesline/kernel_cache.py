"""Compiled kernels on disk, used only if they are whole and made from today's code.

Numba's own cache watches only the kernel's file, though the kernels and constants that it takes
from other files are compiled into it, and it raises an error if an entry cannot be read or written.
"""

from __future__ import annotations

import contextlib
import dis
import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import is_jitted

_SEAL_BYTES = hashlib.sha256().digest_size


class FunctionCache(caching.FunctionCache):
    """One file for each signature, sealed by a hash of its content and of the kernel's sources.

    Raises RuntimeError if no folder can be written to.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        self.options = options

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored kernel, or None to have it compiled."""
        context.refresh()
        try:
            content = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal != self._seal(signature, payload):
            return None
        try:
            return self._impl.rebuild(context, pickle.loads(payload))
        except (ImportError, AttributeError):  # it names a module or class that has since moved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a kernel, if the disk allows."""
        if not self._impl.check_cachable(compiled):
            return
        payload = serialize.dumps(self._impl.reduce(compiled))
        path = self._path(signature, compiled.codegen)
        part = path.with_name(f"{path.name}.{uuid.uuid4().hex[:12]}")
        with contextlib.suppress(OSError):
            try:
                part.write_bytes(self._seal(signature, payload) + payload)
                part.replace(path)
            finally:
                part.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = repr((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        name = f"{self._py_func.__module__.rpartition('.')[2]}.{self._py_func.__name__}"
        return Path(
            self.cache_path, f"{name}.{hashlib.sha256(target.encode()).hexdigest()[:12]}.nbc"
        )

    def _seal(self, signature: Any, payload: bytes) -> bytes:
        tools = (numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        sources = _describe((tools, signature, self._py_func, self.options), set())
        return hashlib.sha256(repr(sources).encode() + payload).digest()


def _describe(value: Any, seen: set[Any]) -> Any:
    """Return all that the compiler takes from `value`, in a form that is alike in every process."""
    if is_jitted(value):
        return _describe((value.py_func, value.targetoptions), seen)
    if isinstance(value, FunctionType):
        if value in seen or value.__module__.partition(".")[0] in ("numpy", "numba"):
            return value.__module__, value.__qualname__
        seen.add(value)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = list(_globals_used(value.__code__, value.__globals__))
        return _describe((value.__code__, value.__defaults__, cells, used), seen)
    if isinstance(value, CodeType):
        parts = (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        return _describe((*parts, value.co_exceptiontable), seen)
    if isinstance(value, numba.types.BaseTuple):  # its name leaves out the names of its fields
        return _describe((getattr(value, "instance_class", None), value.types), seen)
    if isinstance(value, numba.core.typing.Signature):
        return _describe(value.args, seen)
    if isinstance(value, np.ndarray):
        return value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [_describe(each, seen) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return _describe(sorted(value.items()), seen)
    if isinstance(value, EnumMeta):
        return repr(value.__members__)
    if isinstance(value, type):
        fields = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
        return repr(value), _describe(fields, seen)
    if isinstance(value, ModuleType):
        return value.__name__
    if hasattr(value, "_defn"):  # an intrinsic
        return _describe(value._defn, seen)
    if callable(value) and hasattr(value, "__name__"):  # a library's, whose repr holds an address
        return value.__name__
    return repr(value)


def _globals_used(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield the globals that `code` and the functions within it read, and modules' attributes."""
    value = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield (value := namespace.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            yield (value := getattr(value, step.argval, None))
        elif step.opname != "EXTENDED_ARG":
            value = None
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_used(constant, namespace)
