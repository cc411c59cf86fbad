"""Locks that are never left stale: the system drops a file lock with its holder, and a fork clears thread locks."""

import fcntl
import hashlib
import os
import threading
import time
import weakref
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

_thread_locks: weakref.WeakKeyDictionary[object, AbstractContextManager[bool]] = weakref.WeakKeyDictionary()
os.register_at_fork(after_in_child=_thread_locks.clear)


class LockHeldError(OSError):
    """Another holder kept the lock for the whole timeout."""


def lock_file(path: Path, *, timeout: float | None = None) -> IO[bytes]:
    """Open a file with an exclusive lock, which lasts until it is closed. Without a timeout, wait for the lock."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    deadline = time.monotonic() + (timeout or 0)
    try:
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX if timeout is None else fcntl.LOCK_EX | fcntl.LOCK_NB)
                return open(descriptor, "r+b", buffering=0)
            except BlockingIOError as error:
                if time.monotonic() >= deadline:
                    raise LockHeldError(*error.args) from None
                time.sleep(0.01)
    except BaseException:
        os.close(descriptor)
        raise


def lock_item(folder: Path, item: str = "") -> IO[bytes]:
    """Wait until nobody else works on `item`. Items share a bounded number of lock files, so never nest two."""
    folder.mkdir(parents=True, exist_ok=True)
    return lock_file(folder / f"{hashlib.sha256(item.encode()).hexdigest()[:3]}.lock")


def thread_lock(owner: object) -> AbstractContextManager[bool]:
    """This process's lock for an object. A forked child never finds it held."""
    return _thread_locks.setdefault(owner, threading.Lock())
