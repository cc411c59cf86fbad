"""Another copy of a package, or any heap of files, as a source for repairs. Nothing in it is trusted."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Protocol, Self

from crate_server.crate import FileContent
from crate_server.hub import layout
from crate_server.hub.mets.master import read_master
from crate_server.hub.model import Master, Stored

MAX_UNLISTED = 256 * 2**20
"""Bytes of a master, an event or a signature, whose size no METS gives."""


class Copy(Protocol):
    """`label` names it in events and messages."""

    label: str

    def records(self) -> list[str]:
        """The locations of its events and signatures."""

    def read(self, location: str) -> Iterable[bytes]:
        """What it has under a name of the package. Raises OSError if nothing."""

    def look_alikes(self, stored: Stored) -> Iterable[Iterable[bytes]]:
        """Files under other names that may have these bytes."""


class LocalCopy:
    """Files on this machine, by their names in the copy."""

    def __init__(self, label: str, files: Mapping[str, Path]) -> None:
        self.label = label
        self._files = files

    @classmethod
    def of_folder(cls, label: str, folder: Path) -> Self:
        paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
        plain = (path for path in paths if path.is_file() and not path.is_symlink())
        return cls(label, {path.relative_to(folder).as_posix(): path for path in plain})

    def records(self) -> list[str]:
        return sorted(filter(layout.record_digest, self._files))

    def read(self, location: str) -> Iterable[bytes]:
        if location not in self._files:
            raise FileNotFoundError(location)
        return FileContent(self._files[location]).chunks()

    def look_alikes(self, stored: Stored) -> Iterator[Iterable[bytes]]:
        return (FileContent(path).chunks() for path in self._by_size.get(stored.size, ()))

    @cached_property
    def _by_size(self) -> dict[int, list[Path]]:
        paths = defaultdict(list)
        for path in self._files.values():
            with suppress(OSError):
                paths[path.stat().st_size].append(path)
        return paths


def master_in(copy: Copy) -> Master | None:
    """None if it has none that can be read."""
    with tempfile.TemporaryDirectory() as folder, suppress(OSError, layout.DamagedPackageError):
        with Path(folder, layout.MASTER).open("wb") as file:
            file.writelines(at_most(copy.read(layout.MASTER), MAX_UNLISTED))
        return read_master(Path(folder))
    return None


def readable_master(folder: Path) -> Master | None:
    """One of a newer format is still refused."""
    try:
        return read_master(folder)
    except (OSError, layout.DamagedPackageError):
        return None


def at_most(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Stops after the first chunk that goes beyond the size."""
    for chunk in chunks:
        yield chunk
        if (size := size - len(chunk)) < 0:
            return
