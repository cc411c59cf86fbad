"""Which tools are installed, at what version, and which of them a file calls for."""

import hashlib
import os
import re
import shutil
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from crate_server import __version__
from crate_server.analysis.child import MemoryLimitError, TimeLimitError, ToolProcess
from crate_server.analysis.messages import ToolSpec
from crate_server.analysis.plugin import Command, Function, Plugin, Tool, ToolMissing, Worker
from crate_server.analysis.registry import load_plugin, registered_names
from crate_server.analysis.settings import AnalysisSettings, PluginSettings
from crate_server.config.patterns import Pattern
from crate_server.storage.locks import thread_lock

_RECHECK_INTERVAL = 60
_MISSING_RECHECK_INTERVAL = 2
_VERSION_TIMEOUT = 30
_SCRIPT_SUFFIXES = (".py", ".pl", ".rb", ".js", ".sh", ".jar", ".php", ".awk", ".lua")
_CLOCK = re.compile(r"\d\d:\d\d:\d\d")


@dataclass(frozen=True)
class ToolStatus:
    """`problem` says why a tool cannot run, and `install` gives the command that would mend it."""

    label: str
    version: str | None
    mime: tuple[str, ...]
    problem: str | None = None
    install: str | None = None

    @property
    def healthy(self) -> bool:
        return self.problem is None


class ConfiguredTool:
    """A plugin with its settings and its tool, as they were found at one moment. `tool` is None if it is missing."""

    def __init__(self, settings: PluginSettings) -> None:
        self.settings, self.label = settings, settings.label
        plugin = load_plugin(settings.use) if settings.use else Plugin(lambda: _own_tool(settings))
        mime = plugin.mime if settings.mime is None else settings.mime
        self.mime = (mime,) if isinstance(mime, str) else tuple(mime)
        self._paths = None if settings.path is None else list(map(Pattern, settings.path))
        self._timeout = settings.timeout or plugin.timeout
        self._processes = settings.processes or plugin.processes
        self.tool: Tool | None = None
        self.missing: ToolMissing | None = None
        self._version_output: str | None = None
        self._watched: list[str] = []
        self._stamps: list[object] = []
        self.fingerprint = self._build = ""
        try:
            memory = {"memory": settings.memory} if "memory" in plugin.options else {}
            self.tool = plugin.find(**settings.options, **memory)
            if not isinstance(self.tool, Tool):
                raise TypeError(f"find returned {type(self.tool).__name__}, not a Tool")
            self._identify(self.tool)
        except ToolMissing as missing:
            self.missing = missing
        except Exception as error:
            self.tool, self.missing = None, ToolMissing(f"its plugin failed ({type(error).__name__}: {error})")
        self._expires = time.monotonic() + (_RECHECK_INTERVAL if self.tool else _MISSING_RECHECK_INTERVAL)

    def is_current(self) -> bool:
        return time.monotonic() < self._expires and _stamps(self._watched) == self._stamps

    def covers(self, name: str) -> bool:
        return self._paths is None or any(pattern.matches(name) for pattern in self._paths)

    def exec_for(self, media_type: str) -> str:
        if self.tool:
            return self.tool.exec_by_type.get(media_type, self.tool.exec)
        return self.settings.exec

    def version(self) -> str:
        return self._ask_version().partition("\n")[0].strip()[:500]

    def recipe(self) -> ToolSpec:
        assert self.tool
        run, settings = self.tool.run, self.settings
        return ToolSpec(
            self.fingerprint,
            self._build,
            self.version(),
            type(run).__name__.lower(),
            _words(run),
            str(settings.base),
            not isinstance(run, Command) and run.plain_names,
            self._timeout,
            settings.max_output,
            settings.memory,
            self._processes,
        )

    def status(self) -> ToolStatus:
        if self.missing:
            return ToolStatus(self.label, None, self.mime, str(self.missing), self.missing.install)
        silent = self.tool and isinstance(self.tool.version, Command) and not self.version()
        problem = "its version command failed" if silent else None
        return ToolStatus(self.label, self.version() or None, self.mime, problem)

    def _identify(self, tool: Tool) -> None:
        base = self.settings.base
        files = [*map(str, tool.files), *_program_files(tool.run, base)]
        version_files = [str(base / word) for word in tool.version.words] if isinstance(tool.version, Command) else []
        self._watched = files + version_files
        self._stamps = _stamps(self._watched)
        # Where a plugin lists the files that make its tool, they tell of an upgrade and no command need be run.
        listed = self.settings.use and tool.files and isinstance(tool.version, Command)
        version = "" if listed else self._ask_version()
        self._build = _digest(__version__, _words(tool.run), base, files, self._stamps[: len(files)], version)
        options = sorted(self.settings.options.items())
        self.fingerprint = _digest(self._build, self._timeout, self.settings.max_output, self.settings.memory, options)

    def _ask_version(self) -> str:
        version = self.tool.version if self.tool else ""
        if isinstance(version, str):
            return version
        with thread_lock(self):
            if self._version_output is None:
                self._version_output = _run_version_command(version, self.settings)
            return self._version_output


class Toolbox:
    def __init__(self, settings: AnalysisSettings) -> None:
        self._implied = settings.plugins is None
        implied = (PluginSettings(name, use=name) for name in (registered_names() if self._implied else ()))
        self._plugins = settings.plugins or tuple(implied)
        self._instruments: list[ConfiguredTool] = []
        for plugin in self._plugins:
            if plugin.use:
                load_plugin(plugin.use)  # Once, before a server forks, and not in each process's first request.

    def instruments(self) -> list[ConfiguredTool]:
        """All of them, as they are now. Costs a `stat` for each of their files."""
        with thread_lock(self):
            if self._instruments:
                self._instruments = [
                    each if each.is_current() else ConfiguredTool(each.settings) for each in self._instruments
                ]
            else:
                self._instruments = list(map(ConfiguredTool, self._plugins))
            return self._instruments

    def selection(self) -> "ToolSelection":
        """Those that give descriptions. A missing tool does so only if the settings ask for it."""
        return ToolSelection([each for each in self.instruments() if each.tool or not self._implied])


class ToolSelection:
    def __init__(self, instruments: list[ConfiguredTool]) -> None:
        self._instruments = instruments
        self._by_type: dict[str, list[ConfiguredTool]] = {}

    def matching(self, media_type: str, name: str) -> list[ConfiguredTool]:
        if media_type not in self._by_type:
            self._by_type[media_type] = [
                each for each in self._instruments if any(fnmatchcase(media_type, pattern) for pattern in each.mime)
            ]
        return [each for each in self._by_type[media_type] if each.covers(name)]


def _own_tool(settings: PluginSettings) -> Tool:
    assert settings.run
    first, *rest = settings.run.words
    program = shutil.which(settings.base / os.path.expanduser(first) if "/" in first else first)
    if not program:
        raise ToolMissing(f"the program {first} is not there or is not executable")
    run = type(settings.run)((os.path.abspath(program), *rest))
    return Tool(run, settings.exec, settings.version or "", settings.files)


def _words(run: Command | Worker | Function) -> list[str]:
    if isinstance(run, Function):
        return [run.function.__module__, run.function.__qualname__, *map(str, run.arguments)]
    return list(map(str, run.words))


def _program_files(run: Command | Worker | Function, base: Path) -> list[str]:
    if isinstance(run, Function):
        return [str(getattr(sys.modules.get(run.function.__module__), "__file__", ""))]
    program, *arguments = _words(run)
    scripts = [str(base / word) for word in arguments if word.endswith(_SCRIPT_SUFFIXES)]
    return [shutil.which(program) or program, *scripts]


def _stamps(files: Iterable[str]) -> list[object]:
    stamps: list[object] = []
    for file in files:
        try:
            status = os.stat(file)
            stamps.append((status.st_ino, status.st_size, status.st_mtime_ns))
        except OSError:
            stamps.append(None)
    return stamps


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def _run_version_command(command: Command, settings: PluginSettings) -> str:
    """What it prints, less any later line with the time of day in it. Empty if it fails."""
    try:
        child = ToolProcess(command.words, settings.base, settings.memory)
    except OSError:
        return ""
    try:
        child.input.close()
        child.read_until(lambda: len(child.output) > 2**16, time.monotonic() + _VERSION_TIMEOUT)
    except (TimeLimitError, MemoryLimitError):
        return ""
    finally:
        child.stop()
    # Many tools give their version on standard error, but what a failing one says there is a complaint.
    said = child.output[: 2**16].strip() or (b"" if child.exit_status else child.errors.strip())
    first, *later = said.decode("utf-8", "replace").split("\n")
    return "\n".join([first, *(line for line in later if not _CLOCK.search(line))])
