"""How a package was last collected, and what that left out.

A snapshot says so of the run that made it. A later run that changes no file, but has other options or omissions, says
so in a CAPTURE event. Its notes are the properties that a snapshot would have had, each as NAME=VALUE.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

from crate_server.hub.layout import DamagedPackageError
from crate_server.hub.mets import event_files
from crate_server.hub.mets.capture_facts import capture_properties, read_capture_facts
from crate_server.hub.model import Capture, Event, Link, Omission
from crate_server.hub.omissions import ExplainedOmission, explained, gaps
from crate_server.hub.package import Package, Snapshot

CAPTURE = "CAPTURE"
ONE_RUN_OPTIONS = ("full", "repair")
"""They change how a run works, not what it is to collect."""
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CaptureRecord:
    """What one run recorded. Its `omissions` are None if it is not known what it left out."""

    capture: Capture | None = None
    omissions: tuple[Omission, ...] | None = None

    @property
    def is_complete(self) -> bool | None:
        return None if self.omissions is None else not self.omissions

    @property
    def explained(self) -> tuple[ExplainedOmission, ...]:
        return explained(self.omissions or ())

    @property
    def gaps(self) -> tuple[ExplainedOmission, ...]:
        return gaps(self.omissions)

    @property
    def verdict(self) -> str:
        if self.omissions is None:
            return "not known"
        return "incomplete" if self.gaps else "complete but for exclusions" if self.omissions else "complete"

    @property
    def options(self) -> tuple[tuple[str, str], ...]:
        """Those that a repeat of the run would have."""
        return tuple(pair for pair in self.capture.options if pair[0] not in ONE_RUN_OPTIONS) if self.capture else ()


def own_record(snapshot: Snapshot) -> CaptureRecord:
    """That of the run that brought the snapshot's files. If its METS is damaged, nothing is known."""
    source = snapshot.capturing_snapshot
    with suppress(DamagedPackageError):  # Validation reports that.
        if source.summary.format > 1:
            return _without_withdrawn(CaptureRecord(source.head.capture, source.head.omissions), snapshot.package)
    return CaptureRecord()


def capture_record(snapshot: Snapshot) -> CaptureRecord:
    """For the package's current files, that of the latest run. For earlier ones, their own."""
    source = snapshot.capturing_snapshot
    is_current = source is snapshot.package.current.capturing_snapshot
    return (_later_record(source) if is_current else None) or own_record(source)


def last_collection(package: Package) -> CaptureRecord:
    """That of the latest harvest or crawl, also if files were imported since."""
    snapshot: Snapshot | None = package.current
    while snapshot:
        source = snapshot.capturing_snapshot
        record = _later_record(source) or own_record(source)
        if (record.capture and record.capture.method != "import") or source.summary.format == 1:
            return record
        snapshot = source.parent
    return CaptureRecord()


def record_unchanged_run(snapshot: Snapshot, record: CaptureRecord, activity: str) -> None:
    """Call under the package's lock. It writes nothing if the package already says as much."""
    known = capture_record(snapshot)
    if record.omissions is None:
        record = replace(record, omissions=known.omissions)
    # A package of format 1 says nothing either way, and is left as it is for as long as all is well.
    if _substance(record) == _substance(known) or not (known.capture or record.omissions):
        return
    head = replace(snapshot.head, captured=None, capture=record.capture, omissions=record.omissions)
    notes = tuple(f"{name}={value}" for name, value in capture_properties(head) if value is not None)
    verdict = "" if record.omissions is None else f", and the capture is {record.verdict}"
    link = Link("URN", snapshot.capturing_snapshot.summary.event, "unchanged since")
    detail = f"{activity} No file changed{verdict}."
    snapshot.package.record(Event(CAPTURE, detail, "warning" if record.gaps else "success", notes, (link,)))


def _later_record(source: Snapshot) -> CaptureRecord | None:
    for event in event_files.readable_events(event_files.event_paths(source.package.folder, CAPTURE)[-1:]):
        if source.summary.event in event.linked("URN"):
            try:
                facts = read_capture_facts([note.partition("=")[::2] for note in event.notes])
                return _without_withdrawn(CaptureRecord(facts["capture"], facts["omissions"]), source.package)
            except (LookupError, ValueError):
                log.warning("The last capture event of %s cannot be understood, so it is ignored.", source.package.name)
    return None


def _without_withdrawn(record: CaptureRecord, package: Package) -> CaptureRecord:
    if not (record.omissions and (gone := package.withdrawn.paths)):
        return record
    named = (replace(one, paths=tuple(path for path in one.paths if path not in gone)) for one in record.omissions)
    return replace(record, omissions=tuple(named))


def _substance(record: CaptureRecord) -> object:
    """Without the paths, which under a limit differ from run to run."""
    omissions = record.omissions and sorted((one.reason, one.count, one.detail or "") for one in record.omissions)
    return record.capture and record.capture[:2], set(record.options), omissions
