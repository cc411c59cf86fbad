"""The note by which an export that does not carry the package still names the snapshot that it shows."""

import json
from typing import NamedTuple

from crate_server.hub import part_origin
from crate_server.spokes.export import Export
from crate_server.spokes.model import InvalidSourceError
from crate_server.webcontent.paths import path_of_url
from crate_server.webcontent.urls import NO_SITE

LABEL = "crate-server-snapshot"
VERSION = 1


class ExportOrigin(NamedTuple):
    """The package that an export shows, and the event that made its snapshot."""

    package: str
    event: str
    site_url: str | None
    part_of: str | None = None


def origin_note(export: Export) -> str:
    """One line of JSON."""
    snapshot = export.snapshot
    note = {"version": VERSION, "package": export.name, "event": snapshot.summary.event, "site": snapshot.head.site_url}
    whole = part_origin(snapshot)
    return json.dumps(note | {"part_of": whole.package} if whole else note)


def read_origin(text: str) -> ExportOrigin:
    try:
        note = json.loads(text)
        if note["version"] != VERSION:
            raise InvalidSourceError(f"its {LABEL} note needs a newer crate-server")
        site, part_of = (str(value) if value else None for value in (note["site"], note.get("part_of")))
        found = ExportOrigin(str(note["package"]), str(note["event"]), site, part_of)
        if not "".join(filter(None, found)).isprintable() or path_of_url(found.site_url or NO_SITE, "") is None:
            raise ValueError(text)
        return found
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InvalidSourceError(f"its {LABEL} note is damaged") from None
