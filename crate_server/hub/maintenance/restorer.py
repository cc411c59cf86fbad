"""Fetching files from copies into a package, by way of the spool, where each is measured first."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.maintenance.copies import Copy, at_most
from crate_server.hub.model import Stored
from crate_server.hub.writing.restore import keep_damaged
from crate_server.hub.writing.workspace import SPOOL

_Source = Callable[[], Iterable[bytes]]


class Restorer:
    """`restored` has the label of the source of each location that was put in place."""

    def __init__(self, folder: Path, work_dir: Path, copies: Sequence[Copy]) -> None:
        self.folder = folder
        self.copies = copies
        self.restored: dict[str, str] = {}
        self._work_dir = work_dir

    def restore(self, stored: Stored) -> bool:
        """From any file of any copy that has the digest."""
        for copy in self.copies:
            for source in _sources(copy, stored):
                if self._spool(source, stored.size, stored.location) == stored:
                    self.put_in_place(stored.location, copy.label)
                    return True
        return False

    def fetch(self, copy: Copy, name: str, location: str, max_size: int) -> Stored:
        """Spool what the copy has under a name, for a location in the package."""
        return self._spool(partial(copy.read, name), max_size, location)

    def spooled(self, location: str) -> Path:
        return layout.resolve(self._work_dir / SPOOL, location)

    def put_in_place(self, location: str, label: str) -> None:
        target = layout.resolve(self.folder, location)
        if any((self.folder / parent).is_symlink() for parent in Path(location).parents[:-1]):
            raise CrateServerError(f"A folder on the way to {target} is a symbolic link; remove it and repair again.")
        keep_damaged(self.folder, self._work_dir, location)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(self.spooled(location), target)
        self.restored[location] = label

    def _spool(self, source: _Source, max_size: int, location: str) -> Stored:
        path = self.spooled(location)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(_readable_part(source, max_size))
        return layout.measure(self._work_dir / SPOOL, location)


def _sources(copy: Copy, stored: Stored) -> Iterator[_Source]:
    yield partial(copy.read, stored.location)
    yield from (partial(iter, chunks) for chunks in copy.look_alikes(stored))


def _readable_part(source: _Source, size: int) -> Iterator[bytes]:
    """A copy that lacks a file, or cannot read it, gives bytes that do not have its digest."""
    with suppress(OSError):
        yield from at_most(source(), size)
