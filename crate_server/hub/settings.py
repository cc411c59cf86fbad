"""hub.toml."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crate_server.config.user_files import checked_keys, parse_toml, read_text
from crate_server.config.values import Check, any_text, checked, expecting, list_of, text
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub.mets.profile import FORMAT, FORMATS
from crate_server.hub.model import Metadata

SETTINGS_NAME = "hub.toml"
KEYS = ("format", "signing_key", "defaults", "analysis", "repositories", "replicas", "migration")
METADATA_KEYS = ("title", "description", "creator", "rights", "subjects", "language")
_TEXTS = expecting("text in quotes, or a list of such texts", list_of(any_text))


@dataclass(frozen=True)
class HubSettings:
    """The tables of hub.toml. All but `defaults` are checked by those who use them."""

    defaults: Metadata = field(default_factory=Metadata)
    analysis: Mapping[str, Any] = field(default_factory=dict)
    repositories: Mapping[str, Any] = field(default_factory=dict)
    replicas: Mapping[str, Any] = field(default_factory=dict)
    signing_key: Path | None = None
    migration: Mapping[str, Any] = field(default_factory=dict)


def read_settings(hub_folder: Path) -> HubSettings:
    path = hub_folder / SETTINGS_NAME
    if not path.exists():
        return HubSettings()
    table = parse_toml(read_text(path), str(path))
    # The format is judged first, because a newer one may have keys that we do not know.
    found = next((value for key, value in table.items() if key.lower() == "format"), FORMAT)
    if isinstance(found, int) and found > FORMAT:
        raise CrateServerError(f"The hub {hub_folder} has format {found}, newer than {FORMAT}; upgrade crate-server.")
    if found not in FORMATS:
        raise UsageError(f"format in {path} must be {' or '.join(map(str, FORMATS))}, not {found!r}.")
    table = checked_keys(table, KEYS, str(path))
    for key in KEYS[2:]:
        if not isinstance(table.setdefault(key, {}), dict):
            raise UsageError(f"{key} in {path} must be a table, written [{key}].")
    where = f"[defaults] of {path}"
    defaults = metadata_from(checked_keys(table["defaults"], METADATA_KEYS, where), where)
    key_name = (
        checked(table["signing_key"], text, f"signing_key in {path}", secret=True) if "signing_key" in table else None
    )
    signing_key = hub_folder / os.path.expanduser(key_name) if key_name else None
    return HubSettings(
        defaults, table["analysis"], table["repositories"], table["replicas"], signing_key, table["migration"]
    )


def metadata_from(table: Mapping[str, Any], where: str) -> Metadata:
    """From the METADATA_KEYS of a table. `creator` and `subjects` take a text or a list."""
    values: dict[str, Any] = {}
    for key in filter(table.__contains__, METADATA_KEYS):
        check: Check[Any] = _TEXTS if key in ("creator", "subjects") else any_text
        values["creators" if key == "creator" else key] = checked(table[key], check, f"{key} in {where}")
    return Metadata(**values)
