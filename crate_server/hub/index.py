"""A SQLite copy of what the snapshots say, for look-ups. It can be deleted at any time: the METS is the record."""

import os
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from crate_server.hub.model import PageLinks, StoredFile, Summary
from crate_server.hub.records import decode_file, decode_page, encode

VERSION = 1
INDEX_NAME = "index.sqlite"
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS snapshots (number INTEGER PRIMARY KEY, sha256 TEXT);
CREATE TABLE IF NOT EXISTS records
    (id INTEGER PRIMARY KEY, version TEXT UNIQUE, sha256 TEXT, type TEXT, file TEXT, page TEXT);
CREATE INDEX IF NOT EXISTS records_by_digest ON records (sha256);
CREATE TABLE IF NOT EXISTS members
    (snapshot INTEGER, path TEXT, record INTEGER, PRIMARY KEY (snapshot, path)) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
_MEMBERS = "members JOIN records ON records.id = record"
_BATCH = 500
_LAST = "\U0010ffff"


class Index:
    """Use one from one thread at a time. Reads come in batches, so a slow reader never blocks a writer."""

    def __init__(self, work_dir: Path | None) -> None:
        self._db = _connect(work_dir)
        self.close = weakref.finalize(self, self._db.close)

    def holds(self, summary: Summary) -> bool:
        query = "SELECT 1 FROM snapshots WHERE number = ? AND sha256 = ?"
        return self._db.execute(query, (summary.number, summary.mets.sha256)).fetchone() is not None

    def load(self, summary: Summary, files: Iterable[StoredFile]) -> None:
        with self._db:
            self._fill(summary.number, None, ((file.path, file, None) for file in files))
            self._mark(summary.number, summary.mets.sha256)

    def draft(
        self, number: int, parent: int | None, changes: Iterable[tuple[str, StoredFile | None, PageLinks | None]]
    ) -> None:
        """Enter a snapshot that is about to be written: its parent's files, with these set or removed."""
        with self._db:
            self._fill(number, parent, changes)

    def confirm(self, summary: Summary) -> None:
        with self._db:
            self._mark(summary.number, summary.mets.sha256)

    def forget_all_but(self, summaries: Sequence[Summary]) -> None:
        """Drop the drafts of interrupted runs, and the snapshots of a package that has since been replaced."""
        wanted = {(summary.number, summary.mets.sha256) for summary in summaries}
        stale = [row[:1] for row in self._db.execute("SELECT number, sha256 FROM snapshots") if row not in wanted]
        if stale:
            with self._db:
                self._db.executemany("DELETE FROM snapshots WHERE number = ?", stale)
                self._db.executemany("DELETE FROM members WHERE snapshot = ?", stale)
                self._db.execute("DELETE FROM records WHERE id NOT IN (SELECT record FROM members)")

    def file(self, number: int, path: str) -> StoredFile | None:
        row = self._db.execute(
            f"SELECT file FROM {_MEMBERS} WHERE snapshot = ? AND path = ?", (number, path)
        ).fetchone()
        return decode_file(row[0]) if row else None

    def files(self, number: int, prefix: str = "") -> Iterator[StoredFile]:
        query = f"SELECT path, file FROM {_MEMBERS} WHERE snapshot = ? AND path >= ? AND path < ? ORDER BY path LIMIT ?"
        start = prefix
        while rows := self._db.execute(query, (number, start, prefix + _LAST, _BATCH)).fetchall():
            yield from (decode_file(text) for _, text in rows)
            start = rows[-1][0] + "\x01"

    def paths(self, number: int) -> list[str]:
        return [
            path for (path,) in self._db.execute("SELECT path FROM members WHERE snapshot = ? ORDER BY path", (number,))
        ]

    def media_types(self, number: int) -> list[str]:
        return [
            each for (each,) in self._db.execute(f"SELECT DISTINCT type FROM {_MEMBERS} WHERE snapshot = ?", (number,))
        ]

    def with_digest(self, sha256: str) -> Iterator[StoredFile]:
        query = "SELECT id, file FROM records WHERE sha256 = ? AND id > ? ORDER BY id LIMIT 1"
        last = 0
        while row := self._db.execute(query, (sha256, last)).fetchone():
            last = row[0]
            yield decode_file(row[1])

    def differing_paths(self, number: int, other: int | None) -> list[str]:
        """The paths of one snapshot that the other lacks or holds in another version."""
        query = """SELECT path FROM members AS this WHERE snapshot = ? AND record IS NOT
                   (SELECT record FROM members WHERE snapshot = ? AND path = this.path) ORDER BY path"""
        return [path for (path,) in self._db.execute(query, (number, other))]

    def page(self, number: int, path: str) -> PageLinks | None:
        row = self._db.execute(
            f"SELECT page FROM {_MEMBERS} WHERE snapshot = ? AND path = ?", (number, path)
        ).fetchone()
        return decode_page(row[0]) if row and row[0] else None

    def unread_pages(self, number: int) -> list[str]:
        query = f"SELECT path FROM {_MEMBERS} WHERE snapshot = ? AND page IS NULL"
        return [path for (path,) in self._db.execute(query, (number,))]

    def keep_pages(self, pages: Iterable[tuple[StoredFile, PageLinks]]) -> None:
        rows = [(encode(page), _version(file)) for file, page in pages]
        with self._db:
            self._db.executemany("UPDATE records SET page = ? WHERE version = ?", rows)

    def erase(self) -> None:
        """Overwrite everything, also under readers that have the file open."""
        self._db.execute("PRAGMA secure_delete = ON")
        self._db.executescript(
            "BEGIN; DELETE FROM snapshots; DELETE FROM members; DELETE FROM records; COMMIT; VACUUM;"
        )

    def _mark(self, number: int, sha256: str | None) -> None:
        self._db.execute("REPLACE INTO snapshots VALUES (?, ?)", (number, sha256))

    def _fill(
        self, number: int, parent: int | None, changes: Iterable[tuple[str, StoredFile | None, PageLinks | None]]
    ) -> None:
        execute = self._db.execute
        self._mark(number, None)
        execute("DELETE FROM members WHERE snapshot = ?", (number,))
        execute("INSERT INTO members SELECT ?, path, record FROM members WHERE snapshot = ?", (number, parent))
        for path, file, page in changes:
            if file is None:
                execute("DELETE FROM members WHERE snapshot = ? AND path = ?", (number, path))
                continue
            row = (_version(file), file.sha256, file.media_type, encode(file), page and encode(page))
            execute("INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?)", row)
            execute("REPLACE INTO members SELECT ?, ?, id FROM records WHERE version = ?", (number, path, row[0]))


def _version(file: StoredFile) -> str:
    return f"{file.identifier} {file.crate.location}"


def _connect(work_dir: Path | None) -> sqlite3.Connection:
    """Falls back on a temporary database where the hub cannot be written. No WAL: it fails on shared file systems."""
    if work_dir:
        with suppress(OSError, sqlite3.OperationalError):
            work_dir.mkdir(parents=True, exist_ok=True)
            if os.access(work_dir, os.W_OK):
                return _open_or_renew(work_dir / INDEX_NAME)
    return _open("")


def _open_or_renew(path: Path) -> sqlite3.Connection:
    try:
        return _open(path)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        path.unlink()
        return _open(path)


def _open(path: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=600, check_same_thread=False)
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version == 0:
            db.executescript(_SCHEMA)
        elif version != VERSION:
            raise sqlite3.DatabaseError(f"version {version}")
    except sqlite3.Error:
        db.close()
        raise
    return db
