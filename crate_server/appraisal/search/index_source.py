"""Getting at a package's index only while it is sound and up to date."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, nullcontext
from typing import Protocol, TypeVar

from crate_server.appraisal.search.database import IndexState, SearchIndex, SearchIndexDamagedError, detecting_damage
from crate_server.appraisal.search.filling import is_current
from crate_server.appraisal.search.indexing import has_new_withdrawal, open_search_index, warn_of_damage
from crate_server.errors import CrateServerError
from crate_server.hub import Hub, Package

_ATTEMPTS = 6
_T = TypeVar("_T")


class IndexPendingError(Exception):
    """An index is being built elsewhere, and the search does not wait for it."""


class IndexUpdater(Protocol):
    """Brings a stored index up to date, or returns a temporary one to use instead. May raise IndexPendingError."""

    def __call__(self, package: Package, *, rebuild: bool) -> SearchIndex | None: ...


class IndexSource:
    """The indexes of a hub, for one search. Close it afterwards."""

    def __init__(self, hub: Hub, update: IndexUpdater) -> None:
        self.hub = hub
        self._update = update
        self._temporary: dict[str, SearchIndex] = {}

    def read(self, name: str, work: Callable[[SearchIndex, IndexState], _T], *, rebuild: bool = False) -> _T:
        """Run `work`, and again if the index proves damaged or a withdrawal comes between."""
        for _ in range(_ATTEMPTS):
            with closing(self.hub.package(name)) as package:
                try:
                    with detecting_damage():
                        if not rebuild and (result := self._read_if_current(package, work)):
                            return result[0]
                except SearchIndexDamagedError:
                    warn_of_damage(name)
                    rebuild = True
                if stale := self._temporary.pop(name, None):
                    stale.close()
                try:
                    with detecting_damage():
                        if temporary := self._update(package, rebuild=rebuild):
                            self._temporary[name] = temporary
                    rebuild = False
                except SearchIndexDamagedError:  # A temporary index began as a copy of a damaged one.
                    rebuild = True
        raise CrateServerError(f"The package {name} changed each time it was about to be searched; try again.")

    def close(self) -> None:
        while self._temporary:
            self._temporary.popitem()[1].close()

    def _read_if_current(self, package: Package, work: Callable[[SearchIndex, IndexState], _T]) -> tuple[_T] | None:
        temporary = self._temporary.get(package.name)
        try:
            with (
                detecting_damage(),
                nullcontext(temporary) if temporary else closing(open_search_index(package)) as index,
                index.transaction(),
            ):
                state = index.state()
                if not (state and is_current(state, package)):
                    return None
                result = work(index, state)
        except sqlite3.OperationalError:  # Missing, or being written.
            return None
        return None if has_new_withdrawal(package) else (result,)
