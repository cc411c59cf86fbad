"""Which tools run on which files, and within what limits."""

import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from crate_server.analysis.plugin import Command, Worker
from crate_server.analysis.registry import load_plugin, registered_name
from crate_server.config.sizes import size_in_bytes
from crate_server.config.user_files import checked_keys
from crate_server.config.values import (
    Check,
    between,
    checked,
    command_words,
    expecting,
    flag,
    list_of,
    seconds,
    text,
    whole_number,
)
from crate_server.errors import UsageError

_MIME_PATTERN = re.compile(r"[\w*.+!#$&^-]+/[\w*.+!#$&^-]+")
_YEAR = 365 * 86_400
_CHECKS: dict[str, Check[Any]] = {
    "cache": flag,
    "cache_size": between(250_000, 2**50, size_in_bytes, "bytes"),
    "retry_failures": between(0, _YEAR, seconds),
    "analysis_workers": between(1, 256, whole_number),
    "analysis_queue": between(1, 10_000, whole_number),
    "analysis_nice": between(0, 19, whole_number),
    "analysis_idle": between(0.1, _YEAR, seconds),
}
_PLUGIN_CHECKS: dict[str, Check[Any]] = {
    "label": text,
    "mime": expecting('patterns such as "image/*"', list_of(lambda value: text(value, _MIME_PATTERN).lower())),
    "path": list_of(text),
    "timeout": between(0.01, 86_400, seconds),
    "max_output": between(1, 2**24, size_in_bytes, "bytes"),
    "memory": between(2**24, 2**50, size_in_bytes, "bytes"),
    "processes": between(1, 256, whole_number),
}
ANALYSIS_KEYS = frozenset({"plugin", *_CHECKS})
_OWN_TOOL_KEYS = ("exec", "worker", "version", "files")
PLUGIN_KEYS = ("use", *_PLUGIN_CHECKS, *_OWN_TOOL_KEYS)
MAX_PLUGINS = 200


@dataclass(frozen=True)
class PluginSettings:
    """One [[plugin]] table: a registered plugin (`use`), or a program of the user's (`run`) that starts in `base`.

    `exec` is that program's command as it was written. None stands for the plugin's own default.
    """

    label: str
    use: str | None = None
    options: Mapping[str, str | Path] = field(default_factory=dict)
    run: Command | Worker | None = None
    exec: str = ""
    version: Command | None = None
    files: tuple[Path, ...] = ()
    base: Path = Path("/")
    mime: tuple[str, ...] | None = None
    path: tuple[str, ...] | None = None
    timeout: float | None = None
    max_output: int = 2**20
    memory: int = 2**30
    processes: int | None = None


@dataclass(frozen=True)
class AnalysisSettings:
    """The settings of an Analyser. With `plugins` left as None, every plugin whose tool is installed runs."""

    plugins: tuple[PluginSettings, ...] | None = None
    cache: bool = True
    cache_size: int = 2**30
    retry_failures: float = 600
    workers: int = max(2, min(8, os.cpu_count() or 1))
    queue: int = 32
    idle: float = 300
    nice: int = 10

    @classmethod
    def only(cls, *names: str, cache: bool = True) -> Self:
        """Just these registered plugins. One that is not installed gives descriptions that say so."""
        return cls(tuple(PluginSettings(name, use=name) for name in map(registered_name, names)), cache)


def analysis_settings(table: Mapping[str, Any], base: Path, where: str = "the settings") -> AnalysisSettings:
    """Check a table of ANALYSIS_KEYS. Relative paths start at `base`; `where` names the table in errors."""
    values: dict[str, Any] = {}
    for key, value in checked_keys(table, ANALYSIS_KEYS, where).items():
        if key == "plugin":
            values["plugins"] = _plugins(value, base.absolute(), where)
        else:
            values[key.removeprefix("analysis_")] = checked(value, _CHECKS[key], f"{key} in {where}")
    return AnalysisSettings(**values)


def _plugins(tables: object, base: Path, where: str) -> tuple[PluginSettings, ...]:
    if not isinstance(tables, list | tuple) or not all(isinstance(table, Mapping | str) for table in tables):
        raise UsageError(f"plugin in {where} must be a list of tables; start each with [[plugin]], in double brackets.")
    if len(tables) > MAX_PLUGINS:
        raise UsageError(f"There are more than {MAX_PLUGINS} plugins in {where}; remove some.")
    return tuple(
        _plugin({"use": table} if isinstance(table, str) else table, base, f"plugin {number} of {where}")
        for number, table in enumerate(tables, 1)
    )


def _plugin(table: Mapping[str, Any], base: Path, where: str) -> PluginSettings:
    kinds = [key for key in table if key.lower() in ("use", "exec", "worker")]
    if len(kinds) != 1:
        checked_keys(table, PLUGIN_KEYS, where)
        raise UsageError(f"Give exactly one of use, exec and worker in {where}.")
    values: dict[str, Any]
    if kinds[0].lower() == "use":
        name = registered_name(_text("use", table[kinds[0]], where), where)
        options = load_plugin(name).options
        table = checked_keys(table, ("use", *_PLUGIN_CHECKS, *options), where)
        values = {"label": name, "use": name, "options": _options(table, options, base, where)}
    else:
        table = checked_keys(table, (*_PLUGIN_CHECKS, *_OWN_TOOL_KEYS), where)
        values = _own_tool(table, base, where)
    for key, check in _PLUGIN_CHECKS.items():
        if key in table:
            values[key] = checked(table[key], check, f"{key} in {where}")
    return PluginSettings(**values)


def _options(table: Mapping[str, Any], kinds: Mapping[str, type], base: Path, where: str) -> dict[str, str | Path]:
    texts = {key: _text(key, table[key], where) for key in kinds if key in table and key not in _PLUGIN_CHECKS}
    return {key: base / os.path.expanduser(given) if kinds[key] is Path else given for key, given in texts.items()}


def _own_tool(table: Mapping[str, Any], base: Path, where: str) -> dict[str, Any]:
    if "label" not in table:
        raise UsageError(f"There is no label in {where}; add one that names the tool.")
    run: Command | Worker
    if "exec" in table:
        run = Command(_words("exec", table["exec"], where))
        if not any("%s" in word.replace("%%", "") for word in run.words[1:]):
            raise UsageError(f"exec in {where} has no %s after the program; put it where the file's name goes.")
    else:
        run = Worker(_words("worker", table["worker"], where))
    version = Command(_words("version", table["version"], where)) if "version" in table else None
    names = checked(table.get("files", ()), list_of(text), f"files in {where}")
    files = tuple(base / os.path.expanduser(name) for name in names)
    written = table.get("exec") or table["worker"]
    command = written.strip() if isinstance(written, str) else shlex.join(run.words)
    return {"run": run, "exec": command, "version": version, "files": files, "base": base}


def _words(key: str, value: object, where: str) -> tuple[str, ...]:
    if isinstance(value, list | tuple) and value:
        return checked(value, list_of(text), f"{key} in {where}")
    words = command_words(_text(key, value, where), f"{key} in {where}")
    if operator := next((word for word in words if word in ("|", ">", "<", "&&", "||", "2>&1")), None):
        raise UsageError(f"{key} in {where} has {operator!r}, but no shell runs it; put the pipeline in a script.")
    return tuple(words)


def _text(key: str, value: object, where: str) -> str:
    return checked(value, text, f"{key} in {where}")
