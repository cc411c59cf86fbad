"""Which replica a name, a folder or an s3:// address means, and the [replicas.NAME] tables of hub.toml."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crate_server.config.user_files import checked_keys
from crate_server.config.values import Check, checked, flag, text
from crate_server.errors import UsageError
from crate_server.hub import SETTINGS_NAME, Hub
from crate_server.repositories.settings import VARIABLE, web_address

_S3 = re.compile(r"s3://[a-z0-9][\w.-]{1,254}(/[^?#\s]*)?", re.ASCII | re.IGNORECASE)
_CHECKS: dict[str, Check[Any]] = {
    "to": text,
    "endpoint_url": web_address,
    "region": text,
    "key_env": VARIABLE,
    "secret_env": VARIABLE,
    "after_sites": flag,
}


@dataclass(frozen=True)
class ReplicaSettings:
    """`to` is an absolute folder or an s3:// address. `name` is what the user calls it, and can give again."""

    name: str
    to: str
    endpoint_url: str | None = None
    region: str | None = None
    key_env: str | None = None
    secret_env: str | None = None
    after_sites: bool = False

    @property
    def is_s3(self) -> bool:
        return self.to.startswith("s3://")


def named_replicas(hub: Hub) -> list[ReplicaSettings]:
    return [_named(name, table, hub.folder) for name, table in hub.settings.replicas.items()]


def replica_settings(hub: Hub, given: str) -> ReplicaSettings:
    """A name in hub.toml wins over a folder of that name; `./NAME` is always the folder."""
    if given in hub.settings.replicas:
        return _named(given, hub.settings.replicas[given], hub.folder)
    to = _place(given, Path.cwd())
    return next((named for named in named_replicas(hub) if named.to == to), ReplicaSettings(to, to))


def _named(name: str, table: object, hub_folder: Path) -> ReplicaSettings:
    where = f"[replicas.{name}] of {hub_folder / SETTINGS_NAME}"
    if not isinstance(table, dict):
        raise UsageError(f"The replica {name} in {SETTINGS_NAME} must be a table, written [replicas.{name}].")
    for key in {key.lower() for key in table} & {"key", "secret"}:
        raise UsageError(f"Take the {key} out of {where}: put it in an environment variable, named by {key}_env.")
    given = checked_keys(table, tuple(_CHECKS), where)
    values = {key: checked(value, _CHECKS[key], f"{key} in {where}", secret=True) for key, value in given.items()}
    if "to" not in values:
        raise UsageError(f"{where} needs the setting to: a folder, or an s3:// address.")
    if ("key_env" in values) != ("secret_env" in values):
        raise UsageError(f"{where} needs both key_env and secret_env, or neither.")
    return ReplicaSettings(name, _place(os.fsdecode(values.pop("to").encode()), hub_folder), **values)


def _place(given: str, base: Path) -> str:
    if _S3.fullmatch(given):
        return "s3" + given[2:].rstrip("/")
    if re.match(r"\w+://", given) or not given.strip():
        raise UsageError("A replica is a folder, an address such as s3://bucket/archive, or a name in hub.toml.")
    return os.path.realpath(base / os.path.expanduser(given))
