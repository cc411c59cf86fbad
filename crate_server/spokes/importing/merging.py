"""Joining an archive's captures to those that the package has: identities, revisits and repeats."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from crate_server.config.sizes import counted
from crate_server.hub import Snapshot
from crate_server.spokes.captures.capture import EMPTY_SHA256, MAX_URL, unfiled_path
from crate_server.spokes.captures.held import HeldCaptures
from crate_server.spokes.captures.revisits import resolve_revisits
from crate_server.spokes.captures.sentences import Sentences
from crate_server.spokes.captures.table import CaptureSource, CaptureTable
from crate_server.spokes.captures.timeline import Crawl, Timeline
from crate_server.spokes.model import Item
from crate_server.webcontent.paths import UNFILED, path_of_url

_NEW = f"source = {CaptureSource.NEW}"
_SAME = ("url", "moment", "method", "kind", "status", "sha256", "flaw", "location")
_DROP_REPEATS = f"""
DELETE FROM captures WHERE {_NEW} AND EXISTS (SELECT 1 FROM captures AS other INDEXED BY by_address
    WHERE {" AND ".join(f"other.{name} IS captures.{name}" for name in _SAME)}
    AND (other.source != {CaptureSource.NEW} OR other.id < captures.id))
"""


def holds_payloads(current: Snapshot, item: Item) -> bool:
    """Whether an archive brings no bytes that this package of the same site lacks, as when it is imported again."""
    assert item.captures is not None
    package = current.package
    site_url = current.head.site_url
    if site_url != item.site_url and not (site_url and path_of_url(item.site_url or "", site_url) == ""):
        return False
    held = package.known_digests()
    return all(capture.sha256 in held for _, capture in item.captures.select("sha256 IS NOT NULL"))


def merge_captures(item: Item, held: HeldCaptures, root: str) -> Item:
    """Afterwards the table's new captures are those that the package lacks, each with its identity."""
    table = item.captures
    assert table is not None
    resolve_revisits(table, held)
    unresolved = table.select(f"{_NEW} AND kind = 'revisit' AND status IN (0, 200, 304) ORDER BY moment, url")
    absent = Sentences()
    for _, capture in unresolved:
        absent.add(
            f"The revisit of {capture.url[:500]} at {capture.date} repeats a capture that is in neither the source "
            "nor the package. It will be filled in when that is imported."
        )
    table.database.execute(_DROP_REPEATS)
    for number, capture in table.select_to_change(_NEW):
        capture = capture._replace(
            path=_identity(capture.url, root),
            location_path=_identity(capture.location, root),
        )
        is_unfiled = capture.sha256 is not None and not capture.is_file and not held.is_withdrawn(capture)
        kept_as = unfiled_path(capture) if is_unfiled else None
        table.change(number, path=capture.path, location_path=capture.location_path, kept_as=kept_as)
    if unfiled := table.value(f"SELECT count(DISTINCT kept_as) FROM captures WHERE {_NEW}"):
        kept = f"Kept under {UNFILED}, as no file of the site: {counted(unfiled, 'payload')}."
        item = replace(item, warnings=(*item.warnings, kept))
    return replace(item, absent=(*item.absent, *absent.all()))


def file_overwritten(
    table: CaptureTable, held: HeldCaptures, timeline: Timeline, crawls: Sequence[Crawl]
) -> Iterator[str]:
    """Keep the bytes of a page that changed within a crawl, which no snapshot would hold. Yields a warning."""
    table.database.execute("CREATE TABLE shown (sha256 TEXT PRIMARY KEY) WITHOUT ROWID")
    for crawl in crawls:
        states = timeline.states(crawl.start, crawl.end)
        table.database.executemany(
            "INSERT OR IGNORE INTO shown SELECT sha256 FROM captures WHERE id = ? AND sha256 IS NOT NULL",
            ((state.latest,) for state in states),
        )
    count = 0
    unseen = f"{_NEW} AND kept_as IS NULL AND sha256 != '{EMPTY_SHA256}' AND sha256 NOT IN shown"
    for number, capture in table.select_to_change(unseen):
        if not (held.has_bytes(capture.sha256 or "") or held.is_withdrawn(capture)):
            table.change(number, kept_as=unfiled_path(capture))
            count += 1
    if count:
        yield (
            f"A snapshot shows the last capture of each address in its crawl. Kept under {UNFILED}: "
            f"{counted(count, 'earlier capture')} with other content."
        )


def _identity(url: str | None, root: str) -> str | None:
    path = path_of_url(url, root) if url else None
    return (
        path if path is not None and max(len(url or ""), len(path)) < MAX_URL and not path.startswith(UNFILED) else None
    )
