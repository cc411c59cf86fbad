"""`crate hub list`, `log`, `diff` and `mets`."""

import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from crate_server.cli.capturing import omission_lines
from crate_server.cli.console import say, say_json, say_json_list, say_table, tell
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import format_size
from crate_server.crate import FileContent
from crate_server.errors import CrateServerError
from crate_server.hub import (
    CaptureRecord,
    Change,
    Hub,
    Package,
    Snapshot,
    capture_record,
    changes_in_words,
    own_record,
    write_whole_mets,
)
from crate_server.webcontent.paths import display_path


@click.command("list")
@hub_option
@json_option
def list_command(hub_dir: Path, as_json: bool) -> None:
    """List the packages."""
    hub = Hub(hub_dir)
    rows = []
    unreadable = False
    for name in sorted([*hub.names(), *hub.lost_names()]):
        try:
            rows.append(_overview(hub.package(name)))
        except CrateServerError as error:
            tell(f"Error: {error}")
            unreadable = True
    if as_json:
        say_json(rows)
    else:
        cells = (
            [row["name"], row["snapshots"], row["files"], format_size(row["bytes"]), row["modified"], row["title"]]
            for row in rows
        )
        say_table(("PACKAGE", "SNAPSHOTS", "FILES", "SIZE", "CHANGED", "TITLE"), cells)
    if unreadable:
        raise SystemExit(1)


@click.command("log")
@click.argument("name", metavar="PACKAGE")
@hub_option
@json_option
def log_command(name: str, hub_dir: Path, as_json: bool) -> None:
    """Show a package's snapshots, fixity checks, repairs and withdrawals."""
    package = Hub(hub_dir).package(name)
    current = package.master.current
    events = package.events()
    if as_json:
        snapshots = [_snapshot_as_json(snapshot) for snapshot in package.snapshots]
        recorded = [
            {"type": event.type, "time": event.time, "outcome": event.outcome, "detail": event.detail}
            | {"paths": event.linked("PATH")}
            for event in events
        ]
        say_json({"snapshots": snapshots, "events": recorded, **_completeness(capture_record(package.current))})
        return
    rows = []
    for snapshot in package.snapshots:
        summary = snapshot.summary
        label = f"snapshot {summary.number}{' (current)' if summary.number == current else ''}"
        changes = changes_in_words(summary)
        if summary.parent not in (None, summary.number - 1):
            changes += f" against {summary.parent}"
        if summary.is_complete is False:
            changes += f"; {own_record(snapshot).verdict}"
        rows.append((summary.created, label, snapshot.captured, changes, summary.activity))
    for event in events:
        paths = [display_path(path) for path in event.linked("PATH")]
        about = ", ".join(paths) if 0 < len(paths) <= 3 else event.outcome
        rows.append((event.time, event.type.lower().replace("_", " "), "", about, event.detail))
    table = [("TIME", "WHAT", "CAPTURED", "RESULT", "DETAIL"), *sorted(rows, key=lambda row: row[0])]
    has_earlier_captures = any(map(_earlier_capture, package.snapshots))
    header, *cells = (row if has_earlier_captures else (*row[:2], *row[3:]) for row in table)
    say_table(header, cells)
    if gaps := capture_record(package.current).gaps:
        say("The latest capture is not complete.")
        for line in omission_lines(gaps):
            say(line)


@click.command("diff")
@click.argument("name", metavar="PACKAGE")
@click.argument("numbers", metavar="[A B]", type=int, nargs=-1)
@hub_option
@json_option
def diff_command(name: str, numbers: tuple[int, ...], hub_dir: Path, as_json: bool) -> None:
    """Show what changed from snapshot A to B, or else in the current snapshot."""
    if len(numbers) not in (0, 2):
        raise click.UsageError("Give two snapshot numbers, or none.")
    package = Hub(hub_dir).package(name)
    old, new = map(package.snapshot, numbers) if numbers else (package.current.parent, package.current)
    assert new is not None
    if as_json:
        say_json_list(map(_change_as_json, new.changes_since(old)))
        return
    for change in new.changes_since(old):
        origin = f"{display_path(change.old.path)} -> " if change.kind == "moved" and change.old else ""
        say(f"{change.kind:<12}{origin}{display_path(change.path)}")


@click.command("mets")
@click.argument("name", metavar="PACKAGE")
@click.option("--snapshot", type=int, metavar="N", help="The snapshot to print, instead of the current one.")
@hub_option
def mets_command(name: str, snapshot: int | None, hub_dir: Path) -> None:
    """Print a snapshot as one whole METS, with all its files, links and history."""
    chosen = Hub(hub_dir).package(name).snapshot(snapshot)
    # Written out first, so that damage gives an error rather than half a document.
    with tempfile.TemporaryDirectory() as folder:
        write_whole_mets(chosen, path := Path(folder, "mets.xml"))
        sys.stdout.buffer.writelines(FileContent(path).chunks())
        sys.stdout.buffer.flush()


def _overview(package: Package) -> dict[str, Any]:
    current = package.current
    files, size = current.totals()
    return {
        "name": package.name,
        "objid": package.master.objid,
        "title": package.master.label,
        "snapshots": len(package.snapshots),
        "current": current.number,
        "files": files,
        "bytes": size,
        "modified": package.master.modified,
    }


def _earlier_capture(snapshot: Snapshot) -> str | None:
    """When it was captured, unless that is when its files were stored."""
    source = snapshot.capturing_snapshot
    return snapshot.captured if source.summary.captured or source.is_format1_warc_import else None


def _snapshot_as_json(snapshot: Snapshot) -> dict[str, object]:
    summary = snapshot.summary
    return {
        "number": summary.number,
        "parent": summary.parent,
        "current": snapshot is snapshot.package.current,
        "created": summary.created,
        "activity": summary.activity,
        "files": summary.files,
        "bytes": summary.size,
        "changes": summary.changes,
        "derivatives": summary.derivatives,
        "derivative_changes": summary.derived_changes,
        "format": summary.format,
        "incremental": summary.is_incremental,
        "captured": _earlier_capture(snapshot),
        **_completeness(own_record(snapshot)),
    }


def _completeness(record: CaptureRecord) -> dict[str, object]:
    return {"complete": record.is_complete, "omissions": list(map(asdict, record.explained))}


def _change_as_json(change: Change) -> dict[str, object]:
    sides = {
        side: file and {"path": file.path, "type": file.media_type, "size": file.size, "sha256": file.sha256}
        for side, file in (("old", change.old), ("new", change.new))
    }
    return {"change": change.kind, "path": change.path, **sides}
