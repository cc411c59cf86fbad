"""Running a tool's version command in the background, so that one which hangs need hold nobody up."""

import os
import re
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from subprocess import DEVNULL, PIPE, Popen

from crate_server.analysis.child import GroupWatcher, MemoryLimitError, TimeLimitError, ToolProcess
from crate_server.analysis.plugin import Command
from crate_server.analysis.settings import PluginSettings
from crate_server.storage.locks import thread_lock
from crate_server.storage.threads import in_background

_TIMEOUT = 30
_MAX_OUTPUT = 2**16
_WATCHDOG = 'read -r group && { read -r ended || kill -s KILL -- "-$group"; }'
_CLOCK = re.compile(r"\d\d:\d\d:\d\d")


class VersionQuery:
    """One run of a version command.

    `max_wait` is the seconds from its start for which callers wait, or None for all the time that it may run.
    `earlier` is the last query of the same tool, whose answer stands until this one has its own.
    """

    def __init__(
        self, command: Command, settings: PluginSettings, max_wait: float | None, earlier: "VersionQuery | None"
    ) -> None:
        self._command = command
        self._settings = settings
        self._earlier_output: str | None = earlier._known_output() if earlier else None
        self._max_wait = 0 if max_wait and earlier and earlier._has_hung else max_wait
        self._has_hung: bool = False
        self._answer: Future[str] = Future()
        self._process_id: int | None = None
        self._started = 0.0

    def start(self) -> None:
        with thread_lock(self):
            # A fork does not inherit the thread.
            if self._process_id != os.getpid() and not self._answer.done():
                self._process_id = os.getpid()
                self._started = time.monotonic()
                self._answer = in_background(self._run)

    def output(self) -> str | None:
        """What it prints, less any later line with the time of day. Empty if it fails, and None if not yet known."""
        self.start()
        wait([self._answer], None if self._max_wait is None else self._started + self._max_wait - time.monotonic())
        return self._known_output()

    def _known_output(self) -> str | None:
        return self._answer.result() if self._answer.done() else self._earlier_output

    def _run(self) -> str:
        try:
            with _watchdog() as watcher:
                return self._ask(ToolProcess(self._command.words, self._settings.base, self._settings.memory, watcher))
        except (OSError, ValueError):
            return ""

    def _ask(self, child: ToolProcess) -> str:
        try:
            child.input.close()
            child.read_until(lambda: len(child.output) > _MAX_OUTPUT, time.monotonic() + _TIMEOUT)
        except TimeLimitError:
            self._has_hung = True
            return ""
        except MemoryLimitError:
            return ""
        finally:
            child.stop()
        # Many tools give their version on standard error, but what a failing one says there is a complaint.
        said = child.output[:_MAX_OUTPUT].strip() or (b"" if child.exit_status else child.errors.strip())
        first, *later = said.decode("utf-8", "replace").split("\n")
        return "\n".join([first, *(line for line in later if not _CLOCK.search(line))])


@contextmanager
def _watchdog() -> Iterator[GroupWatcher]:
    """A shell that ends the command if this process ends first, however it does so."""
    shell = Popen(["/bin/sh", "-c", _WATCHDOG], bufsize=0, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, process_group=0)
    with shell:

        def watch(group: int) -> None:
            assert shell.stdin is not None
            shell.stdin.write(b"%d\n" % group)

        try:
            yield watch
        finally:
            shell.kill()
