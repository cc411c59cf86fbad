"""HUB/acknowledged.json: for each package and kind of alert, the snapshot up to which a person has seen it."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

from crate_server.appraisal.activity_log import note_activity
from crate_server.crate.times import timestamp
from crate_server.errors import UsageError
from crate_server.hub import ExplainedOmission, Hub, Package, Snapshot, capture_record, hosts_of, layout
from crate_server.storage import durable
from crate_server.storage.locks import lock_file

ACKNOWLEDGED_NAME = "acknowledged.json"
KINDS = {"incomplete": "an incomplete capture", "change": "change", "folder": "new folders", "host": "new hosts"}
"""The alerts that can be acknowledged, and what each is about."""


@dataclass(frozen=True)
class Acknowledgement:
    """A person's word that they have seen an alert. `event` made the snapshot, and tells it from another package's.

    `causes` are those of an incomplete capture that have been seen so far.
    """

    package: str
    kind: str
    snapshot: int
    event: str
    by: str
    time: str
    causes: tuple[str, ...] = ()


def alerting_gaps(snapshot: Snapshot) -> list[ExplainedOmission]:
    """Failures have an alert of their own."""
    return [gap for gap in capture_record(snapshot).gaps if gap.reason != "failed"]


def causes_of(gap: ExplainedOmission) -> list[str]:
    """More files for the same reason are no new cause, but another host is."""
    return [f"{gap.reason} {host}" for host in hosts_of(gap)] or [gap.reason]


def read_acknowledgements(hub: Hub) -> dict[tuple[str, str], Acknowledgement]:
    """By package and kind."""
    path = hub.folder / ACKNOWLEDGED_NAME
    try:
        entries = [Acknowledgement(**entry) for entry in json.loads(path.read_bytes())]
        if not all(isinstance(entry.snapshot, int) for entry in entries):
            raise ValueError("a snapshot is not a number")
        return {(entry.package, entry.kind): replace(entry, causes=tuple(entry.causes)) for entry in entries}
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, RecursionError) as error:
        raise UsageError(f"{path} is damaged ({error}); restore it, or delete it to get the alerts again.") from None


def acknowledge(hub: Hub, seen: Iterable[tuple[str, str, int]], by: str) -> list[Acknowledgement]:
    """Each is a package, a kind and the snapshot that the alert was shown for, so what came later still alerts.

    Returns those that were not acknowledged already.
    """
    wanted = [_acknowledgement(hub, name, kind, snapshot, by) for name, kind, snapshot in seen]
    (hub.folder / layout.WORK).mkdir(exist_ok=True)
    with lock_file(hub.folder / layout.WORK / ".acknowledged.lock"):
        entries = read_acknowledgements(hub)
        advanced = (_advanced(hub, entry, entries.get((entry.package, entry.kind))) for entry in wanted)
        new = list(filter(None, advanced))
        if new:
            entries |= {(entry.package, entry.kind): entry for entry in new}
            text = json.dumps(list(map(asdict, entries.values())), indent=2)
            durable.replace_file(hub.folder / ACKNOWLEDGED_NAME, [text.encode(), b"\n"])
    for entry in new:
        text = f"Acknowledged the alert of {KINDS[entry.kind]}, up to snapshot {entry.snapshot}."
        note_activity(hub.folder, "alert", text, entry.package, by=by)
    return new


def _acknowledgement(hub: Hub, name: str, kind: str, snapshot: int, by: str) -> Acknowledgement:
    if kind not in KINDS:
        raise UsageError(f"An alert of the kind {kind!r} cannot be acknowledged; choose from {', '.join(KINDS)}.")
    seen = hub.package(name).snapshot(snapshot)
    causes = [cause for gap in alerting_gaps(seen) for cause in causes_of(gap)] if kind == "incomplete" else []
    return Acknowledgement(name, kind, snapshot, seen.summary.event, by, timestamp(), tuple(causes))


def _advanced(hub: Hub, entry: Acknowledgement, old: Acknowledgement | None) -> Acknowledgement | None:
    """What is to replace the old one, if anything is."""
    if entry.kind != "incomplete":
        return entry if _is_later(hub, entry, old) else None
    known = acknowledged_causes(hub.package(entry.package), old)
    return None if known.issuperset(entry.causes) else replace(entry, causes=tuple(sorted(known.union(entry.causes))))


def acknowledged_causes(package: Package, entry: Acknowledgement | None) -> set[str]:
    """None if it was for an earlier package of the same name."""
    return set(entry.causes) if entry and any(one.event == entry.event for one in package.master.snapshots) else set()


def _is_later(hub: Hub, entry: Acknowledgement, old: Acknowledgement | None) -> bool:
    """A page that was left open must not move a baseline back."""
    since = hub.package(entry.package).master.snapshots[entry.snapshot :]
    return old is None or all(summary.event != old.event for summary in since)
