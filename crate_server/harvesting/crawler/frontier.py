"""Every address that a crawl has met and its outcome, on disk so that memory stays flat and a kill loses little."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from crate_server.harvesting.crawler.limits import Limit
from crate_server.storage.sqlite import open_or_renew

FRONTIER_NAME = "crawl.sqlite"
VERSION = 1
MAX_HOSTS = 100_000
_SCHEMA = """
CREATE TABLE IF NOT EXISTS run (event TEXT, checkpoint INTEGER);
CREATE TABLE IF NOT EXISTS visits (path TEXT UNIQUE, target TEXT, role TEXT, depth INTEGER, hops INTEGER,
    outcome TEXT DEFAULT 'waiting', detail TEXT DEFAULT '', size INTEGER DEFAULT 0);
CREATE INDEX IF NOT EXISTS visits_in_turn ON visits (outcome, depth);
CREATE TABLE IF NOT EXISTS hosts (host TEXT PRIMARY KEY, links INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS known (path TEXT PRIMARY KEY, sha256 TEXT, etag TEXT, modified TEXT, depth INTEGER);
"""

Role = Literal["link", "requisite", "sitemap", "guess"]
"""A guess is a sitemap that nobody named, so its absence is no fault."""
FetchOutcome = (
    Literal["fetched", "unchanged", "redirect", "missing", "failed", "disallowed", "excluded", "ignored"]
    | Literal["requisites", "private-address", "out-of-scope", "kept", "redirect-loop", "logout"]
    | Limit
)
"""`requisites` is for one on a host that is not admitted; `kept`, for such a file that the package has already."""


class FrontierEntry(NamedTuple):
    """An address to fetch. `depth` counts links from the seed; `hops`, redirects and requisites since the last.

    `target` is the path and query on the site, or else a whole URL.
    """

    path: str
    target: str
    role: Role = "link"
    depth: int = 0
    hops: int = 0

    @property
    def is_elsewhere(self) -> bool:
        return not self.target.startswith("/")


class Validators(NamedTuple):
    """The ETag and Last-Modified values that make a request conditional."""

    etag: str | None = None
    modified: str | None = None


class Frontier:
    """The crawl's queue. What was added since `save` dies with the process, which costs requests but never files."""

    def __init__(self, work_dir: Path, event: str, checkpoint: int | None, capacity: int) -> None:
        """`checkpoint` is the one that the update resumes from, if it does."""
        self._db = open_or_renew(work_dir / FRONTIER_NAME, VERSION, _SCHEMA, verify=True)
        self.checkpoint = checkpoint or 0
        self._event = event
        self._capacity = capacity
        # A frontier that is behind the update repeats a few requests. One that is ahead of it would skip files.
        query = "SELECT 1 FROM run WHERE event = ? AND checkpoint <= ?"
        self.resumed = self._db.execute(query, (event, checkpoint)).fetchone() is not None
        if not self.resumed:
            self.clear()
        # The answers before an interruption may have been an outage's, and the limits and rules may be new.
        self._db.execute(
            "UPDATE visits SET outcome = 'waiting' WHERE outcome NOT IN ('fetched', 'unchanged', 'redirect')"
        )
        self.overflowed = False
        self.length: int = self._value("SELECT count(*) FROM visits")
        self.settled: int = self._value("SELECT count(*) FROM visits WHERE outcome != 'waiting'")
        self.size: int = self._value("SELECT coalesce(sum(size), 0) FROM visits")
        """The bytes of all files that were fetched or found unchanged."""
        self._hosts: int = self._value("SELECT count(*) FROM hosts")

    def close(self) -> None:
        self._db.close()

    def save(self, checkpoint: int) -> None:
        self._db.execute("DELETE FROM run")
        self._db.execute("INSERT INTO run VALUES (?, ?)", (self._event, checkpoint))
        self._db.commit()

    def clear(self) -> None:
        """Forget this crawl, but for what spares the next one requests."""
        for table in ("run", "visits", "hosts"):
            self._db.execute(f"DELETE FROM {table}")
        self._db.commit()

    def add(self, entry: FrontierEntry) -> None:
        """Queue an address, unless it was met before or the frontier is full."""
        row = self._db.execute("SELECT depth, outcome, role FROM visits WHERE path = ?", entry[:1]).fetchone()
        if row and (row[2], entry.role) == ("link", "requisite"):
            # Only a requisite's redirect is followed out of the scope.
            self._db.execute("UPDATE visits SET role = 'requisite' WHERE path = ?", entry[:1])
            self.requeue(entry.path, "redirect")
        if row and row[1] == "waiting" and entry.depth < row[0]:
            self._db.execute("UPDATE visits SET depth = ?, hops = ? WHERE path = ?", (*entry[3:], entry.path))
        elif not row and self.length >= self._capacity:
            self.overflowed = True
        elif not row:
            self._db.execute("INSERT INTO visits (path, target, role, depth, hops) VALUES (?, ?, ?, ?, ?)", entry)
            self.length += 1

    def take(self, max_depth: int) -> FrontierEntry | None:
        """The waiting address that is nearest to the seed."""
        row = self._db.execute(
            "SELECT path, target, role, depth, hops FROM visits WHERE outcome = 'waiting' AND depth <= ? "
            "ORDER BY depth, rowid LIMIT 1",
            (max_depth,),
        ).fetchone()
        if row:
            self._db.execute("UPDATE visits SET outcome = 'taken' WHERE path = ?", row[:1])
        return FrontierEntry(*row) if row else None

    def settle(self, path: str, outcome: FetchOutcome, detail: str = "", size: int = 0) -> None:
        query = "UPDATE visits SET outcome = ?, detail = ?, size = ? WHERE path = ?"
        self._db.execute(query, (outcome, detail, size, path))
        self.size += size
        self.settled = min(self.settled + 1, self.length)

    def note_unread(self, path: str, reason: str) -> None:
        """For a sitemap that was fetched, but not read to its end."""
        query = "UPDATE visits SET detail = ? WHERE path = ? AND outcome IN ('fetched', 'unchanged')"
        self._db.execute(query, (reason, path))

    def unread(self) -> dict[str, str]:
        query = "SELECT path, detail FROM visits WHERE outcome IN ('fetched', 'unchanged') AND detail != ''"
        return dict(self._db.execute(f"{query} ORDER BY path"))

    def requeue(self, path: str, outcome: FetchOutcome = "unchanged") -> None:
        """Queue an address once more, if it has this outcome."""
        query = "UPDATE visits SET outcome = 'waiting' WHERE path = ? AND outcome = ?"
        self.settled -= self._db.execute(query, (path, outcome)).rowcount

    def role(self, path: str) -> Role:
        """It may have changed since the address was taken."""
        role: Role = self._db.execute("SELECT role FROM visits WHERE path = ?", (path,)).fetchone()[0]
        return role

    def waiting_elsewhere(self) -> list[FrontierEntry]:
        query = "SELECT path, target, role, depth, hops FROM visits WHERE outcome = 'waiting' AND target NOT LIKE '/%'"
        return [FrontierEntry(*row) for row in self._db.execute(query)]

    def redirects_as_met(self) -> list[tuple[str, str]]:
        return self._db.execute("SELECT path, detail FROM visits WHERE outcome = 'redirect' ORDER BY rowid").fetchall()

    def is_settled(self, path: str) -> bool:
        query = "SELECT 1 FROM visits WHERE path = ? AND outcome NOT IN ('waiting', 'taken')"
        return self._db.execute(query, (path,)).fetchone() is not None

    def outcome(self, path: str) -> tuple[str, str]:
        """An address's outcome and its detail. Both are empty if it was never queued."""
        return self._db.execute("SELECT outcome, detail FROM visits WHERE path = ?", (path,)).fetchone() or ("", "")

    def is_missing(self, path: str) -> bool:
        query = "SELECT 1 FROM visits WHERE path = ? AND outcome = 'missing'"
        return self._db.execute(query, (path,)).fetchone() is not None

    def give_up(self, limit: Limit, max_depth: int) -> None:
        """Put down to a limit all that is still to do, or to the limit of depth what lies beyond that."""
        self._db.execute("DELETE FROM visits WHERE role = 'guess' AND outcome IN ('waiting', 'taken')")
        self._db.execute(
            "UPDATE visits SET outcome = CASE WHEN depth > ? THEN 'max-depth' ELSE ? END "
            "WHERE outcome IN ('waiting', 'taken')",
            (max_depth, limit),
        )

    def counts(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT outcome, count(*) FROM visits GROUP BY outcome"))

    def limits_hit(self) -> dict[str, int]:
        """How many of the known addresses each limit left out."""
        counts = self.counts()
        limits_hit = {limit: counts[limit] for limit in get_args(Limit) if limit in counts}
        if self.overflowed:
            limits_hit.setdefault("max-pages", 1)
        return limits_hit

    def with_outcome(self, outcome: FetchOutcome) -> Iterator[tuple[str, str]]:
        """Paths and their details."""
        return self._db.execute("SELECT path, detail FROM visits WHERE outcome = ? ORDER BY path", (outcome,))

    def count_link(self, host: str) -> None:
        is_known = self._db.execute("UPDATE hosts SET links = links + 1 WHERE host = ?", (host,)).rowcount
        if not is_known and self._hosts < MAX_HOSTS:
            self._db.execute("INSERT INTO hosts VALUES (?, 1)", (host,))
            self._hosts += 1

    def other_hosts(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT host, links FROM hosts ORDER BY links DESC, host"))

    def remember(self, entry: FrontierEntry, sha256: str, validators: Validators) -> None:
        """Kept from crawl to crawl, because a new date on the same bytes makes no snapshot that could hold it."""
        self._db.execute("REPLACE INTO known VALUES (?, ?, ?, ?, ?)", (entry.path, sha256, *validators, entry.depth))

    def forget_fetched(self) -> None:
        """For a run that waits for review: its validators must not vouch for files that may never be stored."""
        self._db.execute(
            "UPDATE known SET sha256 = '' WHERE path IN (SELECT path FROM visits WHERE outcome = 'fetched')"
        )
        self._db.commit()

    def validators(self, path: str, sha256: str) -> Validators | None:
        query = "SELECT etag, modified FROM known WHERE path = ? AND sha256 = ?"
        row = self._db.execute(query, (path, sha256)).fetchone()
        return Validators(*row) if row else None

    def last_depth(self, path: str) -> int:
        """How far from the seed a held file was. Starting afresh from it would go further into a trap each time."""
        return self._value("SELECT coalesce((SELECT depth FROM known WHERE path = ?), 1)", path)

    def _value(self, query: str, *arguments: object) -> int:
        return int(self._db.execute(query, arguments).fetchone()[0])
