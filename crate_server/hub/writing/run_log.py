"""A JSON-lines file for each run, saying what failed and why."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from crate_server.crate.times import parse_time, timestamp
from crate_server.hub.model import Source

KEPT_RUNS = 1000


class RunLog:
    """The log of one run. Lines have `time` and `event`: `start`, any `failure` and `note`, then `end` or `error`."""

    def __init__(self, work_dir: Path) -> None:
        self.work_dir = work_dir
        (work_dir / "logs").mkdir(parents=True, exist_ok=True)
        for old in run_logs(work_dir)[:-KEPT_RUNS]:
            old.unlink()
        self.path = work_dir / "logs" / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.jsonl"

    def start(self, source: Source) -> None:
        capture = {"method": source.capture.method, "address": source.capture.address} if source.capture else {}
        self.write("start", activity=source.activity, type=source.event_type, **capture)

    def write(self, event: str, **details: object) -> None:
        # A full disk must surface as the run's own error, not as the log's.
        with suppress(OSError), self.path.open("a", encoding="ascii") as file:
            file.write(json.dumps({"time": timestamp(), "event": event, **details}, default=str) + "\n")


def run_logs(work_dir: Path) -> list[Path]:
    """Oldest first."""
    return sorted((work_dir / "logs").glob("*.jsonl"))


def read_run_log(path: Path) -> Iterator[dict[str, Any]]:
    with path.open("rb") as file:
        for line in file:
            with suppress(ValueError):  # A killed run may leave half a line.
                if isinstance(entry := json.loads(line), dict) and _is_complete(entry):
                    yield entry


def _is_complete(entry: dict[str, Any]) -> bool:
    needed = ("time", "event", *(("activity",) if entry.get("event") == "start" else ()))
    has_capture = ("method" in entry) == ("address" in entry)
    return has_capture and all(isinstance(entry.get(key), str) for key in needed) and bool(parse_time(entry["time"]))
