"""Asking about the whole hub without holding up a page."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any, TypeVar

from crate_server.appraisal.alerts.acknowledgements import ACKNOWLEDGED_NAME
from crate_server.appraisal.package_memo import file_version, package_version
from crate_server.appraisal.settings import APPRAISAL_NAME
from crate_server.hub import Hub
from crate_server.storage.threads import in_background
from crate_server.workbench import context
from crate_server.workbench.page_cache import CacheNotReady

_T = TypeVar("_T")
_answers: dict[tuple[Path, object], tuple[object, Future[Any]]] = {}
_lock = threading.Lock()


def result_within(seconds: float, hub: Hub, ask: Callable[[Hub], _T]) -> _T | None:
    """None if it takes longer. It then goes on, and its answer is kept until a package or a decision changes."""
    version = _hub_version(hub)
    deadline = time.monotonic() + seconds
    while True:
        with _lock:
            asked_at, future = _answers.get((hub.folder, ask), (None, None))
            if future is None or (future.done() and (asked_at != version or future.exception())):
                asked_at, future = _answers[hub.folder, ask] = version, in_background(lambda: ask(hub))
        # An answer about an earlier state is waited for, as it fills the caches, but it is not used.
        if not wait([future], max(0, deadline - time.monotonic())).done:
            return None
        if asked_at == version:
            result: _T = future.result()
            return result


def result_or_retry(hub: Hub, ask: Callable[[Hub], _T]) -> _T:
    """Raises CacheNotReady, which is answered with a page that reloads itself."""
    if (result := result_within(context.BUILD_WAIT_SECONDS, hub, ask)) is None:
        raise CacheNotReady
    return result


def _hub_version(hub: Hub) -> object:
    decisions = [file_version(hub.folder / name) for name in (APPRAISAL_NAME, ACKNOWLEDGED_NAME)]
    return decisions, [package_version(hub.package_folder(name)) for name in hub.names_if_any()]
