"""Running a tool on one file. Whatever the tool does, the result is a ToolResult."""

import os
import re
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from crate_server.analysis.child import GroupWatcher, MemoryLimitError, TimeLimitError, ToolProcess, python_command
from crate_server.analysis.messages import AnalysisRequest, ToolResult, ToolSpec
from crate_server.analysis.service.output import hide_root, replace_path
from crate_server.config.sizes import format_size

_START_TIMEOUT = 60
_MAX_RESTART_PAUSE = 300
_MAX_HEADER = 8192
_HEADER = re.compile(rb"(ok|error) (\d{1,18})(?: (.*?))?\r?")
_PLAIN_PATH = re.compile(r"[A-Za-z0-9_./-]+")
_PLAIN_SUFFIX = re.compile(r"(\.[A-Za-z0-9_-]{1,40})?\Z")


class _ProtocolError(Exception):
    """The worker broke the protocol."""


class _ProcessEnded(Exception):
    """The tool's process ended."""


class Runner:
    """Runs one tool: a command for each file, or one worker that it keeps. Not for sharing between threads."""

    def __init__(self, watcher: GroupWatcher) -> None:
        self._watcher = watcher
        self._child: ToolProcess | None = None
        self._build = ""
        self._failed_start: tuple[float, ToolResult] | None = None

    def run(self, spec: ToolSpec, request: AnalysisRequest) -> ToolResult:
        if spec.build != self._build:
            self.stop()
            self._build = spec.build
            self._failed_start = None
        try:
            if spec.kind == "command":
                result = self._run_command(spec, request.path)
            else:
                result = self._start_worker(spec) or self._ask_worker(spec, request)
        except OSError as error:
            self.stop()
            result = ToolResult("error", error=f"{spec.words[0]} could not be run: {error.strerror}.")
        message = result.error and hide_root(os.fsencode(result.error), request.root).decode("utf-8", "replace")
        data = hide_root(result.data, request.root)
        return result._replace(data=data, error=message, version=spec.version, time=int(time.time()))

    def stop(self) -> None:
        if self._child:
            self._child.stop()
            self._child = None

    def _run_command(self, spec: ToolSpec, path: str) -> ToolResult:
        words = [re.sub("%[s%]", lambda mark: path if mark[0] == "%s" else "%", word) for word in spec.words]
        child = self._child = ToolProcess(words, spec.folder, spec.memory, self._watcher)
        child.input.close()
        try:
            if child.read_until(lambda: len(child.output) > spec.max_output, time.monotonic() + spec.timeout):
                return _truncated(child.output, spec)
            if child.exit_status:
                raise _ProcessEnded
            return ToolResult("ok", bytes(child.output))
        except (TimeLimitError, MemoryLimitError, _ProcessEnded) as cause:
            return _failure(cause, child, spec)._replace(data=bytes(child.output[: spec.max_output]))
        finally:
            self.stop()

    def _start_worker(self, spec: ToolSpec) -> ToolResult | None:
        """Returns why there is no worker, or None once one is ready."""
        if self._child and self._child.exit_status is None:
            return None
        self.stop()
        if self._failed_start and time.monotonic() < self._failed_start[0]:
            return self._failed_start[1]
        limit = max(spec.timeout, _START_TIMEOUT)
        # One failure may be a busy machine's, so it is retried at once, with more time.
        if not self._failed_start and not self._try_start(spec, limit):
            return None
        started = time.monotonic()
        failure = self._try_start(spec, 2 * limit)
        # The slower a start fails, the longer the following files are spared the wait.
        now = time.monotonic()
        self._failed_start = (now + min(10 * (now - started), _MAX_RESTART_PAUSE), failure) if failure else None
        return failure

    def _try_start(self, spec: ToolSpec, limit: float) -> ToolResult | None:
        words = spec.words
        if spec.kind == "function":
            words = python_command("crate_server.analysis.service.function_worker", *words)
        child = self._child = ToolProcess(words, spec.folder, spec.memory, self._watcher)
        deadline = time.monotonic() + limit
        try:
            # What comes first is skipped: virtual machines and libraries print banners.
            while _read_line(child, deadline).strip() != b"ready":
                pass
        except (TimeLimitError, MemoryLimitError, _ProcessEnded, _ProtocolError) as cause:
            failure = _failure(cause, child, spec._replace(timeout=limit))
            self.stop()
            return failure._replace(error=f"The worker never said ready. {failure.error}", was_asked=False)
        return None

    def _ask_worker(self, spec: ToolSpec, request: AnalysisRequest) -> ToolResult:
        child = self._child
        assert child
        child.errors.clear()
        with _reachable(request.path, spec.plain_names) as path:
            try:
                with suppress(BrokenPipeError):
                    child.input.write(f"{quote(os.fsencode(path))} {quote(request.media_type, '/+')}\n".encode())
                result = _read_answer(child, spec)
            except (TimeLimitError, MemoryLimitError, _ProcessEnded, _ProtocolError) as cause:
                result = _failure(cause, child, spec)
                self.stop()
        # Output that was left unread would be taken for the next file's.
        if child.output or child.input.closed:
            self.stop()
        if path != request.path:
            name = "./" + quote(os.fsencode(os.path.relpath(request.path, request.root)))
            message = result.error and result.error.replace(path, name)
            result = result._replace(data=replace_path(result.data, path, name), error=message)
        return result


@contextmanager
def _reachable(path: str, plain_names: bool) -> Iterator[str]:
    if not plain_names or _PLAIN_PATH.fullmatch(path):
        yield path
        return
    suffix = _PLAIN_SUFFIX.findall(path)[0]
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, f"subject{suffix}")
        link.symlink_to(path)
        yield str(link)


def _read_line(child: ToolProcess, deadline: float) -> bytes:
    if not child.read_until(lambda: b"\n" in child.output or len(child.output) > _MAX_HEADER, deadline):
        raise _ProcessEnded
    end = child.output.find(b"\n", 0, _MAX_HEADER)
    if end < 0:
        raise _ProtocolError(bytes(child.output[:80]))
    line = bytes(child.output[:end])
    del child.output[: end + 1]
    return line


def _read_answer(child: ToolProcess, spec: ToolSpec) -> ToolResult:
    deadline = time.monotonic() + spec.timeout
    line = _read_line(child, deadline)
    if not (header := _HEADER.fullmatch(line)):
        raise _ProtocolError(line[:80])
    length = int(header[2])
    # A modest excess is read and dropped, which is cheaper than starting a new worker.
    wanted = length if length <= 16 * spec.max_output else spec.max_output
    if not child.read_until(lambda: len(child.output) >= wanted, deadline):
        raise _ProcessEnded
    data = child.output[:wanted]
    del child.output[:wanted]
    if wanted < length:
        child.input.close()
    if header[1] == b"error":
        message = (header[3] or b"The worker gave no reason.").decode("utf-8", "replace")
        return ToolResult("error", bytes(data[: spec.max_output]), message)
    return _truncated(data, spec) if length > spec.max_output else ToolResult("ok", bytes(data))


def _truncated(output: bytearray, spec: ToolSpec) -> ToolResult:
    end = spec.max_output
    while spec.max_output - 3 < end < len(output) and end and output[end] & 0xC0 == 0x80:
        end -= 1  # Half a character would make the whole text binary.
    return ToolResult("truncated", bytes(output[:end]), f"The output was cut at {spec.max_output:,} bytes.")


def _failure(cause: Exception, child: ToolProcess, spec: ToolSpec) -> ToolResult:
    if isinstance(cause, TimeLimitError):
        return ToolResult("timeout", error=f"The tool was stopped after {spec.timeout:g} seconds.")
    if isinstance(cause, MemoryLimitError):
        return ToolResult("error", error=f"The tool was stopped for using over {format_size(spec.memory)} of memory.")
    if isinstance(cause, _ProtocolError):
        return ToolResult("error", error=f"The worker broke the protocol by printing {cause.args[0]!r}.")
    status = child.exit_status or 0
    how = f"exited with status {status}"
    if status < 0:
        how = f"was ended by signal {-status} ({signal.strsignal(-status)})"
    said = child.errors.decode("utf-8", "replace").strip()
    return ToolResult("error", error=f"The tool {how}{': ' + said if said else '.'}", exit=status)
