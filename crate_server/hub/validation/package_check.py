"""Validating a whole package, and keeping the result as an event."""

import os
import tempfile
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Protocol

from crate_server.config.progress import Progress
from crate_server.config.sizes import counted
from crate_server.hub import layout
from crate_server.hub.ledger import Ledger
from crate_server.hub.mets.event_files import FIXITY_CHECK, write_event
from crate_server.hub.mets.master import is_outdated
from crate_server.hub.model import Event, Link
from crate_server.hub.package import Package
from crate_server.hub.validation.event_rules import EventFiles, check_events
from crate_server.hub.validation.history import History, SnapshotFacts
from crate_server.hub.validation.ledger_rules import check_ledger
from crate_server.hub.validation.master_rules import check_against, check_master
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.result import Problems, Validation
from crate_server.hub.validation.schemas import Schemas
from crate_server.hub.validation.signature_rules import check_signature_files, check_signed, read_signers
from crate_server.hub.validation.snapshot_rules import SnapshotRules

MAX_RECORDED = 1000
"""Problems that one fixity event lists."""


class _Hub(Protocol):
    """What is needed of a Hub, which cannot be imported here because it has each new snapshot validated."""

    def existing_folder(self, name: str) -> Path: ...
    def lock(self, name: str) -> AbstractContextManager[Package | None]: ...


def validate(
    folder: Path | str,
    *,
    schemas: Path | str | None = None,
    signers: Path | str | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Check the package in a folder, changing nothing. Damage is never raised: it is in the result.

    `schemas` is a folder of XML schemas; UsageError if it lacks one. With `signers`, an OpenSSH file of allowed
    signers, the package must be signed. `progress` is told how many files are hashed.
    """
    folder = Path(os.path.abspath(folder))
    compiled = None if schemas is None else Schemas(Path(schemas))
    allowed = None if signers is None else read_signers(Path(signers))
    before = _commit_marks(folder)
    result = _validate(folder, compiled, allowed, progress)
    # We hold no lock, so what looks like damage may be a commit, repair or withdrawal that overtook us.
    return result if result.valid or before == _commit_marks(folder) else _validate(folder, compiled, allowed, progress)


def validate_and_record(
    hub: _Hub,
    name: str,
    *,
    schemas: Path | str | None = None,
    signers: Path | str | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Validate under the package's lock, and keep the result as a FIXITY_CHECK event. It makes no snapshot."""
    folder = hub.existing_folder(name)
    with hub.lock(name) as package:
        assert package is not None
        result = validate(folder, schemas=schemas, signers=signers, progress=progress)
        listed = result.problems[:MAX_RECORDED]
        event = Event(
            FIXITY_CHECK,
            result.summary,
            outcome="success" if result.valid else "failure",
            notes=tuple(map(str, listed)),
            links=tuple(dict.fromkeys(Link("PATH", problem.path) for problem in listed if problem.path is not None)),
        )
        write_event(folder, package.master.objid, event)
    return result


def _validate(folder: Path, schemas: Schemas | None, signers: str | None, progress: Progress | None) -> Validation:
    problems = Problems()
    ledger = Ledger.of_folder(folder)
    if ledger and ledger.snapshots and not folder.exists():
        problems.add(
            "lost-package", ".", f"its folder is gone; the hub had {counted(len(ledger.snapshots), 'snapshot')}"
        )
        return Validation(folder.name, tuple(problems.found), 0, 0, 0, 0, False)
    files = PackageFiles(folder, problems, progress)
    master = check_master(files)
    events = check_events(files)
    found = {layout.snapshot_number(location) for location in files if "/" not in location}
    numbers = list(range(len(master.snapshots))) if master else sorted(n for n in found if n is not None)
    snapshots = check_snapshots(files, events, numbers)
    if master:
        for summary in master.snapshots:
            files.check(summary.mets, layout.MASTER)
        check_against(master, snapshots, files)
    if lacks_snapshot := bool(master) and is_outdated(folder, len(numbers)):
        message = f"it does not list snapshot {len(numbers)}, which was committed"
        problems.add("master-outdated", layout.MASTER, message)
    if ledger:
        check_ledger(ledger, folder, None if lacks_snapshot else master, problems)
    check_signature_files(files)
    if signers:
        check_signed(files, snapshots, events.readable, signers)
    # While a list of files is unreadable, we cannot tell what is stray.
    can_tell_strays = bool(master) and not lacks_snapshot and len(snapshots) == len(numbers)
    uncommitted = _check_the_rest(files, len(numbers), can_tell_strays=can_tell_strays)
    if schemas:
        documents = [layout.MASTER] if master else []
        for location in (*documents, *map(layout.mets_name, snapshots), *events.readable, *files.valid_crates):
            for fault in schemas.faults(folder / location):
                problems.add("schema", location, fault)
    return Validation(
        folder.name, tuple(problems.found), len(numbers), files.read_count, files.read_size, uncommitted, bool(schemas)
    )


def check_snapshots(files: PackageFiles, events: EventFiles, numbers: list[int]) -> dict[int, SnapshotFacts]:
    history = History(files, events, numbers)
    with tempfile.TemporaryDirectory() as spool_dir:
        for number in numbers:
            if contents := SnapshotRules(files, number, Path(spool_dir), history.earlier_type(number)).check():
                history.add(number, contents)
    return history.snapshots


def _check_the_rest(files: PackageFiles, snapshot_count: int, *, can_tell_strays: bool) -> int:
    """Returns how many files are uncommitted."""
    uncommitted = 0
    for location in files.unread():
        if location in files.withdrawn.locations:
            message = "it was withdrawn but is still there; the next harvest or `validate --record` destroys it"
            files.problems.add("withdrawal", location, message)
        elif can_tell_strays and layout.is_uncommitted(location, snapshot_count):
            uncommitted += 1
        elif can_tell_strays:
            files.problems.add("stray", location, "nothing in the package refers to it")
    return uncommitted


def _commit_marks(folder: Path) -> list[tuple[int, int]]:
    marks = []
    for name in (layout.MASTER, layout.EVENTS):
        with suppress(OSError):
            status = (folder / name).lstat()
            marks.append((status.st_ino, status.st_mtime_ns))
    return marks
