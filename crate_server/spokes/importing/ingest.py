"""Putting an item's files and metadata into a package."""

import hashlib
import os
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from urllib.parse import unquote_to_bytes

from crate_server.analysis import Analyser, Changed, Subject, analysis_settings
from crate_server.appraisal.applying import apply_appraisal
from crate_server.config.progress import Progress
from crate_server.crate import Crate, Expression, FileContent, Resource, read_crate
from crate_server.hub import (
    SETTINGS_NAME,
    Access,
    AccessPolicy,
    Capture,
    Derivation,
    Event,
    Hub,
    Package,
    Provenance,
    Snapshot,
    Source,
    StoredFile,
    UnusableCrateError,
    Update,
    in_force,
    is_stricter,
    omission,
    strictest,
    tighten_access,
)
from crate_server.spokes.formats.dspace_fields import source_name
from crate_server.spokes.formats.foreign_xml import reading_xml
from crate_server.spokes.importing.custody import Difference
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item
from crate_server.spokes.names import some_names
from crate_server.spokes.registry import load_spoke
from crate_server.spokes.scratch import Scratch
from crate_server.webcontent.media_types import UNKNOWN_TYPE, read_name, type_of_file
from crate_server.webcontent.paths import display_path, path_of_url


@dataclass(frozen=True)
class Imported:
    """The result of importing one item, which `snapshot` holds.

    It is `created` unless the hub had it, and `returned` if it is an export of ours. `repaired` counts the damaged
    files of the package that it restored. `absent`, `warnings` and `damaged` are those of the `Item`. `captured` is
    when the site had the state that the snapshot shows, if the source says so.
    """

    package: str
    snapshot: int
    current: bool
    created: bool
    format: str
    returned: bool = False
    differences: tuple[Difference, ...] = ()
    absent: tuple[str, ...] = ()
    repaired: int = 0
    warnings: tuple[str, ...] = ()
    damaged: tuple[str, ...] = ()
    captured: str | None = None
    restricted: int = 0
    """How many of the files in `snapshot` are restricted."""
    series: str | None = None
    """Set if the item is an object of this series of the package. It was compared, and nothing of it was stored."""


@dataclass(frozen=True)
class _FileToAnalyse(Subject):
    """A file that came without a CRATE."""

    identity: str


@dataclass
class ImportRun:
    """What the items of one import share. `whence` is the source as events name it."""

    hub: Hub
    format: str
    whence: str
    scratch: Scratch
    cleanup: ExitStack
    accept: bool
    site_moved: bool
    progress: Progress | None

    def __post_init__(self) -> None:
        self.spoke = load_spoke(self.format)
        self._done = count(1)
        where = f"[analysis] of {SETTINGS_NAME}"
        self._settings = analysis_settings(self.hub.settings.analysis, self.hub.folder, where)

    def free_name(self, wanted: str, is_same: Callable[[Snapshot], bool] = lambda snapshot: False) -> str:
        """Two sources can share a name, so a package is reused unasked only if it holds this very item."""
        names = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
        return next(name for name in names if name not in self.hub or is_same(self.hub.package(name).current))

    def source(self, part: str, site_url: str | None, captured: str | None) -> Source:
        """`part` is a clause that says which of several snapshots this is."""
        capture = Capture("import", self.whence, (("format", self.format),))
        activity = f"Imported {self.whence} as {self.format}{part}."
        return Source(activity, site_url=site_url, capture=capture, captured=captured)

    def store(self, update: Update, files: Mapping[str, IncomingFile], sent: Snapshot | None = None) -> None:
        """Add these files. Those that bring no CRATE, and that the package lacks, are analysed first.

        One that is as it was in `sent` keeps its time of capture and its derivation.
        """
        update.keep_out(self.withdrawn_digests)
        # What a repository made of a file comes second, so that it can name that file's version.
        for is_derived in (False, True):
            if part := {path: file for path, file in files.items() if file.derived == is_derived}:
                self._store(update, part, sent)

    def _store(self, update: Update, files: Mapping[str, IncomingFile], sent: Snapshot | None) -> None:
        with closing(self._analyser.describe_ahead(self._add_described(update, files, sent))) as outcomes:
            for pending, found in outcomes:
                if isinstance(found, Changed):
                    raise found
                path = pending.identity
                incoming = files[path]
                expression = Expression(pending.media_type, FileContent(incoming.file), sha256=pending.sha256)
                resource = Resource((expression,), path, incoming.url, incoming.modified)
                self._add(update, path, Crate(path or "/", (*incoming.descriptions, *found), resource), incoming)

    @cached_property
    def withdrawn_digests(self) -> frozenset[str]:
        return self.hub.withdrawn_digests()

    @cached_property
    def _analyser(self) -> Analyser:
        return self.cleanup.enter_context(Analyser(self._settings))

    def _add_described(
        self, update: Update, files: Mapping[str, IncomingFile], sent: Snapshot | None
    ) -> Iterator[_FileToAnalyse]:
        for path, incoming in files.items():
            old = update.file(path)
            stated_type = _stated_type(incoming.media_type)
            is_same = old and old.sha256 == incoming.sha256 and stated_type in (None, old.media_type)
            if old and is_same and (sent or incoming.captured in (None, old.captured)):
                update.keep(path)
            elif incoming.crate:
                crate = _crate_by_value(path, incoming, incoming.crate, update.spool_dir)
                self._add(update, path, crate, incoming, sent.file(path) if sent else None)
            else:
                name = os.fsdecode(unquote_to_bytes(path))
                media_type = stated_type or read_name(name).media_type or type_of_file(incoming.file)
                root = Path(str(incoming.file).removesuffix(name))
                yield _FileToAnalyse(incoming.file, root, media_type, incoming.sha256, path)

    def _add(
        self, update: Update, path: str, crate: Crate, incoming: IncomingFile, same: StoredFile | None = None
    ) -> None:
        source = update.file(incoming.made_from or source_name(path) or path) if incoming.derived else None
        derivation = Derivation(source.path, source.identifier) if source and source.path != path else None
        provenance = Provenance(incoming.captured, incoming.content_type, derivation)
        if same:
            provenance = Provenance(same.captured, same.content_type, same.derived_from)
        try:
            update.add(crate, provenance=provenance)
        except UnusableCrateError as error:
            raise InvalidSourceError(f"{display_path(path)[:200]} cannot be stored, as {error}") from None
        if self.progress:
            self.progress(next(self._done), None)


def ingest(run: ImportRun, item: Item, name: str, left_out: Container[str] = ()) -> Imported:
    """An item with no history here becomes the package's next snapshot, after its former versions."""
    versions = [*(_new_versions(item.earlier, run.hub.package(name)) if name in run.hub else item.earlier), item]
    snapshot = None
    for number, version in enumerate(versions, 1):
        part = f", version {number} of {len(versions)}" if len(versions) > 1 else ""
        source = run.source(part, version.site_url, version.captured)
        with run.hub.update(name, source, site_moved=run.site_moved) as update:
            run.store(update, {path: file for path, file in version.files.items() if path not in left_out})
            _remove(update, version)
            describe_item(update, version, run.format)
            _take_access(update, version)
            is_older = update.parent and version.captured and version.captured < update.parent.captured
            make_current = run.accept or not is_older
            if make_current and version is item:
                apply_appraisal(run.hub, name, update)
            snapshot = update.commit(make_current=make_current) or snapshot
    package = run.hub.package(name)
    number = (snapshot or package.current).number
    result = Imported(name, number, number == package.current.number, snapshot is not None, run.format)
    policy = AccessPolicy(package)
    restricted = policy.restricted(package.snapshot(number).files())
    warnings = (*item.warnings, *_kept_closed(item, restricted))
    result = replace(result, absent=item.absent, warnings=warnings, damaged=item.damaged, captured=item.captured)
    return replace(result, restricted=len(restricted))


def _take_access(update: Update, item: Item) -> None:
    """An import can close what is open, and never the other way round. An item with nothing open is closed whole."""
    shown = {in_force(file.access) for file in item.files.values() if not file.derived}
    whole = item.access
    if shown and None not in shown:
        loosest = next(one for one in shown if not any(is_stricter(one, other) for other in shown))
        if update.parent is None or loosest == update.parent.head.access:
            whole = strictest((whole, loosest))
    stated: dict[str | None, Access | None] = {None: whole}
    stated.update((path, file.access) for path, file in item.files.items() if is_stricter(file.access, whole))
    tighten_access(update, stated)


def _kept_closed(item: Item, restricted: Mapping[str, Access]) -> Iterator[str]:
    stated = {path: file.access for path, file in item.files.items() if file.access and path in restricted}
    looser = [display_path(path) for path, own in stated.items() if is_stricter(restricted[path], own)]
    if looser and not in_force(item.access):
        yield f"The source is more open than the hub, whose restrictions stay: {some_names(looser)}."


def _new_versions(versions: Sequence[Item], package: Package) -> list[Item]:
    """Those with bytes that the package never had, so that importing a source again repeats no history."""
    if not versions:
        return []
    held = package.known_digests()
    return [
        version
        for version in versions
        if any(file.sha256 not in held and path not in package.withdrawn.paths for path, file in version.files.items())
    ]


def holds_item(snapshot: Snapshot, item: Item) -> bool:
    withdrawn = snapshot.package.withdrawn.paths
    attached = {attachment.stored.sha256 for attachment in snapshot.whole_head.attachments}
    return (
        item.site_url in (None, snapshot.head.site_url)
        and all(hashlib.sha256(record.data).hexdigest() in attached for record in item.records)
        and set(snapshot.site_paths()) == item.files.keys() - withdrawn
        and all(item.files[file.path].sha256 == file.sha256 for file in snapshot.site_files())
    )


def attach_records(update: Update, item: Item, event: Event) -> bool:
    """True if a descriptive record is new."""
    kept = [
        record.descriptive
        for record in item.records
        if update.attach(record.name, record.data, record.media_type, event if record.descriptive else None)
    ]
    return any(kept)


def _remove(update: Update, item: Item) -> None:
    """A file that the source names without holding it is not gone."""
    if item.removed is None and not (item.absent or item.damaged):
        update.remove_unseen()
    site_url = (update.parent.head.site_url if update.parent else None) or ""
    for name in item.removed or ():
        path = path_of_url(name, site_url)
        update.remove(name if path is None else path)


def describe_item(update: Update, item: Item, format: str) -> None:
    """Take up the item's metadata, and record what it lacks."""
    names = ", ".join(record.name for record in item.records if record.descriptive) or "the source's metadata"
    event = Event("METADATA_TRANSFORMATION", f"Made the MODS record from {names} ({format}), kept as an alternate.")
    is_new = update.parent is None
    if (attach_records(update, item, event) or is_new) and item.mods:
        update.replace_mods(item.mods, event)
    record_shortfalls(update, item)
    if is_new and not (item.files or item.captures or item.absent):
        update.record(Event("VALIDATION", "The source holds no file.", "warning"))


def record_shortfalls(update: Update, item: Item) -> None:
    """What the package has recorded before is not repeated, so that the same import again makes no snapshot."""
    shortfalls = (
        (item.absent, "warning", "The source names files that it does not hold in a usable form."),
        (item.damaged, "failure", "Parts of the source are damaged, and were not imported."),
        (item.warnings, "warning", "Parts of the source were guessed at, left out or not checked."),
    )
    for notes, outcome, detail in shortfalls:
        if notes and not (update.parent and any(event.notes == notes for event in update.parent.whole_head.events)):
            update.record(Event("VALIDATION", detail, outcome, notes))
    if losses := {reason: notes for reason, notes in (("absent", item.absent), ("damaged", item.damaged)) if notes}:
        update.note_omissions(omission(reason, notes) for reason, notes in losses.items())


def _stated_type(text: str | None) -> str | None:
    """Repositories' type fields also hold words such as "pdf"."""
    return text if text and "/" in text.partition(";")[0] else None


def _crate_by_value(path: str, incoming: IncomingFile, crate_file: Path, spool_dir: Path) -> Crate:
    with reading_xml(f"the CRATE of {display_path(path)}"):
        crate = read_crate(FileContent(crate_file).chunks(), spool_dir)
    if crate.resource is None:
        raise InvalidSourceError(f"the CRATE of {display_path(path)} has no resource")
    first, *others = crate.resource.expressions
    first = Expression(_stated_type(first.type) or UNKNOWN_TYPE, FileContent(incoming.file), sha256=incoming.sha256)
    return replace(crate, resource=replace(crate.resource, path=path, expressions=(first, *others)))
