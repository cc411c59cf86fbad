"""Pushing a series. Each object has its own item, and is sent only when it has changed."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from crate_server.appraisal.applying import unapplied_warnings
from crate_server.appraisal.model import name_key
from crate_server.config.progress import Progress
from crate_server.errors import UsageError
from crate_server.hub import AccessPolicy, Event, Hub, Link, Package, Part, Snapshot, extract_part
from crate_server.repositories import deposits
from crate_server.repositories.deposits import SERIES, Deposit, DepositLog, linked_as
from crate_server.repositories.file_changes import FileChanges, part_changes
from crate_server.repositories.held import HeldItem, NotStoredError
from crate_server.repositories.interface import ClosedItemError, NoSuchItemError, Repository, UnusableItemError
from crate_server.repositories.keeping import EditedItemError
from crate_server.repositories.other_items import still_open_warnings
from crate_server.repositories.results import PartlyPushedError, Pushed, PushedObject
from crate_server.repositories.sending import ItemSender, check_restrictions, checked_plan
from crate_server.repositories.server import ServerRepository
from crate_server.spokes import RestrictedError
from crate_server.spokes.exporting.series import EmptySeriesError, ObjectMaker, SeriesDivision, SeriesObject
from crate_server.spokes.exporting.series_export import object_plan
from crate_server.spokes.names import some_names
from crate_server.spokes.registry import load_spoke
from crate_server.webcontent.paths import display_path

_STATE = "state"
# These concern one item, so the others can still be sent.
_REFUSALS = (ClosedItemError, EditedItemError, NoSuchItemError, NotStoredError, RestrictedError, UnusableItemError)


def divide(package: Package, repository: Repository, series: str, objects: str | None) -> SeriesDivision:
    """The last documents to leave a series must be named too."""
    try:
        return SeriesDivision(package.current, series, objects)
    except EmptySeriesError as error:
        events = (log.events[-1] for log in deposits.object_logs(package, repository).values())
        own = (event for event in events if name_key(series) in map(name_key, linked_as(event, SERIES)))
        if items := some_names([deposits.item_of(event) for event in own]):
            raise EmptySeriesError(f"{error} What it had stays in {repository.name}: {items}.") from None
        raise


@dataclass(frozen=True)
class SeriesPush:
    """One push of a series, with its options."""

    hub: Hub
    division: SeriesDivision
    repository: Repository
    new: bool
    resend: bool
    allow_restricted: bool
    allow_overwrite: bool

    def run(self, identifier: str | None, progress: Progress | None) -> Pushed:
        division = self.division
        repository = self.repository
        package = division.snapshot.package
        package.check_known()
        logs = deposits.object_logs(package, repository)
        if identifier is not None:
            self._check_free(identifier, logs)
        if isinstance(repository, ServerRepository):
            repository.check_files(file for one in division.objects for file in one.part.files)
        warnings = [*check_restrictions(repository, division.restrictions, self.allow_restricted)]
        warnings += division.inherited_warnings(load_spoke(repository.settings.format))
        warnings += unapplied_warnings(self.hub, division.snapshot)
        results = []
        for number, one in enumerate(division.objects, 1):
            log = logs.pop(one.part.objid, None) or DepositLog(package, repository, [], one.part.objid)
            try:
                results.append(self._push(one, log, identifier, warnings))
            except _REFUSALS as error:
                if not division.is_divided:
                    raise
                item = log.last.identifier if log.last else None
                results.append(PushedObject(one.path, one.part.objid, item, "refused", f"{one.label}: {error}"))
            if progress:
                progress(number, len(division.objects))
        left = list(self._left(logs))
        warnings += map(self._left_warning, left)
        others = (deposits.package_log(package, repository), *logs.values())
        warnings += still_open_warnings(repository, others, division.policy)
        single = ("", "") if division.is_divided else (results[0].identifier or "", results[0].objid)
        pushed = Pushed(package.name, division.snapshot.number, repository.name, *single, repository.settings.format)
        pushed = replace(pushed, restricted=len(division.restrictions.files), warnings=tuple(warnings))
        pushed = replace(pushed, series=division.name, objects=(*results, *left))
        if any(result.outcome == "refused" for result in results):
            raise PartlyPushedError(pushed)
        return pushed

    def _push(self, one: SeriesObject, log: DepositLog, identifier: str | None, warnings: list[str]) -> PushedObject:
        last = log.last
        is_sent = last and last.is_finished and _state_link(one, self.repository) in log.events[-1].links
        if last and is_sent and not self.resend and identifier in (None, last.identifier):
            return PushedObject(one.path, one.part.objid, last.identifier, "unchanged")
        filled = {deposits.item_of(event) for event in log.events if log.finished(deposits.item_of(event))}
        with self.repository.scratch() as scratch:
            sent = _ObjectSender(self, one, log, scratch).push(identifier, new=self.new)
        warnings += sent.warnings
        if sent.identifier not in (*filled, identifier):
            return PushedObject(one.path, one.part.objid, sent.identifier, "created")
        return PushedObject(one.path, one.part.objid, sent.identifier, "updated" if sent.is_written else "unchanged")

    def _check_free(self, identifier: str, logs: Mapping[str, DepositLog]) -> None:
        if self.division.is_divided:
            raise UsageError("--id names one item, and this series has one for each document; leave it out.")
        own = self.division.objects[0].part.objid
        others = [log for objid, log in logs.items() if objid != own]
        for log in (deposits.package_log(self.division.snapshot.package, self.repository), *others):
            if log.last and log.last.identifier == identifier:
                where = self.repository.item_name(identifier)
                raise UsageError(f"{where} holds the whole package or another object of it; name another item.")

    def _left(self, others: Mapping[str, DepositLog]) -> Iterator[PushedObject]:
        """The objects that were sent as part of this series, and are not among its objects now."""
        names = set(map(name_key, self.division.names))
        for objid, log in others.items():
            event = log.events[-1]
            path = next(iter(event.linked("PATH")), None)
            wanted = {name_key(self.division.name)} if path is None or not self.division.is_divided else names
            if wanted & set(map(name_key, linked_as(event, SERIES))):
                yield PushedObject(path, objid, deposits.item_of(event), "left")

    def _left_warning(self, left: PushedObject) -> str:
        division = self.division
        file = None if left.path is None else division.snapshot.file(left.path)
        if left.path is None:
            cause = "holds the series as one object"
        elif left.path in division.snapshot.package.withdrawn.paths:
            cause = f"holds {display_path(left.path)}, which was withdrawn"
        elif file and file.curation.series in division.names:
            cause = f"holds {display_path(left.path)} by itself"
        else:
            cause = f"holds {display_path(left.path)}, which has left the series"
        where = self.repository.item_name(left.identifier or "")
        return f"{where} {cause}. It was neither updated nor deleted."


class _ObjectSender(ItemSender):
    """The push of one object. Its earlier states are made again from the snapshots that its events name."""

    cure = "save that with `crate hub pull --accept --package NAME` and remove it there, or pass --new"

    def __init__(self, push: SeriesPush, one: SeriesObject, log: DepositLog, scratch: Path) -> None:
        repository = push.repository
        super().__init__(repository, log, allow_restricted=push.allow_restricted, allow_overwrite=push.allow_overwrite)
        division = push.division
        plan = object_plan(push.hub, division, one, repository.settings.format, scratch / "object")
        self.plan = checked_plan(repository, plan, push.allow_restricted)
        self.subject = one.label
        self._states = ObjectStates(log, division.policy, scratch)
        self._state = _state_link(one, repository)
        self._source = deposits.source_link(division.snapshot)
        self._links = (
            self._source,
            *(Link("LOCAL", name, SERIES) for name in dict.fromkeys((one.part.series, division.name))),
            *(() if one.path is None else [Link("PATH", one.path, "source")]),
        )
        self._number = division.snapshot.number

    def record_reserved(self, identifier: str) -> None:
        self.log.record_begun(identifier, self.subject, self._links)

    def prepare(self, identifier: str) -> None:
        """An object keeps its OBJID, which is the same in every repository."""

    def before_writing(self, identifier: str) -> None:
        """If this push is cut off, the next must know what it may have left in the item."""
        if self.log.last != Deposit(identifier, is_finished=False) or self._source not in self.log.events[-1].links:
            self.record_reserved(identifier)

    def last_sent(self, identifier: str) -> Snapshot | None:
        deposit = self.log.finished(identifier)
        return next(iter(self._states.at(deposit)), None) if deposit else None

    def earlier_states(self, identifier: str) -> list[Snapshot]:
        return [self.plan.snapshot, *self._states.possible(identifier)]

    def changes(self, identifier: str, held: HeldItem, scratch: Path) -> FileChanges:
        return part_changes(self.earlier_states(identifier), self.last_sent(identifier), held)

    def record_finished(self, identifier: str, warnings: Sequence[str]) -> None:
        subject = f"{self.subject} of snapshot {self._number}"
        self.log.record_finished(identifier, subject, (*self._links, self._state), (*self.plan.warnings, *warnings))


class ObjectStates:
    """An object as it was at each of its deposits. They last as long as `scratch`."""

    def __init__(self, log: DepositLog, policy: AccessPolicy, scratch: Path) -> None:
        self._log = log
        self._policy = policy
        self._scratch = scratch
        self._made: dict[str, Snapshot] = {}

    def at(self, event: Event) -> list[Snapshot]:
        """A page has two, as its title depends on whether it was closed then. None is left of what was withdrawn."""
        snapshot = deposits.snapshot_of(self._log.package, event)
        if snapshot is None:
            return []
        maker = ObjectMaker(snapshot, self._policy)
        objects = [] if event.linked("PATH") else [maker.whole(linked_as(event, SERIES)[0])]
        for file in filter(None, map(snapshot.file, event.linked("PATH"))):
            objects += (maker.document(file, is_closed=is_closed) for is_closed in (False, True))
        return [self._extracted(one.part) for one in objects if one]

    def possible(self, identifier: str) -> list[Snapshot]:
        """What the last finished push, and any that was cut off since, may have left in the item."""
        return list(dict.fromkeys(state for event in self._log.since_finished(identifier) for state in self.at(event)))

    def _extracted(self, part: Part) -> Snapshot:
        if part.fingerprint not in self._made:
            self._made[part.fingerprint] = extract_part(part, Path(tempfile.mkdtemp(dir=self._scratch))).current
        return self._made[part.fingerprint]


def _state_link(one: SeriesObject, repository: Repository) -> Link:
    return Link("LOCAL", f"{repository.settings.format} {one.part.fingerprint}", _STATE)
