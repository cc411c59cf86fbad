"""Running work in the background."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from typing import TypeVar

T = TypeVar("T")


def in_background(work: Callable[[], T], slots: threading.Semaphore | None = None) -> Future[T]:
    """Run `work` once one of `slots` is free. Unlike an executor's, its thread cannot keep the process from ending."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            with slots or nullcontext():
                future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
