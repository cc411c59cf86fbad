"""Which site an archive is of. Archives do not say, and most also hold the files of other hosts."""

from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote

from crate_server.spokes.captures.capture import WebCapture
from crate_server.spokes.captures.table import CaptureSource, CaptureTable
from crate_server.webcontent.pages import HTML_TYPES, bare_type
from crate_server.webcontent.paths import path_of_url

_HOSTS = """
SELECT host, count(DISTINCT page) AS pages FROM hosts GROUP BY host
ORDER BY pages DESC, min(CASE WHEN page IS NOT NULL THEN moment END), count(DISTINCT file) DESC, count(*) DESC, host
"""


class CapturedHost(NamedTuple):
    """A host's root, with the scheme of its latest file, and how many HTML pages of it were captured."""

    url: str
    pages: int


def ranked_hosts(table: CaptureTable) -> Iterator[CapturedHost]:
    """Of the new captures, the likeliest site first. The order of the records does not count."""
    table.database.execute("CREATE TEMP TABLE IF NOT EXISTS hosts (scheme, host, page, file, moment)")
    table.database.execute("DELETE FROM hosts")
    rows = filter(None, (_row(capture) for _, capture in table.select(f"source = {CaptureSource.NEW}")))
    table.database.executemany("INSERT INTO hosts VALUES (?, ?, ?, ?, ?)", rows)
    table.database.execute("CREATE INDEX IF NOT EXISTS by_host ON hosts (host)")
    latest = "SELECT scheme FROM hosts WHERE host = ? ORDER BY file IS NULL, moment DESC, scheme DESC"
    for host, pages in table.database.execute(_HOSTS).fetchall():
        yield CapturedHost(f"{table.value(latest, host)}://{host}/", pages)


def _row(capture: WebCapture) -> tuple[str, str, str | None, str | None, int] | None:
    if (path := path_of_url(capture.url, "")) is None:
        return None
    is_file = capture.status in (0, 200, 304) and capture.method == "GET"
    is_page = is_file and bare_type(capture.content_type) in HTML_TYPES
    scheme = capture.url.partition(":")[0].lower()
    return (
        scheme,
        unquote(path[2:].partition("/")[0]),
        path if is_page else None,
        path if is_file else None,
        capture.moment,
    )
