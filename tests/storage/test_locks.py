import os
import time

import pytest

from crate_server.storage.locks import LockHeldError, lock_file
from crate_server.storage.threads import in_background


def test_a_held_lock_is_refused_after_the_timeout_and_free_once_closed(tmp_path):
    with lock_file(tmp_path / "lock"):
        descriptors = len(os.listdir("/dev/fd"))
        started = time.monotonic()
        with pytest.raises(LockHeldError):
            lock_file(tmp_path / "lock", timeout=0.1)
        assert time.monotonic() - started >= 0.1
        assert len(os.listdir("/dev/fd")) <= descriptors
    with lock_file(tmp_path / "lock", timeout=0) as again:
        assert not again.closed


def test_without_a_timeout_it_waits_for_the_holder(tmp_path):
    with lock_file(tmp_path / "lock"):
        waiter = in_background(lambda: lock_file(tmp_path / "lock"))
        with pytest.raises(TimeoutError):
            waiter.result(0.1)
    waiter.result(30).close()


def test_a_link_in_the_locks_place_is_not_followed(tmp_path):
    (tmp_path / "lock").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(OSError, match="symbolic links"):
        lock_file(tmp_path / "lock")
    assert not (tmp_path / "elsewhere").exists()
