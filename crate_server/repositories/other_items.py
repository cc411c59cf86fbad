"""A package can have several items in one repository, and a push closes files only in those that it sends."""

from collections.abc import Iterable, Iterator
from functools import cache

from crate_server.appraisal.records import recorded_series, with_subseries
from crate_server.hub import AccessPolicy, Event, Snapshot, StoredFile
from crate_server.repositories import deposits
from crate_server.repositories.deposits import DepositLog
from crate_server.repositories.interface import Repository
from crate_server.spokes.names import some_names
from crate_server.webcontent.paths import display_path


def still_open_warnings(repository: Repository, logs: Iterable[DepositLog], policy: AccessPolicy) -> list[str]:
    """Name those of these items that took a file before it was restricted."""
    if not policy.restricts_anything:
        return []

    @cache
    def closed_digests(snapshot: Snapshot) -> set[str]:
        return {file.sha256 for file in snapshot.files() if file.curation.access and file.curation.access.is_closed}

    def was_open(snapshot: Snapshot, file: StoredFile) -> bool:
        access = file.curation.access or snapshot.head.access
        return not (access and access.is_closed) and file.sha256 not in closed_digests(snapshot)

    items = []
    for log in logs:
        deposit = log.finished(log.last.identifier) if log.last else None
        snapshot = deposits.snapshot_of(log.package, deposit) if deposit else None
        if deposit and snapshot:
            closed = (file for file in _sent_files(snapshot, deposit) if policy.of_file(file))
            if paths := [display_path(file.path) for file in closed if was_open(snapshot, file)]:
                items.append(f"{deposits.item_of(deposit)} ({some_names(paths)})")
    if not items:
        return []
    return [
        f"Other items of {repository.name} took files before those were restricted, and this push did not change "
        f"them: {some_names(items)}. Push their series or the whole package again, or close them there."
    ]


def _sent_files(snapshot: Snapshot, deposit: Event) -> Iterator[StoredFile]:
    if paths := deposit.linked("PATH"):
        return filter(None, map(snapshot.file, paths))
    if series := deposits.linked_as(deposit, deposits.SERIES):
        names = with_subseries(recorded_series(snapshot), series[0])
        return (file for file in snapshot.site_files() if file.curation.series in names)
    return iter(snapshot.site_files())
