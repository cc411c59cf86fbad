"""Entities and domains as CSV."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from crate_server.appraisal.activity_log import note_activity
from crate_server.appraisal.editing import AppraisalFile, editing, entry_key
from crate_server.appraisal.settings import KEYS, LIST_KEYS, Kind, checked_entry
from crate_server.config.spreadsheet import as_text, column_filter, csv_line, from_text, read_rows, refuse_own_format
from crate_server.errors import UsageError
from crate_server.hub import Hub

PLURALS: dict[Kind, str] = {"entity": "entities", "domain": "domains"}
_OTHER_HEADINGS: dict[Kind, dict[str, str]] = {
    "entity": {"entity": "name", "site": "sites", "contact": "contacts", "creators": "creator", "subject": "subjects"},
    "domain": {"domain": "host", "url": "host"},
}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "x"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_NO_NAME = re.compile(r"(?:grand |sub)?totals?:?|sum|\W+")
_ITEM = re.compile(r"(?:\\[\\;|\n]|[^;|\n])+")


@dataclass(frozen=True)
class ImportedEntries:
    """How many rows of a CSV file added an entry, changed one, or said nothing new."""

    added: int
    changed: int
    unchanged: int
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.added:,} added, {self.changed:,} changed, {self.unchanged:,} unchanged"


def entries_csv(hub: Hub, kind: Kind) -> Iterator[str]:
    """With a byte-order mark, without which Excel takes UTF-8 for a local code page."""
    file = AppraisalFile(hub)
    file.appraisal()
    entries = [checked_entry(kind, values, "") for values in file.entries(kind).values()]
    yield "\ufeff" + csv_line(KEYS[kind])
    yield from (csv_line(_cell(values.get(key)) for key in KEYS[kind]) for values in entries)


def import_entries(hub: Hub, kind: Kind, text: str, name: str) -> ImportedEntries:
    """Add or change an entry for each row, or none if any has a mistake. An empty cell clears its value."""
    refuse_own_format(name)
    warnings: list[str] = []
    counts: Counter[str] = Counter()
    lines: dict[str, int] = {}
    with editing(hub) as file:
        for line, values in _rows(kind, text, name, warnings):
            where = f"line {line} of {name}"
            key = entry_key(kind, checked_entry(kind, values, where))
            if lines.setdefault(key, line) != line:
                raise UsageError(f"{values[KEYS[kind][0]]} is in both line {lines[key]} and {where}; remove one.")
            is_new = file.entry(kind, key) is None
            if is_new and _NO_NAME.fullmatch(key):
                warnings.append(f"{key!r} in {where} looks like no {kind}, but was added; remove it if it is none.")
            is_changed = file.put(kind, values, where=where)
            counts["added" if is_new else "changed" if is_changed else "unchanged"] += 1
        try:
            warnings += file.appraisal().warnings
        except UsageError as error:
            raise UsageError(f"Nothing was taken from {name}. With its rows: {error}") from None
    result = ImportedEntries(counts["added"], counts["changed"], counts["unchanged"], tuple(warnings))
    if result.added or result.changed:
        note_activity(hub.folder, kind, f"{PLURALS[kind].capitalize()} were imported from a spreadsheet: {result}.")
    return result


def _rows(kind: Kind, text: str, name: str, warnings: list[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    others = _OTHER_HEADINGS[kind]
    is_ours = column_filter((*KEYS[kind], *others), name, warnings.append)
    first = KEYS[kind][0]
    headings = [first, *(heading for heading, key in others.items() if key == first)]

    def warn_of_comment(line: int) -> None:
        warnings.append(f"Line {line} of {name} starts with #, and is skipped; if it is no comment, put ' before that.")

    for line, row in read_rows(text, name, headings, keep_empty=True, on_comment=warn_of_comment):
        values: dict[str, Any] = {}
        for heading, cell in row.items():
            if is_ours(heading):
                if (key := others.get(heading, heading)) in values:
                    raise UsageError(f"The column {key!r} is given under two names in {name}; remove one.")
                values[key] = _value(key, from_text(cell))
        yield line, values


def _value(key: str, cell: str) -> object:
    if key in LIST_KEYS:
        return [re.sub(r"\\([\\;|\n])", r"\1", item) for item in _ITEM.findall(cell)]
    return _FLAGS.get(cell.lower(), cell) if key == "subdomains" else cell


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        value = "; ".join(re.sub(r"[\\;|\n]", r"\\\g<0>", item) for item in value)
    if isinstance(value, bool):
        value = "yes" if value else "no"
    return as_text(value) if isinstance(value, str) else value
