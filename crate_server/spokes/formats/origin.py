"""The note by which an export that does not carry the package still names the snapshot that it shows."""

import json
from typing import NamedTuple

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


def origin_note(export: Export) -> str:
    """One line of JSON."""
    snapshot = export.snapshot
    return json.dumps(
        {"version": VERSION, "package": export.name, "event": snapshot.summary.event, "site": snapshot.head.site_url}
    )


def read_origin(text: str) -> ExportOrigin:
    try:
        note = json.loads(text)
        if note["version"] != VERSION:
            raise InvalidSourceError(f"its {LABEL} note needs a newer crate-server")
        found = ExportOrigin(str(note["package"]), str(note["event"]), str(note["site"]) if note["site"] else None)
        if not "".join(filter(None, found)).isprintable() or path_of_url(found.site_url or NO_SITE, "") is None:
            raise ValueError(text)
        return found
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InvalidSourceError(f"its {LABEL} note is damaged") from None
