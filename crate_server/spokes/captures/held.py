"""What a package already has, put into a capture table: its captures, and where their bytes are."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from crate_server.crate import Description
from crate_server.hub import REDIRECTS_NAME, Package, Snapshot, StoredFile, read_redirects
from crate_server.spokes.captures.capture import EMPTY_SHA256, SECOND, WebCapture, moment_of, second_of
from crate_server.spokes.captures.hosts import reroot
from crate_server.spokes.captures.log import is_from_log, read_logs
from crate_server.spokes.captures.table import CaptureSource, CaptureTable
from crate_server.webcontent.http import HEADERS_LABEL, parse_status
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.paths import UNFILED, path_of_url

_SCHEMA = """
CREATE TABLE versions (sha256, url, second, snapshot, path, PRIMARY KEY (sha256, url, second, path)) WITHOUT ROWID
"""
_ADD_VERSION = "INSERT OR IGNORE INTO versions VALUES (?, ?, ?, ?, ?)"
_RESOLVED_SINCE = """
DELETE FROM captures WHERE source = ?1 AND kind = 'revisit' AND EXISTS (SELECT 1 FROM captures AS other
    WHERE (other.url, other.moment, other.source) = (captures.url, captures.moment, ?1) AND other.kind != 'revisit')
"""


class HeldCaptures:
    """A package's side of a capture table. `package` is None for one that does not exist yet."""

    def __init__(self, table: CaptureTable, package: Package | None) -> None:
        self._table = table
        self.package = package
        self.states = _site_states(package) if package else []
        """The snapshots that show the site as it was; a copy that came back altered does not."""
        table.database.execute(_SCHEMA)
        if package is None:
            return
        for capture in read_logs(package):
            table.add(capture, CaptureSource.LOGGED)
        for snapshot in self.states:
            self._add_snapshot(snapshot)
        table.database.execute(_RESOLVED_SINCE, (CaptureSource.LOGGED,))

    def baselines(self) -> list[int]:
        """The seconds at which a snapshot gave the whole site, so that earlier captures no longer count."""
        captures = (state for state in self.states if state.capturing_snapshot is state)
        return [
            second_of(state.captured) for state in captures if not (state.is_format1_warc_import or is_from_log(state))
        ]

    def follow_site(self, root: str) -> None:
        """Call it before the logged captures are placed in a snapshot of the site at `root`."""
        if any(root_of(state) != root for state in self.states):
            reroot(self._table, root)

    def version(self, capture: WebCapture) -> StoredFile | None:
        """The file that was made from this very capture, and so has its headers."""
        return self._file("sha256 = ? AND url = ? AND second = ?", capture.sha256, capture.url, capture.second)

    def with_bytes(self, sha256: str) -> StoredFile | None:
        return self._file("sha256 = ?", sha256)

    def has_bytes(self, sha256: str) -> bool:
        return self._table.value("SELECT 1 FROM versions WHERE sha256 = ?", sha256) is not None

    def headers(self, file: StoredFile) -> Description | None:
        assert self.package is not None
        return next((found for found in self.package.descriptions(file) if found.label == HEADERS_LABEL), None)

    def is_withdrawn(self, capture: WebCapture) -> bool:
        if self.package is None:
            return False
        withdrawn = self.package.withdrawn
        has_withdrawn_bytes = capture.sha256 in withdrawn.digests and capture.sha256 != EMPTY_SHA256
        return has_withdrawn_bytes or capture.path in withdrawn.paths or capture.kept_as in withdrawn.paths

    def capture_of(self, file: StoredFile, root: str) -> WebCapture:
        """As far as the file alone tells it."""
        capture = WebCapture(
            address_of(file, root),
            moment_of(file.captured),
            sha256=file.sha256,
            content_type=file.content_type or file.media_type,
            path=file.path,
        )
        if not file.path.startswith(UNFILED):
            return capture
        headers = self.headers(file)
        status = parse_status(headers.text) if headers else 0
        capture = capture._replace(
            path=None, kept_as=file.path, flaw="coded" if file.media_type == UNKNOWN_TYPE else None
        )
        # Without the log, nothing tells a cut-off page or the answer to a POST from the page itself.
        return capture._replace(url=file.url, status=status) if file.url and status >= 300 else capture

    def _file(self, condition: str, *values: object) -> StoredFile | None:
        row = self._table.value_row(f"SELECT snapshot, path FROM versions WHERE {condition}", *values)
        return self.package.snapshot(row[0]).file(row[1]) if row and self.package else None

    def _add_snapshot(self, snapshot: Snapshot) -> None:
        root = root_of(snapshot)
        has_unlogged_captures = snapshot.capturing_snapshot is snapshot and not is_from_log(snapshot)
        source = CaptureSource.LOGGED if snapshot.is_format1_warc_import else CaptureSource.DIRECT
        for file in snapshot.listed_files():
            if file.is_derivative:
                continue
            is_own = has_unlogged_captures and (snapshot.parent is None or file.capture == snapshot.summary.event)
            capture = self.capture_of(file, root) if is_own and not self._is_logged(file) else None
            url = capture.url if capture else file.url or address_of(file, root)
            row = (file.sha256, url, second_of(file.captured), snapshot.number, file.path)
            if self._table.database.execute(_ADD_VERSION, row).rowcount and capture:
                self._table.add(capture, source)
        if not is_from_log(snapshot) and _has_own_redirects(snapshot):
            for capture in redirect_captures(snapshot):
                # Its date is a guess, which must not outrank a capture's.
                self._table.add(capture, CaptureSource.DIRECT)

    def _is_logged(self, file: StoredFile) -> bool:
        start = moment_of(file.captured)
        same = "SELECT 1 FROM captures WHERE url = ? AND moment BETWEEN ? AND ? AND sha256 = ?"
        return self._table.value(same, file.url, start, start + SECOND - 1, file.sha256) is not None


def redirect_captures(snapshot: Snapshot) -> Iterator[WebCapture]:
    """The redirects that a snapshot lists. They have no dates, so each takes that of the crawl that listed them."""
    root = root_of(snapshot)
    source = snapshot
    while source.parent and not _has_own_redirects(source):
        source = source.parent
    date = source.captured
    if source.is_format1_warc_import:  # It may also hold the files of later crawls.
        date = max((file.captured for file in source.files() if file.capture == source.summary.event), default=date)
    for path, move in read_redirects(snapshot).items():
        yield WebCapture(
            url_of(path, root),
            moment_of(date),
            move["status"],
            location=url_of(move["to"], root),
            path=path,
            location_path=move["to"],
        )


def root_of(snapshot: Snapshot) -> str:
    return snapshot.head.site_url or root_of_item(snapshot.package.name)


def root_of_item(name: str) -> str:
    """An address for a package that is no site. The domain is reserved, so it is nobody's."""
    return f"http://{re.sub('[^a-z0-9]+', '-', name.lower()).strip('-')[:60] or 'item'}.invalid/"


def address_of(file: StoredFile, root: str) -> str:
    """The address that it was captured at, unless it has since been given another identity."""
    return file.url if file.url and path_of_url(file.url, root) == file.path else url_of(file.path, root)


def url_of(path: str, root: str) -> str:
    if not path.startswith("//"):
        return root + path
    host, _, rest = path[2:].partition("/")
    return f"{root.partition(':')[0]}://{unquote(host)}/{rest}"


def _has_own_redirects(snapshot: Snapshot) -> bool:
    inherited = snapshot.parent.attachment(REDIRECTS_NAME) if snapshot.parent else None
    return snapshot.attachment(REDIRECTS_NAME) != inherited


def _site_states(package: Package) -> list[Snapshot]:
    numbers = {snapshot.number for snapshot in package.snapshots if snapshot.summary.captured}
    snapshot: Snapshot | None = package.current
    while snapshot:
        numbers.add(snapshot.number)
        snapshot = snapshot.parent
    return [package.snapshots[number] for number in sorted(numbers)]
