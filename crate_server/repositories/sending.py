"""Sending one item: reading what is there, exporting with what must stay, storing that, and reading it back."""

import filecmp
import shutil
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from crate_server.hub import Snapshot
from crate_server.repositories import deposits, hidden_access
from crate_server.repositories.deposits import DepositLog
from crate_server.repositories.file_changes import FileChanges, holds_snapshot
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
from crate_server.spokes import Record, RestrictedError
from crate_server.spokes.exporting.plan import ExportPlan
from crate_server.spokes.exporting.restrictions import Restrictions
from crate_server.spokes.importing.custody import field_values
from crate_server.spokes.kept import RetainedState
from crate_server.spokes.names import some_names
from crate_server.spokes.registry import load_spoke


@dataclass(frozen=True)
class SentItem:
    """The outcome for one item. `is_written` is False if the repository had it all."""

    identifier: str
    is_written: bool
    warnings: tuple[str, ...]


class ItemSender(ABC):
    """One push to one item. A subclass says what is sent, and what the item may hold from earlier pushes."""

    plan: ExportPlan
    subject: str
    """What is sent, for messages."""
    cure: str
    """What to do about an addition that a push would erase."""

    def __init__(
        self, repository: Repository, log: DepositLog, *, allow_restricted: bool, allow_overwrite: bool
    ) -> None:
        self.repository = repository
        self.log = log
        self.allow_restricted = allow_restricted
        self.allow_overwrite = allow_overwrite

    @abstractmethod
    def record_reserved(self, identifier: str) -> None:
        """The next push must find the item, whatever becomes of this one."""

    @abstractmethod
    def prepare(self, identifier: str) -> None:
        """Called once the item is known to exist. It may replace the `plan`."""

    @abstractmethod
    def last_sent(self, identifier: str) -> Snapshot | None:
        """What the last finished push sent, if that is known."""

    @abstractmethod
    def earlier_states(self, identifier: str) -> Sequence[Snapshot]:
        """Those whose fields and files, if the item has them, are not someone else's."""

    @abstractmethod
    def changes(self, identifier: str, held: HeldItem, scratch: Path) -> FileChanges:
        """What became of the files that were sent."""

    @abstractmethod
    def record_finished(self, identifier: str, warnings: Sequence[str]) -> None:
        """The repository holds what `plan` has."""

    def before_writing(self, identifier: str) -> None:  # noqa: B027
        """Called when nothing but a failure can stop the item from changing."""

    def push(self, identifier: str | None, *, new: bool) -> SentItem:
        """To the item named, or else to the last one. With `new`, to another if that one cannot take it."""
        last = self.log.last
        if identifier is not None:
            return self._send(identifier, may_be_empty=last is not None and last.identifier == identifier)
        if last:
            try:
                return self._send(last.identifier, may_be_empty=True)
            except (NoSuchItemError, ClosedItemError) as error:
                if not new:
                    advice = f"pass --new to deposit {self.subject} again."
                    raise type(error)(f"{str(error).rstrip('.')}; {advice}") from None
            except EditedItemError:
                if not new:
                    raise
        return self.push_new()

    def push_new(self) -> SentItem:
        self.plan.kept = RetainedState()  # What the item that was given up had does not go into the next.
        reserved = self.repository.reserve(self.log.next_key())
        self.record_reserved(reserved)
        return self._send(reserved, is_new=True)

    def _send(self, identifier: str, *, is_new: bool = False, may_be_empty: bool = False) -> SentItem:
        repository = self.repository
        warnings: list[str] = []
        with repository.scratch() as scratch:
            # First, since a mistyped identifier must fail before it gets into the METS, where it would stay for ever.
            held = None if is_new else self._read(identifier, scratch / "held", may_be_empty, warnings)
            self.prepare(identifier)
            sent = self.last_sent(identifier)
            last = self.plan.spoke.describe(sent) if sent else None
            is_up_to_date = False
            if held:
                warnings += self._keep(identifier, held, last, scratch / "held")
                is_up_to_date = self._is_best_left_alone(identifier, held, scratch / "held")
            if is_up_to_date:
                warnings = [f"{repository.item_name(identifier)} already has this snapshot, so nothing was sent."]
                if isinstance(repository, ServerRepository):
                    repository.finish(identifier)
            else:
                warnings += self._check_overwrite(identifier, held) if held else ()
                item = self.plan.write(scratch / ZIP_NAME).destination
                shutil.rmtree(scratch / "held", ignore_errors=True)
                self.before_writing(identifier)
                warnings += self._store(identifier, item, last, scratch / "back")
        self.record_finished(identifier, warnings)
        return SentItem(identifier, not is_up_to_date, tuple(warnings))

    def _store(self, identifier: str, item: Path, last: Record | None, scratch: Path) -> list[str]:
        if isinstance(self.repository, ServerRepository):
            return self.repository.deposit(identifier, item, last)
        self.repository.put(identifier, item)
        return _read_back(self.repository, identifier, item, scratch)

    def _is_best_left_alone(self, identifier: str, held: HeldItem, scratch: Path) -> bool:
        """Whether the item has it all, and replacing it would cost something."""
        is_costly = hidden_access.hides_access(self.repository, held) or hidden_access.shows_policies(held)
        if self.allow_overwrite or not is_costly:
            return False
        plan = self.plan
        # Until a push to the item has finished, its fields must be right too.
        record = None if self.log.finished(identifier) else plan.spoke.describe(plan.snapshot)
        own = HeldItem(plan.format, {}, mods=plan.spoke.to_mods(record.data) if record else None)
        has_files = holds_snapshot(held, plan.snapshot, scratch, has_history=plan.has_history)
        return has_files and not any(field_faults(own, held))

    def _check_overwrite(self, identifier: str, held: HeldItem) -> list[str]:
        """Refuse to drop access rules that are known or likely to be there, and any if the settings say so."""
        repository = self.repository
        where = repository.item_name(identifier)
        is_hidden = hidden_access.hides_access(repository, held)
        if is_hidden:
            own = field_values(self.plan.snapshot.head.mods.xml).values()
            signs = hidden_access.signs_of_closing(held, set().union(*own))
            loss = f"{where} does not show its access rules{''.join(f', and {sign}' for sign in signs[:3])}"
            warning = f"{loss}; any that were set there must be set again."
            refusal = f"{loss}, and a push would drop any that were set there, with any field that it does not show."
        elif hidden_access.shows_policies(held) and not isinstance(repository, FolderRepository):
            if not (signs := hidden_access.unkept_policies(held)):
                return [f"{where} keeps its closed files closed; if it was private, or had editors, set that again."]
            loss = f"{where} has policies that the format {self.plan.format} cannot state: {some_names(signs)}"
            warning = f"{loss}. Set them again."
            refusal = f"{loss}. A push would open that."
        else:
            return []
        if self.allow_overwrite or not (signs or repository.settings.allow_overwrite is False):
            return [warning]
        if isinstance(repository, ServerRepository):
            repository.check_changeable(identifier)
        raise EditedItemError(f"{refusal} Check the item, then pass --allow-overwrite; or pass --new.")

    def _read(self, identifier: str, scratch: Path, may_be_empty: bool, warnings: list[str]) -> HeldItem | None:
        repository = self.repository
        (fetched := scratch / "fetched").mkdir(parents=True)
        if isinstance(repository, ServerRepository):
            return repository.inspect(identifier, fetched)
        try:
            return parsed_item(repository, repository.get(identifier, fetched), scratch / "read")
        except NoSuchItemError:
            if not may_be_empty:
                raise
        except (UnusableItemError, NotOfferedError, NotImplementedError) as error:
            unread = f"{repository.item_name(identifier)} cannot be read, so what was set there cannot be kept"
            if self.plan.can_state_access and not self.allow_restricted:
                advice = "If nothing in it is closed, pass --allow-restricted to replace it."
                raise RestrictedError(f"{unread}. {error}", advice) from None
            warnings.append(f"{unread}. {error}")
        return None

    def _keep(self, identifier: str, held: HeldItem, last: Record | None, scratch: Path) -> list[str]:
        plan = self.plan
        where = self.repository.item_name(identifier)
        deposit = self.log.finished(identifier)
        earlier = self.earlier_states(identifier)
        comparison = ItemComparison(plan, held, where, earlier, is_own=deposit is not None, last=last, cure=self.cure)
        pulled = deposits.pulled_digests(self.log.package, deposit) if deposit else ()
        comparison.check_changes(self.changes(identifier, held, scratch), pulled)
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


def check_restrictions(repository: Repository, restrictions: Restrictions, allow_restricted: bool) -> tuple[str, ...]:
    """Refuse a push that would let restricted files out, or return its warnings."""
    if isinstance(repository, ServerRepository):
        return repository.check_restrictions(restrictions, allow_restricted)
    format = repository.settings.format
    return restrictions.check_format(load_spoke(format), format, allow_restricted)


def checked_plan(repository: Repository, plan: ExportPlan, allow_restricted: bool) -> ExportPlan:
    if isinstance(repository, ServerRepository):
        repository.check_files(plan.snapshot.package.listed_files() if plan.has_history else plan.snapshot.files())
    plan.warnings += check_restrictions(repository, plan.restrictions, allow_restricted)
    return plan


def parsed_item(repository: Repository, item: Path, scratch: Path) -> HeldItem:
    return read_item(item, repository.settings.format, scratch, repository.settings.max_size)


def _read_back(repository: Repository, identifier: str, sent: Path, scratch: Path) -> list[str]:
    where = repository.item_name(identifier)
    (fetched := scratch / "fetched").mkdir(parents=True)
    try:
        back = repository.get(identifier, fetched)
    except (NotOfferedError, NotImplementedError) as error:
        return [f"{where} was not read back. {error}"]
    except NoSuchItemError:
        raise NotStoredError(f"{where} was sent, but the repository does not hold it.") from None
    if back.is_file() and (filecmp.cmp(sent, back, shallow=False) or zip_listing(sent) == zip_listing(back)):
        return []
    try:
        own = parsed_item(repository, sent, scratch / "sent")
    except UnusableItemError as error:
        return [f"{where} was not compared with what was sent, since that cannot be read. {error}"]
    try:
        return compare(own, parsed_item(repository, back, scratch / "read"), where)
    except UnusableItemError as error:
        raise NotStoredError(f"{where} was sent, but cannot be read back. {error}") from None
