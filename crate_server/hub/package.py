"""Reading a package and its snapshots, as they were when it was opened."""

import hashlib
import logging
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO

from crate_server.crate import Crate, CrateError, Description, FileContent, read_crate
from crate_server.crate.times import format_time, parse_time
from crate_server.crate_files.unpacking import write_file
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import layout
from crate_server.hub.checkout_names import checkout_names
from crate_server.hub.index.changes import changes_between, same_content
from crate_server.hub.index.database import Changes, Index
from crate_server.hub.index.page_links import NO_PAGE, has_links, read_page_links
from crate_server.hub.index.records import row_of
from crate_server.hub.layout import DamagedPackageError
from crate_server.hub.ledger import Ledger, PackageConflictError, withdrawals_of
from crate_server.hub.mets import event_files
from crate_server.hub.mets.file_events import change_event, disagreement_event, migration_event
from crate_server.hub.mets.format1_sentences import is_warc_import
from crate_server.hub.mets.lineage import joined
from crate_server.hub.mets.master import read_master
from crate_server.hub.mets.mods import read_metadata
from crate_server.hub.mets.snapshot_file import read_entries, read_head
from crate_server.hub.model import (
    DERIVED,
    Attachment,
    Change,
    Event,
    Head,
    Metadata,
    PageLinks,
    Stored,
    StoredFile,
    Summary,
    derivative_prefix,
    is_derivative_path,
)
from crate_server.storage.safe_names import open_destination
from crate_server.webcontent.http import HEADERS_LABEL
from crate_server.webcontent.paths import candidate_paths, canonical_path, path_of_name, path_of_url

log = logging.getLogger(__name__)


class Package:
    """A package's folder, in a hub or by itself. Use one object from one thread at a time."""

    def __init__(self, folder: Path | str, work_dir: Path | None = None) -> None:
        self.folder = Path(folder)
        self.name = self.folder.name
        self.work_dir = work_dir
        self.master = read_master(self.folder)
        self.snapshots = tuple(Snapshot(self, summary) for summary in self.master.snapshots)

    @property
    def current(self) -> "Snapshot":
        return self.snapshots[self.master.current]

    @property
    def cache_dir(self) -> Path | None:
        """For anything computed from the content. A withdrawal deletes it."""
        return self.work_dir and self.work_dir / "cache"

    @cached_property
    def index(self) -> Index:
        reference = weakref.proxy(self)
        return Index(self.work_dir, lambda number: reference.snapshots[number].load())

    def close(self) -> None:
        """Let go of the index now, and not when the object is collected. Further use opens it again."""
        if index := vars(self).pop("index", None):
            index.close()

    @cached_property
    def withdrawn(self) -> event_files.Withdrawn:
        return event_files.withdrawn_by(self.withdrawals())

    def withdrawals(self) -> list[Event]:
        """As they are now, with any that only the hub's work folder still has."""
        return withdrawals_of(self.folder, self.work_dir)

    def check_known(self) -> None:
        """Raises if it is not what its hub remembers, as when an older copy has taken its place."""
        # The master is read after the ledger, since a run may commit at any time.
        if self.work_dir and (cause := Ledger(self.work_dir).conflict(self.folder, read_master(self.folder))):
            raise PackageConflictError(self.name, cause)

    def remember(self) -> None:
        """Have the hub take note of the package as it now is, unless it is not what the hub remembers."""
        with suppress(CrateServerError, OSError):  # What is not noted now will be by the next writer.
            ledger = Ledger.of_folder(self.folder)
            if ledger and not ledger.conflict(self.folder, master := read_master(self.folder)):
                ledger.update(self.folder, master)

    def record(self, event: Event) -> None:
        """Keep an event that makes no snapshot."""
        event_files.write_event(self.folder, self.master.objid, event)
        self.remember()

    def snapshot(self, number: int | None = None) -> "Snapshot":
        """By default the current one."""
        if number is None:
            return self.current
        if not 0 <= number < len(self.snapshots):
            raise UsageError(f"{self.name} has no snapshot {number}; choose from 0 to {len(self.snapshots) - 1}.")
        return self.snapshots[number]

    def listed_files(self) -> Iterator[StoredFile]:
        """Every version of every file, from the first snapshot on."""
        return (file for snapshot in self.snapshots for file in snapshot.listed_files())

    def known_digests(self) -> set[str]:
        """Of all content that it holds, or held until a withdrawal."""
        return {file.sha256 for file in self.listed_files()} | self.withdrawn.digests

    def locate(self, location: str) -> Path:
        return layout.resolve(self.folder, location)

    def open(self, file: StoredFile) -> IO[bytes]:
        """The content, unchecked and seekable."""
        return self.locate(file.content.location).open("rb")

    def read(self, stored: StoredFile | Stored) -> Iterator[bytes]:
        """The bytes in pieces. Raises CrateServerError, at the latest after the last, if they are damaged."""
        stored = stored.content if isinstance(stored, StoredFile) else stored
        digest = hashlib.sha256()
        try:
            for chunk in FileContent(self.locate(stored.location)).chunks():
                digest.update(chunk)
                yield chunk
        except OSError as error:
            raise DamagedPackageError(self.folder, f"{stored.location} cannot be read ({error.strerror})") from None
        if digest.hexdigest() != stored.sha256:
            raise DamagedPackageError(self.folder, f"{stored.location} does not match its digest")

    def crate(self, file: StoredFile, spool_dir: Path) -> Crate:
        """The file's CRATE with its content by value. Large further expressions are left in `spool_dir`."""
        try:
            crate = read_crate(self.read(file.crate), spool_dir)
        except CrateError as error:
            raise DamagedPackageError(self.folder, f"{file.crate.location} cannot be read: {error}") from None
        if crate.resource is None:
            raise DamagedPackageError(self.folder, f"{file.crate.location} has no resource")
        first, *others = crate.resource.expressions
        first = replace(first, content=FileContent(self.locate(file.content.location)))
        return replace(crate, resource=replace(crate.resource, expressions=(first, *others)))

    def descriptions(self, file: StoredFile) -> tuple[Description, ...]:
        with tempfile.TemporaryDirectory() as spool_dir:
            return self.crate(file, Path(spool_dir)).descriptions

    def identity(self, text: str) -> str:
        """The identity that a person means by a name, an encoded path or a URL, if any snapshot ever held it."""
        name = text.removeprefix("./").removeprefix("/")
        site_url = self.current.head.site_url
        original, _, ending = name.removeprefix(DERIVED).rpartition("#")
        derived = derivative_prefix(path_of_name(original)) + ending if is_derivative_path(name) else None
        for path in (path_of_name(name), canonical_path(name), site_url and path_of_url(text, site_url), text, derived):
            if path is None or not path.isascii():
                continue
            if any(snapshot.index.file(snapshot.number, path) for snapshot in self.snapshots):
                return path
        raise UsageError(f"No snapshot of {self.name} has a file {text!r}; give its path below the site's root.")

    def history(self, path: str) -> "list[tuple[Snapshot, Change]]":
        """Each snapshot in which a file changed, oldest first."""
        history = []
        for snapshot in self.snapshots:
            old = snapshot.parent.file(path) if snapshot.parent else None
            new = snapshot.file(path)
            if old != new:
                history.append((snapshot, _change(snapshot, old, new)))
        return history

    def events(self, event_type: str = "*") -> list[Event]:
        """Fixity checks, repairs and withdrawals, oldest first."""
        return event_files.readable_events(event_files.event_paths(self.folder, event_type))

    def events_of(self, path: str) -> list[Event]:
        """Every event about one file, oldest first."""
        events: list[Event] = []
        for snapshot, change in self.history(path):
            events += snapshot.events[:1] if change.new else []
            if snapshot.parent:
                events.append(change_event(change, snapshot.summary.created, snapshot.summary.event))
            events += filter(None, [disagreement_event(change.new) if change.new else None])
        events += self._migrations(path)
        for event in (*self.snapshots[-1].whole_head.events, *self.current.whole_head.events, *self.events()):
            if path in event.linked("PATH") and event not in events:
                events.append(event)
        return sorted(events, key=lambda event: event.time)

    def _migrations(self, path: str) -> list[Event]:
        """Those that made this file, or made a derivative of it."""
        snapshots = (snapshot for snapshot in self.snapshots if snapshot.summary.derived_changes)
        files = (file for snapshot in snapshots for file in (snapshot.file(path), *snapshot.derivatives(path)) if file)
        return list({event.identifier: event for event in map(migration_event, files) if event}.values())

    def stored(self) -> Iterator[Stored]:
        """Every committed file of the package once, the master last: all that a whole copy needs."""
        seen = set(self.withdrawn.locations)
        for snapshot in self.snapshots:
            yield snapshot.summary.mets
            for stored in snapshot.stored():
                if stored.location not in seen:
                    seen.add(stored.location)
                    yield stored
        yield from (layout.measure(self.folder, location) for location in layout.records_in(self.folder))
        yield layout.measure(self.folder, layout.MASTER)

    def checkout(self, destination: Path | str, snapshot: int | None = None, *, migrated: bool = False) -> int:
        """Write the site's files into an empty or new folder, checking each. Returns how many.

        With `migrated`, each derivative takes the place of its original, with its own extension.
        """
        chosen = self.snapshot(snapshot)
        chosen.index.check_count(chosen.summary)
        derivatives = (file for file in chosen.derivatives() if not file.is_screenshot) if migrated else ()
        names = checkout_names(chosen.site_paths(), derivatives, open_destination(Path(destination)))
        damaged: list[CrateServerError] = []
        for file in (file for file in chosen.files() if file.path in names):
            target = Path(destination, names[file.path])
            try:
                write_file(target, self.read(file), parse_time(file.modified) if file.modified else None)
            except CrateServerError as error:  # Left out and reported at the end, so that it costs no other file.
                target.unlink()
                damaged.append(error)
        if damaged:
            raise CrateServerError(f"{len(damaged)} of {len(names)} files were left out. {damaged[0]}")
        return len(names)


class Snapshot:
    """One state of a package. Withdrawn files are in none."""

    def __init__(self, package: Package, summary: Summary) -> None:
        self.package = package
        self.summary = summary
        self.number = summary.number

    @cached_property
    def head(self) -> Head:
        return read_head(self.package.locate(self.summary.mets.location))

    @cached_property
    def whole_head(self) -> Head:
        """The head with the events and the descriptive records of all its ancestors, but for any that is damaged."""
        heads = []
        for ancestor in self.lineage()[:-1]:
            try:
                heads.append(ancestor.head)
            except DamagedPackageError as error:
                log.warning("The history of %s is incomplete, because %s.", self.package.name, error.cause)
        return joined([*heads, self.head])

    @cached_property
    def captured(self) -> str:
        """When the site had this state. An edit of the metadata leaves it as it was."""
        source = self.capturing_snapshot
        if source.is_format1_warc_import:
            files = source.index.files(source.number)
            return max((file.captured for file in files if file.ingested), default=source.summary.created)
        return source.summary.captured or source.summary.created

    @property
    def capturing_snapshot(self) -> "Snapshot":
        """Itself, or the ancestor that brought its files if it only describes them anew or changes derivatives."""
        return self._back_to(lambda snapshot: _is_capture(snapshot.summary))[0]

    @property
    def is_format1_warc_import(self) -> bool:
        return self.summary.format == 1 and is_warc_import(self.summary.activity)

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

    def chain(self) -> "list[Snapshot]":
        """The snapshots whose METS add up to its files: a whole one, then the increments up to this."""
        return self._back_to(lambda snapshot: not snapshot.summary.is_incremental)

    def lineage(self) -> "list[Snapshot]":
        """The snapshots whose METS hold its history, oldest first. One of format 1 repeats all that came before."""
        return self._back_to(lambda snapshot: snapshot.summary.format == 1)

    def listed_files(self) -> Iterator[StoredFile]:
        """The files in its own METS: all of a whole snapshot, and the new versions of an incremental one."""
        summary = self.summary
        listed = sum(summary.changes.values()) - summary.changes.get("removed", 0)
        if not summary.is_incremental:
            self.index.check_count(summary)
        owed = listed if summary.is_incremental else summary.files
        for file in self.index.listed_files(self.number):
            owed -= 1
            if file.path not in self.package.withdrawn.paths:
                yield file
        self._check_still_held()
        if owed:
            self.package.index.renew()
            raise CrateServerError(f"The index of {self.package.name} did not agree with its master; try again.")

    def stored(self) -> Iterator[Stored]:
        """What its own METS refers to, some of it more than once."""
        yield from (attachment.stored for attachment in self.head.attachments)
        yield from (stored for file in self.listed_files() for stored in (file.content, file.crate))

    def files(self, prefix: str = "") -> Iterator[StoredFile]:
        """The site's files and the derivatives, in the order of their paths."""
        withdrawn = self.package.withdrawn.paths
        yield from (file for file in self.index.files(self.number, prefix) if file.path not in withdrawn)
        self._check_still_held()

    def site_files(self, prefix: str = "") -> Iterator[StoredFile]:
        """The site as it was: its files without the derivatives."""
        return (file for file in self.files(prefix) if not file.is_derivative)

    def derivatives(self, original: str | None = None) -> Iterator[StoredFile]:
        """What migrations made: all of it, or from the file at this path."""
        if self.summary.derivatives:
            yield from self.files(DERIVED if original is None else derivative_prefix(original))

    def totals(self) -> tuple[int, int]:
        """How many files the site has, and their size. The summary also counts derivatives and withdrawn files."""
        withdrawn = (path for path in self.package.withdrawn.paths if not is_derivative_path(path))
        gone = [file for path in withdrawn if (file := self.index.file(self.number, path))]
        size = self.summary.size - self.summary.derived_size
        return self.summary.site_files - len(gone), size - sum(file.size for file in gone)

    def paths(self) -> list[str]:
        withdrawn = self.package.withdrawn.paths
        return [path for path in self.index.paths(self.number) if path not in withdrawn]

    def site_paths(self) -> list[str]:
        return [path for path in self.paths() if not is_derivative_path(path)]

    def file(self, path: str) -> StoredFile | None:
        return None if path in self.package.withdrawn.paths else self.index.file(self.number, path)

    def linked_file(self, path: str) -> StoredFile | None:
        """The file that a link leads to: a folder stands for its index page, and a static file ignores a query."""
        return next(filter(None, map(self.file, candidate_paths(path))), None)

    def attachment(self, name: str) -> Attachment | None:
        """The latest of this name."""
        return next((attachment for attachment in reversed(self.head.attachments) if attachment.name == name), None)

    def changes(self) -> Iterator[Change]:
        return self.changes_since(self.parent)

    def changes_since(self, other: "Snapshot | None") -> Iterator[Change]:
        if other:
            other.load()
        return changes_between(self.index, other.number if other else None, self.number, self.package.withdrawn.paths)

    def page(self, file: StoredFile) -> PageLinks:
        """The title, links and requisites of one of its files; empty for a type that has none."""
        return self.index.page(self.number, file.path) or self._read_page(file) or NO_PAGE

    def read_pages(self) -> None:
        """Bring every page into the index, for those who will ask for many."""
        files = filter(None, map(self.file, self.index.unread_pages(self.number)))
        while batch := list(islice(files, 200)):
            self.index.keep_pages((file, page) for file in batch if (page := self._read_page(file)))

    def check_mets(self) -> None:
        if not layout.is_intact(self.package.folder, self.summary.mets):
            raise DamagedPackageError(self.package.folder, f"{self.summary.mets.location} is missing or damaged")

    def load(self) -> None:
        """Bring the snapshot into the index, unless it is there."""
        index = self.package.index
        if index.holds(self.summary):
            return
        for snapshot in self._back_to(lambda old: not old.summary.is_incremental or index.holds(old.summary)):
            if not index.holds(snapshot.summary):
                snapshot.check_mets()
                snapshot._check_place()
                index.load(snapshot.summary, snapshot._entries)

    @property
    def index(self) -> Index:
        self.load()
        return self.package.index

    def _back_to(self, is_start: "Callable[[Snapshot], bool]") -> "list[Snapshot]":
        snapshots = [self]
        while not is_start(snapshots[-1]) and (parent := snapshots[-1].parent):
            snapshots.append(parent)
        return snapshots[::-1]

    def _entries(self) -> Changes:
        entries = read_entries(self.package.locate(self.summary.mets.location))
        imports = {snapshot.summary.event for snapshot in self.package.snapshots if snapshot.is_format1_warc_import}
        for path, file in entries:
            if file and file.capture in imports and not file.ingested:
                file = self._with_warc_date(file)
            yield path, row_of(file) if file else None

    def _with_warc_date(self, file: StoredFile) -> StoredFile:
        """Format 1 dates a file to its import. The date of its WARC record is that of its headers' description."""
        with suppress(DamagedPackageError):  # A withdrawn file has no CRATE, and validation reports a lost one.
            for description in self.package.descriptions(file):
                if description.label == HEADERS_LABEL and description.date:
                    return replace(file, captured=format_time(description.date), ingested=file.captured)
        return file

    def _check_place(self) -> None:
        """The master has no digest, and an increment on the wrong parent would give the wrong files."""
        if commit := self.head.commit:
            stated = (self.summary.is_incremental, self.parent and self.parent.summary.mets.sha256)
            if (commit.is_incremental, commit.parent_sha256) != stated:
                cause = f"{layout.MASTER} and {self.summary.mets.location} disagree on what the snapshot was made from"
                raise DamagedPackageError(self.package.folder, cause)

    def _check_still_held(self) -> None:
        if not self.package.index.holds(self.summary):
            raise CrateServerError(f"A file was withdrawn from {self.package.name} while it was being read; try again.")

    def _read_page(self, file: StoredFile) -> PageLinks | None:
        """None for a lost or damaged page, which validation reports. It must not stop the next harvest."""
        if has_links(file) and not layout.is_intact(self.package.folder, file.content):
            return None
        try:
            content = self.package.locate(file.content.location)
            return read_page_links(file, content, self.head.site_url, descriptions=self._descriptions_if_intact(file))
        except OSError:
            return None

    def _descriptions_if_intact(self, file: StoredFile) -> Iterator[Description]:
        with suppress(CrateServerError, OSError):
            yield from self.package.descriptions(file)


def _is_capture(summary: Summary) -> bool:
    return summary.has_other_files or summary.captured is not None or summary.is_complete is not None


def _change(snapshot: Snapshot, old: StoredFile | None, new: StoredFile | None) -> Change:
    if old and new:
        return Change("redescribed" if same_content(old, new) else "changed", old, new)
    plain = Change("added" if new else "removed", old, new)
    # Only the whole comparison can tell a move, and it is needed only where other files have the same bytes.
    if snapshot.parent and any(file.path != plain.path for file in snapshot.index.with_digest(plain.file.sha256)):
        return next((change for change in snapshot.changes() if plain.file in (change.old, change.new)), plain)
    return plain
