"""Reading one state of a package. Withdrawn files are in none."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.index.changes import changes_between
from crate_server.hub.index.database import Index
from crate_server.hub.index.page_links import NO_PAGE, read_page_links
from crate_server.hub.mets.mods import read_metadata
from crate_server.hub.mets.snapshot_file import read_files, read_head
from crate_server.hub.model import Attachment, Change, Event, Head, Metadata, PageLinks, StoredFile, Summary
from crate_server.webcontent.paths import spellings

if TYPE_CHECKING:
    from crate_server.hub.package import Package


class Snapshot:
    def __init__(self, package: "Package", summary: Summary) -> None:
        self.package = package
        self.summary = summary
        self.number = summary.number

    @cached_property
    def head(self) -> Head:
        return read_head(self.package.locate(self.summary.mets.location))

    @property
    def metadata(self) -> Metadata:
        return read_metadata(self.head.mods.xml)

    @property
    def parent(self) -> "Snapshot | None":
        return None if self.summary.parent is None else self.package.snapshot(self.summary.parent)

    @property
    def events(self) -> tuple[Event, ...]:
        """The package-wide events that are new in this snapshot; the one that made it comes first."""
        start = [event.identifier for event in self.head.events].index(self.summary.event)
        return self.head.events[start:]

    def files(self, prefix: str = "") -> Iterator[StoredFile]:
        """In the order of their paths."""
        withdrawn = self.package.withdrawn.paths
        yield from (file for file in self.index.files(self.number, prefix) if file.path not in withdrawn)
        if not self.package.index.holds(self.summary):
            raise CrateServerError(f"A file was withdrawn from {self.package.name} while it was being read; try again.")

    def totals(self) -> tuple[int, int]:
        """How many files it holds, and their size. The summary also counts those that were withdrawn since."""
        gone = [file for path in self.package.withdrawn.paths if (file := self.index.file(self.number, path))]
        return self.summary.files - len(gone), self.summary.size - sum(file.size for file in gone)

    def paths(self) -> list[str]:
        withdrawn = self.package.withdrawn.paths
        return [path for path in self.index.paths(self.number) if path not in withdrawn]

    def file(self, path: str) -> StoredFile | None:
        return None if path in self.package.withdrawn.paths else self.index.file(self.number, path)

    def linked_file(self, path: str) -> StoredFile | None:
        """The file that a link leads to: a folder stands for its index page, and a static file ignores a query."""
        return next(filter(None, map(self.file, spellings(path))), None)

    def attachment(self, name: str) -> Attachment | None:
        """The latest of this name."""
        return next((each for each in reversed(self.head.attachments) if each.name == name), None)

    def changes(self) -> Iterator[Change]:
        return self.changes_since(self.parent)

    def changes_since(self, other: "Snapshot | None") -> Iterator[Change]:
        if other:
            other.load()
        return changes_between(self.index, other.number if other else None, self.number, self.package.withdrawn.paths)

    def page(self, file: StoredFile) -> PageLinks:
        """The title, links and requisites of one of its files; empty for what is neither HTML nor CSS."""
        return self.index.page(self.number, file.path) or self._read_page(file) or NO_PAGE

    def read_pages(self) -> None:
        """Bring every page into the index, for those who will ask for many."""
        files = filter(None, map(self.file, self.index.unread_pages(self.number)))
        while batch := list(islice(files, 200)):
            self.index.keep_pages((file, page) for file in batch if (page := self._read_page(file)))

    def check_mets(self) -> None:
        if not layout.is_intact(self.package.folder, self.summary.mets):
            raise layout.damage_error(self.package.folder, f"{self.summary.mets.location} is missing or damaged")

    def load(self) -> None:
        """Bring the snapshot into the index, unless it is there."""
        if not self.package.index.holds(self.summary):
            self.check_mets()
            self.package.index.load(self.summary, read_files(self.package.locate(self.summary.mets.location)))

    @property
    def index(self) -> Index:
        self.load()
        return self.package.index

    def _read_page(self, file: StoredFile) -> PageLinks | None:
        try:
            return read_page_links(file, self.package.locate(file.content.location), self.head.site_url)
        except OSError:  # Validation reports a lost page; it must not stop the next harvest.
            return None
