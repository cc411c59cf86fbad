"""Exporting a package: whole or not at all, and recorded in the package's events."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import CLOSED, AccessPolicy, Event, Hub, Link, Package, Snapshot, event_files, extract, layout
from crate_server.spokes.export import Export
from crate_server.spokes.exporting.restrictions import restrictions_in
from crate_server.spokes.interface import Spoke
from crate_server.spokes.kept import RetainedState
from crate_server.spokes.model import Record
from crate_server.spokes.outputs import FolderOutput, open_archive
from crate_server.spokes.registry import load_spoke
from crate_server.storage import durable
from crate_server.storage.scratch import scratch_folder

Progress = Callable[[int, int | None], None]
_MAX_NOTE = 2**20
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Exported:
    """The result of an export. `files` counts those of `snapshot`; with `all_versions` it holds the others too."""

    package: str
    snapshot: int
    format: str
    destination: Path
    files: int
    all_versions: bool = False
    restricted: int = 0
    """How many of the files that it holds, in any version, are restricted."""
    warnings: tuple[str, ...] = ()


def export_package(
    hub: Hub,
    name: str,
    destination: Path | str,
    format: str,
    *,
    current_only: bool = False,
    snapshot: int | None = None,
    all_versions: bool = False,
    allow_restricted: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Exported:
    """Write a snapshot, by default the current one, in a format. A destination named as a zip or a tar is one.

    Raises RestrictedError if the format cannot keep restricted files closed, unless `allow_restricted` is set.
    """
    is_alone = current_only or snapshot is not None
    if all_versions and is_alone:
        raise UsageError("--all-versions cannot be combined with --snapshot or --current-only; give one of them.")
    plan = ExportPlan(hub, hub.package(name).snapshot(snapshot), format, is_alone=is_alone, all_versions=all_versions)
    plan.warnings += plan.restrictions.check_format(plan.spoke, format, allow_restricted)
    return plan.write(destination, force=force, progress=progress)


class ExportPlan:
    """An export before it is written. Its maker checks the `restrictions`, and adds to `warnings` what it allows."""

    def __init__(
        self, hub: Hub, snapshot: Snapshot, format: str, *, is_alone: bool, all_versions: bool = False
    ) -> None:
        self.spoke = load_spoke(format)
        if all_versions and not (self.spoke.carries_package or self.spoke.writes_all_versions):
            raise UsageError(f"The format {format} holds only one snapshot; choose it with --snapshot, or use warc.")
        self.snapshot = snapshot
        self.can_state_access = self.spoke.stated_access(CLOSED) is not None
        self.has_history = all_versions or (self.spoke.carries_package and not is_alone)
        self.policy = AccessPolicy(snapshot.package)
        self.restrictions = restrictions_in(snapshot, self.policy, has_history=self.has_history)
        self.warnings: tuple[str, ...] = ()
        self.kept = RetainedState()
        self._hub = hub
        self.format = format

    def write(self, destination: Path | str, *, force: bool = False, progress: Progress | None = None) -> Exported:
        package = self.snapshot.package
        target = Path(os.path.abspath(destination))
        _check_destination(target, self._hub, package, force)
        home = next(folder for folder in target.parents if folder.exists())  # A refusal must leave no new folder.
        with scratch_folder(home) as scratch, _exporting(self, scratch, progress) as export:
            made = _write(self.spoke, export, target, scratch / "made")
            self.warnings += export.report.warnings
            self._check_still_allowed()
            _check_destination(target, self._hub, package, force)
            target.parent.mkdir(parents=True, exist_ok=True)
            _put_in_place(made, target, scratch / "replaced")
        files = export.report.files or len(self.snapshot.site_paths())
        result = Exported(package.name, self.snapshot.number, self.format, Path(destination), files, self.has_history)
        return replace(result, restricted=len(self.restrictions.files), warnings=self.warnings)

    def _check_still_allowed(self) -> None:
        package = self.snapshot.package
        if event_files.withdrawn_by(package.withdrawals()) != package.withdrawn:
            raise CrateServerError(f"A file was withdrawn from {package.name} while it was being exported; try again.")
        now = self._hub.package(package.name)
        if now.master != package.master and AccessPolicy(now).stated != self.policy.stated:
            raise CrateServerError(f"Access to {package.name} changed while it was being exported; try again.")


def _write(spoke: Spoke, export: Export, target: Path, made: Path) -> Path:
    """Returns the file or folder that is to become `target`."""
    if archive := open_archive(target, made, export.name):
        with archive as output:
            spoke.write(export, output)
    else:
        spoke.write(export, FolderOutput(made))
        made = made / (export.name + spoke.ending) if spoke.ending else made
    if made.is_dir():
        durable.flush_trees(made.parent, [made.name])
    else:
        durable.flush(made)
    return made


@contextmanager
def _exporting(plan: ExportPlan, scratch: Path, progress: Progress | None) -> Iterator[Export]:
    snapshot = plan.snapshot
    package = snapshot.package
    for folder in ("extract", "format"):
        (scratch / folder).mkdir()
    package.check_known()
    snapshot.check_mets()
    record = plan.kept.record or plan.spoke.describe(snapshot)
    events = _events(plan, record)
    if not plan.has_history and plan.spoke.carries_package and len(package.snapshots) > 1:
        snapshot = extract(snapshot, scratch / "extract").current
    paths = event_files.event_paths(snapshot.package.folder)
    records = {name: _record_bytes(snapshot.package, name) for name in layout.records_in(snapshot.package.folder)}
    carried = list(event_files.chained_files(snapshot.package.folder, package.master.objid, events))
    for number, file in enumerate(carried, event_files.next_number(paths)):
        records[f"{layout.EVENTS}/{number:06}-{file.name}"] = file.data
    done = count(1)
    advance = (lambda: progress(next(done), None)) if progress else lambda: None
    yield Export(
        package.name, snapshot, record, scratch / "format", records, advance, plan.has_history, plan.policy, plan.kept
    )
    if not plan.spoke.carries_package:  # No copy has these events, so they can take the format's own warnings.
        carried = list(event_files.chained_files(package.folder, package.master.objid, _events(plan, record)))
    try:
        # The hub keeps the very files that the copy has, so that it knows them if the copy comes back.
        is_same = snapshot.package is package
        for file in carried if is_same else event_files.chained_files(package.folder, package.master.objid, events):
            event_files.append(package.folder, file)
        package.remember()
    except OSError as error:
        log.warning("The export is whole, but the hub could not record it (%s).", error.strerror)


def _record_bytes(package: Package, location: str) -> bytes:
    for folder in filter(None, (package.folder, package.work_dir)):  # The work folder has spares of withdrawals.
        if layout.is_intact_record(folder, location):
            return (folder / location).read_bytes()
    log.warning("%s is damaged, and is exported as it is; run `crate hub repair`.", location)
    return package.locate(location).read_bytes()


def _events(plan: ExportPlan, record: Record | None) -> list[Event]:
    format = plan.format
    snapshot = plan.snapshot
    source = Link("URN", snapshot.summary.event, "source")
    extent = "with" if plan.has_history else "without"
    detail = f"Exported snapshot {snapshot.number} as {format}, {extent} the package's history."
    events = [Event("DISSEMINATION", detail, "warning" if plan.warnings else "success", plan.warnings, links=(source,))]
    if record:
        detail = f"Made {record.name} for {format} from the MODS record of snapshot {snapshot.number}."
        outcome = Link("SHA-256", hashlib.sha256(record.data).hexdigest(), "outcome")
        notes = (record.data.decode(errors="replace"),) if 0 < len(record.data) < _MAX_NOTE else ()
        events.insert(0, Event("METADATA_TRANSFORMATION", detail, notes=notes, links=(source, outcome)))
    return events


def _check_destination(target: Path, hub: Hub, package: Package, force: bool) -> None:
    place = target.parent.resolve() / target.name
    home = hub.folder.resolve()
    is_within_hub = any(place.is_relative_to(home / part) for part in ("packages", "work", "hub.toml"))
    # The workbench keeps its downloads in the cache, where a withdrawal destroys them.
    is_cached = package.cache_dir is not None and package.cache_dir.resolve() in place.parents
    is_store = home / "repositories" in (place, place.parent)
    if home.is_relative_to(place) or is_store or (is_within_hub and not is_cached):
        raise UsageError(f"{target} would replace the hub or part of it; name a destination elsewhere.")
    if Path.cwd().is_relative_to(place):
        raise UsageError(f"{target} holds the working folder, so it cannot be replaced; name a new destination.")
    is_empty_folder = target.is_dir() and not target.is_symlink() and not any(target.iterdir())
    if os.path.lexists(target) and not (force or is_empty_folder):
        raise UsageError(f"{target} is already there; name another, or pass --force to replace it.")


def _put_in_place(made: Path, target: Path, aside: Path) -> None:
    """A file replaces a file in one step. Anything else is set aside first, and comes back if the move fails."""
    if os.path.lexists(target) and (made.is_dir() or target.is_dir()):
        os.rename(target, aside)
    try:
        durable.move(made, target)
    except BaseException:
        if os.path.lexists(aside) and not os.path.lexists(target):
            os.rename(aside, target)
        raise
