"""The log in which a package remembers every capture that it took from a web archive.

Files alone cannot say that a page was seen again unchanged, or was gone, and an older archive may yet arrive.
"""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from crate_server.errors import CrateServerError
from crate_server.hub import Package, Snapshot, Stored, layout
from crate_server.spokes.captures.capture import EMPTY_SHA256, WebCapture, exact_date, moment_of

LOG_NAME = "captures.jsonl"
LOG_TYPE = "application/jsonl"
VERSION = 1
_DATES = {"moment": "date", "original_moment": "original_date"}
_NUMBERS = ("status", *_DATES)


def write_log(captures: Iterable[WebCapture], file: Path) -> None:
    with file.open("w", encoding="ascii") as stream:
        stream.write(json.dumps({"version": VERSION}) + "\n")
        stream.writelines(json.dumps(_as_json(capture), separators=(",", ":")) + "\n" for capture in captures)


def is_from_log(snapshot: Snapshot) -> bool:
    """Whether it was made from the package's logs. One that was exported alone has only the last of them."""
    capture = snapshot.head.capture
    if not (snapshot.summary.captured and capture and capture.method == "import" and snapshot.attachment(LOG_NAME)):
        return False
    return snapshot.parent is not None or snapshot.head.events[0].identifier == snapshot.summary.event


def read_logs(package: Package) -> Iterator[WebCapture]:
    """Each snapshot's log has the captures that it added."""
    attachments = (snapshot.attachment(LOG_NAME) for snapshot in package.snapshots if snapshot.summary.captured)
    for stored in dict.fromkeys(attachment.stored for attachment in attachments if attachment):
        yield from _read_log(package, stored)


def _read_log(package: Package, stored: Stored) -> Iterator[WebCapture]:
    if not layout.is_intact(package.folder, stored):
        raise layout.DamagedPackageError(package.folder, f"{stored.location} is missing or damaged")
    try:
        with package.locate(stored.location).open(encoding="ascii") as lines:
            if json.loads(next(lines, ""))["version"] != VERSION:
                raise CrateServerError(f"{stored.location} of {package.name} needs a newer crate-server.")
            yield from (_from_json(json.loads(line)) for line in lines)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise layout.DamagedPackageError(package.folder, f"{stored.location} is no log of captures") from None


def _as_json(capture: WebCapture) -> dict[str, object]:
    stated = {name: value for name, value in capture._asdict().items() if value != WebCapture._field_defaults.get(name)}
    return {_DATES.get(name, name): exact_date(value) if name in _DATES else value for name, value in stated.items()}


def _from_json(fields: dict[str, Any]) -> WebCapture:
    if not re.fullmatch("[0-9a-f]{64}", fields.get("sha256", EMPTY_SHA256)):
        raise ValueError("sha256")  # It names a file in the scratch folder.
    moments: dict[str, Any] = {name: moment_of(str(fields.pop(key))) for name, key in _DATES.items() if key in fields}
    for name, value in fields.items():
        if not isinstance(value, int if name in _NUMBERS else str):
            raise TypeError(name)
    return WebCapture(**fields | moments)
