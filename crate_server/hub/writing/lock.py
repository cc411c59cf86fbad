"""One writer for each package. The system drops the lock when its holder dies, so none is ever stale."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub.model import timestamp


class PackageBusyError(CrateServerError):
    """Another run holds the package."""


@contextmanager
def locked(work_dir: Path) -> Iterator[None]:
    work_dir.mkdir(parents=True, exist_ok=True)
    with (work_dir / "lock").open("a+b", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            holder = file.read(300).decode(errors="replace") or "another run"
            raise PackageBusyError(f"The package {work_dir.name} is held by {holder}; wait until it ends.") from None
        file.truncate(0)
        file.write(f"process {os.getpid()} on {os.uname().nodename} since {timestamp()}".encode())
        yield
