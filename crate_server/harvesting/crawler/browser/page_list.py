"""Which of a crawl's pages the browser has opened, on disk so that a resumed crawl goes on from there."""

from collections.abc import Iterable, Iterator

from crate_server.hub import Omission, Update, omission
from crate_server.storage.sqlite import open_or_renew

PAGE_LIST_NAME = "browser.sqlite"
VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS pages (path TEXT UNIQUE, event TEXT, is_opened INTEGER DEFAULT 0, is_whole INTEGER DEFAULT 0,
    fault TEXT, refused TEXT);
CREATE INDEX IF NOT EXISTS pages_in_turn ON pages (is_opened);
"""
_OMISSIONS = {
    "not-opened": "CASE WHEN NOT is_opened THEN 'a limit ended the crawl first' END",
    "browser-failed": "fault",
    "browser-refused": "refused",
}
"""For each reason, the detail of a page to which it applies."""


class PageList:
    """The pages of one update, each waiting or opened."""

    def __init__(self, update: Update) -> None:
        self._db = open_or_renew(update.work_dir / PAGE_LIST_NAME, VERSION, _SCHEMA, verify=True)
        self._event = update.event

    def __contains__(self, path: str) -> bool:
        return self._db.execute("SELECT 1 FROM pages WHERE path = ?", (path,)).fetchone() is not None

    def close(self) -> None:
        self._db.close()

    def begin(self, resumed: bool) -> None:
        """Forget all pages, but for those that the interrupted run opened with nothing amiss."""
        with self._db:
            self._db.execute("DELETE FROM pages WHERE NOT (? AND event = ? AND is_whole)", (resumed, self._event))

    def add(self, paths: Iterable[str]) -> bool:
        """True if any is new."""
        rows = ((path, self._event) for path in paths)
        with self._db:
            return self._db.executemany("INSERT OR IGNORE INTO pages (path, event) VALUES (?, ?)", rows).rowcount > 0

    def next(self) -> str | None:
        row = self._db.execute("SELECT path FROM pages WHERE is_opened = 0 ORDER BY rowid LIMIT 1").fetchone()
        return str(row[0]) if row else None

    def settle(self, path: str, *, is_whole: bool, fault: str | None = None, refused: str | None = None) -> None:
        query = "UPDATE pages SET is_opened = 1, is_whole = ?, fault = ?, refused = ? WHERE path = ?"
        with self._db:
            self._db.execute(query, (is_whole, fault, refused, path))

    def omissions(self) -> Iterator[Omission]:
        """Each has the detail of its first page."""
        for reason, detail in _OMISSIONS.items():
            query = f"SELECT path, {detail} AS detail FROM pages WHERE detail NOT NULL ORDER BY path"
            if first := self._db.execute(query + " LIMIT 1").fetchone():
                yield omission(reason, (path for path, _ in self._db.execute(query)), detail=first[1])
