"""Which captures an export holds, and in what order."""

from collections.abc import Iterator
from typing import NamedTuple

from crate_server.hub import Snapshot, StoredFile
from crate_server.spokes.captures.capture import SECOND, WebCapture, second_of
from crate_server.spokes.captures.held import HeldCaptures, redirect_captures, root_of
from crate_server.spokes.captures.table import CaptureSource, CaptureTable
from crate_server.spokes.captures.timeline import Timeline


class ExportedCapture(NamedTuple):
    """A capture, and the file that was made from it, which has its headers and its CRATE."""

    capture: WebCapture
    version: StoredFile | None = None


def all_captures(table: CaptureTable, held: HeldCaptures) -> Iterator[ExportedCapture]:
    """Oldest first, so that a revisit always follows its original."""
    described = None
    for _, capture in table.select("1 ORDER BY moment, url, sha256, id"):
        if not held.is_withdrawn(capture):
            version = held.version(capture) if capture.sha256 else None
            yield ExportedCapture(capture, version if version != described else None)
            described = version


def snapshot_captures(snapshot: Snapshot, table: CaptureTable, held: HeldCaptures) -> Iterator[ExportedCapture]:
    """Each file as it was first captured; then the latest capture of each address, where that is another."""
    root = root_of(snapshot)
    held.follow_site(root)
    table.database.execute("CREATE TABLE written (id INTEGER PRIMARY KEY)")
    for file in snapshot.site_files():
        second = second_of(file.captured)
        same = "url = ? AND moment BETWEEN ? AND ? AND sha256 = ? AND ? IN (path, kept_as) ORDER BY moment"
        values = (file.url, second * SECOND, (second + 1) * SECOND - 1, file.sha256, file.path)
        logged = next(table.select(f"source = {CaptureSource.LOGGED} AND {same}", *values), None)
        if logged:
            table.database.execute("INSERT OR IGNORE INTO written VALUES (?)", (logged[0],))
        yield ExportedCapture(logged[1] if logged else held.capture_of(file, root), file)
    redirects = {capture.path: capture for capture in redirect_captures(snapshot)}
    timeline = Timeline(table, held.baselines())
    end = second_of(snapshot.captured)
    for path, _, number in timeline.states(timeline.last_baseline(end), end):
        capture = table.get(number)
        if _agrees(capture, snapshot.file(path), redirects.get(path)) and not held.is_withdrawn(capture):
            redirects.pop(path, None)
            if table.value("SELECT 1 FROM written WHERE id = ?", number) is None:
                has_payload = capture.is_file or (capture.kept_as and snapshot.file(capture.kept_as))
                yield ExportedCapture(capture if has_payload else capture._replace(sha256=None))
    yield from map(ExportedCapture, redirects.values())


def _agrees(capture: WebCapture, file: StoredFile | None, redirect: WebCapture | None) -> bool:
    """The log may since have gained captures that the snapshot knows nothing of."""
    if capture.is_file:
        return file is not None and file.sha256 == capture.sha256
    if capture.is_redirect:
        return redirect is not None and redirect.location_path == capture.location_path
    return file is None and redirect is None
