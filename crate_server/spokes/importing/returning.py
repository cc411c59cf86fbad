"""An export that comes back: finding its package, and deciding what becomes of it."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import (
    Event,
    Hub,
    Link,
    Master,
    Package,
    Snapshot,
    Source,
    Update,
    adoption,
    event_files,
    package_name,
)
from crate_server.hub.validation import validate
from crate_server.spokes.importing.custody import Difference, edited_mods, file_differences, metadata_differences
from crate_server.spokes.importing.embedded import EmbeddedPackage, invalid_package
from crate_server.spokes.importing.ingest import Imported, ImportRun, attach_records, ingest
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item

MAX_ATTACHED_METS = 64 * 2**20
_FINGERPRINT = "returned copy"
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Copy:
    """`left` is the snapshot as it was exported, and `mods` its record with any edits made in custody."""

    item: Item
    left: Snapshot
    held: Mapping[str, IncomingFile]
    differences: tuple[Difference, ...]
    mods: str

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(ascii((self.left.summary.event, *map(str, self.differences))).encode()).hexdigest()


def plan_bare_return(run: ImportRun, item: Item, wanted: str | None) -> Callable[[], Imported] | None:
    """For an export that names its snapshot but does not carry the package. None if it is a stranger here."""
    relatives = [each for each in _packages(run.hub) if _made_by(each, item.origin)]
    if home := _home(relatives, wanted, item.label):
        left = _made_by(home, item.origin)
        assert left is not None
        copy = _compared(run, item, left, item.files, (), relatives)
        return lambda: _receive(run, home.name, copy, adopted=False)
    if relatives and wanted:
        return lambda: ingest(run, item, wanted, _withdrawn(relatives))
    return None


def plan_return(run: ImportRun, item: Item, wanted: str | None, label: str) -> Callable[[], Imported]:
    """All that can refuse the copy happens here, and all that changes the hub in the function returned."""
    carried = EmbeddedPackage(item, run.scratch)
    theirs = carried.package
    candidates = [each for each in _packages(run.hub) if _may_be_related(each.master, theirs.master)]
    carried.load(candidates)
    ancestry = _ancestry(theirs.current)
    relatives = [each for each in candidates if ancestry & _ancestry(each.current)]
    home = _home(relatives, wanted, carried.name)
    if wanted and not home and wanted in run.hub:
        raise UsageError(f"The package {wanted} has another history than this copy; name another, or none.")
    known = home and _made_by(home, theirs.current.summary.event)
    records = tuple(carried.record_differences(_withdrawn(relatives)))
    copy = _compared(run, item, known or theirs.current, carried.held(), records, relatives)

    adopting = home is None or adoption.is_behind(home, theirs)
    if adopting:
        adoption.carry_withdrawals(carried.folder, relatives)
        adopting = carried.fill(relatives)
    if adopting:
        if problems := validate(carried.folder).problems:
            raise invalid_package(problems[0])
        if home and not run.accept:
            adoption.refuse_withdrawals(carried.folder, home)
    elif home is None and not run.accept:
        raise InvalidSourceError(
            f"it changed in custody ({_listed(copy.differences)}) and this hub has no copy of what left; "
            "pass --accept to begin a new history with it as it is"
        )
    elif home and any(
        not _made_by(home, each.summary.event) for each in theirs.snapshots if each is not theirs.current
    ):
        log.warning("The copy has snapshots that cannot join %s; only its current state is taken.", home.name)

    def apply() -> Imported:
        name = home.name if home else wanted or run.free_name(package_name(carried.name or label))
        if adopting:
            with run.hub.lock(name) as held:
                adoption.adopt(carried.folder, held, run.hub.package_folder(name))
        return _receive(run, name, copy, adopted=adopting)

    return apply


def _compared(
    run: ImportRun,
    item: Item,
    left: Snapshot,
    held: Mapping[str, IncomingFile],
    records: Sequence[Difference],
    relatives: Sequence[Package],
) -> _Copy:
    withdrawn = _withdrawn(relatives) | left.package.withdrawn.paths
    destroyed = {digest for each in relatives for digest in each.withdrawn.digests}

    def is_barred(path: str, arrival: IncomingFile) -> bool:
        return path in withdrawn or (
            bool(destroyed) and arrival.sha256 in destroyed and arrival.file.stat().st_size > 0
        )

    kept = {path: arrival for path, arrival in held.items() if not is_barred(path, arrival)}
    if len(kept) < len(held):
        log.warning("The copy still has %d withdrawn file(s), which are left out.", len(held) - len(kept))
    differences = [each for each in file_differences(left, kept) if each.path not in withdrawn]
    mods, record = left.head.mods.xml, run.spoke.describe(left)
    if record and item.mods and (sent := run.spoke.to_mods(record.data)):
        edits = list(metadata_differences(sent, item.mods))
        mods = edited_mods(mods, sent, item.mods, (each.name for each in edits)) if edits else mods
        differences += edits
    return _Copy(item, left, kept, (*differences, *records), mods)


def _receive(run: ImportRun, name: str, copy: _Copy, *, adopted: bool) -> Imported:
    package = run.hub.package(name) if name in run.hub else None
    left = package and _made_by(package, copy.left.summary.event)
    forebear = left or (package and _last_forebear(package, copy.left))
    parent = forebear or (package and package.current)
    is_newest = package is not None and forebear is package.current
    make_current = run.accept or (is_newest and not copy.differences)
    result = Imported(name, 0, True, True, run.format, True, copy.differences, copy.item.absent)

    same = _received_before(package, copy)
    if left and not copy.differences and not (same and same is left.package.current):
        same = left
    if package and same and (same is package.current or not make_current):
        state = "with the same changes as before" if copy.differences else "unchanged"
        detail = f"Snapshot {same.number} came back from {run.whence} as {run.format}, {state}."
        event_files.write_event(package.folder, package.master.objid, Event("INGESTION", detail))
        return replace(result, snapshot=same.number, current=same is package.current, created=adopted)

    source = Source(
        f"A copy came back from {run.whence} as {run.format}, with {len(copy.differences)} change(s) in custody.",
        site_url=None if parent else copy.left.head.site_url,
    )
    with run.hub.update(name, source, parent=parent.number if parent else None) as update:
        if package and update.package and update.package.master != package.master:
            raise CrateServerError(f"The package {name} changed during the import; try again.")
        run.store(update, copy.held)
        update.remove_unseen()
        _record_custody(update, copy, accepted=run.accept, left_is_here=left is not None)
        snapshot = update.commit(make_current=make_current)
    assert snapshot is not None
    return replace(result, snapshot=snapshot.number, current=make_current)


def _record_custody(update: Update, copy: _Copy, *, accepted: bool, left_is_here: bool) -> None:
    verdict = " The archivist accepted it as the current snapshot." if accepted else ""
    update.record(
        Event(
            event_files.FIXITY_CHECK,
            f"Compared the copy with the snapshot that left.{verdict}",
            outcome="failure" if copy.differences else "success",
            links=(Link("URN", copy.left.summary.event, "source"), Link("SHA-256", copy.fingerprint, _FINGERPRINT)),
        )
    )
    for difference in copy.differences:
        update.record(difference.event())
    event = Event("METADATA_TRANSFORMATION", "Took up the metadata of the returned copy; its own record is kept.")
    attach_records(update, copy.item, event)
    if update.parent is None or copy.mods != update.parent.head.mods.xml:
        update.replace_mods(copy.mods, event)
    if not left_is_here:
        update.identify(copy.left.head.objid)
        if (mets := copy.left.summary.mets).size <= MAX_ATTACHED_METS:
            update.attach("returned-mets.xml", b"".join(copy.left.package.read(mets)), "text/xml")


def _received_before(package: Package | None, copy: _Copy) -> Snapshot | None:
    mark = Link("SHA-256", copy.fingerprint, _FINGERPRINT)
    snapshots = reversed(package.snapshots) if package else ()
    return next((each for each in snapshots if any(mark in event.links for event in each.events)), None)


def _may_be_related(ours: Master, theirs: Master) -> bool:
    """A quick first test. An OBJID alone proves nothing, as a repository's may be a bare number."""
    return ours.created == theirs.created or theirs.objid in (ours.objid, *ours.former_ids)


def _ancestry(snapshot: Snapshot) -> set[str]:
    """The events that led to a snapshot, also those that made the copies that it took in."""
    events = snapshot.head.events
    compared = (source for event in events if event.type == event_files.FIXITY_CHECK for source in event.linked("URN"))
    return {*(event.identifier for event in events), *compared}


def _last_forebear(package: Package, left: Snapshot) -> Snapshot | None:
    """The newest snapshot here that is, or is a faithful copy of, one from which `left` descends."""
    ancestry = {event.identifier for event in left.head.events}
    for snapshot in reversed(package.snapshots):
        faithful = (
            each for each in snapshot.events if (each.type, each.outcome) == (event_files.FIXITY_CHECK, "success")
        )
        if ancestry & {snapshot.summary.event, *(source for each in faithful for source in each.linked("URN"))}:
            return snapshot
    return None


def _packages(hub: Hub) -> Iterator[Package]:
    """One that is too damaged to open must not stop imports into the others."""
    for name in hub.names() if (hub.folder / "packages").is_dir() else ():
        with suppress(CrateServerError):
            yield hub.package(name)


def _made_by(package: Package, event: str | None) -> Snapshot | None:
    """A snapshot is known in every copy, renumbered or not, by the event that made it."""
    return next((each for each in package.snapshots if each.summary.event == event), None)


def _home(relatives: Sequence[Package], wanted: str | None, likely: str | None) -> Package | None:
    named = next((each for each in relatives if each.name == (wanted or likely)), None)
    return named if wanted else named or next(iter(relatives), None)


def _withdrawn(packages: Sequence[Package]) -> frozenset[str]:
    return frozenset(path for each in packages for path in each.withdrawn.paths)


def _listed(differences: Sequence[Difference]) -> str:
    named = [f"{each.kind} {each.name}" for each in differences[:5]]
    return ", ".join(named) + (f" and {len(differences) - 5:,} more" if differences[5:] else "")
