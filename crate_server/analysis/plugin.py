"""The plugin interface. An entry point in the group `crate_server.plugins` names a `Plugin`; its name is the label."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from crate_server.errors import CrateServerError


class ToolMissing(CrateServerError):
    """A tool is not installed, as a plugin's `find` reports. `install` is the command that would provide it."""

    def __init__(self, reason: str, install: str | None = None) -> None:
        super().__init__(reason)
        self.install = install


class AnalysisFailed(Exception):
    """A failure that a plugin's function raises, to give its description the status `error` and this message."""

    def __init__(self, reason: str, output: bytes = b"") -> None:
        super().__init__(reason)
        self.output = output


@dataclass(frozen=True)
class Command:
    """A process for each file. `%s` in a word becomes the file's absolute path, and `%%` a percent sign."""

    words: Sequence[str]


@dataclass(frozen=True)
class Worker:
    """A long-lived process that speaks the worker protocol.

    With `plain_names`, a file whose path is not plain ASCII is given to it as a link whose path is.
    """

    words: Sequence[str]
    plain_names: bool = False


@dataclass(frozen=True)
class Function:
    """A module-level function that is given the file's path, its media type and then `arguments`.

    It runs in a worker process of its own, where it may keep state, crash or hang. `plain_names` is as for Worker.
    """

    function: Callable[..., str | bytes]
    arguments: Sequence[str] = ()
    plain_names: bool = False


@dataclass(frozen=True)
class Tool:
    """An installed tool. `exec` and `version` go into each description, so they name what really runs.

    A change to any of `files` counts as an upgrade. `exec_by_type` overrides `exec` for some media types.
    `exec_of_output` is for a tool that chooses what to run by the file's content: it reads that from the output, or
    returns None. It runs in the web server.
    """

    run: Command | Worker | Function
    exec: str
    version: str | Command
    files: Sequence[Path] = ()
    exec_by_type: Mapping[str, str] = field(default_factory=dict)
    exec_of_output: Callable[[bytes], str | None] | None = None


@dataclass(frozen=True)
class Plugin:
    """How to find a tool, and which files it is for.

    `find` returns the tool or raises ToolMissing. It runs in the web server, so it must be quick and load no tool.
    Its keywords are those of `options` that the settings give, each a `Path` or a `str`, and `memory` in bytes if that
    is listed. `install`, if there is one, is what `crate tools install` calls; it returns whether it had work to do.
    `mime`, `timeout` and `processes` are defaults for the settings of those names.
    """

    find: Callable[..., Tool]
    mime: Sequence[str] = ("*/*",)
    options: Mapping[str, type] = field(default_factory=dict)
    timeout: float = 30
    processes: int | None = None
    install: Callable[[], bool] | None = None

    @classmethod
    def of_function(
        cls, function: Callable[[Path, str], str | bytes], *, version: str, mime: Sequence[str] = ("*/*",)
    ) -> Self:
        """A plugin that needs nothing but Python."""
        tool = Tool(Function(function), f"Python function {function.__module__}.{function.__qualname__}", version)
        return cls(lambda: tool, mime)
