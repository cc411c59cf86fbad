"""Finding or starting the analysis service, and talking to it."""

import hashlib
import json
import logging
import os
import select
import socket
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, TimeoutExpired, run

from crate_server import __version__
from crate_server.analysis.child import python_command
from crate_server.analysis.messages import AnalysisRequest, ServiceLimits, ToolResult, decode_results, encode
from crate_server.analysis.stamps import file_stamp
from crate_server.analysis.subject import Busy
from crate_server.storage.locks import thread_lock

_START_TIMEOUT = 60
_SILENCE_TIMEOUT = 120
_MAX_ADDRESS = 100

log = logging.getLogger(__name__)


class _Channel:
    """A connection to the service, for one session at a time."""

    def __init__(self, address: Path) -> None:
        self.socket = _connected(address)
        self.lines = self.socket.makefile("rb")
        self._address = address
        self._stamp = file_stamp(address)
        self._owner = os.getpid()

    def is_reusable(self) -> bool:
        """Not after a fork, nor if the service has ended or lost its socket."""
        ending = select.poll()
        ending.register(self.socket, select.POLLIN)
        return self._owner == os.getpid() and not ending.poll(0) and file_stamp(self._address) == self._stamp

    def close(self) -> None:
        if self._owner == os.getpid():
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)  # A forked child may hold it open too.
        self.lines.close()
        self.socket.close()


class ServiceLink:
    """A lease on the service. Processes with the same folder, limits and Python share one, until the last ends."""

    def __init__(self, folder: Path | None, limits: ServiceLimits) -> None:
        self._folder = folder
        self._limits = limits
        self._private_name = f"crate-analysis-{os.urandom(8).hex()}"
        self._python = python_command("crate_server.analysis.service.server")
        self._name = hashlib.sha256(encode([__version__, limits, self._python])).hexdigest()[:12]
        self._lease: socket.socket | None = None
        self._spare: _Channel | None = None
        self._warned: set[str] = set()

    def connect(self) -> _Channel:
        """Raises OSError if there is no service and none can be started."""
        with thread_lock(self):
            spare, self._spare = self._spare, None
            if spare and spare.is_reusable():
                return spare
            if spare:
                spare.close()
            deadline = time.monotonic() + _START_TIMEOUT
            started = False
            while True:
                address, limits = self._place()
                try:
                    # The new lease comes first, so that the service is never without a client.
                    old, self._lease = self._lease, _leased(address)
                    if old:
                        old.close()
                    return _Channel(address)
                except (FileNotFoundError, ConnectionError):
                    if time.monotonic() > deadline:
                        raise
                if started:
                    time.sleep(0.05)
                self._start(address, limits)
                started = True

    def keep(self, channel: _Channel) -> None:
        """Hold a channel for the next session, since connecting costs more than a quick tool's work on a file."""
        with thread_lock(self):
            if self._lease and not self._spare:
                self._spare = channel
            else:
                channel.close()

    def close(self) -> None:
        with thread_lock(self):
            if self._spare:
                self._spare.close()
            if self._lease:
                self._lease.close()
            self._spare = self._lease = None

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)

    def _place(self) -> tuple[Path, ServiceLimits]:
        if self._folder:
            try:
                return _own_folder(self._folder) / f"{self._name}.socket", self._limits
            except OSError as error:
                self.warn_once(f"Cannot use {self._folder} ({error.strerror}), so analyses are not cached.")
        folder = _own_folder(Path(tempfile.gettempdir(), self._private_name))
        return folder / "service.socket", self._limits._replace(cache_size=0, private=True)

    def _start(self, address: Path, limits: ServiceLimits) -> None:
        words = [*self._python, str(address), json.dumps(limits)]
        try:
            result = run(words, stdin=DEVNULL, stdout=DEVNULL, stderr=PIPE, process_group=0, timeout=_START_TIMEOUT)
        except TimeoutExpired:
            raise TimeoutError("it did not start in time") from None
        # A private folder may just have been deleted by the service that went before.
        if result.returncode and address.parent.exists():
            raise OSError(result.stderr.decode("utf-8", "replace").strip().rpartition("\n")[2] or "it did not start")


class ServiceSession:
    """A series of requests, answered in order. If the service is lost, they go to a new one, once for each answer."""

    def __init__(self, link: ServiceLink, *, may_refuse: bool) -> None:
        self._link = link
        self.may_refuse = may_refuse
        self._unanswered: deque[AnalysisRequest] = deque()
        self._channel: _Channel | None = None

    def __len__(self) -> int:
        return len(self._unanswered)

    def send(self, request: AnalysisRequest) -> None:
        self._unanswered.append(request)
        try:
            if self._channel:
                self._channel.socket.sendall(encode(request))
            elif len(self._unanswered) == 1:
                self._open()
        except OSError:
            self.close()

    def receive(self) -> dict[str, ToolResult] | None:
        """The results for the oldest request, or None if its file changed."""
        try:
            for _ in range(2):
                try:
                    if not self._channel:
                        self._open()
                    results, warning = json.loads(self._read_line())
                except OSError as error:
                    self.close()
                    message = f"The analysis service failed: {error.strerror or error}."
                    continue
                if warning:
                    self._link.warn_once(warning)
                return None if results is None else decode_results(results)
            self._link.warn_once(message)
            failure = ToolResult("error", error="The analysis service failed.", time=int(time.time()))
            return {spec.fingerprint: failure._replace(version=spec.version) for spec in self._unanswered[0].specs}
        finally:
            self._unanswered.popleft()

    def release(self) -> None:
        """Give up the place in the queue, once every request is answered."""
        if self._channel:
            with suppress(OSError):
                self._channel.socket.sendall(b"done\n")
                self._link.keep(self._channel)
                self._channel = None
        self.close()

    def close(self) -> None:
        if self._channel:
            self._channel.close()
            self._channel = None

    def _open(self) -> None:
        channel = self._channel = self._link.connect()
        requests = b"".join(map(encode, self._unanswered))
        # Requests that cannot be refused need not wait for their admission.
        channel.socket.sendall(b"try\n" if self.may_refuse else b"wait\n" + requests)
        if retry_after := int(self._read_line()):
            self.close()
            raise Busy(retry_after)
        if self.may_refuse:
            channel.socket.sendall(requests)

    def _read_line(self) -> bytes:
        assert self._channel
        while (line := self._channel.lines.readline()) == b"\n":
            pass
        if not line.endswith(b"\n"):
            raise ConnectionError("it ended unexpectedly")
        return line


def _own_folder(folder: Path) -> Path:
    """Whoever can reach the socket can run commands as this user, so nobody else may."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.geteuid():
        raise PermissionError(0, "it belongs to another user")
    if status.st_mode & 0o077:
        folder.chmod(0o700)
    return folder


def _leased(address: Path) -> socket.socket:
    """A service that is just ending still accepts connections, but does not answer."""
    lease = _connected(address)
    try:
        lease.sendall(b"lease\n")
        if not lease.recv(1):
            raise ConnectionError("it is ending")
    except OSError:
        lease.close()
        raise
    return lease


def _connected(address: Path) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    try:
        with _short_path(address) as path:
            connection.connect(path)
    except OSError:
        connection.close()
        raise
    connection.settimeout(_SILENCE_TIMEOUT)
    return connection


@contextmanager
def _short_path(address: Path) -> Iterator[str]:
    if len(os.fsencode(address)) <= _MAX_ADDRESS:
        yield str(address)
        return
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.symlink(address, f"{folder}/socket")
        yield f"{folder}/socket"
