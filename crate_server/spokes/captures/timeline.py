"""Cutting captures into crawls, and telling the site's state at any time.

All of it follows from the captures alone, so the order in which they were read makes no difference.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from crate_server.spokes.captures.capture import SECOND, WebCapture
from crate_server.spokes.captures.table import CaptureSource, CaptureTable

CRAWL_PAUSE = 3600
"""Seconds without a capture, after which the next one begins another crawl."""
BEGINNING = -(2**40)
_ARCHIVED = f"source != {CaptureSource.DIRECT}"
_SCHEMA = """
CREATE TABLE states (id INTEGER PRIMARY KEY, path TEXT, second INTEGER, first INTEGER, latest INTEGER, is_new INTEGER);
CREATE INDEX states_by_time ON states (second);
CREATE INDEX states_by_path ON states (path, second);
CREATE TABLE crawler_runs (id TEXT PRIMARY KEY, start INTEGER, end INTEGER);
"""
# Within one instant a file outranks a redirect, and that an error.
_IN_ORDER = "moment, CASE WHEN status = 304 THEN 200 ELSE status END DESC, sha256, url, content_type, location"


class Crawl(NamedTuple):
    """The seconds of its first and last capture."""

    start: int
    end: int


class PathState(NamedTuple):
    """What a path held: the numbers of the first and the latest in a series of like captures."""

    path: str
    first: int
    latest: int


class Timeline:
    """The archived captures in a table. `baselines` are the seconds at which a snapshot gave the whole site."""

    def __init__(self, table: CaptureTable, baselines: Iterable[int]) -> None:
        self._table = table
        self._baselines = sorted(baselines)
        self._restarts: set[int] = set()
        table.database.executescript(_SCHEMA)
        runs = f"SELECT crawl_id, min(moment), max(moment) FROM captures WHERE {_ARCHIVED} GROUP BY crawl_id"
        table.database.execute(f"INSERT INTO crawler_runs {runs}")
        self._add_states(self._site_states())

    def last_baseline(self, second: int) -> int:
        """Captures before it do not count for the state at this second."""
        position = bisect_right(self._baselines, second)
        return self._baselines[position - 1] if position else BEGINNING

    def new_crawls(self, most: int) -> tuple[list[Crawl], int]:
        """Those with a new capture, and the pause that divides them. It is lengthened until there are few enough."""
        pause = CRAWL_PAUSE
        restarts = sorted(self._restarts)
        while len(crawls := list(self._crawls(pause, restarts))) > most + len(self._baselines):
            pause *= 2
            restarts = []
        return crawls, pause

    def add_unfiled(self) -> None:
        """Call it once every capture has its `kept_as`. An unfiled payload stays from its first capture on."""
        captures = self._table.select(f"{_ARCHIVED} AND kept_as IS NOT NULL ORDER BY kept_as, {_IN_ORDER}")
        for path, group in groupby(captures, lambda pair: pair[1].kept_as):
            periods = groupby(group, lambda pair: self.last_baseline(pair[1].second))
            firsts = (next(period) for _, period in periods)
            self._add_states((path or "", capture.second, number, number) for number, capture in firsts)

    def states(self, start: int, end: int, *, only_new: bool = False) -> Iterator[PathState]:
        """At the end of second `end`, of each path that has a capture since `start`, or a new one."""
        rows = self._table.database.execute(
            "SELECT path, first, latest, max(id) FROM states WHERE second BETWEEN ? AND ? GROUP BY path "
            f"{'HAVING sum(is_new)' if only_new else ''} ORDER BY path",
            (start, end),
        )
        return (PathState(*row[:3]) for row in rows)

    def _add_states(self, rows: Iterable[tuple[str, int, int, int]]) -> None:
        is_new = f"(SELECT source = {CaptureSource.NEW} FROM captures WHERE id = ?4)"
        self._table.database.executemany(f"INSERT INTO states VALUES (NULL, ?1, ?2, ?3, ?4, {is_new})", rows)

    def _site_states(self) -> Iterator[tuple[str, int, int, int]]:
        captures = self._table.select(f"{_ARCHIVED} AND path IS NOT NULL ORDER BY path, {_IN_ORDER}")
        telling = (pair for pair in captures if pair[1].is_file or pair[1].is_redirect or pair[1].is_gone)
        for (path, _), group in groupby(telling, lambda pair: (pair[1].path, self.last_baseline(pair[1].second))):
            first = latest = 0
            before: WebCapture | None = None
            for number, capture in group:
                if not (before and _is_other_scheme(before, capture)):
                    if before and before.sha256 != capture.sha256:
                        self._note_restart(before, capture)
                    first = first if before and _likeness(before) == _likeness(capture) else number
                    latest = number
                    before = capture
                    yield path or "", capture.second, first, latest

    def _note_restart(self, before: WebCapture, capture: WebCapture) -> None:
        """A crawler that is started again and finds a page changed has begun another crawl, however soon."""
        if before.crawl_id and capture.crawl_id and before.crawl_id != capture.crawl_id:
            ended = self._table.value("SELECT end FROM crawler_runs WHERE id = ?", before.crawl_id) // SECOND
            started = self._table.value("SELECT start FROM crawler_runs WHERE id = ?", capture.crawl_id) // SECOND
            if ended < started:
                self._restarts.add(started)

    def _crawls(self, pause: int, restarts: Sequence[int]) -> Iterator[Crawl]:
        cuts = sorted({*self._baselines, *restarts})
        crawl: Crawl | None = None
        is_new = False
        for moment, source in self._table.database.execute(
            f"SELECT moment, source FROM captures WHERE {_ARCHIVED} ORDER BY moment"
        ):
            second = moment // SECOND
            if crawl and (second - crawl.end > pause or bisect_right(cuts, second) > bisect_right(cuts, crawl.end)):
                yield from [crawl] if is_new else []
                crawl = None
                is_new = False
            crawl = Crawl(crawl.start if crawl else second, second)
            is_new |= source == CaptureSource.NEW
        yield from [crawl] if crawl and is_new else []


def _likeness(capture: WebCapture) -> tuple[object, ...]:
    return (capture.url, capture.sha256, capture.content_type) if capture.is_file else (capture.url, capture.moment)


def _is_other_scheme(before: WebCapture, capture: WebCapture) -> bool:
    """Many sites answer nothing but an error or a redirect over plain HTTP, which says nothing of the page."""
    schemes = (before.url.partition(":")[0].lower(), capture.url.partition(":")[0].lower())
    return before.is_file and not capture.is_file and schemes == ("https", "http")
