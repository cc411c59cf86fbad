"""Which tools are installed, at what version, and which of them a file calls for."""

import copy
import hashlib
import os
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from crate_server import __version__
from crate_server.analysis.messages import ToolSpec
from crate_server.analysis.plugin import Command, Function, Plugin, Tool, ToolMissing, Worker
from crate_server.analysis.registry import load_plugin, registered_names
from crate_server.analysis.settings import AnalysisSettings, PluginSettings
from crate_server.analysis.stamps import FileStamp, file_stamp
from crate_server.analysis.version_query import VersionQuery
from crate_server.config.patterns import Pattern
from crate_server.storage.locks import thread_lock

_RECHECK_INTERVAL = 60
_MISSING_RECHECK_INTERVAL = 2
_SCRIPT_SUFFIXES = (".py", ".pl", ".rb", ".js", ".sh", ".jar", ".php", ".awk", ".lua")


@dataclass(frozen=True)
class ToolStatus:
    """Whether a tool can run. `problem` says why not, and `install` gives the command that would fix it."""

    label: str
    version: str | None
    mime: tuple[str, ...]
    problem: str | None = None
    install: str | None = None

    @property
    def healthy(self) -> bool:
        return self.problem is None


class ConfiguredTool:
    """A plugin with its settings and its tool, as they were found at one moment. `tool` is None if it is missing.

    Only what `with_version` returns knows the output of a version command.
    """

    def __init__(
        self, settings: PluginSettings, version_wait: float | None, earlier: "ConfiguredTool | None" = None
    ) -> None:
        self.settings = settings
        plugin = load_plugin(settings.use) if settings.use else Plugin(lambda: _own_tool(settings))
        mime = plugin.mime if settings.mime is None else settings.mime
        self.mime = (mime,) if isinstance(mime, str) else tuple(mime)
        self._paths = None if settings.path is None else list(map(Pattern, settings.path))
        self._timeout = settings.timeout or plugin.timeout
        self._processes = settings.processes or plugin.processes
        self.tool: Tool | None = None
        self.missing: ToolMissing | None = None
        self._version_output: str | None = None
        self._query: VersionQuery | None = None
        self._versioned: ConfiguredTool | None = None
        self.is_known_by_files = False
        self._files: list[str] = []
        self._stamps: dict[str, FileStamp | None] = {}
        self.fingerprint = self._build = ""
        try:
            memory = {"memory": settings.memory} if "memory" in plugin.options else {}
            self.tool = plugin.find(**settings.options, **memory)
            if not isinstance(self.tool, Tool):
                raise TypeError(f"find returned {type(self.tool).__name__}, not a Tool")
            self._examine(self.tool, version_wait, earlier)
        except ToolMissing as missing:
            self.missing = missing
        except Exception as error:
            self.tool = None
            self.missing = ToolMissing(f"its plugin failed ({type(error).__name__}: {error})")
        self._expires = time.monotonic() + (_RECHECK_INTERVAL if self.tool else _MISSING_RECHECK_INTERVAL)

    def is_current(self) -> bool:
        return time.monotonic() < self._expires and self._stamps == {file: file_stamp(file) for file in self._stamps}

    def covers_type(self, media_type: str) -> bool:
        return any(fnmatchcase(media_type, pattern) for pattern in self.mime)

    def covers_path(self, name: str) -> bool:
        return self._paths is None or any(pattern.matches(name) for pattern in self._paths)

    def exec_for(self, media_type: str, output: bytes) -> str:
        if not (tool := self.tool):
            return self.settings.exec
        with suppress(Exception):  # A plugin's fault must not cost the file its other descriptions.
            if tool.exec_of_output and isinstance(named := tool.exec_of_output(output), str):
                return named
        return tool.exec_by_type.get(media_type, tool.exec)

    def version(self) -> str:
        return (self._version_output or "").partition("\n")[0].strip()[:500]

    def with_version(self) -> "ConfiguredTool":
        """The tool with what its version command has said. A copy, since a fingerprint must not change while in use."""
        if not self._query:
            return self
        output = self._query.output()
        versioned = self._versioned
        if not versioned or versioned._version_output != output:
            versioned = copy.copy(self)
            versioned._query = versioned._versioned = None
            versioned._version_output = output
            versioned._identify()
            if self.is_known_by_files and not output:
                # Results that lack the version must not be served once it is known.
                versioned.fingerprint = _digest(self.fingerprint, "no version")
            self._versioned = versioned
        return versioned

    def spec(self) -> ToolSpec:
        assert self.tool
        run = self.tool.run
        return ToolSpec(
            self.fingerprint,
            self._build,
            self.version(),
            type(run).__name__.lower(),
            _words(run),
            str(self.settings.base),
            not isinstance(run, Command) and run.plain_names,
            self._timeout,
            self.settings.max_output,
            self.settings.memory,
            self._processes,
        )

    def status(self) -> ToolStatus:
        if self.missing:
            return ToolStatus(self.settings.label, None, self.mime, str(self.missing), self.missing.install)
        silent = self.tool and isinstance(self.tool.version, Command) and not self.version()
        fault = "has not answered yet" if self._version_output is None else "failed"
        problem = f"its version command {fault}" if silent else None
        return ToolStatus(self.settings.label, self.version() or None, self.mime, problem)

    def _examine(self, tool: Tool, version_wait: float | None, earlier: "ConfiguredTool | None") -> None:
        base = self.settings.base
        self._files = [*map(str, tool.files), *_program_files(tool.run, base)]
        version_files = [str(base / word) for word in tool.version.words] if isinstance(tool.version, Command) else []
        self._stamps = {file: file_stamp(file) for file in self._files + version_files}
        if isinstance(tool.version, Command):
            earlier_query = earlier._query if earlier and earlier._stamps == self._stamps else None
            self._query = VersionQuery(tool.version, self.settings, version_wait, earlier_query)
            # Where a plugin lists the files that make its tool, they tell of an upgrade and no command need be run.
            self.is_known_by_files = bool(self.settings.use and tool.files)
            if not self.is_known_by_files:
                self._query.start()
        else:
            self._version_output = tool.version
        self._identify()

    def _identify(self) -> None:
        assert self.tool
        version = "" if self.is_known_by_files else self._version_output or ""
        stamps = list(map(self._stamps.get, self._files))
        self._build = _digest(__version__, _words(self.tool.run), self.settings.base, self._files, stamps, version)
        options = sorted(self.settings.options.items())
        self.fingerprint = _digest(self._build, self._timeout, self.settings.max_output, self.settings.memory, options)


class Toolbox:
    """The configured tools, each looked for again when it may have changed."""

    def __init__(self, settings: AnalysisSettings, version_wait: float | None) -> None:
        self._version_wait = version_wait
        self._implied = settings.plugins is None
        implied = (PluginSettings(name, use=name) for name in (registered_names() if self._implied else ()))
        self._plugins = settings.plugins or tuple(implied)
        self.has_tools = bool(self._plugins)
        self._tools: list[ConfiguredTool] = []
        for plugin in self._plugins:
            if plugin.use:
                load_plugin(plugin.use)  # Once, before a server forks, and not in each process's first request.

    def configured_tools(self) -> list[ConfiguredTool]:
        """All of them, as they are now. Costs a `stat` for each of their files."""
        with thread_lock(self):
            wait = self._version_wait
            tools = [tool if tool.is_current() else ConfiguredTool(tool.settings, wait, tool) for tool in self._tools]
            self._tools = tools or [ConfiguredTool(plugin, wait) for plugin in self._plugins]
            return self._tools

    def selection(self) -> Callable[[str], list[ConfiguredTool]]:
        """A look-up of the tools for a media type. A missing tool is among them only if the settings ask for it."""
        tools = [configured for configured in self.configured_tools() if configured.tool or not self._implied]
        tools = [tool if tool.is_known_by_files else tool.with_version() for tool in tools]
        return cache(lambda media_type: [tool for tool in tools if tool.covers_type(media_type)])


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


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]
