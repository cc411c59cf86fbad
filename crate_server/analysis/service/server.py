"""The process that runs every tool for all the processes of one server, at low priority.

It listens on a Unix socket. It ends when its last client has gone, when it has been idle, or if the socket is deleted.
A connection starts with one word. `lease` only keeps the service alive. `wait` and `try` are answered with 0, or for
`try` with the seconds to wait if the queue is full; requests follow, and are answered in the same order.
After the last answer, `done` gives up the place in the queue, and the connection may start again with a word.
"""

import json
import os
import queue
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, NoReturn

from crate_server.analysis.cache import ResultCache
from crate_server.analysis.child import kill_group
from crate_server.analysis.messages import ServiceLimits, decode_request, encode
from crate_server.analysis.service.reaper import reap
from crate_server.analysis.service.scheduler import AnalysisJob, Scheduler
from crate_server.analysis.stamps import file_stamp
from crate_server.storage.locks import LockHeldError, lock_file

_FIRST_CLIENT_TIMEOUT = 10
_HEARTBEAT = 2
_RETRY_AFTER = 5
_SOCKET_CHECK_INTERVAL = 0.5
_JobQueue = queue.SimpleQueue[AnalysisJob | None]


def main(socket_path: str, limits_json: str) -> None:
    """Returns at once if there is a service already, and otherwise as soon as the new one listens."""
    address = Path(socket_path)
    limits = ServiceLimits(*json.loads(limits_json))
    os.umask(0o077)
    os.chdir(address.parent)  # A socket's address has room for only a short path.
    try:
        lock = lock_file(address.with_suffix(".lock"), timeout=0)
    except LockHeldError:
        return
    address.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address.name)
    listener.listen(1024)
    bound = file_stamp(address)
    tempfile.tempdir = os.environ["TMPDIR"] = tempfile.mkdtemp(prefix="crate-tools-")
    if os.fork():
        os._exit(0)
    os.dup2(os.open("service.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), sys.stderr.fileno())
    notices, notifier = os.pipe()
    if os.fork():
        listener.close()
        os.close(notifier)
        with lock:  # No successor may start tools before these have ended.
            reap(notices)
            _tidy_up(address, limits, reachable=file_stamp(address) == bound)
    os.close(notices)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If the server ignored it, tools would have no exit status.
    _lower_priority(limits.nice)
    threading.excepthook = _crash
    cache = ResultCache(address.parent, limits.cache_size, limits.retry_failures) if limits.cache_size else None

    def watcher(group: int) -> None:
        try:
            os.write(notifier, b"%d\n" % group)
        except BrokenPipeError:
            kill_group(abs(group))
            os._exit(1)  # The reaper was killed; clients start a whole new service.

    _Service(limits, Scheduler(limits, cache, watcher)).serve(listener, lambda: file_stamp(address) == bound)


def _tidy_up(address: Path, limits: ServiceLimits, *, reachable: bool) -> NoReturn:
    """If the folder was deleted under this service, what is there now belongs to its successor."""
    if reachable:
        address.unlink(missing_ok=True)
        if limits.private:
            shutil.rmtree(address.parent, ignore_errors=True)
    shutil.rmtree(tempfile.gettempdir(), ignore_errors=True)
    os._exit(0)


def _lower_priority(nice: int) -> None:
    with suppress(OSError):
        os.nice(max(0, nice - os.nice(0)))
        if sys.platform == "linux" and nice:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _crash(failure: threading.ExceptHookArgs) -> NoReturn:
    """A lost thread would leave requests waiting for ever, whereas clients replace a lost service."""
    traceback.print_exception(failure.exc_value)
    os._exit(1)


class _Service:
    """Accepts connections, and passes their requests to the scheduler."""

    def __init__(self, limits: ServiceLimits, scheduler: Scheduler) -> None:
        self._limits = limits
        self._scheduler = scheduler
        self._changed = threading.Condition()
        self._clients = 0
        self._waiting = 0
        self._last_active = time.monotonic()

    def serve(self, listener: socket.socket, is_reachable: Callable[[], bool]) -> NoReturn:
        threading.Thread(target=self._accept, args=[listener], daemon=True).start()
        with self._changed:
            self._changed.wait_for(lambda: self._clients, _FIRST_CLIENT_TIMEOUT)
            while self._clients and is_reachable():
                remaining = self._last_active + self._limits.idle - time.monotonic()
                if remaining <= 0 and not self._waiting:
                    break
                self._changed.wait(min(max(remaining, 0.1), _SOCKET_CHECK_INTERVAL))
            os._exit(0)

    def _accept(self, listener: socket.socket) -> None:
        while True:
            connection, _ = listener.accept()
            with self._changed:
                self._clients += 1
                self._changed.notify_all()
            threading.Thread(target=self._handle, args=[connection], daemon=True).start()

    def _handle(self, connection: socket.socket) -> None:
        with suppress(OSError), connection, connection.makefile("rb") as lines:
            while purpose := lines.readline().strip():
                if purpose == b"lease":
                    connection.sendall(b"\n")
                    lines.read()
                elif self._admit(may_refuse=purpose == b"try"):
                    try:
                        self._read_requests(connection, lines)
                    finally:
                        with self._changed:
                            self._waiting -= 1
                            self._last_active = time.monotonic()
                            self._changed.notify_all()
                else:
                    connection.sendall(encode(_RETRY_AFTER))
        with self._changed:
            self._clients -= 1
            self._changed.notify_all()

    def _admit(self, *, may_refuse: bool) -> bool:
        with self._changed:
            # A moment's grace lets a client's last request, which has just ended, make room for its next.
            if may_refuse and not self._changed.wait_for(lambda: self._waiting < self._limits.queue, 0.1):
                return False
            self._waiting += 1
            return True

    def _read_requests(self, connection: socket.socket, lines: IO[bytes]) -> None:
        connection.sendall(encode(0))
        jobs = _JobQueue()
        gone = threading.Event()
        threading.Thread(target=self._answer, args=[connection, jobs, gone], daemon=True).start()
        try:
            for line in lines:
                if line == b"done\n":
                    break
                if line.endswith(b"\n"):
                    jobs.put(self._scheduler.submit(decode_request(line)))
        finally:
            gone.set()
            jobs.put(None)

    def _answer(self, connection: socket.socket, jobs: _JobQueue, gone: threading.Event) -> None:
        """Empty lines tell the client that the service is still at work."""
        while True:
            try:
                job = jobs.get(timeout=_HEARTBEAT)
            except queue.Empty:
                _send(connection, b"\n")
                continue
            if job is None:
                return
            while not gone.is_set() and not job.done.wait(_HEARTBEAT):
                _send(connection, b"\n")
            if not gone.is_set():
                _send(connection, encode([None if job.changed else job.results, job.warning]))
            self._scheduler.release(job)


def _send(connection: socket.socket, data: bytes) -> None:
    with suppress(OSError):
        connection.sendall(data)
