"""A tool's process and all that it starts, held to limits of time and memory."""

import os
import select
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE, Popen, TimeoutExpired

_TICK = 0.05
_MEMORY_CHECK_INTERVAL = 0.5
_KEPT_ERROR_BYTES = 2000

GroupWatcher = Callable[[int], None]
"""Is told a process group's number when it starts, and the negative once it is gone."""


class TimeLimitError(Exception):
    """A tool ran past its deadline."""


class MemoryLimitError(Exception):
    """A tool's processes used more memory than they may."""


class ToolProcess:
    """A running tool. What it has printed collects in `output`, and the last of its standard error in `errors`."""

    def __init__(
        self, words: Sequence[str], folder: str | Path, memory: int, watcher: GroupWatcher = lambda group: None
    ) -> None:
        self._process = Popen(words, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=PIPE, cwd=folder, process_group=0)
        watcher(self._process.pid)
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self.input = self._process.stdin
        self.output = bytearray()
        self.errors = bytearray()
        self._pipes = (self.input, self._process.stdout, self._process.stderr)
        self._open = {self._process.stdout.fileno(): self.output, self._process.stderr.fileno(): self.errors}
        self._poll = select.poll()
        for descriptor in self._open:
            self._poll.register(descriptor, select.POLLIN)
        self._memory = memory
        self._watcher = watcher
        self._memory_checked = time.monotonic()

    @property
    def exit_status(self) -> int | None:
        return self._process.poll()

    def read_until(self, enough: Callable[[], bool], deadline: float) -> bool:
        """Collect output until there is enough (True) or the process has ended (False)."""
        while not enough():
            now = time.monotonic()
            if now > deadline:
                raise TimeLimitError
            if now > self._memory_checked + _MEMORY_CHECK_INTERVAL:
                self._memory_checked = now
                if _group_memory(self._process.pid) > self._memory:
                    raise MemoryLimitError
            # The end of the process counts, not the end of its pipes, which its children may hold open.
            ended = self.exit_status is not None
            if ended:
                kill_group(self._process.pid)
            if not self._read(0 if ended else _TICK) and ended:
                return False
        return True

    def kill(self) -> None:
        """Unlike `stop`, this is safe while another thread reads."""
        kill_group(self._process.pid)
        self._process.kill()

    def stop(self) -> None:
        self.kill()
        self._process.wait()
        self._watcher(-self._process.pid)
        for pipe in self._pipes:
            pipe.close()

    def _read(self, timeout: float) -> bool:
        if not self._open:
            with suppress(TimeoutExpired):
                self._process.wait(timeout)
            return False
        ready = self._poll.poll(timeout * 1000)
        for descriptor, _ in ready:
            if data := os.read(descriptor, 2**16):
                self._open[descriptor] += data
            else:
                self._poll.unregister(descriptor)
                del self._open[descriptor]
        del self.errors[:-_KEPT_ERROR_BYTES]
        return bool(ready)


def kill_group(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def python_command(module: str, *arguments: str) -> list[str]:
    """The command that calls a module's `main(*arguments)` in a new Python with this one's search path."""
    # Under mod_wsgi, sys.executable may be another Python, or Apache itself.
    name = f"python{sys.version_info.major}.{sys.version_info.minor}"
    candidates = (os.path.join(prefix, "bin", name) for prefix in (sys.prefix, sys.base_prefix))
    python = next((path for path in candidates if os.access(path, os.X_OK)), sys.executable)
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
    code = f"import sys; sys.path[:] = sys.argv[1].split(':'); from {module} import main; main(*sys.argv[2:])"
    return [python, "-I", "-X", "utf8", "-c", code, search_path, *arguments]


def process_ids() -> list[int]:
    """None are known on a system without /proc."""
    try:
        return [int(name) for name in os.listdir("/proc") if name.isdigit()]
    except OSError:
        return []


def _group_memory(group: int) -> int:
    pages = 0
    for process in process_ids():
        with suppress(OSError, IndexError):
            if os.getpgid(process) == group:
                pages += int(Path(f"/proc/{process}/statm").read_bytes().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE")
