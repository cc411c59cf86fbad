"""Checking the digests that a stranger's manifest states, when its names may be spelled another way."""

import os
import posixpath
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.crate import FileContent
from crate_server.spokes.names import some_names
from crate_server.spokes.sources import digests_of


class FileFinder:
    """A source's files, found by the names that manifests give them. References are only looked up, never opened."""

    def __init__(self, files: Mapping[str, Path], digests: Mapping[str, Mapping[str, str]] | None = None) -> None:
        """`digests` has those that are known already, by name and algorithm."""
        self.files = files
        self._digests = {name: dict(known) for name, known in (digests or {}).items()}

    def find(self, manifest: str, references: Iterable[str]) -> str | None:
        """The first that is there, relative to the manifest. Windows and macOS spell names in their own ways."""
        names = [posixpath.join(posixpath.dirname(manifest), reference) for reference in references]
        for name in map(posixpath.normpath, names):
            if name in self.files:
                return name
        loose = (_loosely(posixpath.normpath(name.replace("\\", "/"))) for name in names)
        return next(filter(None, map(self._by_loose_name.get, loose)), None)

    def has_digest(self, name: str, algorithm: str, stated: str) -> bool:
        known = self._digests.setdefault(name, {})
        if algorithm not in known:
            known |= digests_of(FileContent(self.files[name]).chunks(), [algorithm])
        return known[algorithm] == stated.strip().lower()

    @cached_property
    def _by_loose_name(self) -> dict[str, str | None]:
        """None where that could be either of two files."""
        names: dict[str, str | None] = {}
        for name in self.files:
            data = os.fsencode(name)
            try:
                key = _loosely(data.decode())
            except UnicodeError:
                key = _loosely(data.decode("cp1252", "replace"))
            names[key] = None if key in names else name
        return names


@dataclass
class FixityResult:
    """What became of the entries of one manifest. Each list holds names."""

    manifest: str
    verified: int = 0
    mismatched: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """Those without a checksum of a known algorithm."""

    def mismatch(self) -> str:
        """A clause, for an error or a warning."""
        verb = "does not match its checksum" if len(self.mismatched) == 1 else "do not match their checksums"
        return f"{some_names(self.mismatched)} {verb} or size in {self.manifest}"

    def absence(self) -> str:
        return f"{self.manifest} lists {counted(len(self.missing), 'missing file')}: {some_names(self.missing)}"

    def omission(self) -> str:
        return f"{self.manifest} has no checksum of a known algorithm for {some_names(self.unchecked)}"


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
