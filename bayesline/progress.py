"""A progress bar on standard error that appears only when work turns out to be long."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bayesline.errors import printable

_BAR_AFTER = 1.0  # s
_LOG_EVERY = 10.0  # s, between plain lines where standard error is not a terminal
_in_use = threading.Lock()


class _Display:
    def __init__(self, label: str, total: float) -> None:
        self.label, self.total, self.done = printable(label), total, 0.0
        self.shown_at = time.monotonic()
        self.live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self.bar: Any = None

    def advance(self, amount: float) -> None:
        self.done += amount
        waited = time.monotonic() - self.shown_at
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], completed=self.done)
        elif self.live and waited > _BAR_AFTER:
            self._start_bar()
        elif not self.live and waited > _LOG_EVERY and self.total:
            with suppress(OSError):  # a log that cannot be written is no reason to lose the work
                print(f"{self.label}: {self.done / self.total:.0%}", file=sys.stderr)
            self.shown_at = time.monotonic()

    def _start_bar(self) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        self.bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        self.bar.add_task(escape(self.label), total=self.total or None, completed=self.done)
        self.bar.start()


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work done, out of `total` (0: unknown).

    Only the outermost piece of work is shown. ``BAYESLINE_PROGRESS=0`` turns it off.
    """
    unwanted = os.environ.get("BAYESLINE_PROGRESS") == "0" or sys.stderr is None
    if unwanted or not _in_use.acquire(blocking=False):
        yield lambda amount: None
        return
    display = _Display(label, total)
    try:
        yield display.advance
    finally:
        if display.bar is not None:
            display.bar.stop()
        _in_use.release()
