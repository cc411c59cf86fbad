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
from crate_server.config.sizes import parse_size
from crate_server.config.user_files import checked_keys
from crate_server.errors import UsageError

# The lowest and highest value of each number. Limits given as integers admit only integers.
_NUMBERS: dict[str, tuple[float, float]] = {
    "analysis_workers": (1, 256),
    "analysis_queue": (1, 10_000),
    "analysis_nice": (0, 19),
    "analysis_idle": (0.1, 86_400 * 365),
    "retry_failures": (0.0, 86_400 * 365),
    "timeout": (0.01, 86_400),
    "processes": (1, 256),
}
_SIZES = {"cache_size": (250_000, 2**50), "max_output": (1, 2**24), "memory": (2**24, 2**50)}
ANALYSIS_KEYS = frozenset(
    {"plugin", "cache", "cache_size", "retry_failures", *(key for key in _NUMBERS if key.startswith("analysis_"))}
)
_COMMON_KEYS = ("label", "mime", "path", "timeout", "max_output", "memory", "processes")
_OWN_TOOL_KEYS = ("exec", "worker", "version", "files")
PLUGIN_KEYS = ("use", *_COMMON_KEYS, *_OWN_TOOL_KEYS)
MAX_PLUGINS = 200
_MIME_PATTERN = re.compile(r"[\w*.+!#$&^-]+/[\w*.+!#$&^-]+")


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
    """With `plugins` left as None, every registered plugin whose tool is installed runs."""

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
        elif key == "cache":
            if not isinstance(value, bool):
                raise UsageError(f"cache in {where} must be true or false, not {value!r}.")
            values[key] = value
        else:
            values[key.removeprefix("analysis_")] = _quantity(key, value, where)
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
        table = checked_keys(table, ("use", *_COMMON_KEYS, *options), where)
        values = {"label": name, "use": name, "options": _options(table, options, base, where)}
    else:
        table = checked_keys(table, (*_COMMON_KEYS, *_OWN_TOOL_KEYS), where)
        values = _own_tool(table, base, where)
    for key in _COMMON_KEYS:
        if key in table:
            check = {"label": _text, "mime": _mime_patterns, "path": _texts}.get(key, _quantity)
            values[key] = check(key, table[key], where)
    return PluginSettings(**values)


def _options(table: Mapping[str, Any], kinds: Mapping[str, type], base: Path, where: str) -> dict[str, str | Path]:
    texts = {key: _text(key, table[key], where) for key in kinds if key in table and key not in _COMMON_KEYS}
    return {key: base / os.path.expanduser(text) if kinds[key] is Path else text for key, text in texts.items()}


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
    files = tuple(base / os.path.expanduser(name) for name in _texts("files", table.get("files", ()), where))
    written = table.get("exec") or table["worker"]
    text = written.strip() if isinstance(written, str) else shlex.join(run.words)
    return {"run": run, "exec": text, "version": version, "files": files, "base": base}


def _words(key: str, value: object, where: str) -> tuple[str, ...]:
    if isinstance(value, list | tuple) and value:
        return _texts(key, value, where)
    try:
        words = shlex.split(_text(key, value, where))
    except ValueError as error:
        raise UsageError(f"{key} in {where} cannot be split into words: {str(error).lower()}.") from None
    if operator := next((word for word in words if word in ("|", ">", "<", "&&", "||", "2>&1")), None):
        raise UsageError(f"{key} in {where} has {operator!r}, but no shell runs it; put the pipeline in a script.")
    return tuple(words)


def _text(key: str, value: object, where: str) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise UsageError(f"{key} in {where} must be text in quotes, not {value!r}.")
    return str(value).strip()


def _texts(key: str, value: object, where: str) -> tuple[str, ...]:
    return tuple(_text(key, each, where) for each in (value if isinstance(value, list | tuple) else [value]))


def _mime_patterns(key: str, value: object, where: str) -> tuple[str, ...]:
    patterns = tuple(text.lower() for text in _texts(key, value, where))
    for pattern in patterns:
        if not _MIME_PATTERN.fullmatch(pattern):
            raise UsageError(f'{key} in {where} must hold patterns such as "image/*", not {pattern!r}.')
    return patterns


def _quantity(key: str, value: object, where: str) -> float:
    if key in _SIZES:
        size, (least, most) = parse_size(value, f"{key} in {where}"), _SIZES[key]
        if not least <= size <= most:
            raise UsageError(f"{key} in {where} must be from {least:,} to {most:,} bytes, not {value!r}.")
        return size
    low, high = _NUMBERS[key]
    whole = isinstance(low, int)
    if isinstance(value, bool) or not isinstance(value, int | float) or (whole and isinstance(value, float)):
        kind = "whole number" if whole else "number of seconds"
        raise UsageError(f"{key} in {where} must be a {kind}, without quotes, not {value!r}.")
    if not low <= value <= high:
        raise UsageError(f"{key} in {where} must be from {low:g} to {high:,}, not {value!r}.")
    return value
