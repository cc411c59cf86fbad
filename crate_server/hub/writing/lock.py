"""One writer for each package."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError
from crate_server.storage.locks import LockHeldError, lock_file


class PackageBusyError(CrateServerError):
    """Another run holds the package."""


@contextmanager
def locked(work_dir: Path) -> Iterator[None]:
    work_dir.mkdir(parents=True, exist_ok=True)
    try:
        lock = lock_file(work_dir / "lock", timeout=0)
    except LockHeldError:
        holder = (work_dir / "lock").read_text(errors="replace")[:300] or "another run"
        raise PackageBusyError(f"The package {work_dir.name} is held by {holder}; wait until it ends.") from None
    with lock as file:
        file.truncate(0)
        file.write(f"process {os.getpid()} on {os.uname().nodename} since {timestamp()}".encode())
        yield
