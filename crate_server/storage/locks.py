"""Locks that a forked child never finds held."""

import os
import threading
import weakref
from contextlib import AbstractContextManager

_locks: weakref.WeakKeyDictionary[object, AbstractContextManager[bool]] = weakref.WeakKeyDictionary()
os.register_at_fork(after_in_child=_locks.clear)


def process_lock(owner: object) -> AbstractContextManager[bool]:
    """This process's lock for an object."""
    return _locks.setdefault(owner, threading.Lock())
