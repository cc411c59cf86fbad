"""Comparing a copy that came back with the snapshot that left."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import filterfalse
from typing import Any, Literal

from crate_server.hub import Event, Link, Metadata, Snapshot, is_derivative_path, mods
from crate_server.spokes.formats.dublin_core import from_mods, to_mods
from crate_server.spokes.model import IncomingFile
from crate_server.webcontent.paths import display_path

Kind = Literal["altered", "lost", "added", "metadata", "access"]
_EVENT_TYPES = {
    "altered": "MODIFICATION",
    "lost": "DELETION",
    "added": "INGESTION",
    "metadata": "METADATA_MODIFICATION",
    "access": "METADATA_MODIFICATION",
}
# Repositories write these by themselves on every deposit.
_BOOKKEEPING = ("date.accessioned", "date.available", "date.updated", "description.provenance", "format")
_DOI = re.compile(r"\b10\.\d{4,}/")
_EDITABLE = {"title", "description.abstract", "contributor.author", "rights", "subject", "language.iso"}


@dataclass(frozen=True)
class Difference:
    """One change that a copy underwent in custody.

    `name` is a path, a field or a file of the package's own. `path` is the identity, for a file of the site.
    """

    kind: Kind
    name: str
    detail: str
    path: str | None = None

    def __str__(self) -> str:
        return f"{self.kind} {self.name}: {self.detail}"

    def event(self) -> Event:
        links = () if self.path is None else (Link("PATH", self.path),)
        return Event(_EVENT_TYPES[self.kind], f"In custody: {self}.", outcome="warning", links=links)


def file_differences(sent: Snapshot, files: Mapping[str, IncomingFile]) -> Iterator[Difference]:
    """In the site's files. A derivative is a part of the package, and only an export that carries that has it."""
    for file in sent.site_files():
        name = display_path(file.path)
        if file.path not in files:
            yield Difference("lost", name, f"it left with SHA-256 {file.sha256}", file.path)
        elif (found := files[file.path].sha256) != file.sha256:
            yield Difference("altered", name, f"its SHA-256 was {file.sha256} and is {found}", file.path)
    for path in sorted(filterfalse(is_derivative_path, files.keys() - set(sent.paths()))):
        yield Difference("added", display_path(path), f"its SHA-256 is {files[path].sha256}", path)


def metadata_differences(sent: str, returned: str) -> Iterator[Difference]:
    """Both records have been through the format's crosswalk, so what that loses does not count."""
    before = field_values(sent)
    after = field_values(returned)
    for key in sorted(before.keys() | after.keys()):
        if before[key] != after[key] and not is_routine(key, before[key], after[key]):
            yield Difference("metadata", key, f"it was {_quoted(before[key])} and is {_quoted(after[key])}")


def edited_mods(original: str, sent: str, returned: str, keys: Iterable[str]) -> str:
    """The original record with these fields as they came back, and as much else of it as can stay."""
    changed = set(keys)
    if changed <= _EDITABLE:
        old = mods.read_metadata(sent)
        new = mods.read_metadata(returned)
        names = [field.name for field in fields(Metadata) if getattr(old, field.name) != getattr(new, field.name)]
        values: dict[str, Any] = {name: "" if getattr(new, name) is None else getattr(new, name) for name in names}
        edited = mods.edited(original, Metadata(**values))
        if all(field_values(edited)[key] == field_values(returned)[key] for key in changed):
            return edited
    kept = [field for field in from_mods(original) if field.key not in changed]
    return to_mods([*kept, *(field for field in from_mods(returned) if field.key in changed)])


def is_routine(key: str, before: set[str], after: set[str]) -> bool:
    """A repository gives each item addresses of its own, while a DOI in any other field is someone's work."""
    gained_doi = key != "identifier.uri" and any(map(_DOI.search, after - before))
    return key.startswith(_BOOKKEEPING) or (key.startswith("identifier") and before <= after and not gained_doi)


def field_values(xml: str) -> dict[str, set[str]]:
    """A MODS record's values by their Dublin Core keys."""
    values = defaultdict(set)
    for field in from_mods(xml):
        values[field.key].add(" ".join(field.value.split()))
    return values


def _quoted(values: set[str]) -> str:
    return "; ".join(f'"{value}"' for value in sorted(values)) or "empty"
