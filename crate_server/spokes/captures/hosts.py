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
    """A host's root, with the scheme of most of its files, and how many HTML pages of it were captured."""

    url: str
    pages: int

    def serves(self, url: str) -> bool:
        return not (path_of_url(url, self.url) or "").startswith("//")


def ranked_hosts(table: CaptureTable, source: CaptureSource = CaptureSource.NEW) -> Iterator[CapturedHost]:
    """The likeliest site first. The order of the records does not count."""
    table.database.execute("CREATE TEMP TABLE IF NOT EXISTS hosts (scheme, host, page, file, moment)")
    table.database.execute("DELETE FROM hosts")
    rows = filter(None, (_row(capture) for _, capture in table.select(f"source = {source}")))
    table.database.executemany("INSERT INTO hosts VALUES (?, ?, ?, ?, ?)", rows)
    table.database.execute("CREATE INDEX IF NOT EXISTS by_host ON hosts (host)")
    usual = "SELECT scheme FROM hosts WHERE host = ? GROUP BY scheme ORDER BY count(file) DESC, scheme DESC"
    for host, pages in table.database.execute(_HOSTS).fetchall():
        yield CapturedHost(f"{table.value(usual, host)}://{host}/", pages)


def reroot(table: CaptureTable, root: str) -> None:
    """Give the logged captures their identities on the site at `root`, which it may not always have had.

    Those of its host become the site's own. Those of a former address stay so, unless that never had a page.
    """
    pageless = [host for host in ranked_hosts(table, CaptureSource.LOGGED) if not host.pages]

    def rerooted(url: str | None, path: str | None) -> str | None:
        is_stale = url and path is not None and (path.startswith("//") or any(host.serves(url) for host in pageless))
        return path_of_url(url or "", root) if is_stale else path

    for number, capture in table.select_to_change(f"source = {CaptureSource.LOGGED}"):
        paths = (rerooted(capture.url, capture.path), rerooted(capture.location, capture.location_path))
        if paths != (capture.path, capture.location_path):
            table.change(number, path=paths[0], location_path=paths[1])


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
