"""Running a tool on one file. Whatever the tool does, the result is a Finding."""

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


class _Broken(Exception):
    """The worker broke the protocol."""


class _Ended(Exception):
    """The worker's process ended."""


class Runner:
    """Runs commands, or keeps one worker. Not for sharing between threads."""

    def __init__(self, watcher: GroupWatcher) -> None:
        self._watcher = watcher
        self._child: ToolProcess | None = None
        self._build = ""
        self._failed_start: tuple[float, ToolResult] | None = None

    def run(self, recipe: ToolSpec, order: AnalysisRequest) -> ToolResult:
        if recipe.build != self._build:
            self.stop()
            self._build, self._failed_start = recipe.build, None
        try:
            if recipe.kind == "command":
                finding = self._run_command(recipe, order.path)
            else:
                finding = self._start_worker(recipe) or self._ask_worker(recipe, order)
        except OSError as error:
            self.stop()
            finding = ToolResult("error", error=f"{recipe.words[0]} could not be run: {error.strerror}.")
        message = finding.error and hide_root(os.fsencode(finding.error), order.root).decode("utf-8", "replace")
        data = hide_root(finding.data, order.root)
        return finding._replace(data=data, error=message, version=recipe.version, time=int(time.time()))

    def stop(self) -> None:
        if self._child:
            self._child.stop()
            self._child = None

    def _run_command(self, recipe: ToolSpec, path: str) -> ToolResult:
        words = [re.sub("%[s%]", lambda mark: path if mark[0] == "%s" else "%", word) for word in recipe.words]
        child = self._child = ToolProcess(words, recipe.folder, recipe.memory, self._watcher)
        child.input.close()
        try:
            if child.read_until(lambda: len(child.output) > recipe.max_output, time.monotonic() + recipe.timeout):
                return _truncated(child.output, recipe)
            if child.exit_status:
                raise _Ended
            return ToolResult("ok", bytes(child.output))
        except (TimeLimitError, MemoryLimitError, _Ended) as cause:
            return _failure(cause, child, recipe)._replace(data=bytes(child.output[: recipe.max_output]))
        finally:
            self.stop()

    def _start_worker(self, recipe: ToolSpec) -> ToolResult | None:
        """Returns why there is no worker, or None once one is ready."""
        if self._child and self._child.exit_status is None:
            return None
        self.stop()
        if self._failed_start and time.monotonic() < self._failed_start[0]:
            return self._failed_start[1]
        words = (
            python_command("crate_server.analysis.service.function_worker", *recipe.words)
            if recipe.kind == "function"
            else recipe.words
        )
        child = self._child = ToolProcess(words, recipe.folder, recipe.memory, self._watcher)
        limit, started = max(recipe.timeout, _START_TIMEOUT), time.monotonic()
        try:
            # What comes first is skipped: virtual machines and libraries print banners.
            while _read_line(child, started + limit).strip() != b"ready":
                pass
        except (TimeLimitError, MemoryLimitError, _Ended, _Broken) as cause:
            failure = _failure(cause, child, recipe._replace(timeout=limit))
            failure = failure._replace(error=f"The worker never said ready. {failure.error}")
            self.stop()
            # The slower a start fails, the longer the following files are spared the wait.
            now = time.monotonic()
            self._failed_start = (now + min(10 * (now - started), _MAX_RESTART_PAUSE), failure)
            return failure
        return None

    def _ask_worker(self, recipe: ToolSpec, order: AnalysisRequest) -> ToolResult:
        child = self._child
        assert child
        child.errors.clear()
        with _reachable(order.path, recipe.plain_names) as path:
            try:
                with suppress(BrokenPipeError):
                    child.input.write(f"{quote(os.fsencode(path))} {quote(order.media_type, '/+')}\n".encode())
                finding = _read_answer(child, recipe)
            except (TimeLimitError, MemoryLimitError, _Ended, _Broken) as cause:
                finding = _failure(cause, child, recipe)
                self.stop()
        # Output that was left unread would be taken for the next file's.
        if child.output or child.input.closed:
            self.stop()
        if path != order.path:
            name = "./" + quote(os.fsencode(os.path.relpath(order.path, order.root)))
            message = finding.error and finding.error.replace(path, name)
            finding = finding._replace(data=replace_path(finding.data, path, name), error=message)
        return finding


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
        raise _Ended
    end = child.output.find(b"\n", 0, _MAX_HEADER)
    if end < 0:
        raise _Broken(bytes(child.output[:80]))
    line = bytes(child.output[:end])
    del child.output[: end + 1]
    return line


def _read_answer(child: ToolProcess, recipe: ToolSpec) -> ToolResult:
    deadline = time.monotonic() + recipe.timeout
    line = _read_line(child, deadline)
    if not (header := _HEADER.fullmatch(line)):
        raise _Broken(line[:80])
    length = int(header[2])
    # A modest excess is read and dropped, which is cheaper than starting a new worker.
    wanted = length if length <= 16 * recipe.max_output else recipe.max_output
    if not child.read_until(lambda: len(child.output) >= wanted, deadline):
        raise _Ended
    data = child.output[:wanted]
    del child.output[:wanted]
    if wanted < length:
        child.input.close()
    if header[1] == b"error":
        message = (header[3] or b"The worker gave no reason.").decode("utf-8", "replace")
        return ToolResult("error", bytes(data[: recipe.max_output]), message)
    return _truncated(data, recipe) if length > recipe.max_output else ToolResult("ok", bytes(data))


def _truncated(output: bytearray, recipe: ToolSpec) -> ToolResult:
    end = recipe.max_output
    while recipe.max_output - 3 < end < len(output) and end and output[end] & 0xC0 == 0x80:
        end -= 1  # Half a character would make the whole text binary.
    return ToolResult("truncated", bytes(output[:end]), f"The output was cut at {recipe.max_output:,} bytes.")


def _failure(cause: Exception, child: ToolProcess, recipe: ToolSpec) -> ToolResult:
    if isinstance(cause, TimeLimitError):
        return ToolResult("timeout", error=f"The tool was stopped after {recipe.timeout:g} seconds.")
    if isinstance(cause, MemoryLimitError):
        return ToolResult("error", error=f"The tool was stopped for using over {format_size(recipe.memory)} of memory.")
    if isinstance(cause, _Broken):
        return ToolResult("error", error=f"The worker broke the protocol by printing {cause.args[0]!r}.")
    status = child.exit_status or 0
    how = (
        f"was ended by signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exited with status {status}"
    )
    said = child.errors.decode("utf-8", "replace").strip()
    return ToolResult("error", error=f"The tool {how}{': ' + said if said else '.'}", exit=status)
