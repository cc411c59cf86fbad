"""Repairing a package: each file from a copy that has its digest, then the master from the snapshots.

The master goes last, so a repair that is killed can be repeated.
"""

import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.ledger import Ledger, digests_of, withdrawals_of
from crate_server.hub.maintenance.adoption import carry_withdrawals
from crate_server.hub.maintenance.copies import Copy, master_in, readable_master
from crate_server.hub.maintenance.record_repair import RecordRepair
from crate_server.hub.maintenance.restorer import Restorer
from crate_server.hub.maintenance.withdrawal import finish_withdrawals
from crate_server.hub.mets import event_files
from crate_server.hub.mets.head_sections import made_by
from crate_server.hub.mets.master import NEXT_MASTER, is_finished, is_outdated, master_xml
from crate_server.hub.mets.snapshot_file import read_head
from crate_server.hub.model import Event, Link, Master, Summary
from crate_server.hub.package import Package
from crate_server.hub.validation import Problem
from crate_server.hub.validation.rebuilding import Survey, survey
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.restore import keep_damaged
from crate_server.hub.writing.set_aside import set_aside
from crate_server.hub.writing.workspace import SPOOL, reclaim
from crate_server.storage import durable

MAX_METS = 64 * 2**30
MAX_LINKED = 1000
"""Restored files that one event names."""
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Repair:
    """The locations that a repair restored, and what validation found afterwards."""

    package: str
    restored: tuple[str, ...]
    problems: tuple[Problem, ...]


@dataclass(frozen=True)
class _Witness:
    """A copy with a master, which may tell of snapshots and records that the package has lost."""

    copy: Copy
    master: Master


class PackageRepair:
    """One repair. Call `run` under the package's lock. With `takes_newer`, a copy's further snapshots come too."""

    def __init__(self, folder: Path, work_dir: Path, copies: Sequence[Copy], *, takes_newer: bool) -> None:
        self._folder = folder
        self._work_dir = work_dir
        self._restorer = Restorer(folder, work_dir, copies)
        self._restored = self._restorer.restored
        self._takes_newer = takes_newer
        self._ledger = Ledger(work_dir)
        self._held = readable_master(folder)
        self._own_masters = list(filter(None, (self._held, self._ledger.spare_master())))
        self._witnesses = [_Witness(copy, master) for copy in copies if (master := master_in(copy))]
        self._masterless = [copy for copy in copies if all(copy is not one.copy for one in self._witnesses)]
        self._known_count = max([len(self._ledger.snapshots), *(len(master.snapshots) for master in self._own_masters)])
        self._restoring_mark = work_dir / "restoring"
        self._uncommitted: int | None = None
        """The last snapshot, if it lies beside a commit's marker."""

    def run(self, withdrawals_of_twins: Callable[[str], list[Event]], progress: Progress | None) -> Repair:
        """`withdrawals_of_twins` gives those of the hub's other packages whose first snapshot has a digest."""
        if not (self._known_count or self._folder.exists()):
            self._restoring_mark.touch()  # So that a repeated run, too, knows that the package is new to the hub.
        wrong, total = self._restore_snapshots()
        if not self._folder.exists():
            self._restoring_mark.unlink(missing_ok=True)
            return Repair(self._folder.name, (), ())
        is_new = self._restoring_mark.exists()
        records = RecordRepair(self._restorer, self._ledger)
        records.restore_known(has_all_snapshots=not wrong)
        continuing = [one.copy for one in self._witnesses] if self._takes_newer or not self._known_count else []
        for copy in continuing + (self._masterless if is_new else []):
            records.take_further(copy)
        first = self._digest(layout.mets_name(0))
        carried = withdrawals_of_twins(first) if first and is_new else []
        own = event_files.withdrawn_by(withdrawals_of(self._folder, self._work_dir))
        paths_out = own.paths | event_files.withdrawn_by(carried).paths
        found = survey(self._folder, [number for number in range(total) if number not in wrong], progress)
        for stored, paths in found.damaged.items():
            if stored.location not in own.locations and not paths <= paths_out:
                self._restorer.restore(stored)
        if is_new:
            records.keep_damaged_withdrawals()
        lacking = {
            layout.snapshot_number(stored.location) for stored in found.damaged if stored.location not in self._restored
        }
        if self._uncommitted is not None and self._uncommitted in lacking:
            total = self._uncommitted  # A power cut came before its files were flushed.
        if self._restored:
            durable.flush_trees(self._folder, os.listdir(self._folder))
        self._restore_master(found, wrong, total)
        self._conclude(carried)
        return Repair(self._folder.name, tuple(self._restored), tuple(records.unapplied))

    def _restore_snapshots(self) -> tuple[list[int], int]:
        """The snapshots whose METS is still wrong, and how many the package is known to have."""
        wrong: list[int] = []
        number = 0
        while number < self._known_count or (not wrong and self._restore_further(number)):
            if number < self._known_count and not self._restore_known(number):
                wrong.append(number)
            # A copy whose history has parted can still give files by their digests, but nothing else.
            agreeing: tuple[list[str | None], ...] = ([], [self._digest(layout.mets_name(number))])
            self._witnesses = [
                one for one in self._witnesses if digests_of(one.master)[number : number + 1] in agreeing
            ]
            number += 1
        return wrong, number

    def _restore_known(self, number: int) -> bool:
        name = layout.mets_name(number)
        here = self._digest(name)
        listed = [master.snapshots[number].mets for master in self._own_masters if number < len(master.snapshots)]
        offered = [summary.mets for summary in self._offered(number)]
        remembered = self._ledger.snapshots[number : number + 1]
        accepted = remembered or [stored.sha256 for stored in listed]
        if here in accepted:
            return True
        if self._held and digests_of(self._held)[number : number + 1] == [here]:
            raise CrateServerError(
                f"{self._folder} has another snapshot {number} than the one that this hub committed, so it is left as "
                f"it is. Move it away and repair again, or keep it with `crate hub forget {self._folder.name}`."
            )
        # Without the ledger, the damage may be in the master's digest.
        if here and not remembered and here in (*(stored.sha256 for stored in offered), self._named_by_child(number)):
            return True
        return any(
            self._restorer.restore(stored) for stored in dict.fromkeys((*listed, *offered)) if stored.sha256 in accepted
        )

    def _restore_further(self, number: int) -> bool:
        """For a snapshot that no master of the hub lists. False if there is none."""
        name = layout.mets_name(number)
        here = self._digest(name)
        offered = next(iter(self._offered(number)), None)
        if offered and offered.mets.sha256 == here:
            return True
        is_marked = self._known_count > 0 and (self._folder / NEXT_MASTER).exists()
        # A finished snapshot beside a marker may have been committed, and a repair that was asked for takes it in.
        is_taken = not is_marked or (self._takes_newer and not offered and is_finished(self._folder / name))
        is_committed = here is not None and is_taken
        if is_marked and is_committed:
            self._uncommitted = number
        event = self._event_of(name) if is_committed else None
        if offered and (self._takes_newer or not self._known_count) and event in (None, offered.event):
            if self._held and not is_committed and number == len(self._held.snapshots):
                reclaim(self._folder, self._work_dir, number)
            if self._restorer.restore(offered.mets):
                return True
        if here is None and not offered and self._restoring_mark.exists():
            is_committed = self._restore_unlisted(name)
        if is_committed and self._named_by_child(number) is None and self._restored.get(name) is None:
            log.warning("No digest of %s is left to check it against, so it is taken as it is.", name)
        return is_committed and self._named_by_child(number) in (None, self._digest(name))

    def _restore_unlisted(self, name: str) -> bool:
        """From a copy whose master is damaged. The next snapshot's digest of it is checked by validation."""
        for copy in self._masterless:
            if self._restorer.fetch(copy, name, name, MAX_METS).size:
                log.warning("The master in %s cannot be read, so its %s is taken as it is.", copy.label, name)
                self._restorer.put_in_place(name, copy.label)
                return True
        return False

    def _restore_master(self, found: Survey, wrong: list[int], total: int) -> None:
        """While a METS is wrong, a readable master stays, as it may have the only record of the right digest."""
        others = [*self._own_masters, *(witness.master for witness in self._witnesses)]
        readable = min((number for number in range(total) if number not in found.snapshots), default=total)
        has_later = any((self._folder / layout.mets_name(number)).exists() for number in range(readable, total))
        whole = next((other for other in others if len(other.snapshots) == total), None)
        master, is_guess = (None, False)
        if self._held is None and wrong and has_later and whole:
            master = whole
        elif self._held is None or readable >= len(self._held.snapshots):
            master, is_guess = found.master(readable, others) or (None, False)
        if master is None or self._digest(layout.MASTER) == _digest_of(master):
            return
        if is_guess:
            log.warning("Format 1 does not record which snapshot is current, so it is now the last.")
        keep_damaged(self._folder, self._work_dir, layout.MASTER)
        if not self._known_count and len(master.snapshots) == total:
            set_aside(self._folder, self._work_dir, total, always=True)  # Its METS may be lost along with the master.
        elif (self._folder / NEXT_MASTER).exists() and len(master.snapshots) == total:
            reclaim(self._folder, self._work_dir, total)  # Without the marker it would pass for committed.
        commit_point.replace_master(self._folder, master)
        self._restored[layout.MASTER] = "the snapshots"

    def _conclude(self, carried: list[Event]) -> None:
        durable.remove(self._work_dir / SPOOL)
        if (master := readable_master(self._folder)) is None or self._ledger.conflict(self._folder, master):
            return
        carry_withdrawals(self._folder, carried, self._work_dir.parent)
        self._restoring_mark.unlink(missing_ok=True)
        package = Package(self._folder, self._work_dir)
        if self._restored:
            sources = " and ".join(dict.fromkeys(self._restored.values()))
            detail = f"Restored {counted(len(self._restored), 'file')} from {sources}."
            links = tuple(Link("URL", location) for location in list(self._restored)[:MAX_LINKED])
            package.record(Event(event_files.REPAIR, detail, links=links))
        package.remember()
        if not is_outdated(self._folder, len(master.snapshots)):
            finish_withdrawals(package)

    def _offered(self, number: int) -> list[Summary]:
        return [one.master.snapshots[number] for one in self._witnesses if number < len(one.master.snapshots)]

    def _digest(self, location: str) -> str | None:
        with suppress(OSError):
            return layout.measure(self._folder, location).sha256
        return None

    def _event_of(self, name: str) -> str | None:
        with suppress(CrateServerError, LookupError, StopIteration):
            return made_by(read_head(self._folder / name)).identifier
        return None

    def _named_by_child(self, number: int) -> str | None:
        """The digest that the next snapshot gives for this one, if it was made from it."""
        with suppress(CrateServerError):
            head = read_head(self._folder / layout.mets_name(number + 1))
            return head.commit.parent_sha256 if head.commit and head.parent == number else None
        return None


def _digest_of(master: Master) -> str:
    return hashlib.sha256(b"".join(master_xml(master))).hexdigest()
