"""The values that go into the catalog and come out of it."""

from dataclasses import dataclass
from typing import NamedTuple

from crate_server.publisher.site.files import SiteFile
from crate_server.storage.safe_names import fold_case_and_form


class CatalogEntry(NamedTuple):
    """A catalog row. `sha256` is known once the file was harvested; if `settled`, `signature` vouches for it."""

    id: int
    folder: bytes
    leaf: bytes
    path: str
    media_type: str
    set_spec: str
    datestamp: int
    deleted: bool
    size: int
    signature: str
    sha256: str | None
    settled: bool

    @property
    def name(self) -> bytes:
        return self.folder + self.leaf


class TypeTotal(NamedTuple):
    """What the catalog holds of one media type."""

    media_type: str
    set_spec: str
    files: int
    size: int
    deleted: int


@dataclass(frozen=True)
class FileObservation:
    """A file as it was just seen on the disk."""

    file: SiteFile
    media_type: str
    sha256: str | None = None
    settled: bool = True

    def shows(self, entry: CatalogEntry) -> bool:
        """Whether a harvester that has this entry has this version."""
        if entry.deleted or entry.media_type != self.media_type:
            return False
        return entry.sha256 == self.sha256 if entry.sha256 and self.sha256 else entry.signature == self.file.signature


@dataclass(frozen=True)
class Selection:
    """A filter on the catalog. Datestamps are seconds since 1970, and both bounds count."""

    start: int | None = None
    end: int | None = None
    set_spec: str | None = None
    only_live: bool = False
    search: str | None = None
    """A part of the path, in any letter case."""

    def admits(self, entry: CatalogEntry) -> bool:
        """Whether an entry that was selected and then brought up to date still belongs."""
        in_set = self.set_spec is None or f"{entry.set_spec}:".startswith(f"{self.set_spec}:")
        return in_set and (self.end is None or entry.datestamp <= self.end)

    def as_sql(self) -> tuple[str, list[object]]:
        tests = {
            "datestamp >= ?": self.start,
            "datestamp <= ?": self.end,
            "instr(set_spec || ':', ? || ':') = 1": self.set_spec,
            "instr(searchable(path), ?)": self.search and fold_case_and_form(self.search),
            "deleted = ?": False if self.only_live else None,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        return " AND ".join(given) or "1", list(given.values())
