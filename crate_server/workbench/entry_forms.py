"""The form in which an entity or a series of appraisal.toml is edited."""

from dataclasses import dataclass, field
from typing import Any

from werkzeug.datastructures import MultiDict
from werkzeug.exceptions import NotFound

from crate_server.appraisal.editing import NO_ENTRY, AppraisalFile, EditConflictError, NameTakenError
from crate_server.appraisal.settings import KEYS, LIST_KEYS, Kind, checked_entry
from crate_server.errors import CrateServerError

_TEXT_AREAS = (*LIST_KEYS, "description", "rights")


@dataclass(frozen=True)
class EntryForm:
    """What the form shows. `key` is empty for a new entry. After a conflict, `theirs` is what the other saved."""

    key: str
    version: str
    fields: dict[str, str]
    error: str | None = None
    theirs: dict[str, str] = field(default_factory=dict)

    @property
    def status(self) -> int:
        return 409 if self.error else 200


def stored_form(file: AppraisalFile, kind: Kind, key: str) -> EntryForm:
    if key and file.entry(kind, key) is None:
        raise NotFound(f"appraisal.toml no longer has this {kind}.")
    return EntryForm(key, file.version(kind, key) if key else NO_ENTRY, _shown(file, kind, key))


def refused_form(file: AppraisalFile, kind: Kind, form: MultiDict[str, str], error: CrateServerError) -> EntryForm:
    """What was typed, with the reason. After a conflict, saving it again replaces the other's entry."""
    key = form.get("key", "")
    fields = {name: _text(form.get(name, "")) for name in KEYS[kind]}
    if not (key and isinstance(error, EditConflictError)) or isinstance(error, NameTakenError):
        return EntryForm(key, form.get("version", NO_ENTRY), fields, str(error))
    if file.entry(kind, key) is None:
        return EntryForm("", NO_ENTRY, fields, f"{error} Save again to add it anew.")
    theirs = {name: text for name, text in _shown(file, kind, key).items() if name in form and text != fields[name]}
    return EntryForm(key, file.version(kind, key), fields, f"{error} Save again to replace theirs.", theirs)


def typed_values(file: AppraisalFile, kind: Kind, form: MultiDict[str, str]) -> dict[str, Any]:
    """For `AppraisalFile.put`. A field that is as it was shown is left out, so that it keeps its layout."""
    key = form.get("key", "")
    shown = _shown(file, kind, key) if key and file.entry(kind, key) else {}
    typed = {name: _text(form[name]) for name in KEYS[kind] if name in form}
    return {
        name: text.split("\n") if name in LIST_KEYS else text
        for name, text in typed.items()
        if text != shown.get(name) or name == "name"
    }


def _shown(file: AppraisalFile, kind: Kind, key: str) -> dict[str, str]:
    values = checked_entry(kind, entry, f"this {kind}") if key and (entry := file.entry(kind, key)) else {}
    return {name: _field(name, values.get(name, "")) for name in KEYS[kind]}


def _field(name: str, value: object) -> str:
    if isinstance(value, tuple):
        return "\n".join(" ".join(item.split()) for item in value)
    return _text(str(value)) if name in _TEXT_AREAS else " ".join(str(value).split())


def _text(typed: str) -> str:
    return typed.replace("\r\n", "\n").replace("\r", "\n").strip()
