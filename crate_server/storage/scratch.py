"""Temporary folders on the file system where their contents will end up."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from crate_server.storage.locks import LockHeldError, lock_file

_PREFIX = ".crate-scratch-"
_GRACE_SECONDS = 60


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Its owner holds a lock on it, so that the next run can tell and delete one that a killed run left."""
    delete_abandoned(parent)
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    try:
        with lock_file(folder / "lock", timeout=0):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def delete_abandoned(parent: Path) -> list[Path]:
    """Delete the scratch folders that killed runs left. Returns those that are in use."""
    in_use = []
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            # One that holds nothing yet may be just about to be locked.
            if folder.stat().st_mtime < time.time() - _GRACE_SECONDS or any(folder.glob("[!l]*")):
                try:
                    with lock_file(folder / "lock", timeout=0):
                        shutil.rmtree(folder)
                except LockHeldError:
                    in_use.append(folder)
    return in_use
