"""Where jobs run: in processes on this machine, or on a dask.distributed cluster that shares the hub's folder."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol, TypeVar

from crate_server.errors import CrateServerError, UsageError

CLUSTER_SECONDS = 30
"""How long to wait for the scheduler, and then for its first worker."""

T = TypeVar("T")


class Workers(Protocol):
    """Something that runs jobs."""

    def submit(self, job: Callable[[], T], /) -> Future[T]:
        """`job` must be picklable. It is run again if its cluster worker dies, so it must be safe to repeat."""


def local_workers(count: int | None = None) -> AbstractContextManager[Workers]:
    """By default as many as we may use cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return closing(_Processes(count or cores or 1))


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
            return self._executor.submit(job)
        except Exception as error:  # With its scheduler gone, dask raises no one kind.
            refused: Future[T] = Future()
            refused.set_exception(error)
            return refused


class _Processes:
    """Local workers. Each job gets a process, since in a pool one that is killed takes all the others with it."""

    def __init__(self, count: int) -> None:
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["crate_server.harvesting.oai.harvester"])
        self._threads = ThreadPoolExecutor(count)

    def submit(self, job: Callable[[], T], /) -> Future[T]:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():
            if process.name == __name__:
                process.terminate()
        self._threads.shutdown()

    def _run(self, job: Callable[[], T]) -> T:
        receiving, sending = self._context.Pipe(duplex=False)
        process = self._context.Process(target=_work, args=(job, sending), name=__name__)
        with receiving:
            with sending:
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
    try:
        sending.send(job())
    except Exception as error:
        sending.send(CrateServerError(failure_message(error)))
