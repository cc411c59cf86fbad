"""Replacing the master, and telling a snapshot that never got that far from one that an outdated master lacks."""

import os
from pathlib import Path

from crate_server.hub import layout
from crate_server.hub.ledger import PackageConflictError
from crate_server.hub.mets.master import NEXT_MASTER, is_outdated, master_xml
from crate_server.hub.model import Master
from crate_server.storage import durable


class OutdatedMasterError(PackageConflictError):
    """A snapshot lies in the package that its master does not list."""

    def __str__(self) -> str:
        cure = f"`crate hub repair {self.name}` rebuilds the newer master"
        return f"The {layout.MASTER} of {self.name} {self.cause}; {cure}."


def write_commit_marker(folder: Path) -> None:
    """Call before the next snapshot's METS appears. The marker becomes the master, so the commit itself removes it."""
    (folder / NEXT_MASTER).touch()


def replace_master(folder: Path, master: Master) -> None:
    with (folder / NEXT_MASTER).open("wb") as file:
        file.writelines(master_xml(master))
        file.flush()
        os.fsync(file.fileno())
    durable.move(folder / NEXT_MASTER, folder / layout.MASTER)


def refuse_outdated(folder: Path, snapshot_count: int) -> None:
    if is_outdated(folder, snapshot_count):
        raise OutdatedMasterError(folder.name, f"does not list snapshot {snapshot_count}, which was committed")
