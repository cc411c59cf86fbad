"""Push and pull."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import AccessPolicy, Hub, Package, Snapshot, Source, package_name
from crate_server.repositories import deposits
from crate_server.repositories.file_changes import FileChanges, ever_current, file_changes, part_changes
from crate_server.repositories.held import HeldItem, named_files
from crate_server.repositories.interface import Repository
from crate_server.repositories.other_items import still_open_warnings
from crate_server.repositories.results import Pushed
from crate_server.repositories.sending import ItemSender, checked_plan, parsed_item
from crate_server.repositories.series_push import ObjectStates, SeriesPush, divide
from crate_server.repositories.server import ServerRepository
from crate_server.spokes import Imported, import_source
from crate_server.spokes.exporting.plan import ExportPlan
from crate_server.spokes.exporting.series import check_series_options
from crate_server.storage.locks import lock_item


def push(
    hub: Hub,
    name: str,
    repository: Repository,
    *,
    identifier: str | None = None,
    new: bool = False,
    current_only: bool = False,
    allow_restricted: bool = False,
    allow_overwrite: bool = False,
    series: str | None = None,
    objects: str | None = None,
    resend: bool = False,
    progress: Progress | None = None,
) -> Pushed:
    """Send a package to its item in the repository; the first push reserves one. Safe to repeat after any failure.

    `identifier` names an existing item to replace, and `new` asks for a further one. Raises RestrictedError if the
    repository cannot keep restricted files closed, unless `allow_restricted` is set. `allow_overwrite` lets it replace
    what it cannot see or keep, such as DSpace's access policies.

    With `series`, only that is sent: as "one" object or one for "each" document, by default as the series says. An
    object that has not changed is sent only with `resend`. Raises PartlyPushedError if some documents were refused.
    """
    if identifier is not None and new:
        raise UsageError("Give --id to replace an item or --new to make one, not both.")
    check_series_options(series, objects)
    hub.existing_folder(name)
    identifier = None if identifier is None else repository.identifier(identifier)
    allow_overwrite = allow_overwrite or bool(repository.settings.allow_overwrite)
    with lock_item(hub.work_dir(name) / "pushes"):
        package = hub.package(name)
        if series is not None:
            division = divide(package, repository, series, objects)
            run = SeriesPush(hub, division, repository, new, resend, allow_restricted, allow_overwrite)
            return run.run(identifier, progress)
        sender = _PackageSender(hub, package, repository, current_only, allow_restricted, allow_overwrite)
        last = sender.log.last
        # An unfinished deposit is taken up even with `new`: it may be that same command, repeated.
        sent = sender.push_new() if new and last and last.is_finished else sender.push(identifier, new=new)
    plan = sender.plan
    objid = repository.objid(sent.identifier)
    pushed = Pushed(name, plan.snapshot.number, repository.name, sent.identifier, objid, plan.format)
    others = still_open_warnings(repository, deposits.object_logs(package, repository).values(), plan.policy)
    return replace(pushed, restricted=len(plan.restrictions.files), warnings=(*plan.warnings, *sent.warnings, *others))


def pull(
    hub: Hub, repository: Repository, identifier: str, *, package: str | None = None, accept: bool = False
) -> list[Imported]:
    """Fetch an item and import it. A copy of one of the hub's packages is compared with what left."""
    identifier = repository.identifier(identifier)
    if package is not None:
        hub.package_folder(package)
    warnings = [*repository.unseen] if isinstance(repository, ServerRepository) else []
    with repository.scratch() as scratch:
        (fetched := scratch / "fetched").mkdir()
        item = repository.get(identifier, fetched)
        results = import_source(
            hub,
            item,
            package=package,
            default_package=package_name(f"{repository.name}-{identifier}"),
            accept=accept,
            max_size=repository.settings.max_size,
            whence=f"the item {identifier} of the repository {repository.name}",
        )
        is_altered = len(results) == 1 and any(change.kind == "altered" for change in results[0].differences)
        if is_altered:
            _record_altered(hub.package(results[0].package), repository, identifier, item, scratch)
        if len(results) == 1 and (is_altered or not results[0].returned):
            altered = _record_altered_object(hub, repository, identifier, item, scratch)
            warnings += [f"These files were changed there: {altered}."] if altered and not is_altered else ()
    return [replace(result, warnings=(*result.warnings, *warnings)) for result in results]


def _record_altered(package: Package, repository: Repository, identifier: str, item: Path, scratch: Path) -> None:
    """So that the next push knows which changes the archivist has seen."""
    if deposit := deposits.package_log(package, repository).finished(identifier):
        held = parsed_item(repository, item, scratch / "read")
        changes = file_changes(package, deposits.snapshot_of(package, deposit), held, scratch)
        if altered := [file.local for file in changes.altered.values() if file.local]:
            deposits.record_pulled(package, deposit, altered)


def _record_altered_object(hub: Hub, repository: Repository, identifier: str, item: Path, scratch: Path) -> str:
    """The same if the item is an object of a series, of whichever package. Returns the names of the files."""
    logs: list[deposits.DepositLog] = []
    for name in hub.names():
        with suppress(CrateServerError):  # Damage to one package must not fail a pull into another.
            logs += deposits.object_logs(hub.package(name), repository).values()
    for log in logs:
        if deposit := log.finished(identifier):
            held = parsed_item(repository, item, scratch / "read-object")
            states = ObjectStates(log, AccessPolicy(log.package), scratch).possible(identifier)
            altered = part_changes(states, None, held).altered
            if altered:
                deposits.record_pulled(log.package, deposit, (file.local for file in altered.values() if file.local))
            return named_files(altered)
    return ""


class _PackageSender(ItemSender):
    """The push of a whole package, which takes its item's identifier as its OBJID."""

    cure = "take that in with `crate hub pull --accept` first, or pass --new"

    def __init__(
        self,
        hub: Hub,
        package: Package,
        repository: Repository,
        current_only: bool,
        allow_restricted: bool,
        allow_overwrite: bool,
    ) -> None:
        log = deposits.package_log(package, repository)
        super().__init__(repository, log, allow_restricted=allow_restricted, allow_overwrite=allow_overwrite)
        self.subject = package.name
        self._hub = hub
        self._current_only = current_only
        self.plan = self._plan(package)  # Now, so that a push that is refused reserves nothing.

    def record_reserved(self, identifier: str) -> None:
        self.log.record_begun(identifier, "the package")

    def prepare(self, identifier: str) -> None:
        objid = self.repository.objid(identifier)
        package = self._hub.package(self.subject)
        if package.current.head.objid != objid:
            activity = f"The package took the identifier of its item in the repository {self.repository.name}."
            with self._hub.update(package.name, Source(activity, "METADATA_MODIFICATION")) as update:
                update.identify(objid)
                update.commit()
            package = self._hub.package(package.name)
        if package.master != self.plan.source.master:
            self.plan = self._plan(package)
            self.log.package = package

    def last_sent(self, identifier: str) -> Snapshot | None:
        deposit = self.log.finished(identifier)
        return deposits.snapshot_of(self.plan.source, deposit) if deposit else None

    def earlier_states(self, identifier: str) -> list[Snapshot]:
        return ever_current(self.plan.snapshot)

    def changes(self, identifier: str, held: HeldItem, scratch: Path) -> FileChanges:
        return file_changes(self.plan.source, self.last_sent(identifier), held, scratch)

    def record_finished(self, identifier: str, warnings: Sequence[str]) -> None:
        snapshot = self.plan.snapshot
        self.log.record_finished(identifier, f"snapshot {snapshot.number}", [deposits.source_link(snapshot)], warnings)

    def _plan(self, package: Package) -> ExportPlan:
        plan = ExportPlan(self._hub, package.current, self.repository.settings.format, is_alone=self._current_only)
        return checked_plan(self.repository, plan, self.allow_restricted)
