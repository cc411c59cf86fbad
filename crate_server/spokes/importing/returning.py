"""An export that comes back: finding its package, and deciding what becomes of it."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from crate_server.appraisal.applying import apply_appraisal
from crate_server.config.sizes import format_size
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import (
    Access,
    AccessPolicy,
    Curation,
    Event,
    Hub,
    Link,
    Package,
    Snapshot,
    Source,
    Update,
    access_event,
    adoption,
    event_files,
    in_force,
    is_stricter,
    package_name,
    part_origin,
    strictest,
    tighten_access,
    write_whole_mets,
)
from crate_server.hub.validation import validate
from crate_server.spokes.importing.access_changes import access_changes
from crate_server.spokes.importing.copies import copy_of, repair_from, repair_one
from crate_server.spokes.importing.custody import Difference, edited_mods, file_differences, metadata_differences
from crate_server.spokes.importing.embedded import EmbeddedPackage, invalid_package
from crate_server.spokes.importing.ingest import Imported, ImportRun, attach_records, ingest
from crate_server.spokes.importing.series_objects import access_in, has_files_of, receive_object, whole_package
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item
from crate_server.spokes.names import some_names
from crate_server.webcontent.paths import display_path

_EVENT_RULES = ("event-sequence", "event-chain")
RETURNED_METS = "returned-mets.xml"
MAX_ATTACHED_METS = 64 * 2**20
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _ReturnedCopy:
    """An export that came back. `sent` is the snapshot as exported, and `mods` its record with any edits."""

    item: Item
    sent: Snapshot
    files: Mapping[str, IncomingFile]
    differences: tuple[Difference, ...]
    mods: str
    closings: Mapping[str | None, Access | None] = field(default_factory=dict)
    """What was closed in custody, by path or under None for the package."""

    @property
    def fingerprint(self) -> Link:
        facts = ascii((self.sent.summary.event, *map(str, self.differences)))
        return Link("SHA-256", hashlib.sha256(facts.encode()).hexdigest(), "returned copy")


def plan_bare_return(run: ImportRun, item: Item, wanted: str | None) -> Callable[[], Imported] | None:
    """For an export that names its snapshot but does not carry the package. None if the hub lacks it."""
    if item.part_of:
        whole_package(_packages(run.hub), item.part_of, wanted)
    relatives = [package for package in _packages(run.hub) if _made_by(package, item.origin)]
    if home := _target_package(relatives, wanted, item.label):
        if item.damaged:  # The hub has all that the copy had, so nothing is lost by refusing it.
            raise InvalidSourceError(f"it is a damaged copy of {home.name}: {item.damaged[0].removesuffix('.')}")
        sent = _made_by(home, item.origin)
        assert sent is not None
        copy = _compare(run, item, sent, item.files, relatives)
        name = home.name

        def apply() -> Imported:
            repaired = repair_one(run.hub, name, copy_of(item, run.whence))
            return replace(_receive(run, name, copy, adopted=False), repaired=repaired)

        return apply
    if relatives and wanted:
        return lambda: ingest(run, item, wanted, _withdrawn(relatives))
    return None


def plan_return(run: ImportRun, item: Item, wanted: str | None, label: str) -> Callable[[], Imported]:
    """All that can refuse the copy happens here, and all but a repair of the hub in the function returned."""
    embedded = EmbeddedPackage(item, run.scratch)
    theirs = embedded.package
    # First, because a package that is too damaged to open would not be known as the copy's own.
    repaired = repair_from(run.hub, item, run.whence)
    candidates = [package for package in _packages(run.hub) if _may_be_related(package, theirs)]
    embedded.load(candidates)
    ancestry = _ancestry(theirs.current)
    relatives = [package for package in candidates if ancestry & _ancestry(package.current)]
    origin = part_origin(theirs.current)
    whole = origin and whole_package(_packages(run.hub), origin.package, wanted)
    home = _target_package(relatives, wanted, embedded.name)
    if wanted and not home and wanted in run.hub:
        raise UsageError(f"The package {wanted} has another history than this copy; name another, or none.")
    known = home and _made_by(home, theirs.current.summary.event)
    records = tuple(embedded.record_differences(_withdrawn(relatives)))
    copy = _compare(run, item, known or theirs.current, embedded.site_files(), relatives)
    changes, closings = access_changes(item, theirs, embedded.sent_access, run.spoke)
    differences = (*copy.differences, *records, *changes)
    copy = replace(copy, differences=differences, closings={**copy.closings, **closings})
    sent_access = embedded.sent_access.by_path(theirs)
    if origin and whole and not wanted and has_files_of(whole, theirs.current):
        return partial(receive_object, run, item, whole.name, theirs.current, origin.series, differences, copy.closings)
    if whole:
        today = access_in(whole, theirs.current)
        sent_access |= {path: strictest((access, sent_access.get(path))) for path, access in today.items()}

    adopting = home is None or adoption.is_behind(home, theirs)
    if adopting:
        withdrawals = [event for relative in relatives for event in relative.withdrawals()]
        adoption.carry_withdrawals(embedded.folder, withdrawals, run.scratch.folder)
        adoption.withdraw_by_digest(embedded.folder, () if home else run.withdrawn_digests, run.scratch.folder)
        adopting = embedded.fill(relatives)
    if adopting:
        # A lost event is listed as a difference, and must not cost the whole history.
        if problems := [problem for problem in validate(embedded.folder).problems if problem.rule not in _EVENT_RULES]:
            raise invalid_package(problems[0])
        if home and not run.accept:
            adoption.refuse_withdrawals(embedded.folder, home)
    elif home is None and not run.accept:
        changed = some_names([f"{change.kind} {change.name}" for change in copy.differences])
        raise InvalidSourceError(
            f"it changed in custody ({changed}) and this hub has no copy of what left; "
            "pass --accept to begin a new history with it as it is"
        )
    elif home and not all(old is theirs.current or _made_by(home, old.summary.event) for old in theirs.snapshots):
        log.warning("The copy has snapshots that cannot join %s; only its current state is taken.", home.name)

    def apply(copy: _ReturnedCopy = copy) -> Imported:
        name = home.name if home else wanted or run.free_name(package_name(embedded.name or label))
        if adopting:
            with run.hub.lock(name) as lock:
                adoption.adopt(embedded.folder, lock, run.hub.package_folder(name))
        if not (adopting or known):
            # Its history does not join the hub's, so its restrictions have to come with the new snapshot.
            copy = _with_closings(copy, sent_access)
        if home and name not in repaired:
            repaired[name] = repair_one(run.hub, name, copy_of(item, run.whence))
        result = replace(_receive(run, name, copy, adopted=adopting), repaired=repaired.get(name, 0))
        return _restrict_as_sent(run, result, sent_access, is_adopted=adopting)

    return apply


def _with_closings(copy: _ReturnedCopy, more: Mapping[str | None, Access | None]) -> _ReturnedCopy:
    paths = (*copy.closings, *more)
    return replace(copy, closings={path: strictest((copy.closings.get(path), more.get(path))) for path in paths})


def _restrict_as_sent(
    run: ImportRun, result: Imported, sent: Mapping[str | None, Access | None], *, is_adopted: bool
) -> Imported:
    """An export of an older snapshot left under restrictions that its own METS is too old to have."""
    policy = AccessPolicy(run.hub.package(result.package))
    held: dict[str | None, Access | None] = {None: policy.of_package}
    held.update(policy.restricted().items())
    missing = {path: access for path, access in sent.items() if is_stricter(access, held.get(path))}
    opened = [path for path in missing if path in policy.stated and not in_force(policy.stated[path])]
    if opened and not is_adopted:
        names = some_names(["the package" if path is None else display_path(path) for path in opened])
        warning = f"The copy left with restrictions that this hub has lifted since, and these stay open: {names}."
        result = replace(result, warnings=(*result.warnings, warning))
        missing = {path: access for path, access in missing.items() if path not in opened}
    if not missing:
        return result
    source = Source(f"Took up the restrictions that {run.whence} was exported under.", "METADATA_MODIFICATION")
    with run.hub.update(result.package, source) as update:
        tighten_access(update, missing)
        snapshot = update.commit()
    result = replace(result, snapshot=snapshot.number) if snapshot and result.current else result
    return _counted(run, result)


def _counted(run: ImportRun, result: Imported) -> Imported:
    package = run.hub.package(result.package)
    return replace(result, restricted=len(AccessPolicy(package).restricted(package.snapshot(result.snapshot).files())))


def _compare(
    run: ImportRun, item: Item, sent: Snapshot, files: Mapping[str, IncomingFile], relatives: Sequence[Package]
) -> _ReturnedCopy:
    withdrawn = _withdrawn(relatives) | sent.package.withdrawn.paths
    destroyed = {digest for package in relatives for digest in package.withdrawn.digests}

    def is_withdrawn(path: str, file: IncomingFile) -> bool:
        return path in withdrawn or (bool(destroyed) and file.sha256 in destroyed and file.file.stat().st_size > 0)

    kept = {path: incoming for path, incoming in files.items() if not is_withdrawn(path, incoming)}
    if len(kept) < len(files):
        log.warning("The copy still has %d withdrawn file(s), which are left out.", len(files) - len(kept))
    differences = [difference for difference in file_differences(sent, kept) if difference.path not in withdrawn]
    mods = sent.head.mods.xml
    record = run.spoke.describe(sent)
    if record and item.mods and (sent_mods := run.spoke.to_mods(record.data)):
        edits = list(metadata_differences(sent_mods, item.mods))
        # An export by an earlier release may hold the MODS itself, where today's goes through a crosswalk.
        edits = edits if any(metadata_differences(mods, item.mods)) else []
        mods = edited_mods(mods, sent_mods, item.mods, (edit.name for edit in edits)) if edits else mods
        differences += edits
    added = (difference.path for difference in differences if difference.kind == "added")
    closings = {path: kept[path].access for path in added if path is not None}
    return _ReturnedCopy(item, sent, kept, tuple(differences), mods, dict(closings.items()))


def _receive(run: ImportRun, name: str, copy: _ReturnedCopy, *, adopted: bool) -> Imported:
    package = run.hub.package(name) if name in run.hub else None
    sent = package and _made_by(package, copy.sent.summary.event)
    ancestor = sent or (package and _common_ancestor(package, copy.sent))
    parent = ancestor or (package and package.current)
    is_newest = package is not None and ancestor is package.current
    make_current = run.accept or (is_newest and not copy.differences)
    result = Imported(name, 0, True, True, run.format, True, copy.differences, copy.item.absent)
    result = replace(result, warnings=copy.item.warnings, damaged=copy.item.damaged)

    same = _received_before(package, copy)
    if sent and not copy.differences and not (same and same is sent.package.current):
        same = sent
    if package and same and (same is package.current or not make_current):
        state = "with the same changes as before" if copy.differences else "unchanged"
        detail = f"Snapshot {same.number} came back from {run.whence} as {run.format}, {state}."
        package.check_known()
        package.record(Event("INGESTION", detail))
        return _counted(run, replace(result, snapshot=same.number, current=same is package.current, created=adopted))

    detail = f"A copy came back from {run.whence} as {run.format}, with {len(copy.differences)} change(s) in custody."
    source = Source(detail, site_url=None if parent else copy.sent.head.site_url)
    with run.hub.update(name, source, parent=parent.number if parent else None) as update:
        if package and update.package and update.package.master != package.master:
            raise CrateServerError(f"The package {name} changed during the import; try again.")
        run.store(update, copy.files, copy.sent)
        update.remove_unseen()
        _keep_curation(update, [copy.sent, *([package.current] if package else [])], copy.closings)
        _record_custody(update, copy, accepted=run.accept, sent_is_here=sent is not None)
        if make_current:
            apply_appraisal(run.hub, name, update)
        snapshot = update.commit(make_current=make_current)
    assert snapshot is not None
    return _counted(run, replace(result, snapshot=snapshot.number, current=make_current))


def _keep_curation(update: Update, snapshots: Sequence[Snapshot], closings: Mapping[str | None, Access | None]) -> None:
    """Take over what was said of the package and its files in these snapshots. Nothing that one closed is opened."""
    known = AccessPolicy(update.package).stated if update.package else {}
    heads = [snapshot.head for snapshot in (*snapshots, update.parent) if snapshot]
    update.set_access(strictest((*(head.access for head in heads), known.get(None), closings.get(None))))
    closed = {path: access for path, access in closings.items() if path is not None and is_stricter(access, None)}
    curated = {file.path for snapshot in snapshots for file in snapshot.files() if file.curation != Curation()}
    for held in filter(None, map(update.file, curated | closed.keys())):
        said = [file.curation for file in (*(snapshot.file(held.path) for snapshot in snapshots), held) if file]
        series = next((one.series for one in said if one.series), None)
        record = next((one.mods for one in said if one.mods), None)
        access = strictest((*(one.access for one in said), closed.get(held.path)))
        update.curate(held.path, Curation(access, series, record))
    news = {path: access for path, access in closed.items() if is_stricter(access, known.get(path))}
    for access in set(news.values()):
        update.record(access_event(access, (path for path in news if news[path] == access)))


def _record_custody(update: Update, copy: _ReturnedCopy, *, accepted: bool, sent_is_here: bool) -> None:
    verdict = " The archivist accepted it as the current snapshot." if accepted else ""
    detail = f"Compared the copy with the snapshot that left.{verdict}"
    links = (Link("URN", copy.sent.summary.event, "source"), copy.fingerprint)
    update.record(Event(event_files.FIXITY_CHECK, detail, "failure" if copy.differences else "success", links=links))
    for difference in copy.differences:
        update.record(difference.event())
    event = Event("METADATA_TRANSFORMATION", "Took up the metadata of the returned copy; its own record is kept.")
    attach_records(update, copy.item, event)
    if update.parent is None or copy.mods != update.parent.head.mods.xml:
        update.replace_mods(copy.mods, event)
    if not sent_is_here:
        update.identify(copy.sent.head.objid)
        _attach_mets(update, copy.sent)


def _attach_mets(update: Update, sent: Snapshot) -> None:
    """Keep the history of a snapshot that cannot join the package."""
    mets = sent.package.locate(sent.summary.mets.location)
    if len(sent.lineage()) > 1:
        write_whole_mets(sent, mets := update.spool_dir / RETURNED_METS)
    if mets.stat().st_size <= MAX_ATTACHED_METS:
        update.attach(RETURNED_METS, mets.read_bytes(), "text/xml")
    else:
        log.warning("The copy's METS is over %s, so its history is not kept.", format_size(MAX_ATTACHED_METS))


def _received_before(package: Package | None, copy: _ReturnedCopy) -> Snapshot | None:
    mark = copy.fingerprint
    snapshots = reversed(package.snapshots) if package else ()
    return next((snapshot for snapshot in snapshots if any(mark in event.links for event in snapshot.events)), None)


def _may_be_related(ours: Package, theirs: Package) -> bool:
    """A quick first test. An OBJID alone proves nothing, as a repository's may be a bare number."""
    known_ids = (ours.master.objid, *ours.master.former_ids)
    return ours.master.created == theirs.master.created or theirs.master.objid in known_ids


def _ancestry(snapshot: Snapshot) -> set[str]:
    """The events that led to a snapshot, also those that made the copies that it took in."""
    events = snapshot.whole_head.events
    compared = (source for event in events if event.type == event_files.FIXITY_CHECK for source in event.linked("URN"))
    return {*(event.identifier for event in events), *compared}


def _common_ancestor(package: Package, sent: Snapshot) -> Snapshot | None:
    """The newest snapshot here that is, or is a faithful copy of, one from which `sent` descends."""
    ancestry = {event.identifier for event in sent.whole_head.events}
    for snapshot in reversed(package.snapshots):
        checks = (event for event in snapshot.events if event.type == event_files.FIXITY_CHECK)
        faithful = (event for event in checks if event.outcome == "success")
        if ancestry & {snapshot.summary.event, *(source for event in faithful for source in event.linked("URN"))}:
            return snapshot
    return None


def _packages(hub: Hub) -> Iterator[Package]:
    """One that is too damaged to open must not stop imports into the others."""
    for name in hub.names_if_any():
        with suppress(CrateServerError):
            yield hub.package(name)


def _made_by(package: Package, event: str | None) -> Snapshot | None:
    """A snapshot is known in every copy, renumbered or not, by the event that made it."""
    return next((snapshot for snapshot in package.snapshots if snapshot.summary.event == event), None)


def _target_package(relatives: Sequence[Package], wanted: str | None, likely: str | None) -> Package | None:
    named = next((package for package in relatives if package.name == (wanted or likely)), None)
    return named if wanted else named or next(iter(relatives), None)


def _withdrawn(packages: Sequence[Package]) -> frozenset[str]:
    return frozenset(path for package in packages for path in package.withdrawn.paths)
