"""Running work in the background."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")


def in_background(work: Callable[[], T], slots: threading.Semaphore | None = None) -> Future[T]:
    """Run `work` once one of `slots` is free. Unlike an executor's, its thread cannot keep the process from ending."""
    future: Future[T] = Future()

    def run() -> None:
        with slots or nullcontext():
            _fulfil(future, work)

    threading.Thread(target=run, daemon=True).start()
    return future


class DaemonPool:
    """A fixed number of threads that take work in order. Unlike an executor's, they cannot keep the process alive."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        for _ in range(size):
            threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put(partial(_fulfil, future, work))
        return future

    def close(self) -> None:
        """The threads end once all that was submitted is done. This does not wait for them."""
        for _ in range(self._size):
            self._jobs.put(None)

    def _serve(self) -> None:
        while job := self._jobs.get():
            job()


def _fulfil(future: Future[T], work: Callable[[], T]) -> None:
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
