"""What was done in a hub, newest first, from its packages, its run logs and activity.jsonl."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from crate_server.appraisal.activity_log import NOT_APPRAISED, read_activity
from crate_server.appraisal.package_memo import remembered
from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError
from crate_server.hub import Hub, Package, Summary, changes_in_words, event_files, layout, read_run_log, run_logs

_EVENT_KINDS = {
    event_files.FIXITY_CHECK: "check",
    event_files.REPAIR: "repair",
    event_files.WITHDRAWAL: "withdrawal",
    "DISSEMINATION": "export",
    "METADATA_TRANSFORMATION": "crosswalk",
    "REPLICATION": "push",
    "INGESTION": "pull",
}


@dataclass(frozen=True)
class Activity:
    """One thing that was done. `outcome` is "success", "warning", "failure" or "pending"."""

    time: str
    kind: str
    package: str | None
    text: str
    outcome: str = "success"
    snapshot: int | None = None
    by: str | None = None


class ActivityFeed:
    """A hub's activity, of which only as much is read as is asked for. `warnings` grow with what could not be."""

    def __init__(self, hub: Hub, package: str | None = None) -> None:
        self._hub = hub
        self._package = package
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[Activity]:
        # A first harvest that failed left a log, but no package.
        logged = (logs.parent.name for logs in self._hub.folder.glob(f"{layout.WORK}/[!.]*/logs"))
        names = [self._package] if self._package else sorted({*self._hub.names_if_any(), *logged})
        # Times are to the second. Within one, what is listed first here is taken to be later.
        sources = [source(name) for source in (self._events, self._runs, self._snapshots) for name in names]
        return heapq.merge(self._notes(), *sources, key=lambda activity: activity.time, reverse=True)

    def _notes(self) -> list[Activity]:
        notes = (note for note in read_activity(self._hub.folder) if self._package in (None, note.get("package")))
        found = [Activity(n["time"], n["kind"], n.get("package"), n["text"], by=n.get("by")) for n in notes]
        return sorted(found, key=lambda activity: activity.time)[::-1]

    def _snapshots(self, name: str) -> Iterator[Activity]:
        try:
            summaries = remembered(self._hub, name, _newest_first) if name in self._hub else []
        except (CrateServerError, OSError) as error:
            self.warnings.append(f"The snapshots of {name} are left out. {error}")
            return
        for summary in summaries:
            changes = f"Snapshot {summary.number}: {changes_in_words(summary)}"
            is_partial = summary.is_complete is False
            text = f"{summary.activity} {changes}{'; the capture is not complete' if is_partial else ''}."
            yield Activity(
                summary.created, "snapshot", name, text, "warning" if is_partial else "success", summary.number
            )

    def _events(self, name: str) -> Iterator[Activity]:
        """Without their notes and links, which name files."""
        for path in reversed(event_files.event_paths(self._hub.folder / layout.PACKAGES / name)):
            try:
                event = event_files.read_event(path)
            except (CrateServerError, OSError):
                self.warnings.append(f"The event {path.name} of {name} is damaged; run `crate hub repair`.")
                continue
            text = f"A file was withdrawn: {event.detail}" if event.type == event_files.WITHDRAWAL else event.detail
            kind = _EVENT_KINDS.get(event.type, event.type.lower().replace("_", " "))
            yield Activity(event.time, kind, name, text, event.outcome)

    def _runs(self, name: str) -> Iterator[Activity]:
        for path in reversed(run_logs(self._hub.folder / layout.WORK / name)):
            with suppress(FileNotFoundError):  # A run deletes the oldest logs.
                yield from filter(None, [_run(name, path)])


def _newest_first(package: Package) -> list[Summary]:
    return sorted(package.master.snapshots, key=lambda summary: summary.created)[::-1]


def _run(name: str, path: Path) -> Activity | None:
    """None if its snapshot tells all, or if it was an edit that changed nothing."""
    lines = read_run_log(path)
    start = last = next(lines, {})
    if start.get("event") != "start":
        return None
    failures = 0
    is_held = False
    unapplied = ""
    for last in lines:
        failures += last["event"] == "failure"
        is_held |= last["event"] == "review"
        unapplied = last["note"] if last.get("outcome") == NOT_APPRAISED else unapplied
    failed = f"{counted(failures, 'record')} failed."
    if last["event"] == "error":
        result, outcome = f"It did not finish: {last.get('reason')}", "failure"
    elif last["event"] != "end":
        result, outcome = "It is still running, or was killed.", "pending"
    elif is_held:
        result, outcome = (
            f"It was held for review. {failed if failures else ''}".strip(),
            "warning" if failures else "success",
        )
    elif last.get("snapshot") is not None:
        result, outcome = failed if failures else "", "warning"
    elif failures:
        result, outcome = f"Nothing was stored, and {failed}", "warning"
    else:
        result, outcome = "Nothing had changed." if start.get("type") in ("CAPTURE", "INGESTION") else "", "success"
    if unapplied and last["event"] == "end":
        result, outcome = f"{result} {unapplied}".strip(), "warning"
    return Activity(last["time"], "run", name, f"{start['activity']} {result}", outcome) if result else None
