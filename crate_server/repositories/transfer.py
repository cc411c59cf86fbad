"""Push and pull."""

import filecmp
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import CLOSED, Hub, Package, Source, package_name
from crate_server.repositories import deposits
from crate_server.repositories.file_changes import file_changes, holds_snapshot
from crate_server.repositories.folder import FolderRepository
from crate_server.repositories.held import HeldItem, NotStoredError, compare, field_faults, read_item
from crate_server.repositories.interface import (
    ClosedItemError,
    NoSuchItemError,
    NotOfferedError,
    Repository,
    UnusableItemError,
)
from crate_server.repositories.items import ZIP_NAME, zip_listing
from crate_server.repositories.keeping import EditedItemError, ItemComparison
from crate_server.repositories.server import ServerRepository
from crate_server.spokes import Imported, Record, RestrictedError, import_source
from crate_server.spokes.exporting.run import ExportPlan
from crate_server.spokes.names import some_names
from crate_server.spokes.registry import load_spoke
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
    allow_overwrite: bool = False,
) -> Pushed:
    """Send a package to its item in the repository; the first push reserves one. Safe to repeat after any failure.

    `identifier` names an existing item to replace, and `new` asks for a further one. Raises RestrictedError if the
    repository cannot keep restricted files closed, unless `allow_restricted` is set. `allow_overwrite` lets it replace
    what it cannot see or keep, such as DSpace's access policies.
    """
    if identifier is not None and new:
        raise UsageError("Give --id to replace an item or --new to make one, not both.")
    hub.existing_folder(name)
    allow_overwrite = allow_overwrite or bool(repository.settings.allow_overwrite)
    sender = _Sender(hub, name, repository, current_only, allow_restricted, allow_overwrite)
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
            except EditedItemError:
                if not new:
                    raise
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
        if len(results) == 1 and any(change.kind == "altered" for change in results[0].differences):
            _record_altered(hub.package(results[0].package), repository, identifier, item, scratch)
    unseen = repository.unseen if isinstance(repository, ServerRepository) else ()
    return [replace(result, warnings=(*result.warnings, *unseen)) for result in results]


def _record_altered(package: Package, repository: Repository, identifier: str, item: Path, scratch: Path) -> None:
    """So that the next push knows which changes the archivist has seen."""
    if deposit := deposits.finished_deposit(package, repository, identifier):
        held = read_item(item, repository.settings.format, scratch / "read", repository.settings.max_size)
        changes = file_changes(package, deposits.snapshot_of(package, deposit), held, scratch)
        if altered := [file.local for file in changes.altered.values() if file.local]:
            deposits.record_pulled(package, deposit, altered)


@dataclass(frozen=True)
class _Sender:
    """One push: it reads the item, exports the package with what must stay, sends that, and reads it back."""

    hub: Hub
    name: str
    repository: Repository
    current_only: bool
    allow_restricted: bool
    allow_overwrite: bool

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
            package = plan.snapshot.package
            deposit = deposits.finished_deposit(package, repository, identifier)
            sent = deposits.snapshot_of(package, deposit) if deposit else None
            last = plan.spoke.describe(sent) if sent else None
            where = repository.item_name(identifier)
            is_up_to_date = False
            if held:
                comparison = ItemComparison(plan, held, where, is_own=deposit is not None, last=last)
                pulled = deposits.pulled_digests(package, deposit) if deposit else ()
                comparison.check_changes(file_changes(package, sent, held, scratch / "held"), pulled)
                warnings += self._keep(plan, comparison, where)
            if held and self._hides_access(held):
                is_up_to_date = not self.allow_overwrite and _is_up_to_date(
                    plan, held, scratch / "held", is_own=deposit is not None
                )
                if not is_up_to_date:
                    warnings.append(self._overwrite_warning(identifier))
            if is_up_to_date:
                warnings = [f"{where} already has this snapshot, so nothing was sent."]
                if isinstance(repository, ServerRepository):
                    repository.finish(identifier)
            else:
                item = plan.write(scratch / ZIP_NAME).destination
                shutil.rmtree(scratch / "held", ignore_errors=True)
                warnings += self._store(identifier, item, last, scratch / "back")
        deposits.record_finished(plan.snapshot, repository, identifier, warnings)
        pushed = Pushed(self.name, plan.snapshot.number, repository.name, identifier, objid, plan.format)
        return replace(pushed, restricted=len(plan.restrictions.files), warnings=(*plan.warnings, *warnings))

    def _store(self, identifier: str, item: Path, last: Record | None, scratch: Path) -> list[str]:
        if isinstance(self.repository, ServerRepository):
            return self.repository.deposit(identifier, item, last)
        self.repository.put(identifier, item)
        return self._read_back(identifier, item, scratch)

    def _hides_access(self, held: HeldItem) -> bool:
        """Whether the item's files may have access rules that were not read, and that a replacement would drop."""
        if not held.files or isinstance(self.repository, FolderRepository):
            return False
        if isinstance(self.repository, ServerRepository):
            return self.repository.hides_access
        can_have_rules = load_spoke(held.format).stated_access(CLOSED) is not None
        return can_have_rules and not any(file.access for file in held.files.values())

    def _overwrite_warning(self, identifier: str) -> str:
        """Raises if the settings forbid replacing access rules that cannot be seen."""
        hidden = f"{self.repository.item_name(identifier)} does not show its access rules"
        if self.allow_overwrite or self.repository.settings.allow_overwrite is None:
            return f"{hidden}; any that were set there must be set again."
        if isinstance(self.repository, ServerRepository):
            self.repository.check_changeable(identifier)
        raise EditedItemError(
            f"{hidden}, and a push would drop any that were set there, with any field that it does not show. "
            "Check the item, then pass --allow-overwrite; or pass --new."
        )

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

    def _keep(self, plan: ExportPlan, comparison: ItemComparison, where: str) -> list[str]:
        if isinstance(self.repository, ServerRepository):
            comparison.check_files(keeps_others=self.repository.keeps_other_files)
        else:
            comparison.check_files(keeps_others=False)
            plan.kept = comparison.retained_state(allow_overwrite=self.allow_overwrite)
        plan.kept = replace(plan.kept, record=comparison.record())
        closed = some_names(comparison.closed_only_there())
        if plan.kept.restricts_anything and not plan.can_state_access:
            loss = f"{where} is restricted there, which the format {plan.format} cannot keep"
            if not self.allow_restricted:
                raise RestrictedError(
                    f"{loss}: {closed or 'its files'}.", "Pass --allow-restricted to replace it anyway."
                )
            return [*comparison.warnings, f"{loss}. Restrict it again."]
        if closed:
            comparison.warnings.append(
                f"{where} has files that are more closed than in the hub, and stay so: {closed}."
            )
        return comparison.warnings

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


def _is_up_to_date(plan: ExportPlan, held: HeldItem, scratch: Path, *, is_own: bool) -> bool:
    """Until a push to the item has finished, its fields must be right too."""
    record = None if is_own else plan.spoke.describe(plan.snapshot)
    own = HeldItem(plan.format, {}, mods=plan.spoke.to_mods(record.data) if record else None)
    has_files = holds_snapshot(held, plan.snapshot, scratch, has_history=plan.has_history)
    return has_files and not any(field_faults(own, held))
