"""Run independent tasks on threads or on a Dask cluster, with results in the tasks' order."""

from __future__ import annotations

import logging
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, TypeVar

from bayesline.errors import InputError, require_count, warn
from bayesline.files import leaving_no_parts
from bayesline.progress import progress

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

MOST_THREADS = 4096
_SPARE_THREADS = 8  # so many run even on fewer cores; more would only take memory
_CONNECT_TIMEOUT = 10  # s
_AHEAD = 8  # tasks that a cluster holds for each of its threads
_pool_thread = threading.local()
_blas_lock = threading.Lock()
_blas_holders: list[Any] = []


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None = None) -> int:
    """Return `threads`, else ``NUMBA_NUM_THREADS``, else the cores that this process may use."""
    most = max(_cores(), _SPARE_THREADS)
    if threads is None:
        setting = os.environ.get("NUMBA_NUM_THREADS", "")
        return min(int(setting), most) if setting.isdecimal() and int(setting) else _cores()
    count = require_count("threads", threads, at_least=1, at_most=MOST_THREADS)
    if count > most:
        warn(f"Only {most} of the {count} threads are used, as there are {_cores()} cores.")
    return min(count, most)


def map_tasks(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    *,
    label: str,
    threads: int | None = None,
    cluster: Any = None,
) -> list[Outcome]:
    """Apply `function` to every task, showing progress.

    Ctrl-C cancels the tasks that have not begun, so each should be short or use `until_stopped`.

    Parameters
    ----------
    cluster : str or distributed.Client, optional
        A Dask scheduler's address, or a client. Without it the tasks run on `threads` threads.
    """
    count = thread_count(threads)
    outcomes = []
    with ExitStack() as stack:
        advance = stack.enter_context(progress(label, len(tasks)))
        stream: Iterator[Outcome]
        if cluster is not None:
            if threads is not None:
                warn("--threads has no effect here: the cluster's workers have their own.")
            client = stack.enter_context(_client(cluster))
            stream = stack.enter_context(closing(_on_cluster(client, function, tasks)))
        elif count == 1 or len(tasks) < 2:
            stream = map(function, tasks)
        else:
            stack.enter_context(leaving_no_parts())
            stop = threading.Event()
            pool = ThreadPoolExecutor(count, initializer=partial(_listen_to, stop))
            stack.callback(pool.shutdown, cancel_futures=True)
            stack.callback(stop.set)
            with _holding_interrupts():
                try:
                    stream = pool.map(function, tasks)
                except RuntimeError as error:  # how Python reports a cap on memory or threads
                    raise InputError(f"{error}: use fewer than {count} --threads") from None
        for outcome in stream:
            outcomes.append(outcome)
            advance(1)
    return outcomes


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that tasks do not oversubscribe the cores and round alike.

    The setting is the process's, so it is restored only when the last of its holders leaves.
    """
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded by now)
    from threadpoolctl import threadpool_limits

    with _blas_lock:
        _blas_holders.append(None if _blas_holders else threadpool_limits(1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if limits := _blas_holders.pop():
                limits.restore_original_limits()


def _listen_to(stop: threading.Event) -> None:
    _pool_thread.stop = stop


def until_stopped(steps: Iterable[Task]) -> Iterator[Task]:
    """Yield the steps of a long task, but give it up once `map_tasks` no longer waits for it."""
    stop = getattr(_pool_thread, "stop", None)
    for step in steps:
        if stop is not None and stop.is_set():
            raise CancelledError
        yield step


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Put off Ctrl-C to the end of the block: raised amid a pool's locks, it corrupts them."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        handler(*held[0])


@contextmanager
def _client(cluster: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a cluster needs Dask: in the bayesline checkout, run pip install ".[dask]"'
        ) from None
    if isinstance(cluster, Client):
        yield cluster
        return
    try:
        client = Client(cluster, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {cluster}: {error}") from None
    try:
        if not client.nthreads():
            try:
                client.wait_for_workers(1, timeout=6 * _CONNECT_TIMEOUT)
            except TimeoutError:
                raise InputError(f"the Dask scheduler at {cluster} has no workers") from None
        yield client
    finally:
        # A client that has lost its scheduler logs a traceback as it stops trying to reconnect.
        log = logging.getLogger("distributed.client")
        before, log.disabled = log.disabled, True
        try:
            client.close()
        finally:
            log.disabled = before


def _on_cluster(client: Any, function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Any:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    # Each task carries its own data, so the scheduler can rerun what a dead worker held. As the
    # pieces of a long burst all carry the whole of it, only a few tasks are sent ahead.
    futures: deque[Any] = deque()
    sent = ahead = 0
    try:
        for done in range(len(tasks)):
            if done % _AHEAD == 0:  # workers come and go
                ahead = _AHEAD * max(1, sum(client.nthreads().values()))
            while sent < min(done + ahead, len(tasks)):
                futures.append(client.submit(partial(function, tasks[sent]), pure=False))
                sent += 1
            yield futures[0].result()
            futures.popleft()
    except Exception as error:
        lost = isinstance(error, CancelledError | CommClosedError | KilledWorker)
        if not lost and client.status == "running":
            raise  # the task's own
        cause = " ".join(str(error).split())
        raise InputError(f"the Dask cluster could not finish the work: {cause}") from None
    finally:
        if client.status == "running":
            client.cancel(list(futures))
