"""Reading every file of a replica, and holding it against the hub's own package."""

from collections.abc import Iterator

from crate_server.config.progress import Progress
from crate_server.hub import Hub, Master, Package, event_files, layout, master_in
from crate_server.hub.validation import Problem, Validation
from crate_server.repositories.replicas.replication import SAVED_SETTINGS, PartedHistoryError, refuse_parted
from crate_server.repositories.replicas.settings import replica_settings
from crate_server.repositories.replicas.status import note_status, replica_statuses
from crate_server.repositories.replicas.stores import StoredCopy, open_store


def audit_replica(hub: Hub, name: str, replica: str, *, progress: Progress | None = None) -> Validation:
    """It changes nothing in the replica. The result is noted in the hub's work folder."""
    settings = replica_settings(hub, replica)
    package = hub.package(name)
    store = open_store(settings, hub)
    copy = StoredCopy(store, name, f"The replica {settings.name}")
    theirs = master_in(copy)
    count = len(theirs.snapshots) if theirs else 0
    problems = list(_history_problems(package, copy, theirs))
    sizes = []
    is_comparable = bool(copy.names()) and not any(problem.rule == "replica-history" for problem in problems)
    known = replica_statuses(hub.work_dir(name)).get(settings.to)
    records = _expected_records(package, copy, known.records if known else [])
    for wanted, location in _expected(package, count or len(package.snapshots), records) if is_comparable else ():
        found = copy.measure(location)
        sizes += [found.size] if found else []
        if found is None:
            problems.append(Problem("missing", location, "it is missing from the replica"))
        elif not found.sha256.startswith(wanted):
            problems.append(Problem("fixity", location, "the replica's copy does not match its digest"))
        if progress:
            progress(len(sizes), None)
    for location in sorted(filter(copy.measure, package.withdrawn.locations)) if is_comparable else ():
        problems.append(Problem("withdrawal", location, "it was withdrawn but is still in the replica"))
    keys = set(map(layout.record_key, records))
    for path in event_files.event_paths(package.folder, event_files.WITHDRAWAL) if is_comparable else ():
        if layout.record_key(path.name) not in keys:
            problems.append(Problem("replica-behind", f"{layout.EVENTS}/{path.name}", "it lacks this withdrawal"))
    is_sound = all(problem.rule == "replica-behind" for problem in problems)
    if known or (is_comparable and SAVED_SETTINGS in store.names("")):  # A mistyped name must not become a replica.
        note_status(package, settings, count, records, sound=is_sound, read_all=True)
    return Validation(name, tuple(problems), count, len(sizes), sum(sizes), 0, False)


def _history_problems(package: Package, copy: StoredCopy, theirs: Master | None) -> Iterator[Problem]:
    ours = package.master.snapshots
    try:
        refuse_parted(package, copy, theirs)
    except PartedHistoryError as error:
        yield Problem("replica-history", layout.MASTER, str(error))
        return
    if theirs is None:
        yield Problem("missing", layout.MASTER, "the replica has none that can be read")
    elif not _is_right_master(package, copy, theirs):
        yield Problem("fixity", layout.MASTER, "the replica's differs from the hub's")
    elif len(theirs.snapshots) < len(ours):
        yield Problem("replica-behind", layout.MASTER, f"it has {len(theirs.snapshots)} of {len(ours)} snapshots")


def _is_right_master(package: Package, copy: StoredCopy, theirs: Master) -> bool:
    if len(theirs.snapshots) < len(package.snapshots):
        return theirs.snapshots == package.master.snapshots[: len(theirs.snapshots)]
    return copy.measure(layout.MASTER) == layout.measure(package.folder, layout.MASTER)


def _expected(package: Package, count: int, records: list[str]) -> Iterator[tuple[str, str]]:
    """The digest, or its start, and the location of each file that the replica should have."""
    seen = set(package.withdrawn.locations)
    for snapshot in package.snapshots[:count]:
        for stored in (snapshot.summary.mets, *snapshot.stored()):
            if stored.location not in seen:
                seen.add(stored.location)
                yield stored.sha256, stored.location
    yield from ((layout.record_digest(location) or "", location) for location in records)


def _expected_records(package: Package, copy: StoredCopy, sent: list[str]) -> list[str]:
    """Those that it has, and those that it lacks though they were sent, or come before one that it has."""
    held = copy.records()
    keys = set(map(layout.record_key, held))
    last = max((location for location in held if location.startswith(layout.EVENTS)), default="")
    lacking = (location for location in layout.records_in(package.folder) if layout.record_key(location) not in keys)
    return [*held, *(location for location in lacking if layout.record_key(location) in sent or location < last)]
