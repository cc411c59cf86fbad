"""What an update has gathered so far, kept in SQLite so that an interrupted run can go on from its checkpoint."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from crate_server.hub.index.database import VERSION as INDEX_VERSION
from crate_server.hub.index.database import Changes
from crate_server.hub.index.records import FileRow, decode_file, decode_page, is_whole_record
from crate_server.hub.model import PageLinks, StoredFile
from crate_server.storage.sqlite import open_database

STAGING_NAME = "staging.sqlite"
VERSION = 5
_SCHEMA = """
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS changes
    (path TEXT PRIMARY KEY, version TEXT, sha256 TEXT, type TEXT, size INTEGER, file TEXT, page TEXT);
CREATE INDEX IF NOT EXISTS changes_by_digest ON changes (sha256);
CREATE TABLE IF NOT EXISTS seen (path TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS named (path TEXT);
CREATE TABLE IF NOT EXISTS checksum (value INTEGER);
"""
# A file's and a page's record each start with a checksum of their own.
_ROW_TEXTS = {
    "facts": "{0}.name || {0}.value",
    "changes": (
        "printf('%s %s %s %s %s %.8s %.8s', {0}.path, {0}.version, {0}.sha256, {0}.type, {0}.size, {0}.file, {0}.page)"
    ),
    "seen": "'seen ' || {0}.path",
    "named": "{0}.rowid || {0}.path",
}


class Staging:
    """The staged changes of an update. Only what was there at the last `save` outlives the process."""

    def __init__(self, work_dir: Path) -> None:
        # Nothing is flushed here. Instead a resumed run checks the checksum, and each staged file against its digest.
        pragmas = "PRAGMA synchronous = OFF; PRAGMA recursive_triggers = ON"
        self._db = open_database(work_dir / STAGING_NAME, VERSION, _SCHEMA, pragmas=pragmas)
        self._checksum = 0
        """The sum of the checksums of all rows, which triggers keep up to date."""
        self._db.create_function("tally", 2, self._tally)
        for table, row in _ROW_TEXTS.items():
            add, take = (f"SELECT tally({sign}, {row.format(name)});" for sign, name in ((1, "new"), (-1, "old")))
            for action, steps in (("INSERT", add), ("UPDATE", take + add), ("DELETE", take)):
                self._db.execute(f"CREATE TEMP TRIGGER {table}_{action} AFTER {action} ON {table} BEGIN {steps} END")

    def is_whole(self) -> bool:
        """Whether all of the last checkpoint reached the disk. Ask before going on from it."""
        if self._db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            return False
        self._checksum = 0
        for table, row in _ROW_TEXTS.items():
            self._db.execute(f"SELECT count(tally(1, {row.format(table)})) FROM {table}").fetchone()
        if not all(
            is_whole_record(page) for (page,) in self._db.execute("SELECT page FROM changes WHERE page NOT NULL")
        ):
            return False
        return self._db.execute("SELECT value FROM checksum").fetchall() == [(self._checksum,)]

    def close(self) -> None:
        self._db.close()

    def facts(self) -> dict[str, Any]:
        return {name: json.loads(value) for name, value in self._db.execute("SELECT name, value FROM facts")}

    def save(self, **facts: object) -> None:
        for name, value in ({"index": INDEX_VERSION} | facts).items():
            self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))
        self._db.execute("REPLACE INTO checksum (rowid, value) VALUES (1, ?)", (self._checksum,))
        self._db.commit()

    def put(self, path: str, row: FileRow) -> None:
        self._db.execute("REPLACE INTO changes VALUES (?, ?, ?, ?, ?, ?, ?)", (path, *row))

    def put_examined(self, version: str, path: str, file: str, page: str) -> None:
        """Nothing happens if that version is no longer the staged one."""
        query = "UPDATE changes SET file = ?, page = ? WHERE path = ? AND version = ?"
        self._db.execute(query, (file, page, path, version))

    def unexamined_paths(self) -> list[str]:
        if self.facts().get("index") != INDEX_VERSION:
            self._db.execute("UPDATE changes SET page = NULL")  # Another release may have read other links.
        return [path for (path,) in self._db.execute("SELECT path FROM changes WHERE file NOT NULL AND page IS NULL")]

    def put_removal(self, path: str) -> None:
        self._db.execute("REPLACE INTO changes (path) VALUES (?)", (path,))

    def drop(self, path: str) -> bool:
        return self._db.execute("DELETE FROM changes WHERE path = ?", (path,)).rowcount > 0

    def file(self, path: str) -> StoredFile | None:
        return self._file_where("path", path)

    def with_digest(self, sha256: str) -> StoredFile | None:
        return self._file_where("sha256", sha256)

    def page(self, path: str) -> PageLinks | None:
        row = self._db.execute("SELECT page FROM changes WHERE path = ?", (path,)).fetchone()
        return decode_page(row[0]) if row and row[0] else None

    def all_with_digest(self, sha256: str) -> list[StoredFile]:
        return [
            decode_file(text) for (text,) in self._db.execute("SELECT file FROM changes WHERE sha256 = ?", (sha256,))
        ]

    def paths(self) -> list[str]:
        """Of the files that are added, changed or removed."""
        return [path for (path,) in self._db.execute("SELECT path FROM changes ORDER BY path")]

    def removed_paths(self) -> list[str]:
        return [path for (path,) in self._db.execute("SELECT path FROM changes WHERE file IS NULL")]

    def is_removed(self, path: str) -> bool:
        return self._db.execute("SELECT 1 FROM changes WHERE path = ? AND file IS NULL", (path,)).fetchone() is not None

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM changes").fetchone()[0])

    def files(self) -> Iterator[StoredFile]:
        return (decode_file(text) for (text,) in self._db.execute("SELECT file FROM changes WHERE file NOT NULL"))

    def changes(self) -> Changes:
        for path, *row in self._db.execute("SELECT * FROM changes"):
            yield path, FileRow(*row) if row[0] else None

    def see(self, path: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO seen VALUES (?)", (path,))

    def has_seen(self, path: str) -> bool:
        return self._db.execute("SELECT 1 FROM seen WHERE path = ?", (path,)).fetchone() is not None

    def note_name(self, path: str) -> None:
        self._db.execute("INSERT INTO named VALUES (?)", (path,))

    def named(self) -> Iterator[str]:
        """The identities that were given stored names, in order; naming them again restores the planner."""
        return (path for (path,) in self._db.execute("SELECT path FROM named ORDER BY rowid"))

    def _tally(self, sign: int, row: str) -> None:
        self._checksum += sign * zlib.crc32(row.encode())

    def _file_where(self, column: str, value: str) -> StoredFile | None:
        row = self._db.execute(f"SELECT file FROM changes WHERE {column} = ? LIMIT 1", (value,)).fetchone()
        return decode_file(row[0]) if row and row[0] else None


def delete_staging(work_dir: Path) -> None:
    for ending in ("", "-journal"):
        (work_dir / (STAGING_NAME + ending)).unlink(missing_ok=True)
