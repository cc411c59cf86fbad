"""Who may see each version of each file. Whatever lets content out of the hub asks an `AccessPolicy`."""

import logging
import re
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cached_property, lru_cache
from itertools import dropwhile
from pathlib import Path

from crate_server.hub.layout import DamagedPackageError
from crate_server.hub.model import CLOSED, OPEN, Access, Event, Link, StoredFile, in_force, strictest
from crate_server.hub.package import Package, Snapshot
from crate_server.webcontent.paths import path_of_url

PICTURED_FILE = "loaded file"
"""Among the settings of a screenshot, the name of each that gives the path of a file that it may show."""
_PAGE_ADDRESS = re.compile(r"(?:urn:\w+:)?(https?://)(?:www\.)?(.*)", re.IGNORECASE | re.DOTALL)
_ROLE = "access decision"
_WORDS = {"unstated": None, "open": OPEN, "closed": CLOSED}
_MARKS = (b"rightsMD", _ROLE.encode())
log = logging.getLogger(__name__)


def access_token(access: Access | None) -> str:
    """One word for programs to read: unstated, open, closed, or the day on which it opens."""
    return access.until if access and access.until else next(word for word in _WORDS if _WORDS[word] == access)


def access_of_token(token: str) -> Access | None:
    """What cannot be understood is closed."""
    try:
        return _WORDS[token] if token in _WORDS else Access(True, date.fromisoformat(token).isoformat())
    except ValueError:
        return CLOSED


def access_event(access: Access | None, paths: Iterable[str] = ()) -> Event:
    """A decision about these files or, without any, about the package."""
    links = tuple(Link("PATH", path) for path in sorted(paths))
    subject = "the package" if not links else "the file" if len(links) == 1 else f"{len(links):,} files"
    detail = f"Access to {subject} is now {access}." if access else f"Lifted the restriction of {subject}."
    return Event("METADATA_MODIFICATION", detail, links=(Link("LOCAL", access_token(access), _ROLE), *links))


class AccessPolicy:
    """A package's restrictions as they are now, which govern the files of all its snapshots.

    Any snapshot can close something, and only a decision in an event opens it again. So a restriction outlasts its
    file's removal from the site, and an older snapshot's becoming current.
    """

    def __init__(self, package: Package) -> None:
        self._package = package
        self.stated: dict[str | None, Access | None] = {}
        """The last word on each path and, under None, on the package. It may have expired."""
        for snapshot in dropwhile(lambda snapshot: not _may_state_access(snapshot), package.snapshots):
            try:
                self._read(snapshot)
            except DamagedPackageError as error:
                if snapshot is package.current:
                    raise
                log.warning("Restrictions in %s may be overlooked, because %s.", package.name, error.cause)
        if self.stated:
            self._tighten(None, package.current.head.access)
            for file in filter(None, map(package.current.file, [path for path in self.stated if path is not None])):
                self._tighten(file.path, file.curation.access)
        self.of_package = in_force(self.stated.get(None))
        self.restricts_anything = any(map(in_force, self.stated.values()))

    def of_file(self, file: StoredFile) -> Access | None:
        """The restriction in force on a version of any snapshot, and on its CRATE. None if it is open."""
        if not self.restricts_anything:
            return None
        source = file.derived_from if file.is_derivative else None
        is_opened = OPEN in (self.stated.get(file.path), self.stated.get(source.path) if source else None)
        of_original = self._by_digest.get(source.sha256 or "") if source else None
        own = (self._by_name(file), self._by_digest.get(file.sha256))
        pictured = map(self._of_pictured, pictured_paths(file))
        return strictest((None if is_opened else self.of_package, of_original, *own, *pictured))

    def restricted(self, files: Iterable[StoredFile] | None = None) -> dict[str, Access]:
        """The paths with a restricted version among these files, by default those of all snapshots."""
        found: dict[str, Access] = {}
        for file in (self._versions() if files is None else files) if self.restricts_anything else ():
            if access := strictest((self.of_file(file), found.get(file.path))):
                found[file.path] = access
        return dict(sorted(found.items()))

    def _of_pictured(self, path: str) -> Access | None:
        file = self._package.current.file(path)
        if file and not file.is_derivative:
            return self.of_file(file)
        return in_force(self.stated.get(path)) or self.of_package

    def _by_name(self, file: StoredFile) -> Access | None:
        paths = paths_shown_by(file, self._package.current.head.site_url or "")
        return strictest(in_force(self.stated.get(path)) for path in paths)

    @cached_property
    def _by_digest(self) -> dict[str, Access | None]:
        found: dict[str, Access | None] = {}
        for file in self._versions():
            if file.size and (access := self._by_name(file)):
                found[file.sha256] = strictest((access, found.get(file.sha256)))
        return found

    def _versions(self) -> Iterator[StoredFile]:
        for snapshot in self._package.snapshots:
            try:
                yield from snapshot.listed_files()
            except DamagedPackageError as error:
                log.warning("Restricted bytes in %s may be overlooked, because %s.", self._package.name, error.cause)

    def _read(self, snapshot: Snapshot) -> None:
        """What a snapshot only inherits is no news, and may have been lifted since on another branch."""
        parent = snapshot.parent
        if snapshot.head.access and not (parent and parent.head.access == snapshot.head.access):
            self._tighten(None, snapshot.head.access)
        for file in snapshot.listed_files():
            if file.curation.access:
                old = parent and parent.file(file.path)
                if not (old and old.curation.access == file.curation.access):
                    self._tighten(file.path, file.curation.access)
        for event in snapshot.head.events:
            for token in (link.value for link in event.links if link.role == _ROLE):
                subjects: list[str | None] = [*event.linked("PATH")] or [None]
                self.stated |= dict.fromkeys(subjects, access_of_token(token))

    def _tighten(self, path: str | None, access: Access | None) -> None:
        self.stated[path] = strictest((self.stated.get(path), access))


def may_restrict(package: Package) -> bool:
    """A quick test, which is False only for a package that never had a restriction."""
    return any(map(_may_state_access, package.snapshots))


def paths_shown_by(file: StoredFile, root: str) -> set[str]:
    """Its own, that of what it was made from, and that of its address, with and without `www.`.

    A crawler that runs in a browser keeps a page's text and picture under `urn:text:URL` and the like.
    """
    match = _PAGE_ADDRESS.fullmatch(file.url or "")
    addresses = [path_of_url(f"{match[1]}{prefix}{match[2]}", root) for prefix in ("", "www.")] if match else []
    paths = (file.path, *addresses, file.derived_from.path if file.derived_from else None)
    return {path for path in paths if path is not None}


def pictured_paths(file: StoredFile) -> list[str]:
    """Of a page's screenshot, the other files that the page had loaded, and that may be seen in it."""
    return [path for name, path in file.migration.settings if name == PICTURED_FILE] if file.migration else []


def _may_state_access(snapshot: Snapshot) -> bool:
    """It spares most packages the parsing of their whole history."""
    if snapshot.summary.format == 1:
        return False
    try:
        path = snapshot.package.locate(snapshot.summary.mets.location)
        status = path.stat()
        return status.st_size != snapshot.summary.mets.size or _has_marks(
            path, snapshot.summary.mets, status.st_mtime_ns
        )
    except (OSError, ValueError):
        return True


@lru_cache(maxsize=2**14)
def _has_marks(path: Path, *version: object) -> bool:
    overlap = max(map(len, _MARKS))
    window = b""
    with path.open("rb") as file:
        while block := file.read(2**18):
            window = window[-overlap:] + block
            if any(mark in window for mark in _MARKS):
                return True
    return False
