"""Staging what an archivist says of single files: their access, series and own descriptive records."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date

from crate_server.errors import UsageError
from crate_server.hub.index.records import row_of
from crate_server.hub.mets import mods
from crate_server.hub.model import NO_CURATION, Access, Curation, StoredFile
from crate_server.hub.package import Snapshot
from crate_server.hub.writing.staging import Staging


class Curator:
    """The curations of an update. They wait for the commit, when no file is still being examined."""

    def __init__(self, staging: Staging, parent: Snapshot | None) -> None:
        self._staging = staging
        self._parent = parent
        self._waiting: dict[str, Curation] = {}

    def put(self, path: str, curation: Curation) -> None:
        record = mods.tidied(curation.mods) if curation.mods else None
        self._waiting[path] = Curation(checked_access(curation.access), curation.series or None, record)

    def applied(self, files: Iterable[StoredFile]) -> Iterator[StoredFile]:
        """The files with the curations that the commit would give them."""
        pending = self._moved() | self._waiting
        return (replace(file, curation=pending[file.path]) if file.path in pending else file for file in files)

    def stage(self) -> None:
        for path, curation in (self._moved() | self._waiting).items():
            if file := self._staging.file(path):
                page = self._staging.page(path)
            elif self._parent and not self._staging.is_removed(path) and (file := self._parent.file(path)):
                page = self._parent.page(file)
            else:
                continue
            if file.curation != curation:
                self._staging.put(path, row_of(replace(file, curation=curation), page))

    def _moved(self) -> dict[str, Curation]:
        """A file that is renamed on the site stays closed, and in its series."""
        removed = filter(None, map(self._parent.file, self._staging.removed_paths())) if self._parent else ()
        return {
            file.path: old.curation
            for old in removed
            if old.curation != NO_CURATION and old.size
            for file in self._staging.all_with_digest(old.sha256)
            if file.curation == NO_CURATION
        }


def checked_access(access: Access | None) -> Access | None:
    if access is None or access.until is None:
        return access
    try:
        day = date.fromisoformat(access.until)
    except ValueError:
        raise UsageError(f"{access.until!r} is not a day; give one such as 2030-01-31.") from None
    if not access.is_closed:
        raise UsageError("Only what is closed can open on a later day.")
    return replace(access, until=day.isoformat())
