"""Where a package's search index is kept, and bringing it up to date beside other searches and withdrawals."""

import hashlib
import logging
import shutil
import sqlite3
import time
import unicodedata
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO

from crate_server.appraisal.search.database import VERSION, SearchIndex, SearchIndexDamagedError, detecting_damage
from crate_server.appraisal.search.filling import fill
from crate_server.config.progress import Progress, no_progress
from crate_server.errors import CrateServerError
from crate_server.hub import Hub, Package
from crate_server.storage.locks import lock_file

_ATTEMPTS = 5
_READ_TIMEOUT = 1
_WITHDRAWAL_SECONDS = 3
log = logging.getLogger(__name__)


class IndexNotWritableError(CrateServerError):
    """The hub is read-only, or its disk is full."""

    def __init__(self, name: str, cause: object) -> None:
        super().__init__(f"The search index of {name} is not up to date, and cannot be written: {cause}.")


class _WithdrawalError(CrateServerError):
    """A file was withdrawn after the package was opened."""


def index_path(package: Package) -> Path:
    """Each withdrawal gives another folder, so an index from before it is never used, even if it was not deleted."""
    assert package.cache_dir is not None
    key = [VERSION, unicodedata.unidata_version, sorted(package.withdrawn.paths)]
    return package.cache_dir / "search" / hashlib.sha256(repr(key).encode()).hexdigest()[:20] / "text.sqlite"


def has_new_withdrawal(package: Package) -> bool:
    return {path for event in package.withdrawals() for path in event.linked("PATH")} != package.withdrawn.paths


def open_search_index(package: Package) -> SearchIndex:
    """Raises sqlite3.OperationalError if there is none, or if it is being written."""
    return SearchIndex.for_reading(index_path(package), _READ_TIMEOUT)


def update_search_index(hub: Hub, name: str, *, rebuild: bool = False, progress: Progress | None = None) -> None:
    """Take in what has changed in a package, after any other process that is doing so. `rebuild` starts afresh."""
    for attempt in range(_ATTEMPTS):
        with closing(hub.package(name)) as package:
            path = index_path(package)
            _await_withdrawal(package)
            try:
                with _locked(package, path), closing(hub.package(name)) as latest, detecting_damage():
                    _update(latest, path, rebuild, progress or no_progress)
                return
            except SearchIndexDamagedError:
                warn_of_damage(name)
                rebuild = True
            except (CrateServerError, OSError, sqlite3.Error) as error:
                if has_new_withdrawal(package):
                    shutil.rmtree(path.parent, ignore_errors=True)
                elif not isinstance(error, IndexNotWritableError) and not path.exists() and attempt == 0:
                    pass  # The cache was deleted meanwhile.
                elif isinstance(error, sqlite3.Error):
                    raise IndexNotWritableError(name, error) from None
                else:
                    raise
    raise CrateServerError(f"The search index of {name} was deleted or damaged each time it was built; try again.")


def temporary_search_index(package: Package, *, rebuild: bool = False, progress: Progress | None = None) -> SearchIndex:
    """For a hub that cannot be written. It starts from the stored index, if there is one."""
    index = None
    if not rebuild:
        with suppress(sqlite3.Error), closing(open_search_index(package)) as stored:
            index = SearchIndex.temporary(stored)
    index = index or SearchIndex.temporary()
    with ExitStack() as on_failure:
        on_failure.callback(index.close)
        fill(index, package, progress or no_progress, lambda: None)
        on_failure.pop_all()
    return index


def warn_of_damage(name: str) -> None:
    log.warning("The search index of %s was damaged, so it is built again.", name)


def _await_withdrawal(package: Package) -> None:
    """One that is under way has yet to delete the cache. One that was killed never will, so the wait is short."""
    deadline = time.monotonic() + _WITHDRAWAL_SECONDS
    doomed = [package.locate(location) for location in package.withdrawn.locations]
    while time.monotonic() < deadline and any(path.exists() for path in doomed):
        time.sleep(0.05)


def _locked(package: Package, path: Path) -> IO[bytes]:
    if has_new_withdrawal(package):
        raise _WithdrawalError
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return lock_file(path.with_name("lock"))
    except FileNotFoundError:
        raise  # A withdrawal is deleting the folder.
    except OSError as error:
        raise IndexNotWritableError(package.name, error.strerror) from None


def _update(package: Package, path: Path, rebuild: bool, progress: Progress) -> None:
    def refuse_withdrawn() -> None:
        if has_new_withdrawal(package) or index_path(package) != path:
            raise _WithdrawalError

    refuse_withdrawn()
    for folder in path.parents[1].iterdir():
        if folder != path.parent:
            shutil.rmtree(folder, ignore_errors=True)
    if rebuild:
        for ending in ("-journal", ""):
            path.with_name(path.name + ending).unlink(missing_ok=True)
    # A withdrawal is recorded first, and deletes the cache afterwards. So it is either seen by a check that follows
    # the making of this file, or it deletes the file.
    with closing(SearchIndex.for_writing(path)) as index:
        fill(index, package, progress, refuse_withdrawn)
