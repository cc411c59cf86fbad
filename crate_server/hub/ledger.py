"""What work/ remembers of a package, so that its loss, or an older copy in its place, does not go unnoticed."""

import shutil
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.mets import event_files
from crate_server.hub.mets.master import read_master
from crate_server.hub.model import Event, Master
from crate_server.storage import durable
from crate_server.storage.checked_json import read_checked, write_checked

LEDGER_NAME = "ledger.json"
FORGOTTEN = ".forgotten"
"""In work/: for each package that was removed on purpose, its withdrawals. No package's name starts with a dot."""


class Ledger:
    """The digests of a package's snapshots, and the names of its events and signatures, as the hub last saw them.

    Beside it lie spare copies of the master and, in events/, of the withdrawals.
    """

    def __init__(self, work_dir: Path) -> None:
        self.work_dir = work_dir
        stored = read_checked(work_dir / LEDGER_NAME)
        self._is_stored = stored is not None
        self.records: list[str] = stored["records"] if stored else []
        self.snapshots: list[str] = stored["snapshots"] if stored else []
        # Release 0.1 kept only the spare.
        if not (work_dir / LEDGER_NAME).exists() and (spare := self.spare_master()):
            self.snapshots = digests_of(spare)

    @classmethod
    def of_folder(cls, folder: Path) -> Self | None:
        """For a folder that is, or was, a package in a hub."""
        work_dir = folder.parent.with_name(layout.WORK) / folder.name if folder.parent.name == layout.PACKAGES else None
        return cls(work_dir) if work_dir and work_dir.is_dir() else None

    def spare_master(self) -> Master | None:
        try:
            return read_master(self.work_dir)
        except (CrateServerError, OSError):
            return None

    def spare_withdrawals(self) -> dict[Path, Event]:
        return readable_withdrawals(self.work_dir)

    def lost_snapshots(self, master: Master) -> list[int]:
        """Those that the master lacks, or has in another form."""
        held = digests_of(master)
        return [number for number, digest in enumerate(self.snapshots) if held[number : number + 1] != [digest]]

    def lost_records(self, folder: Path) -> list[str]:
        held = layout.record_keys_in(folder)
        return [location for location in self.records if layout.record_key(location) not in held]

    def conflict(self, folder: Path, master: Master) -> str | None:
        """Why nothing may be written to the package until someone has decided, as a clause."""
        if lost := self.lost_snapshots(master):
            lacking = f"snapshot {lost[0]}" if len(lost) == 1 else f"snapshots {lost[0]} to {lost[-1]}"
            return f"its {layout.MASTER} does not list {lacking} as committed here"
        held = layout.record_keys_in(folder)
        if any(layout.record_key(path.name) not in held for path in self.spare_withdrawals()):
            return "it lacks a withdrawal that was made here"
        return None

    def update(self, folder: Path, master: Master) -> None:
        """Take note of what is new in a package that has no conflict."""
        known = set(map(layout.record_key, self.records))
        records = [*self.records, *(name for name in layout.records_in(folder) if layout.record_key(name) not in known)]
        spare = {layout.record_key(path.name) for path in self.spare_withdrawals()}
        for path in readable_withdrawals(folder):
            if layout.record_key(path.name) not in spare:
                (self.work_dir / layout.EVENTS).mkdir(parents=True, exist_ok=True)
                durable.replace_file(self.work_dir / layout.EVENTS / path.name, [path.read_bytes()])
        if (digests_of(master), records) != (self.snapshots, self.records) or not self._is_stored:
            self.work_dir.mkdir(parents=True, exist_ok=True)
            if digests_of(master) != self.snapshots or self.spare_master() is None:
                shutil.copyfile(folder / layout.MASTER, self.work_dir / layout.MASTER)
            self._write(digests_of(master), records)

    def clear(self) -> None:
        """Forget all but the withdrawals, which go on keeping their bytes out of the hub."""
        kept = self.work_dir.with_name(FORGOTTEN) / self.work_dir.name / layout.EVENTS
        kept.mkdir(parents=True, exist_ok=True)
        for path in self.spare_withdrawals():
            durable.move(path, kept / path.name)
        if self.snapshots:
            write_checked(kept.with_name(LEDGER_NAME), {"snapshots": self.snapshots[:1], "records": []})
        (self.work_dir / layout.MASTER).unlink(missing_ok=True)
        self._write([], [])

    def _write(self, snapshots: Sequence[str], records: Sequence[str]) -> None:
        self.snapshots = list(snapshots)
        self.records = list(records)
        write_checked(self.work_dir / LEDGER_NAME, {"snapshots": self.snapshots, "records": self.records})
        self._is_stored = True


class PackageConflictError(CrateServerError):
    """A package is not what the hub remembers it to be."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name = name
        self.cause = cause

    def __str__(self) -> str:
        return (
            f"The package {self.name} is not as the hub left it: {self.cause}. Put it back with `crate hub repair "
            f"{self.name} [--from COPY]`, or accept the loss with `crate hub forget {self.name}`."
        )


def digests_of(master: Master) -> list[str]:
    return [summary.mets.sha256 for summary in master.snapshots]


def readable_withdrawals(folder: Path) -> dict[Path, Event]:
    """Of a package, or of a folder that has spare copies in its events/."""
    events = {}
    for path in event_files.event_paths(folder, event_files.WITHDRAWAL):
        with suppress(CrateServerError, OSError):
            events[path] = event_files.read_event(path)
    return events


def withdrawals_of(folder: Path, work_dir: Path | None) -> list[Event]:
    """All of a package's withdrawals. Raises if one cannot be read and has no spare, as its file is then unknown."""
    spare = readable_withdrawals(work_dir) if work_dir else {}
    events = {layout.record_key(path.name): event for path, event in spare.items()}
    for path in event_files.event_paths(folder, event_files.WITHDRAWAL):
        if (key := layout.record_key(path.name)) not in events:
            events[key] = event_files.read_event(path)
    return list(events.values())


def all_withdrawals(hub_folder: Path) -> Iterator[Event]:
    """Of every package that a hub has or had. One may come twice."""
    for pattern in (f"{layout.PACKAGES}/*", f"{layout.WORK}/*", f"{layout.WORK}/{FORGOTTEN}/*"):
        for events in hub_folder.glob(f"{pattern}/{layout.EVENTS}"):
            yield from readable_withdrawals(events.parent).values()


def first_digest(hub_folder: Path, name: str) -> str | None:
    """Of a package's first METS, which tells its history from every other. The package may be damaged or lost."""
    if known := Ledger(hub_folder / layout.WORK / name).snapshots:
        return known[0]
    with suppress(OSError):
        return layout.measure(hub_folder / layout.PACKAGES / name, layout.mets_name(0)).sha256
    return None


def withdrawals_of_history(hub_folder: Path, first: str, *, but: Container[str]) -> list[Event]:
    """From the packages, forgotten ones too, that start with this METS. `but` are names to leave out."""
    names = {path.name for part in (layout.PACKAGES, layout.WORK) for path in (hub_folder / part).glob("*/")}
    events = []
    for name in sorted(names):
        if name not in but and first_digest(hub_folder, name) == first:
            events += withdrawals_of(hub_folder / layout.PACKAGES / name, hub_folder / layout.WORK / name)
    for path in (hub_folder / layout.WORK / FORGOTTEN).glob("*/"):
        if Ledger(path).snapshots == [first]:
            events += readable_withdrawals(path).values()
    return events
