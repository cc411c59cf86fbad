"""A SQLite copy of what the snapshots say, for look-ups. It can be deleted at any time: the METS is the record."""

import os
import sqlite3
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from crate_server.errors import CrateServerError
from crate_server.hub.index.records import decode_file, decode_page, encode
from crate_server.hub.model import PageLinks, StoredFile, Summary
from crate_server.storage.sqlite import open_database, open_or_renew

VERSION = 3
INDEX_NAME = "index.sqlite"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS snapshots (number INTEGER PRIMARY KEY, sha256 TEXT);
CREATE TABLE IF NOT EXISTS records
    (id INTEGER PRIMARY KEY, version TEXT UNIQUE, sha256 TEXT, type TEXT, file TEXT, page TEXT);
CREATE INDEX IF NOT EXISTS records_by_digest ON records (sha256);
CREATE TABLE IF NOT EXISTS members
    (snapshot INTEGER, path TEXT, record INTEGER, PRIMARY KEY (snapshot, path)) WITHOUT ROWID;
"""
_MEMBERS = "members JOIN records ON records.id = record"
_BATCH = 500
_LAST = "\U0010ffff"
_T = TypeVar("_T")
_Changes = Iterable[tuple[str, StoredFile | None, PageLinks | None]]


class Index:
    """A package's index, for one thread at a time. Reads come in batches, so a slow reader never blocks a writer."""

    def __init__(self, work_dir: Path | None) -> None:
        self._db = _connect(work_dir)
        self._work_dir = work_dir
        self._db.text_factory = bytes.decode  # So that a damaged text raises an error of its own kind.
        self.close = weakref.finalize(self, self._db.close)

    def holds(self, summary: Summary) -> bool:
        query = "SELECT 1 FROM snapshots WHERE number = ? AND sha256 = ?"
        return bool(self._run(query, summary.number, summary.mets.sha256))

    def check_count(self, summary: Summary) -> None:
        """For those who must not miss a file of a snapshot that is loaded."""
        if self._run(f"SELECT count(*) FROM {_MEMBERS} WHERE snapshot = ?", summary.number) != [(summary.files,)]:
            raise self._damaged()

    def load(self, summary: Summary, files: Iterable[StoredFile]) -> None:
        with self._db:
            self._fill(summary.number, None, ((file.path, file, None) for file in files))
            self._mark(summary.number, summary.mets.sha256)

    def draft(self, number: int, parent: int | None, changes: _Changes) -> None:
        """Enter a snapshot that is about to be written: its parent's files, with these set or removed."""
        with self._db:
            self._fill(number, parent, changes)

    def confirm(self, summary: Summary) -> None:
        with self._db:
            self._mark(summary.number, summary.mets.sha256)

    def forget_all_but(self, summaries: Sequence[Summary]) -> None:
        """Drop the drafts of interrupted runs, and the snapshots of a package that has since been replaced."""
        wanted = {(summary.number, summary.mets.sha256) for summary in summaries}
        if stale := [row[0] for row in self._run("SELECT number, sha256 FROM snapshots") if row not in wanted]:
            with self._db:
                for number in stale:
                    self._run("DELETE FROM snapshots WHERE number = ?", number)
                    self._run("DELETE FROM members WHERE snapshot = ?", number)
                self._run("DELETE FROM records WHERE id NOT IN (SELECT record FROM members)")

    def file(self, number: int | None, path: str) -> StoredFile | None:
        rows = self._run(f"SELECT path, file FROM {_MEMBERS} WHERE snapshot = ? AND path = ?", number, path)
        return self._member(*rows[0]) if rows else None

    def files(self, number: int, prefix: str = "") -> Iterator[StoredFile]:
        query = f"SELECT path, file FROM {_MEMBERS} WHERE snapshot = ? AND path >= ? AND path < ? ORDER BY path LIMIT ?"
        start = prefix
        while rows := self._run(query, number, start, prefix + _LAST, _BATCH):
            yield from (self._member(*row) for row in rows)
            start = rows[-1][0] + "\x01"

    def paths(self, number: int) -> list[str]:
        return self._column("SELECT path FROM members WHERE snapshot = ? ORDER BY path", number)

    def media_types(self, number: int) -> list[str]:
        return self._column(f"SELECT DISTINCT type FROM {_MEMBERS} WHERE snapshot = ?", number)

    def with_digest(self, sha256: str) -> Iterator[StoredFile]:
        query = "SELECT id, file FROM records WHERE sha256 = ? AND id > ? ORDER BY id LIMIT 1"
        last = 0
        while rows := self._run(query, sha256, last):
            ((last, text),) = rows
            yield self._decoded(decode_file, text)

    def differing_paths(self, number: int | None, other: int | None) -> list[str]:
        """The paths of one snapshot that the other lacks or holds in another version. None stands for an empty one."""
        query = """SELECT path FROM members AS this WHERE snapshot = ? AND record IS NOT
                   (SELECT record FROM members WHERE snapshot = ? AND path = this.path) ORDER BY path"""
        return self._column(query, number, other)

    def page(self, number: int, path: str) -> PageLinks | None:
        texts = self._column(f"SELECT page FROM {_MEMBERS} WHERE snapshot = ? AND path = ?", number, path)
        return self._decoded(decode_page, texts[0]) if any(texts) else None

    def unread_pages(self, number: int) -> list[str]:
        return self._column(f"SELECT path FROM {_MEMBERS} WHERE snapshot = ? AND page IS NULL", number)

    def keep_pages(self, pages: Iterable[tuple[StoredFile, PageLinks]]) -> None:
        rows = [(encode(page), _version(file)) for file, page in pages]
        with self._db:
            for row in rows:
                self._run("UPDATE records SET page = ? WHERE version = ?", *row)

    def erase(self) -> None:
        """Overwrite everything, also under readers that have the file open."""
        self._run("PRAGMA secure_delete = ON")
        with self._db:
            for table in ("snapshots", "members", "records"):
                self._run(f"DELETE FROM {table}")
        self._run("VACUUM")

    def _mark(self, number: int, sha256: str | None) -> None:
        self._run("REPLACE INTO snapshots VALUES (?, ?)", number, sha256)

    def _fill(self, number: int, parent: int | None, changes: _Changes) -> None:
        self._mark(number, None)
        self._run("DELETE FROM members WHERE snapshot = ?", number)
        self._run("INSERT INTO members SELECT ?, path, record FROM members WHERE snapshot = ?", number, parent)
        for path, file, page in changes:
            if file is None:
                self._run("DELETE FROM members WHERE snapshot = ? AND path = ?", number, path)
                continue
            row = (_version(file), file.sha256, file.media_type, encode(file), page and encode(page))
            self._run("INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?)", *row)
            self._run("REPLACE INTO members SELECT ?, ?, id FROM records WHERE version = ?", number, path, row[0])

    def _run(self, query: str, *values: object) -> list[Any]:
        try:
            return self._db.execute(query, values).fetchall()
        except UnicodeDecodeError:
            raise self._damaged() from None
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise self._damaged() from None
            raise

    def _column(self, query: str, *values: object) -> list[str]:
        return [value for (value,) in self._run(query, *values)]

    def _member(self, path: str, text: str) -> StoredFile:
        if (file := self._decoded(decode_file, text)).path != path:
            raise self._damaged()
        return file

    def _decoded(self, decode: Callable[[str], _T], text: str) -> _T:
        try:
            return decode(text)
        except ValueError:
            raise self._damaged() from None

    def _damaged(self) -> CrateServerError:
        path = Path(self._work_dir or "", INDEX_NAME)
        return CrateServerError(f"{path} is damaged; delete it and try again, as it is rebuilt from the METS.")


def _version(file: StoredFile) -> str:
    return f"{file.identifier} {file.crate.location}"


def _connect(work_dir: Path | None) -> sqlite3.Connection:
    """Falls back on a temporary database where the hub cannot be written. No WAL: it fails on shared file systems."""
    if work_dir:
        with suppress(OSError, sqlite3.OperationalError):
            work_dir.mkdir(parents=True, exist_ok=True)
            if os.access(work_dir, os.W_OK):
                return open_or_renew(work_dir / INDEX_NAME, VERSION, _SCHEMA, timeout=600, check_same_thread=False)
    return open_database("", VERSION, _SCHEMA, check_same_thread=False)
