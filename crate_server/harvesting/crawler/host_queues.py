"""Sharing a few threads among many hosts."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from crate_server.storage.threads import DaemonPool

_THREADS = 32

T = TypeVar("T")


class HostQueues:
    """Runs jobs in the background, at most `concurrency` for each host, so that a slow host holds up only its own."""

    def __init__(self, concurrency: int) -> None:
        self._concurrency = concurrency
        self._pool: DaemonPool | None = None
        self._jobs: dict[str, deque[Callable[[], None]]] = {}
        self._running: dict[str, int] = {}
        self._lock = threading.Lock()

    def submit(self, host: str, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()

        def job() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        with self._lock:
            self._jobs.setdefault(host, deque()).append(job)
            if self._running.get(host, 0) < self._concurrency:
                self._running[host] = self._running.get(host, 0) + 1
                self._pool = self._pool or DaemonPool(_THREADS)
                self._pool.submit(partial(self._serve, host))
        return future

    def close(self) -> None:
        with self._lock:
            self._jobs.clear()
            if self._pool:
                self._pool.close()

    def _serve(self, host: str) -> None:
        while job := self._next_job(host):
            job()

    def _next_job(self, host: str) -> Callable[[], None] | None:
        with self._lock:
            if jobs := self._jobs.get(host):
                return jobs.popleft()
            self._running[host] -= 1
            return None
