"""Where jobs run: in processes on this machine, or on a dask.distributed cluster that shares the hub's folder."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol, TypeVar

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import PackageBusyError
from crate_server.storage.cores import usable_cores

CLUSTER_SECONDS = 30
"""How long to wait for the scheduler, and then for its first worker."""
HANDOVER_SECONDS = 60
"""How long a cluster's job waits for its package. A worker that is told to stop goes on with its job for up to 30."""

T = TypeVar("T")


class Workers(Protocol):
    """Something that runs jobs."""

    def submit(self, job: Callable[[], T], /) -> Future[T]:
        """`job` must be picklable. It is run again if its cluster worker dies, so it must be safe to repeat."""


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """By default as many as we may use cores. None outlives this process."""
    with _unwinding_on_sigterm(), closing(_Processes(count or usable_cores())) as workers:
        yield workers


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        dask: Any = import_module("distributed")
    except ImportError:
        raise UsageError("--scheduler needs dask; install crate-server[cluster].") from None
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # They log tracebacks of what we report in a sentence.
    _try_scheduler(dask, address)
    with dask.Client(address, timeout=CLUSTER_SECONDS, set_as_default=False) as client:
        try:
            client.wait_for_workers(1, timeout=CLUSTER_SECONDS)
        except TimeoutError:
            raise CrateServerError(f"The scheduler at {address} has no worker; start one with `dask worker`.") from None
        yield _Cluster(client.get_executor(pure=False))


def _try_scheduler(dask: Any, address: str) -> None:
    """Before there is a Client, because one that fails to start can hang the process at its exit."""
    import asyncio

    async def connect() -> None:
        security = dask.Security().get_connection_args("client")
        await (await dask.comm.connect(address, timeout=CLUSTER_SECONDS, **security)).close()

    try:
        asyncio.run(connect())
    except OSError:
        raise CrateServerError(f"No dask scheduler answers at {address}; check it, and any TLS settings.") from None
    except (ValueError, TypeError, RuntimeError) as error:
        cure = "check dask's TLS settings" if address.startswith("tls:") else "give one such as tcp://host:8786"
        raise UsageError(f"Cannot use the scheduler {address} ({str(error)[:200]}); {cure}.") from None


def in_shared_folder(path: Path, job: Callable[[], T]) -> T:
    """Run a job if the worker sees `path`; otherwise it would build a hub of its own, or call a package lost."""
    if not path.exists():
        raise CrateServerError(f"The worker on {os.uname().nodename} has no {path}; mount it there at that same path.")
    return job()


def is_lock_refusal(error: CrateServerError) -> bool:
    """Whether another run holds the package. A job lets such an error through, so that a cluster can retry it."""
    return isinstance(error, PackageBusyError)


def failure_message(error: BaseException) -> str:
    """The sentence for a job that raised."""
    if isinstance(error, CrateServerError):
        return str(error)
    if isinstance(error, CancelledError):
        return "The cluster dropped the job; check that its scheduler is running."
    return f"The job ended with {type(error).__name__}: {str(error)[:300].rstrip('.')}."


class _Cluster:
    """Workers on a dask cluster."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, job: Callable[[], T], /) -> Future[T]:
        try:
            return self._executor.submit(partial(_after_handover, job))
        except Exception as error:  # With its scheduler gone, dask raises no one kind.
            refused: Future[T] = Future()
            refused.set_exception(error)
            return refused


def _after_handover(job: Callable[[], T]) -> T:
    """dask gives a stopping worker's job to another at once, while the first still holds the package."""
    deadline = time.monotonic() + HANDOVER_SECONDS
    pause = 0.25
    while time.monotonic() < deadline:
        try:
            return job()
        except CrateServerError as error:
            if not is_lock_refusal(error):
                raise
        time.sleep(pause)
        pause = min(2 * pause, 8)  # Each try may cost the site a request or two.
    return job()


class _Terminated(BaseException):
    """SIGTERM arrived."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Leave the block before SIGTERM ends the process, so that its packages are free by the time it has gone."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)
        raise SystemExit(128 + signal.SIGTERM) from None  # A container's first process is immune to the signal.
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class _Processes:
    """Local workers. Each job gets a process, since in a pool one that is killed takes all the others with it."""

    def __init__(self, count: int) -> None:
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["crate_server.harvesting.oai.harvester"])
        self._threads = ThreadPoolExecutor(count)
        self._start_lock = threading.Lock()
        self._is_closed = False

    def submit(self, job: Callable[[], T], /) -> Future[T]:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._start_lock:
            self._is_closed = True
        for process in multiprocessing.active_children():
            if process.name == __name__:
                process.terminate()
        self._threads.shutdown()

    def _run(self, job: Callable[[], T]) -> T:
        receiving, sending = self._context.Pipe(duplex=False)
        process = self._context.Process(target=_work, args=(job, sending), name=__name__)
        with receiving:
            with sending, self._start_lock:
                if self._is_closed:
                    raise CancelledError
                process.start()
            try:
                value: T | CrateServerError = receiving.recv()
            except EOFError:
                process.join()
                value = CrateServerError(f"Its process was ended early, with status {process.exitcode}.")
        process.join()
        if isinstance(value, CrateServerError):
            raise value
        return value


def _work(job: Callable[[], object], sending: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C too, and ends us.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        sending.send(job())
    except Exception as error:
        sending.send(CrateServerError(failure_message(error)))


def _end_with_parent() -> None:
    """A parent that is killed cannot end us, and we would hold the package for a result that nobody reads."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
