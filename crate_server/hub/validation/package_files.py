"""The files that are really in a package's folder, held against what its records claim."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.mets.event_files import withdrawn_by
from crate_server.hub.model import Stored
from crate_server.hub.validation.result import Problems

_BLOCK = 2**18
_UNREAD = b""
_UNREADABLE = b"?"


class PackageFiles:
    """The plain files in a package's folder. It opens no others, so no reference or link can lead out of it."""

    def __init__(self, folder: Path, problems: Problems, progress: Progress | None) -> None:
        self.folder = folder
        self.problems = problems
        self._progress = progress
        self.withdrawn = withdrawn_by([])
        self.read_count = self.read_size = 0
        self.damaged: dict[Stored, set[str | None]] = {}
        """Each claim that did not hold, with the paths on the site that it belongs to."""
        self.valid_crates: list[str] = []
        self._measures = dict.fromkeys(self._plain_files(), _UNREAD)
        """For each file, once it is read: its digest and then its size, packed, as there may be very many."""

    def __contains__(self, location: str) -> bool:
        return location in self._measures

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def unread(self) -> list[str]:
        return sorted(location for location, measure in self._measures.items() if measure == _UNREAD)

    def is_unread(self, location: str) -> bool:
        return self._measures.get(location) == _UNREAD

    def measure(self, location: str) -> Stored:
        """Of a file that has been read."""
        measure = self._measures[location]
        return Stored(location, int.from_bytes(measure[32:]), measure[:32].hex())

    def read(self, location: str, path: str | None = None) -> Iterator[bytes]:
        """The bytes of a file that is here, measured on the way. A failure is reported, and ends them early."""
        digest = hashlib.sha256()
        size = 0
        try:
            with open(os.path.join(self.folder, location), "rb", buffering=0) as file:
                while block := file.read(_BLOCK):
                    digest.update(block)
                    size += len(block)
                    yield block
        except OSError as error:
            self._measures[location] = _UNREADABLE
            self.problems.add("missing", location, f"it cannot be read ({error.strerror})", path)
            return
        self._measures[location] = digest.digest() + size.to_bytes(8)
        self.read_count += 1
        self.read_size += size
        if self._progress:
            self._progress(self.read_count, len(self._measures))

    def check(self, claim: Stored, referrer: str, path: str | None = None) -> bool:
        """Whether a file is as `referrer` says. `path` is the file of the site that it belongs to."""
        location = claim.location
        if location in self.withdrawn.locations and path in self.withdrawn.paths:
            return False
        try:
            layout.resolve(self.folder, location)
        except CrateServerError:
            self.problems.add("location", referrer, f"it refers to {location!r}, which is no name within a package")
            return False
        if not (is_sound := self._is_sound(claim, path)):
            self.damaged.setdefault(claim, set()).add(path)
        return is_sound

    def _is_sound(self, claim: Stored, path: str | None) -> bool:
        location = claim.location
        if location not in self:
            self.problems.add("missing", location, "it is missing", path)
            return False
        if self.is_unread(location):
            drain(self.read(location, path))
        if self._measures[location] == _UNREADABLE:
            return False
        found = self.measure(location)
        if found.size != claim.size:
            self.problems.add("fixity", location, f"it has {found.size:,} bytes, not {claim.size:,}", path)
        elif found.sha256 != claim.sha256:
            self.problems.add("fixity", location, f"its SHA-256 digest is {found.sha256}, not {claim.sha256}", path)
        return found == claim

    def _plain_files(self) -> Iterator[str]:
        pending = [""]
        while pending:
            prefix = pending.pop()
            try:
                # An uncommitted folder may be reclaimed while we look.
                with suppress(FileNotFoundError), os.scandir(self.folder / prefix) as entries:
                    for entry in entries:
                        if entry.is_dir(follow_symlinks=False):
                            pending.append(f"{prefix}{entry.name}/")
                        elif entry.is_file(follow_symlinks=False):
                            yield prefix + entry.name
                        else:
                            kind = "a symbolic link" if entry.is_symlink() else "a pipe, socket or device"
                            self.problems.add("plain-file", prefix + entry.name, f"it is {kind}")
            except OSError as error:
                self.problems.add("missing", prefix or ".", f"it cannot be listed ({error.strerror})")


def drain(blocks: Iterator[bytes]) -> None:
    for _ in blocks:
        pass
