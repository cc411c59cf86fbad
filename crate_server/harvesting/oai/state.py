"""What one harvest tells the next. It holds for one state of one package; without it the next harvest is a full one."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from crate_server.hub import Snapshot, Update
from crate_server.storage.checked_json import read_checked, write_checked

STATE_NAME = "harvest.json"
VERSION = 1
WHOLE_SITE = ""


@dataclass(frozen=True)
class Pending:
    """A record to ask for again. One with no `reason` was stored, but its analysis had timed out."""

    path: str | None
    sets: tuple[str, ...]
    reason: str | None


@dataclass
class HarvestState:
    """What the next harvest needs. `complete_to` has, for each set, the server's time up to which it is complete."""

    catalog: str
    complete_to: dict[str, str] = field(default_factory=dict)
    pending: dict[str, Pending] = field(default_factory=dict)
    to_compare: list[str] = field(default_factory=list)
    """The sets from which files may have gone without a deleted record."""

    excluded: set[str] = field(default_factory=set)
    """The files of the site that the package lacks, or may have in an older version, because they were excluded."""

    def since(self, set_spec: str) -> str | None:
        """A harvest of a set also covers the sets within it."""
        return max((date for spec, date in self.complete_to.items() if is_within([set_spec], spec)), default=None)


@dataclass(frozen=True)
class StateChange:
    """The state before a harvest and after it."""

    before: HarvestState
    after: HarvestState

    def values(self) -> dict[str, Any]:
        return state_values(self.after)

    def commit(self, update: Update) -> None:
        parent = update.parent
        # Whichever way the commit is interrupted, the snapshot that is then current finds its state.
        earlier = {parent.summary.event: self.before} if parent else {}
        write_states(update.work_dir, {**earlier, update.event: self.after})
        if not update.commit() and parent:
            write_states(update.work_dir, {parent.summary.event: self.after})


def is_within(sets: Iterable[str], set_spec: str) -> bool:
    return set_spec == WHOLE_SITE or any(f"{spec}:".startswith(f"{set_spec}:") for spec in sets)


def set_of_type(media_type: str) -> str:
    """The set of a media type, as the publisher names it."""
    return re.sub(r"[^A-Za-z0-9_.!:-]", "_", media_type.partition(";")[0].strip().replace("/", ":"))


def state_from(values: Mapping[str, Any]) -> HarvestState:
    entries = values["pending"].items()
    pending = {key: Pending(entry["path"], tuple(entry["sets"]), entry["reason"]) for key, entry in entries}
    to_compare = list(values.get("to_compare", ()))
    excluded = set(values.get("excluded", ()))
    return HarvestState(values["catalog"], dict(values["complete_to"]), pending, to_compare, excluded)


def state_values(state: HarvestState) -> dict[str, Any]:
    return asdict(replace(state, excluded=set())) | {"excluded": sorted(state.excluded)}


def read_state(work_dir: Path, snapshot: Snapshot | None, catalog: str) -> HarvestState:
    """The state that was left for this snapshot, or for an earlier one with the same files, from this catalog."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        stored = read_checked(work_dir / STATE_NAME, may_lack_checksum=True) or {}
        states = stored["snapshots"] if stored["version"] == VERSION else {}
        while snapshot and snapshot.summary.event not in states:
            snapshot = None if snapshot.summary.has_other_files else snapshot.parent
        if snapshot and (state := state_from(states[snapshot.summary.event])).catalog == catalog:
            return state
    return HarvestState(catalog)


def write_states(work_dir: Path, states: Mapping[str, HarvestState]) -> None:
    """Each is filed under the event that makes its snapshot, so it can be written before that is committed."""
    stored = {"version": VERSION, "snapshots": {event: state_values(state) for event, state in states.items()}}
    write_checked(work_dir / STATE_NAME, stored)
