"""Push and pull."""

import filecmp
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import Hub, Source, package_name
from crate_server.repositories import deposits
from crate_server.repositories.held import HeldItem, NotStoredError, compare, read_item
from crate_server.repositories.interface import (
    ClosedItemError,
    NoSuchItemError,
    NotOfferedError,
    Repository,
    UnusableItemError,
)
from crate_server.repositories.items import ZIP_NAME, zip_listing
from crate_server.repositories.keeping import Keeper
from crate_server.repositories.server import ServerRepository
from crate_server.spokes import Imported, RestrictedError, import_source
from crate_server.spokes.exporting.run import ExportPlan
from crate_server.spokes.names import some_names
from crate_server.storage.locks import lock_item


@dataclass(frozen=True)
class Pushed:
    """The result of a push. `identifier` is the repository's name for the item, and `objid` the METS's.

    `restricted` counts the restricted files that were sent. `warnings` say what was kept, or could not be checked.
    """

    package: str
    snapshot: int
    repository: str
    identifier: str
    objid: str
    format: str
    restricted: int = 0
    warnings: tuple[str, ...] = field(default=(), compare=False)


def push(
    hub: Hub,
    name: str,
    repository: Repository,
    *,
    identifier: str | None = None,
    new: bool = False,
    current_only: bool = False,
    allow_restricted: bool = False,
) -> Pushed:
    """Send a package to its item in the repository; the first push reserves one. Safe to repeat after any failure.

    `identifier` names an existing item to replace, and `new` asks for a further one. Raises RestrictedError if the
    repository cannot keep restricted files closed, unless `allow_restricted` is set.
    """
    if identifier is not None and new:
        raise UsageError("Give --id to replace an item or --new to make one, not both.")
    hub.existing_folder(name)
    sender = _Sender(hub, name, repository, current_only, allow_restricted)
    with lock_item(hub.work_dir(name) / "pushes"):
        sender.plan()  # So that a push that is refused reserves nothing.
        last = deposits.last_deposit(hub.package(name), repository)
        if identifier is not None:
            identifier = repository.identifier(identifier)
            return sender.send(identifier, may_be_empty=last is not None and last.identifier == identifier)
        # An unfinished deposit is taken up even with `new`: it may be that same command, repeated.
        if last and not (new and last.is_finished):
            try:
                return sender.send(last.identifier, may_be_empty=True)
            except (NoSuchItemError, ClosedItemError) as error:
                if not new:
                    raise type(error)(f"{str(error).rstrip('.')}; pass --new to deposit {name} again.") from None
        package = hub.package(name)
        reserved = repository.reserve(deposits.next_key(package, repository))
        deposits.record_begun(package, repository, reserved)
        return sender.send(reserved, is_new=True)


def pull(
    hub: Hub, repository: Repository, identifier: str, *, package: str | None = None, accept: bool = False
) -> list[Imported]:
    """Fetch an item and import it. A copy of one of the hub's packages is compared with what left."""
    identifier = repository.identifier(identifier)
    if package is not None:
        hub.package_folder(package)
    with repository.scratch() as scratch:
        results = import_source(
            hub,
            repository.get(identifier, scratch),
            package=package,
            default_package=package_name(f"{repository.name}-{identifier}"),
            accept=accept,
            max_size=repository.settings.max_size,
            whence=f"the item {identifier} of the repository {repository.name}",
        )
    unseen = repository.unseen if isinstance(repository, ServerRepository) else ()
    return [replace(result, warnings=(*result.warnings, *unseen)) for result in results]


@dataclass(frozen=True)
class _Sender:
    """One push: it reads the item, exports the package with what must stay, sends that, and reads it back."""

    hub: Hub
    name: str
    repository: Repository
    current_only: bool
    allow_restricted: bool

    def plan(self) -> ExportPlan:
        format = self.repository.settings.format
        plan = ExportPlan(self.hub, self.hub.package(self.name).current, format, is_alone=self.current_only)
        if isinstance(self.repository, ServerRepository):
            plan.warnings += self.repository.check(plan, self.allow_restricted)
        else:
            plan.warnings += plan.restrictions.check_format(plan.spoke, format, self.allow_restricted)
        return plan

    def send(self, identifier: str, *, is_new: bool = False, may_be_empty: bool = False) -> Pushed:
        repository = self.repository
        objid = repository.objid(identifier)
        warnings: list[str] = []
        with repository.scratch() as scratch:
            # First, since a mistyped identifier must fail before it gets into the METS, where it would stay for ever.
            held = None if is_new else self._read(identifier, scratch / "held", may_be_empty, warnings)
            self._identify(objid)
            plan = self.plan()
            deposit = deposits.finished_deposit(plan.snapshot.package, repository, identifier)
            sent = deposits.snapshot_of(plan.snapshot.package, deposit) if deposit else None
            last = plan.spoke.describe(sent) if sent else None
            if held:
                keeper = Keeper(plan, held, repository.item_name(identifier), is_own=deposit is not None, last=last)
                warnings += self._keep(plan, keeper, held, identifier)
            exported = plan.write(scratch / ZIP_NAME)
            shutil.rmtree(scratch / "held", ignore_errors=True)
            if isinstance(repository, ServerRepository):
                warnings += repository.deposit(identifier, exported.destination, last)
            else:
                repository.put(identifier, exported.destination)
                warnings += self._read_back(identifier, exported.destination, scratch / "back")
        deposits.record_finished(plan.snapshot, repository, identifier, warnings)
        pushed = Pushed(self.name, exported.snapshot, repository.name, identifier, objid, exported.format)
        return replace(pushed, restricted=exported.restricted, warnings=(*exported.warnings, *warnings))

    def _identify(self, objid: str) -> None:
        if self.hub.package(self.name).current.head.objid != objid:
            activity = f"The package took the identifier of its item in the repository {self.repository.name}."
            with self.hub.update(self.name, Source(activity, "METADATA_MODIFICATION")) as update:
                update.identify(objid)
                update.commit()

    def _read(self, identifier: str, scratch: Path, may_be_empty: bool, warnings: list[str]) -> HeldItem | None:
        repository = self.repository
        (fetched := scratch / "fetched").mkdir(parents=True)
        if isinstance(repository, ServerRepository):
            return repository.inspect(identifier, fetched)
        try:
            return self._parsed(repository.get(identifier, fetched), scratch / "read")
        except NoSuchItemError:
            if not may_be_empty:
                raise
        except (UnusableItemError, NotOfferedError, NotImplementedError) as error:
            unread = f"{repository.item_name(identifier)} cannot be read, so what was set there cannot be kept"
            if self.plan().can_state_access and not self.allow_restricted:
                advice = "If nothing in it is closed, pass --allow-restricted to replace it."
                raise RestrictedError(f"{unread}. {error}", advice) from None
            warnings.append(f"{unread}. {error}")
        return None

    def _keep(self, plan: ExportPlan, keeper: Keeper, held: HeldItem, identifier: str) -> list[str]:
        repository = self.repository
        where = repository.item_name(identifier)
        is_server = isinstance(repository, ServerRepository)
        keeper.check_files(keeps_others=isinstance(repository, ServerRepository) and repository.keeps_other_files)
        plan.kept = replace(plan.kept if is_server else keeper.rest(), record=keeper.record())
        closed = some_names(keeper.closed_only_there())
        if plan.kept.restricts_anything and not plan.can_state_access:
            loss = f"{where} is restricted there, which the format {plan.format} cannot keep"
            if not self.allow_restricted:
                raise RestrictedError(
                    f"{loss}: {closed or 'its files'}.", "Pass --allow-restricted to replace it anyway."
                )
            return [*keeper.warnings, f"{loss}. Restrict it again."]
        if closed:
            keeper.warnings.append(f"{where} has files that are more closed than in the hub, and stay so: {closed}.")
        if plan.can_state_access and not is_server and held.files and not any(f.access for f in held.files.values()):
            keeper.warnings.append(
                f"{where} does not show its access rules; any that were set there must be set again."
            )
        return keeper.warnings

    def _read_back(self, identifier: str, sent: Path, scratch: Path) -> list[str]:
        where = self.repository.item_name(identifier)
        (fetched := scratch / "fetched").mkdir(parents=True)
        try:
            back = self.repository.get(identifier, fetched)
        except (NotOfferedError, NotImplementedError) as error:
            return [f"{where} was not read back. {error}"]
        except NoSuchItemError:
            raise NotStoredError(f"{where} was sent, but the repository does not hold it.") from None
        if back.is_file() and (filecmp.cmp(sent, back, shallow=False) or zip_listing(sent) == zip_listing(back)):
            return []
        try:
            own = self._parsed(sent, scratch / "sent")
        except UnusableItemError as error:
            return [f"{where} was not compared with what was sent, since that cannot be read. {error}"]
        try:
            return compare(own, self._parsed(back, scratch / "read"), where)
        except UnusableItemError as error:
            raise NotStoredError(f"{where} was sent, but cannot be read back. {error}") from None

    def _parsed(self, item: Path, scratch: Path) -> HeldItem:
        return read_item(item, self.repository.settings.format, scratch, self.repository.settings.max_size)
