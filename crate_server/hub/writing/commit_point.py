"""Replacing the master, and telling a snapshot that never got that far from one that an outdated master lacks."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.mets.master import NEXT_MASTER, is_outdated, master_xml
from crate_server.hub.model import Master
from crate_server.storage import durable


def write_commit_marker(folder: Path) -> None:
    """Call before the next snapshot's METS appears. The marker becomes the master, so the commit itself removes it."""
    (folder / NEXT_MASTER).touch()


def replace_master(folder: Path, master: Master, work_dir: Path) -> None:
    with (folder / NEXT_MASTER).open("wb") as file:
        file.writelines(master_xml(master))
        file.flush()
        os.fsync(file.fileno())
    durable.move(folder / NEXT_MASTER, folder / layout.MASTER)
    with suppress(OSError):  # A spare, since the master in any backup is soon outdated.
        shutil.copyfile(folder / layout.MASTER, work_dir / layout.MASTER)


def refuse_outdated(folder: Path, snapshot_count: int) -> None:
    if is_outdated(folder, snapshot_count):
        raise CrateServerError(
            f"The {layout.MASTER} of {folder.name} does not list snapshot {snapshot_count}, which was committed; "
            f"restore the newer master, from work/{folder.name}/ or a backup."
        )
