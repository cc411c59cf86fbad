"""The rules of migration: the stock ones, and those in the [migration] table of hub.toml."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from crate_server.config.sizes import size_in_bytes
from crate_server.config.user_files import checked_keys, suggestion
from crate_server.config.values import Check, between, checked, command_words, expecting, list_of, seconds, text
from crate_server.errors import UsageError
from crate_server.hub import SCREENSHOT_RULE, SETTINGS_NAME, Hub

_NAME = r"[a-z0-9][a-z0-9_-]{0,39}"
_TYPE = r"[A-Za-z0-9][\w.+-]*/"
_LIMITS: dict[str, Check[Any]] = {
    "timeout": between(1, 10**7, seconds, "seconds"),
    "memory": between(2**24, 2**50, size_in_bytes, "bytes"),
}
_SELECTION: dict[str, Check[Any]] = {
    "types": expecting(
        'media types such as ["image/png", "video/*"]', list_of(lambda one: text(one, _TYPE + r"([\w.+-]+|\*)").lower())
    ),
    "formats": expecting(
        'PRONOM identifiers such as ["fmt/199"]', list_of(lambda one: text(one, r"(?i)(x-)?fmt/\d+").lower())
    ),
}
_COMMANDS: dict[str, Check[Any]] = {
    "command": text,
    "extension": expecting(
        'an extension such as ".mkv"', lambda one: "." + text(one, r"\.?[A-Za-z0-9]{1,10}").lstrip(".")
    ),
    "media_type": expecting(
        'a media type such as "video/x-matroska"', lambda one: text(one, _TYPE + r"[\w.+-]+").lower()
    ),
    "check": text,
    "compare": text,
    "version": text,
    "notes": expecting("a sentence in quotes, or a list of them", list_of(text)),
}
_PLACEHOLDERS = {
    "command": (("{input}",), ("{output}", "{output_folder}")),
    "check": (("{output}",),),
    "compare": (("{file}",),),
    "version": (),
}
"""For each command line, the groups of placeholders of which it needs one."""
_EXTRA = ("glymur", "imagecodecs", "packaging", "tifffile")
KEYS = ("agency", *_LIMITS, "rules")
RULE_KEYS = (*_SELECTION, *_COMMANDS, *_LIMITS)


@dataclass(frozen=True)
class Commands:
    """The command lines of a user's rule, with their placeholders, and what they make."""

    command: str
    extension: str
    media_type: str
    check: str | None = None
    compare: str | None = None
    version: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def settings(self) -> tuple[tuple[str, str], ...]:
        lines = {"command": self.command, "check": self.check, "compare": self.compare}
        return tuple((name, line) for name, line in lines.items() if line)


@dataclass(frozen=True)
class Rule:
    """Which files to convert, and how: with a stock `function`, as module:name, or with a user's `commands`."""

    name: str
    types: tuple[str, ...] = ()
    formats: tuple[str, ...] = ()
    function: str | None = None
    """Takes an Original and an empty folder, and writes only there. It gives a Converted or raises ConversionError."""
    commands: Commands | None = None
    timeout: float = 3600
    memory: int = 4 * 2**30
    agency: str | None = None


def _puids(fmt: tuple[int, ...], x_fmt: tuple[int, ...]) -> tuple[str, ...]:
    return (*(f"fmt/{number}" for number in fmt), *(f"x-fmt/{number}" for number in x_fmt))


STOCK_RULES = (
    Rule(
        "tiff-to-jp2",
        ("image/tiff", "image/tif", "image/x-tiff"),
        _puids((7, 8, 9, 10, 153, 154, 155, 156, 353, 898), (387, 388, 399)),  # BigTIFF is identified as fmt/898.
        "crate_server.migration.images.tiff_to_jp2:tiff_to_jp2",
    ),
    Rule(
        "jpeg-to-tiff",
        ("image/jpeg", "image/jpg", "image/pjpeg"),
        _puids((41, 42, 43, 44, 112, 645, 1507), (390, 391, 398)),
        "crate_server.migration.images.jpeg_to_tiff:jpeg_to_tiff",
    ),
)


def read_rules(hub: Hub) -> dict[str, Rule]:
    """Every rule by its name. Raises UsageError for a wrong setting."""
    path = hub.folder / SETTINGS_NAME
    where = f"[migration] of {path}"
    table = checked_keys(hub.settings.migration, KEYS, where)
    common = _values(table, {"agency": text, **_LIMITS}, where)
    rules = {rule.name: replace(rule, **common) for rule in STOCK_RULES}
    tables = table.get("rules", {})
    if not isinstance(tables, dict) or not all(isinstance(own, dict) for own in tables.values()):
        raise UsageError(f"Each rule in {path} must be a table of its own, written [migration.rules.NAME].")
    name_check = expecting("up to 40 letters, digits and hyphens", lambda name: text(name.lower(), _NAME))
    for given, own in tables.items():
        name = checked(given, name_check, f"The name of a rule in {path}")
        if name in (*rules, SCREENSHOT_RULE):  # A crawl's screenshots are known by that name.
            raise UsageError(f"There is already a rule {name!r}; give the one in {path} another name.")
        rules[name] = _user_rule(replace(Rule(name), **common), own, f"[migration.rules.{given}] of {path}")
    return rules


def rule_named(hub: Hub, name: str) -> Rule:
    rules = read_rules(hub)
    if name.lower() not in rules:
        raise UsageError(f"There is no rule {name!r}; {suggestion(name, rules)}")
    return rules[name.lower()]


def check_installed(rule: Rule, hub_folder: Path) -> None:
    """Raises UsageError unless this machine has what the rule runs."""
    if rule.commands is None:
        if missing := [module for module in _EXTRA if find_spec(module) is None]:
            cure = "install the extra with `pip install 'crate-server[migrate]'`"
            raise UsageError(f"The rule {rule.name} needs {', '.join(missing)}; {cure}.")
        return
    for key in _PLACEHOLDERS:
        if (line := getattr(rule.commands, key)) is None:
            continue
        program = command_words(line, key)[0]
        if not shutil.which(hub_folder / program if os.sep in program else program):
            raise UsageError(f"The {key} of the rule {rule.name} runs {program}, which is missing or not executable.")


def _user_rule(rule: Rule, table: Mapping[str, Any], where: str) -> Rule:
    table = checked_keys(table, RULE_KEYS, where)
    if missing := [key for key in ("command", "extension", "media_type") if key not in table]:
        raise UsageError(f"{where} lacks {' and '.join(missing)}.")
    values = _values(table, _COMMANDS, where)
    for key in filter(values.__contains__, _PLACEHOLDERS):
        values[key] = values[key].replace("\N{NO-BREAK SPACE}", " ")  # As in a command that was copied from a web page.
        _check_line(values[key], _PLACEHOLDERS[key], f"{key} in {where}")
    rule = replace(rule, commands=Commands(**values), **_values(table, _SELECTION | _LIMITS, where))
    if not (rule.types or rule.formats):
        raise UsageError(f"{where} selects no file; give types, formats or both.")
    return rule


def _check_line(line: str, needed: tuple[tuple[str, ...], ...], name: str) -> None:
    """A check that is not given the result could never fail."""
    words = command_words(line, name)
    if operator := next((word for word in words if word in ("|", "||", "&&", ">", ">>", "<", "2>&1")), None):
        raise UsageError(f"{name} has {operator}, but is not run by a shell; put it in a script, and name that.")
    for choices in needed:
        if not any(placeholder in line for placeholder in choices):
            raise UsageError(f"{name} must have {' or '.join(choices)} in it.")


def _values(table: Mapping[str, Any], checks: Mapping[str, Check[Any]], where: str) -> dict[str, Any]:
    return {key: checked(table[key], check, f"{key} in {where}") for key, check in checks.items() if key in table}
