"""Changing appraisal.toml for a person, who may not be the only one at work on it."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crate_server.appraisal.activity_log import note_activity
from crate_server.appraisal.model import Appraisal, bare_host, name_key, site_key
from crate_server.appraisal.settings import APPRAISAL_NAME, KEYS, Kind, checked_entry, is_blank, parse_appraisal
from crate_server.config.toml_editing import TomlTable, TomlText
from crate_server.config.user_files import read_text
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub, layout
from crate_server.storage import durable
from crate_server.storage.locks import lock_file

NO_ENTRY = "none"
"""The version of an entry that is not in the file."""
_LOCK_SECONDS = 60


class EditConflictError(CrateServerError):
    """Someone else has changed the entry since it was read."""


class NameTakenError(EditConflictError):
    """Another entry has this name, so saving again cannot help."""


def entry_key(kind: Kind, values: Mapping[str, Any]) -> str:
    """What tells an entry from the others of its kind."""
    if kind == "domain":
        return bare_host(str(values.get("host", "")).strip())
    name = name_key(str(values.get("name", "")))
    if kind == "entity":
        return name
    place = site_key(str(values.get("package", "")).strip()) or f"<{name_key(str(values.get('parent', '')))}>"
    return f"{place} {name}"


class AppraisalFile:
    """The text of a hub's appraisal.toml, and edits to it. Keys are those of `entry_key`, or plain names and hosts."""

    def __init__(self, hub: Hub) -> None:
        self.path = hub.folder / APPRAISAL_NAME
        self.source = read_text(self.path) if self.path.exists() else ""
        self.text = TomlText(self.source, str(self.path))
        self._tables: dict[Kind, dict[str, TomlTable]] = {}

    def appraisal(self) -> Appraisal:
        return parse_appraisal(str(self.text), str(self.path))

    def entries(self, kind: Kind) -> dict[str, dict[str, Any]]:
        return {key: table.values for key, table in self._of_kind(kind).items()}

    def entry(self, kind: Kind, key: str) -> dict[str, Any] | None:
        table = self._of_kind(kind).get(_normalised(kind, key))
        return table.values if table else None

    def version(self, kind: Kind, key: str) -> str:
        values = self.entry(kind, key)
        return NO_ENTRY if values is None else hashlib.sha256(repr(sorted(values.items())).encode()).hexdigest()[:16]

    def check_version(self, kind: Kind, key: str, version: str | None) -> None:
        if version not in (None, now := self.version(kind, key)):
            change = "removed" if now == NO_ENTRY else "changed"
            raise EditConflictError(f"Someone else has {change} this {kind} meanwhile, so nothing was saved.")

    def put(
        self,
        kind: Kind,
        values: Mapping[str, Any],
        replaces: str | None = None,
        *,
        is_new: bool = False,
        where: str = "",
    ) -> bool:
        """Set the keys that `values` has, in a new or an existing entry. A blank value removes its key."""
        tables = self._of_kind(kind)
        old_key = "" if is_new else _normalised(kind, replaces) if replaces else entry_key(kind, values)
        old = self.entry(kind, old_key) or {}
        wanted = checked_entry(kind, {**old, **values}, where or f"this {kind}")
        if (key := entry_key(kind, wanted)) != old_key and key in tables:
            raise NameTakenError(f"There is already the {kind} {wanted[KEYS[kind][0]]!r}, so nothing was saved.")
        table = tables[key] = tables.pop(old_key) if old_key in tables else self.text.append(kind)
        changed = [name for name in KEYS[kind] if name in values and not _means(kind, old, name, wanted.get(name))]
        for name in changed:
            table.set(name, _plain(name, wanted.get(name)))
        if old and "name" in changed:
            self._follow_renaming(kind, old, wanted["name"])
        return bool(changed)

    def remove(self, kind: Kind, key: str) -> None:
        if table := self._of_kind(kind).pop(_normalised(kind, key), None):
            table.remove()

    def _of_kind(self, kind: Kind) -> dict[str, TomlTable]:
        if kind not in self._tables:
            self._tables[kind] = {entry_key(kind, table.values): table for table in self.text.tables(kind)}
        return self._tables[kind]

    def _package_of(self, series: Mapping[str, Any]) -> str:
        """Its own, or that of the nearest above it that has one."""
        named = {name_key(str(values.get("name", ""))): values for values in self.entries("series").values()}
        while series and not series.get("package"):
            series = named.pop(name_key(str(series.get("parent", ""))), {})
        return site_key(str(series.get("package", "")))

    def _follow_renaming(self, kind: Kind, old: Mapping[str, Any], name: str) -> None:
        references: list[tuple[Kind, str]] = [(kind, "parent")]
        references += [("series", "entity"), ("domain", "entity")] if kind == "entity" else []
        package = self._package_of(old) if kind == "series" else ""
        for other, key in references:
            for table in self._of_kind(other).values():
                values = table.values
                is_nearby = not (package and values.get("package")) or site_key(str(values["package"])) == package
                if is_nearby and name_key(str(values.get(key, ""))) == name_key(str(old.get("name", ""))):
                    table.set(key, name)


@contextmanager
def editing(hub: Hub) -> Iterator[AppraisalFile]:
    """Edits within it are saved together, and only if the result is free of mistakes."""
    hub.create()
    (hub.folder / layout.WORK).mkdir(exist_ok=True)
    with lock_file(hub.folder / layout.WORK / ".appraisal.lock", timeout=_LOCK_SECONDS):
        file = AppraisalFile(hub)
        yield file
        file.appraisal()
        if (edited := str(file.text)).rstrip("\n") != file.source.rstrip("\n"):
            write_edited(file.path, edited, file.source)


def entry_version(hub: Hub, kind: Kind, key: str) -> str:
    return AppraisalFile(hub).version(kind, key)


def save_entry(
    hub: Hub, kind: Kind, values: Mapping[str, Any], replaces: str | None = None, version: str | None = None
) -> bool:
    """As `AppraisalFile.put`. With a `version`, only if the entry is still as it was then. False if nothing changed."""
    with editing(hub) as file:
        key = replaces or entry_key(kind, values)
        is_new = version == NO_ENTRY or file.entry(kind, key) is None
        if version != NO_ENTRY:
            file.check_version(kind, key, version)
        is_changed = file.put(kind, values, replaces, is_new=is_new)
    if is_changed:
        sentence = _sentence(kind, values, key, "added" if is_new else "changed")
        note_activity(hub.folder, kind, sentence, by=values.get("by"))
    return is_changed


def remove_entry(hub: Hub, kind: Kind, key: str, version: str | None = None) -> None:
    with editing(hub) as file:
        file.check_version(kind, key, version)
        values = file.entry(kind, key)
        file.remove(kind, key)
        try:
            file.appraisal()
        except UsageError as error:
            raise UsageError(f"The {kind} cannot be removed, since that would leave a mistake. {error}") from None
    if values:
        note_activity(hub.folder, kind, _sentence(kind, values, key, "removed"))


def _sentence(kind: Kind, values: Mapping[str, Any], key: str, change: str) -> str:
    name = values.get(KEYS[kind][0], key)
    if kind == "domain" and change != "removed" and values.get("scope"):
        reason = f": {values['reason']}" if values.get("reason") else "."
        return f"The host {name} was marked {values['scope']}{reason}"
    return f"The {kind} {name} was {change}."


def _normalised(kind: Kind, key: str) -> str:
    return key if kind == "series" else entry_key(kind, {KEYS[kind][0]: key})


def _means(kind: Kind, old: Mapping[str, Any], key: str, value: object) -> bool:
    """Whether the file has this value already, however it is spelled there."""
    if key not in old or is_blank(old[key]):
        return value is None
    try:
        return checked_entry(kind, {KEYS[kind][0]: "unused", key: old[key]}, "").get(key) == value
    except CrateServerError:
        return False


def _plain(key: str, value: Any) -> object:
    return value[0] if key == "creator" and value and len(value) == 1 else value


def write_edited(path: Path, text: str, source: str) -> None:
    """The file keeps its line endings, its mode, and its place if it is a link."""
    path = path.resolve()
    if not path.exists():
        durable.replace_file(path, [text.encode()])
        return
    if read_text(path) != source:  # A text editor takes no lock.
        raise EditConflictError(f"{path} was changed meanwhile, so nothing was saved; try again.")
    mode = path.stat().st_mode
    has_crlf = b"\r\n" in path.read_bytes().replace(b"\0", b"")
    durable.replace_file(path, [(text.replace("\n", "\r\n") if has_crlf else text).encode()])
    os.chmod(path, mode)
