"""Locks that threads and processes wait for, and that a killed one does not leave in the way."""

import fcntl
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def turn(folder: Path, subject: str = "") -> Iterator[None]:
    """Wait until nobody else works on `subject`. Subjects share a bounded number of lock files, so never nest two."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{hashlib.sha256(subject.encode()).hexdigest()[:3]}.lock").open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
