"""Asking about the whole hub without holding up a page. The answers are slow only while caches are being filled."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any, TypeVar

from crate_server.hub import Hub
from crate_server.storage.threads import in_background
from crate_server.workbench import context
from crate_server.workbench.page_cache import CacheNotReady

_T = TypeVar("_T")
_running: dict[tuple[Path, object], Future[Any]] = {}
_lock = threading.Lock()


def result_within(seconds: float, hub: Hub, ask: Callable[[Hub], _T]) -> _T | None:
    """None if it takes longer. It then goes on, so that the next request finds the caches filled."""
    deadline = time.monotonic() + seconds
    while True:
        with _lock:
            future = _running.get((hub.folder, ask))
            # What began before this request may have missed a decision or a withdrawal, so it is only waited for.
            is_ours = future is None or future.done()
            if future is None or is_ours:
                future = _running[hub.folder, ask] = in_background(lambda: ask(hub))
        if not wait([future], max(0, deadline - time.monotonic())).done:
            return None
        if is_ours:
            result: _T = future.result()
            return result


def result_or_retry(hub: Hub, ask: Callable[[Hub], _T]) -> _T:
    """Raises CacheNotReady, which is answered with a page that reloads itself."""
    if (result := result_within(context.BUILD_WAIT_SECONDS, hub, ask)) is None:
        raise CacheNotReady
    return result
