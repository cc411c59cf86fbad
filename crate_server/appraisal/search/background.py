"""Updating indexes in threads, for a server whose requests must not wait for a first build."""

import threading
import time
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from pathlib import Path

from crate_server.appraisal.search.index_source import IndexPendingError
from crate_server.appraisal.search.indexing import update_search_index
from crate_server.hub import Hub, Package
from crate_server.storage.threads import in_background

_SLOTS = threading.Semaphore(2)


@dataclass
class IndexBuild:
    """An update that is running or waiting its turn. It has looked at `done` of `total` files."""

    done: int = 0
    total: int | None = None
    future: Future[None] = field(init=False)

    def note_progress(self, done: int, total: int | None) -> None:
        self.done = done
        self.total = total


_builds: dict[Path, IndexBuild] = {}
_builds_lock = threading.Lock()


class BackgroundUpdater:
    """An IndexUpdater for one request, which waits at most `seconds` for all its packages together."""

    def __init__(self, hub: Hub, seconds: float) -> None:
        self._hub = hub
        self._deadline = time.monotonic() + seconds
        self.pending: dict[str, IndexBuild] = {}

    def __call__(self, package: Package, *, rebuild: bool) -> None:
        with _builds_lock:
            if package.folder not in _builds:
                _builds[package.folder] = self._start(package.name, package.folder, rebuild)
            build = _builds[package.folder]
        # Half of what is left, so that one long build leaves time for the small updates of other packages.
        if not wait([build.future], max(0, self._deadline - time.monotonic()) / 2).done:
            self.pending[package.name] = build
            raise IndexPendingError
        _forget(package.folder, build)
        build.future.result()

    def _start(self, name: str, folder: Path, rebuild: bool) -> IndexBuild:
        build = IndexBuild()

        def update() -> None:
            update_search_index(self._hub, name, rebuild=rebuild, progress=build.note_progress)
            _forget(folder, build)  # One that fails stays, until a request has been given its error.

        build.future = in_background(update, _SLOTS)
        return build


def _forget(folder: Path, build: IndexBuild) -> None:
    with _builds_lock:
        if _builds.get(folder) is build:
            del _builds[folder]
