"""The parent of the analysis service. It outlives the service, even a killed one, to end every tool."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from crate_server.analysis.child import kill_group, process_ids

_PR_SET_CHILD_SUBREAPER = 36
_KILL_TIMEOUT = 10


def reap(notices: int) -> None:
    """Reads the numbers of process groups as they come and go, and once the pipe closes ends those that are left."""
    # With SIGCHLD ignored, adopted processes leave no zombies.
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    _adopt_orphans()
    groups: set[int] = set()
    for group in map(int, os.fdopen(notices)):
        if group > 0:
            groups.add(group)
        else:
            groups.discard(-group)
    for group in groups:
        kill_group(group)
    deadline = time.monotonic() + _KILL_TIMEOUT
    while (children := _living_children()) and time.monotonic() < deadline:
        for child in children:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
        time.sleep(0.005)


def _adopt_orphans() -> None:
    """On Linux, a tool's child that leaves its process group, as a daemon does, then still descends from this one."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _living_children() -> list[int]:
    children = []
    for process in process_ids():
        with suppress(OSError, ValueError):
            state, parent, *_ = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()
            if int(parent) == os.getpid() and state != b"Z":
                children.append(process)
    return children
