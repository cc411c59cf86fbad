"""HUB/activity.jsonl: what people did in the hub that leaves no trace in a package. It is only ever added to."""

import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from crate_server.crate.times import timestamp
from crate_server.storage.locks import lock_file

ACTIVITY_NAME = "activity.jsonl"
NOT_APPRAISED = "not appraised"
"""The outcome of the note in a run's log that says why appraisal.toml was not applied."""
log = logging.getLogger(__name__)


def note_activity(hub_folder: Path, kind: str, text: str, package: str | None = None, **facts: object) -> None:
    line = json.dumps({"time": timestamp(), "kind": kind, "text": text, "package": package, **facts}).encode()
    with lock_file(hub_folder / ACTIVITY_NAME) as file:
        end = file.seek(0, os.SEEK_END)
        is_cut_off = end > 0 and os.pread(file.fileno(), 1, end - 1) != b"\n"
        file.write((b"\n" if is_cut_off else b"") + line + b"\n")
        os.fsync(file.fileno())


def read_activity(hub_folder: Path) -> Iterator[dict[str, Any]]:
    """Oldest first. Each entry has `time`, `kind`, `text` and `package`."""
    path = hub_folder / ACTIVITY_NAME
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if entry := _entry(line):
                yield entry
            elif line.strip():
                log.warning("Line %d of %s is damaged, and is skipped.", number, path)


def _entry(line: bytes) -> dict[str, Any] | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    is_whole = isinstance(entry, dict) and all(isinstance(entry.get(key), str) for key in ("time", "kind", "text"))
    return {"package": None} | entry if is_whole else None
