"""Standard output and error that outlast a full disk or a closed pipe."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Forgiving(io.FileIO):
    """Drops everything from its first failed write on, and remembers why."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return os.write(self.fileno(), data)
            except BlockingIOError:  # a slow reader, on a pipe that the parent left non-blocking
                os.set_blocking(self.fileno(), True)
                return self.write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def _replace(name: str) -> _Forgiving | None:
    """Put a forgiving stream in the place of ``sys.<name>``, unless that is a terminal."""
    stream = getattr(sys, name)
    if stream is None:  # closed by the shell; print would then mix the two streams
        raw, encoding = _Forgiving(os.devnull, "w"), "utf-8"
    elif stream is getattr(sys, f"__{name}__") and not stream.isatty():
        raw, encoding = _Forgiving(stream.fileno(), "w", closefd=False), stream.encoding
    else:
        return None
    text = io.TextIOWrapper(
        io.BufferedWriter(raw), encoding, "backslashreplace", line_buffering=name == "stderr"
    )
    setattr(sys, name, text)
    return raw


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Let a command finish and write its files, whatever happens to what it prints.

    Lost standard output then exits with 2, unless its reader left, as ``head`` does.
    """
    output = _replace("stdout")
    _replace("stderr")
    try:
        yield
    except SystemExit:
        sys.stdout.flush()
        if output and output.failure and not isinstance(output.failure, BrokenPipeError):
            cause = output.failure.strerror
            print(f"Error: standard output cannot be written: {cause}", file=sys.stderr)
            sys.exit(2)
        raise
