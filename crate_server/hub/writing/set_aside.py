"""Keeping a snapshot that the master does not list, but that may have been committed.

A run that was killed just before its commit leaves the same files as a backup that was taken during one.
"""

import logging
import os
import shutil
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.mets.event_files import Withdrawn
from crate_server.hub.mets.master import is_finished
from crate_server.hub.mets.snapshot_file import read_entries
from crate_server.storage import durable

log = logging.getLogger(__name__)


def aside_dir(work_dir: Path) -> Path:
    """Not in work/, which may be deleted."""
    return work_dir.parent.with_name(layout.SET_ASIDE) / work_dir.name


def set_aside(folder: Path, work_dir: Path, number: int, *, always: bool = False) -> None:
    """Link the snapshot's files into a folder of their own, if its METS was finished, or `always` if it has any."""
    mets = layout.mets_name(number)
    if not (
        any((folder / name).exists() for name in layout.snapshot_names(number))
        if always
        else is_finished(folder / mets)
    ):
        return
    mark = layout.measure(folder, mets).sha256[:8] if (folder / mets).exists() else os.urandom(4).hex()
    target = aside_dir(work_dir) / f"snapshot-{number}-{mark}"
    if not target.exists():
        unfinished = target.with_name(target.name + durable.UNFINISHED_ENDING)
        durable.remove(unfinished)
        unfinished.mkdir(parents=True)
        for name in layout.snapshot_names(number):
            if (folder / name).is_dir():
                shutil.copytree(folder / name, unfinished / name, symlinks=True, copy_function=link_or_copy)
            elif (folder / name).exists():
                link_or_copy(folder / name, unfinished / name)
        durable.flush_trees(unfinished.parent, [unfinished.name])
        durable.move(unfinished, target)
    log.warning(
        "Snapshot %d of %s was written but is not in the master, so it is set aside in %s. If a run was interrupted, "
        "delete that; if a backup was restored, it may be the only copy.",
        *(number, work_dir.name, target),
    )


def destroy_withdrawn(folder: Path, withdrawn: Withdrawn) -> None:
    """In the folder of one snapshot that is in no master. Its METS may know versions that the package never had."""
    for mets in folder.glob(layout.METS_PATTERN):
        try:
            files = [file for _, file in read_entries(mets) if file and withdrawn.covers(file)]
        except CrateServerError:
            log.warning("%s cannot be read, so look there yourself for what was withdrawn.", mets)
            continue
        for stored in (stored for file in files for stored in (file.content, file.crate)):
            layout.resolve(folder, stored.location).unlink(missing_ok=True)


def link_or_copy(source: Path | str, target: Path | str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
