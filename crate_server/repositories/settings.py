"""One [repositories.NAME] table of hub.toml."""

import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from crate_server.config.sizes import size_in_bytes
from crate_server.config.user_files import checked_keys, suggestion
from crate_server.config.values import Check, checked, command_words, expecting, flag, seconds, text
from crate_server.errors import UsageError
from crate_server.repositories.credentials import TOKEN_VARIABLE

PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)\}")
PLACEHOLDERS = {
    "reserve": ("collection", "scratch"),
    "put": ("id", "item", "collection", "scratch"),
    "get": ("id", "item", "scratch"),
    "delete": ("id", "scratch"),
}
_COMMON = ("type", "format", "collection", "max_size", "allow_overwrite")
KEYS = {
    "folder": (*_COMMON, "path"),
    "commands": (*_COMMON, "timeout", *PLACEHOLDERS),
    "lrcrud": (*_COMMON, "timeout", "url", "token_env"),
    "sword": (*_COMMON, "timeout", "url", "user", "password_env", "in_progress", "max_upload"),
    "fedora": (*_COMMON, "timeout", "url", "user", "password_env"),
}
_REQUIRED = {
    "commands": ("format", "get"),
    "lrcrud": ("url",),
    "sword": ("format", "url", "user", "password_env"),
    "fedora": ("url",),
}
_FORMATS = {"sword": ("dspace-mets", "eprints"), "fedora": ("fedora",)}
_NAME = re.compile(r"\w[\w.-]{0,49}", re.ASCII)
_MAX_TIMEOUT = 7 * 86400


@dataclass(frozen=True)
class RepositorySettings:
    """One repository's checked settings. `folder` is the store of a folder repository, and where commands run.

    Without `max_size`, a zip may expand as far as it may in an import.
    """

    name: str
    folder: Path
    state_dir: Path
    type: str = "folder"
    format: str = "bagit"
    collection: str | None = None
    max_size: int | None = None
    timeout: float = 3600
    url: str = ""
    user: str | None = None
    password_env: str | None = None
    token_env: str = TOKEN_VARIABLE
    in_progress: bool = False
    commands: Mapping[str, list[str]] = field(default_factory=dict)
    max_upload: int = 2**30
    """The largest request that EPrints takes."""
    allow_overwrite: bool | None = None
    """Unset, a push replaces what it cannot see, with a warning, but not what it sees and cannot keep."""

    @property
    def lock_dir(self) -> Path:
        return self.state_dir / "locks"

    @property
    def transfer_limit(self) -> int:
        return 2**40 if self.max_size is None else self.max_size

    @property
    def address(self) -> str:
        """What tells this repository from others. Its name does not: that may come to mean another server."""
        return self.url or (shlex.join(self.commands["get"]) if self.commands else str(self.folder.resolve()))


def repository_settings(name: str, table: object, hub_folder: Path) -> RepositorySettings:
    where = f"[repositories.{name}] of {hub_folder / 'hub.toml'}"
    if not _NAME.fullmatch(name):
        raise UsageError(f"{name!r} cannot name a repository; use up to 50 ASCII letters, digits, dots and hyphens.")
    if not isinstance(table, dict):
        raise UsageError(f"The repository {name} in hub.toml must be a table, written [repositories.{name}].")
    kind = _checked_type({key.lower(): value for key, value in table.items()}, where)
    given = checked_keys(table, KEYS[kind], where)
    for key in _REQUIRED.get(kind, ()):
        if key not in given:
            raise UsageError(f"{where} needs the setting {key}.")
    values = {
        key: checked(value, _CHECKS.get(key, text), f"{key} in {where}", secret=True) for key, value in given.items()
    }
    values["type"] = kind
    values["format"] = values.get("format", "fedora" if kind == "fedora" else "bagit").lower()
    _check_together(values, where)
    commands = {key: _words(key, values.pop(key), where) for key in PLACEHOLDERS if key in values}
    home = hub_folder / "repositories" / name
    if kind == "folder":
        store = hub_folder / os.path.expanduser(values.pop("path", home))
        return RepositorySettings(name, store, store_state_dir(store), **values)
    return RepositorySettings(name, hub_folder, home, commands=commands, **values)


def store_state_dir(store: Path) -> Path:
    """Within the store, so that a finished item is moved into place and not copied."""
    return store / ".work"


def _checked_type(table: Mapping[str, Any], where: str) -> str:
    for key in table.keys() & {"token", "password"}:
        raise UsageError(f"Take the {key} out of {where}: put it in an environment variable, named by {key}_env.")
    if "type" not in table and table.keys() & {"url", *PLACEHOLDERS}:
        raise UsageError(f"{where} needs the setting type; choose from {', '.join(sorted(KEYS))}.")
    kind = checked(table.get("type", "folder"), text, f"type in {where}").lower()
    if kind not in KEYS:
        raise UsageError(f"Unknown type {kind!r} in {where}; {suggestion(kind, KEYS)}")
    return kind


def _check_together(values: Mapping[str, Any], where: str) -> None:
    formats = _FORMATS.get(values["type"])
    if formats and values["format"] not in formats:
        raise UsageError(f"format in {where} must be {' or '.join(formats)}, not {values['format']!r}.")
    if ("user" in values) != ("password_env" in values):
        raise UsageError(f"{where} needs both user and password_env, or neither.")
    if (values["type"], values["format"]) == ("sword", "eprints"):
        for key in values.keys() & {"collection", "in_progress"}:
            raise UsageError(f"{key} in {where} is for DSpace, not for EPrints; remove it.")
    elif "max_upload" in values:
        raise UsageError(f"max_upload in {where} is for EPrints, not for DSpace; remove it.")


def web_address(value: object) -> str:
    url = text(value)
    try:
        parts = urlsplit(url)
        is_web = parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web or re.search(r"[\s?#]", url) or not url.isprintable():
        raise ValueError("must be an http or https address with no query, such as https://example.org/path")
    if "@" in parts.netloc:
        raise ValueError("must not hold a user or a password; secrets come from the environment")
    return parts._replace(netloc=parts.netloc.lower()).geturl().rstrip("/")


def _timeout(value: object) -> float:
    if not (timeout := seconds(value)) > 0:
        raise ValueError("must be a number of seconds above 0")
    return min(timeout, _MAX_TIMEOUT)


def _words(action: str, line: str, where: str) -> list[str]:
    words = command_words(line, f"{action} in {where}")
    for name in PLACEHOLDER.findall(line):
        if name not in PLACEHOLDERS[action]:
            raise UsageError(f"{action} in {where} cannot use {{{name}}}; {suggestion(name, PLACEHOLDERS[action])}")
    return words


VARIABLE = expecting(
    "the name of an environment variable, in capitals, and not the secret itself",
    lambda value: text(value, r"[A-Z_][A-Z0-9_]*"),
)
_CHECKS: dict[str, Check[Any]] = {
    "url": web_address,
    "token_env": VARIABLE,
    "password_env": VARIABLE,
    "timeout": _timeout,
    "max_size": size_in_bytes,
    "max_upload": size_in_bytes,
    "in_progress": flag,
    "allow_overwrite": flag,
}
