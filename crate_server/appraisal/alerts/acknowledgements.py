"""HUB/acknowledged.json: for each package and kind of alert, the snapshot up to which a person has seen it."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from crate_server.appraisal.activity_log import note_activity
from crate_server.crate.times import timestamp
from crate_server.errors import UsageError
from crate_server.hub import Hub, layout
from crate_server.storage import durable
from crate_server.storage.locks import lock_file

ACKNOWLEDGED_NAME = "acknowledged.json"
KINDS = {"change": "change", "folder": "new folders", "host": "new hosts"}
"""The alerts that can be acknowledged, and what each is about."""


@dataclass(frozen=True)
class Acknowledgement:
    """A person's word that they have seen an alert. `event` made the snapshot, and tells it from another package's."""

    package: str
    kind: str
    snapshot: int
    event: str
    by: str
    time: str


def read_acknowledgements(hub: Hub) -> dict[tuple[str, str], Acknowledgement]:
    """By package and kind."""
    path = hub.folder / ACKNOWLEDGED_NAME
    try:
        entries = [Acknowledgement(**entry) for entry in json.loads(path.read_bytes())]
        if not all(isinstance(entry.snapshot, int) for entry in entries):
            raise ValueError("a snapshot is not a number")
        return {(entry.package, entry.kind): entry for entry in entries}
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
        new = [entry for entry in wanted if _is_later(hub, entry, entries.get((entry.package, entry.kind)))]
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
    return Acknowledgement(name, kind, snapshot, hub.package(name).snapshot(snapshot).summary.event, by, timestamp())


def _is_later(hub: Hub, entry: Acknowledgement, old: Acknowledgement | None) -> bool:
    """A page that was left open must not move a baseline back."""
    since = hub.package(entry.package).master.snapshots[entry.snapshot :]
    return old is None or all(summary.event != old.event for summary in since)
