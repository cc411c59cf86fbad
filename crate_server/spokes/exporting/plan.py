"""Writing one snapshot in a format, and recording that in the package's events."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import CLOSED, AccessPolicy, Event, Hub, Link, Package, Snapshot, event_files, extract, layout
from crate_server.spokes.export import Export
from crate_server.spokes.exporting.destination import export_destination
from crate_server.spokes.exporting.restrictions import front_page_warnings, restrictions_in
from crate_server.spokes.kept import RetainedState
from crate_server.spokes.model import Record
from crate_server.spokes.registry import load_spoke

_MAX_NOTE = 2**20
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ExportedObject:
    """One object of a series. `name` is its file's or folder's among others, and `path` that of its document."""

    name: str
    objid: str
    path: str | None
    files: int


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
    series: str | None = None
    objects: tuple[ExportedObject, ...] = ()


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
        self.source = snapshot.package
        """The package in the hub. With `source_policy`, it is another for an object of a series."""
        self.source_policy = self.policy
        self.warnings = front_page_warnings(snapshot, self.policy, self.spoke, [snapshot.metadata])
        self.kept = RetainedState()
        self._hub = hub
        self.format = format

    def write(self, destination: Path | str, *, force: bool = False, progress: Progress | None = None) -> Exported:
        package = self.snapshot.package
        with (
            export_destination(self._hub, self.source, destination, force=force) as place,
            exporting(self, place.scratch, progress) as export,
        ):
            with place.output(export.name, self.spoke.ending) as output:
                self.spoke.write(export, output)
            self.warnings += export.report.warnings
            self.check_still_allowed()
            place.put_in_place()
        files = export.report.files or len(self.snapshot.site_paths())
        result = Exported(package.name, self.snapshot.number, self.format, Path(destination), files, self.has_history)
        return replace(result, restricted=len(self.restrictions.files), warnings=self.warnings)

    def check_still_allowed(self) -> None:
        package = self.source
        if event_files.withdrawn_by(package.withdrawals()) != package.withdrawn:
            raise CrateServerError(f"A file was withdrawn from {package.name} while it was being exported; try again.")
        now = self._hub.package(package.name)
        if now.master != package.master and AccessPolicy(now).stated != self.source_policy.stated:
            raise CrateServerError(f"Access to {package.name} changed while it was being exported; try again.")


@contextmanager
def exporting(plan: ExportPlan, scratch: Path, progress: Progress | None) -> Iterator[Export]:
    """What the format is to write. The events are recorded if the block ends well."""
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
