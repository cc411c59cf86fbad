"""A harvest in a process of its own, which is killed, or finds its disk full, at a chosen step.

A step is the moment before or after a call that touches the disk.
"""

import errno
import multiprocessing
import os
import signal
import sys
from typing import NamedTuple

from crate_server import CrateServerError, Hub
from crate_server.hub.characterisation import Characteriser
from crate_server.hub.writing.update import Update
from tests.support.oai_servers import harvest_site

WRITES = {"write", "writelines", "mkdir", "fsync"}
_DISK_CALLS = WRITES | {"replace", "unlink", "rmdir", "commit"}
_CONTEXT = multiprocessing.get_context("forkserver")


class Step(NamedTuple):
    call: str
    is_before: bool
    from_commit_on: bool


def run_to_step(url, hub_folder, stop_at=None, how="kill"):
    """The exit code, and the steps taken or the error's message."""
    _CONTEXT.set_forkserver_preload([__name__])
    receiving, sending = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_harvest, args=(url, hub_folder, stop_at, how, sending))
    process.start()
    sending.close()
    with receiving:
        try:
            report = receiving.recv()
        except EOFError:
            report = None
    process.join()
    return process.exitcode, report


def _harvest(url, hub_folder, stop_at, how, sending):
    steps = []
    committing = False

    def watch(frame, event, function):
        nonlocal committing
        committing = committing or frame.f_code is Update.commit.__code__
        if event in ("c_call", "c_return") and _touches_disk(function, frame):
            if len(steps) == stop_at and how == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if len(steps) == stop_at:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            steps.append(Step(function.__name__, event == "c_call", committing))

    Characteriser._siegfried = lambda *_: None  # Starting it in each of these processes would take most of the time.
    sys.setprofile(watch)
    try:
        harvest_site(url, Hub(hub_folder))
        report = steps
    except CrateServerError as error:
        report = str(error)
    sys.setprofile(None)
    sending.send(report)


def _touches_disk(function, frame):
    if function.__name__ not in _DISK_CALLS or isinstance(function.__self__, str | bytes):
        return False
    caller = frame.f_globals["__name__"]
    return caller.startswith(
        ("crate_server.hub.", "crate_server.storage.", "crate_server.harvesting.oai.state", "pathlib", "shutil")
    )
