"""Writing so that a crash or a power cut leaves either the old state or the new."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

UNFINISHED_ENDING = ".unfinished"
_REMOVAL_RETRIES = 4


def replace_file(path: Path, chunks: Iterable[bytes]) -> None:
    unfinished = path.with_name(f"{path.name}.{os.urandom(4).hex()}{UNFINISHED_ENDING}")
    try:
        with unfinished.open("xb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        move(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    os.replace(source, target)
    flush(target.parent)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def flush_trees(folder: Path, names: Iterable[str]) -> None:
    """Bring these files and folders of `folder` to the disk: with one call on Linux, elsewhere one by one."""
    import ctypes

    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            if syncfs(descriptor):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(folder))
        finally:
            os.close(descriptor)
        return
    for top in (folder / name for name in names):
        if top.exists():
            for path in (*top.rglob("*"), top, top.parent):
                flush(path)
    flush(folder)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        for _ in range(_REMOVAL_RETRIES):  # A reader may add to a cache while it is deleted.
            with suppress(OSError):
                shutil.rmtree(path)
                return
        if os.path.lexists(path):
            shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
