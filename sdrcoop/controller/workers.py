"""Where the symbol-level simulator's chunks run: here, on local cores, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.resources import explaining_shortages
from sdrcoop.results.provenance import package_version

_CONNECT_S = 15


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Any]
    """Takes a function and its arguments, and returns something with `result` and `cancel`."""
    depth: int
    """How many chunks to keep under way."""


def _run_here(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


@contextmanager
def open_workers(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    if count is not None and (count < 1 or scheduler):
        raise InputError("give either a number of workers, 1 or more, or a scheduler.")
    with explaining_shortages(), _cluster(scheduler) if scheduler else _local(count) as workers:
        yield workers


@contextmanager
def _local(count: int | None) -> Iterator[Workers]:
    import loky

    count = count or loky.cpu_count()
    if count == 1:
        yield Workers(_run_here, 1)
        return
    # Unlike multiprocessing, loky needs no `__main__` guard in the caller's script.
    executor = loky.ProcessPoolExecutor(
        count, initializer=_serve_parent, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        yield Workers(_deaf_to_ctrl_c()(executor.submit), 2 * count)
    except BrokenExecutor as error:
        raise SdrcoopError(
            "a worker process died. If memory ran out, use fewer --workers. Go on with --resume. "
            f"The cause: {' '.join(str(error).split())}"
        ) from error
    finally:
        executor.shutdown()


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Hold SIGINT back. A worker started meanwhile inherits that, so Ctrl-C cannot break into its imports."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # loky would start it otherwise, and that unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _wait_for_end(parent: int) -> None:
    """Return once the process `parent`, which started this one, has ended."""
    if sys.platform == "win32":  # where an orphan keeps its parent's number
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        except OSError:
            return
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)


def _serve_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it, even if it was killed while this process started."""

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(scheduler: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise SdrcoopError("--scheduler needs Dask. Install sdrcoop with its `cluster` extra.") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{scheduler!r} is not a scheduler's address: {error}") from error
    except OSError as error:
        raise SdrcoopError(f"no Dask scheduler answers at {scheduler}. Check the address.") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * _CONNECT_S)
            versions = set(client.run(package_version).values())
        except TimeoutError as error:
            raise SdrcoopError(f"the scheduler at {scheduler} has no workers. Start some.") from error
        except ImportError as error:
            raise SdrcoopError("the cluster's workers lack sdrcoop. Install it on each.") from error
        if versions != {package_version()}:
            raise SdrcoopError(
                f"the workers run sdrcoop {sorted(versions)}, and this is {package_version()}."
            )
        try:
            yield Workers(partial(client.submit, pure=False), 2 * sum(client.nthreads().values()))
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise SdrcoopError(f"the cluster failed: {error}. Use --resume.") from error
