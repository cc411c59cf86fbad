"""The SQLite file that holds one package's text and its FTS5 index."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from crate_server.appraisal.search.file_text import FileText, Unread
from crate_server.appraisal.search.terms import terms_of_file
from crate_server.storage.sqlite import SchemaVersionError, open_database
from crate_server.webcontent.pages import bare_type

VERSION = 2
"""Raise it with any change to the schema, or to what extraction, folding or terms give."""
_SCHEMA = """
CREATE TABLE IF NOT EXISTS state (id INTEGER PRIMARY KEY, value BLOB);
CREATE TABLE IF NOT EXISTS files (id INTEGER PRIMARY KEY, path TEXT UNIQUE, sha256 TEXT, type TEXT, series TEXT,
    unread TEXT);
CREATE INDEX IF NOT EXISTS files_by_digest ON files (sha256, type);
CREATE INDEX IF NOT EXISTS unread_files ON files (path, unread) WHERE unread NOT NULL;
CREATE TABLE IF NOT EXISTS texts (id INTEGER PRIMARY KEY, value BLOB);
CREATE TABLE IF NOT EXISTS access (path TEXT PRIMARY KEY, token TEXT) WITHOUT ROWID;
CREATE VIRTUAL TABLE IF NOT EXISTS terms USING fts5(tokens, content='', columnsize=0, tokenize='ascii')
"""
# No text may reach the temporary folder, where a withdrawal would not find it.
_PRAGMAS = "PRAGMA temp_store = MEMORY; PRAGMA cache_size = -16000"
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR", "SQLITE_CONSTRAINT", "SQLITE_TOOBIG")


class SearchIndexDamagedError(Exception):
    """The index must be built again."""


class FileVersion(NamedTuple):
    """All that a file's entry depends on. `type` has any charset."""

    sha256: str
    type: str
    series: str | None


@dataclass(frozen=True)
class IndexState:
    """What a finished index stands for, and what a search would otherwise have to work out from the package.

    `current` and `latest` are digests of snapshots, and `records` counts the package's events. `series` gives each
    series with its subseries. `access` is the package's, and `unread` counts files by their reason.
    """

    current: str
    latest: str
    records: int
    access: str
    series: dict[str, list[str]] = field(default_factory=dict)
    unread: dict[str, int] = field(default_factory=dict)


class SearchIndex:
    """An open index, for one thread. Use it within `detecting_damage`."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._db.text_factory = bytes.decode  # So that a damaged text raises an error of its own kind.
        self.close = db.close

    @classmethod
    def for_reading(cls, path: Path, timeout: float) -> Self:
        try:
            return cls(open_database(f"{path.as_uri()}?mode=ro", VERSION, uri=True, timeout=timeout))
        except SchemaVersionError:  # Another search has only just made the file. If it is damage, the writer sees it.
            raise sqlite3.OperationalError("the index has no schema yet") from None

    @classmethod
    def for_writing(cls, path: Path) -> Self:
        return cls(open_database(path, VERSION, _SCHEMA, pragmas=_PRAGMAS, timeout=600))

    @classmethod
    def temporary(cls, original: "SearchIndex | None" = None) -> Self:
        """In a file without a name, which is gone when it is closed."""
        index = cls(open_database("", VERSION, _SCHEMA))
        try:
            if original:
                original._db.backup(index._db)
        except sqlite3.Error:
            index.close()
            raise
        return index

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN")
            yield

    def state(self) -> IndexState | None:
        """None until an update has finished."""
        row = self._db.execute("SELECT value FROM state").fetchone()
        return IndexState(**json.loads(_unpacked(row[0]))) if row else None

    def set_state(self, state: IndexState | None) -> None:
        self._db.execute("DELETE FROM state")
        if state:
            self._db.execute("INSERT INTO state VALUES (1, ?)", (_packed(json.dumps(asdict(state))),))

    def paths(self) -> list[str]:
        return [path for (path,) in self._db.execute("SELECT path FROM files")]

    def version(self, path: str) -> FileVersion | None:
        row = self._db.execute("SELECT sha256, type, series FROM files WHERE path = ?", (path,)).fetchone()
        return FileVersion(*row) if row else None

    def is_damaged(self, path: str) -> bool:
        """Whether the stored file was, when it was to be read."""
        query = "SELECT 1 FROM files WHERE path = ? AND unread = ?"
        return bool(self._db.execute(query, (path, Unread.DAMAGED)).fetchone())

    def text(self, path: str) -> FileText:
        query = "SELECT value, unread FROM files JOIN texts USING (id) WHERE path = ?"
        value, unread = self._db.execute(query, (path,)).fetchone() or (b"", None)
        title, _, text = _unpacked(value).partition("\n")
        return FileText(text, title, _reason(unread) if unread else None)

    def text_of_copy(self, version: FileVersion) -> FileText | None:
        """From any file with these bytes, so that one that moves or changes its series is not read again."""
        query = "SELECT path FROM files WHERE sha256 = ? AND type = ? AND unread IS NOT ? LIMIT 1"
        row = self._db.execute(query, (version.sha256, version.type, Unread.DAMAGED)).fetchone()
        return self.text(row[0]) if row else None

    def put(self, path: str, version: FileVersion, text: FileText) -> None:
        self.remove(path)
        number = self._db.execute(
            "INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?)", (path, *version, text.unread)
        ).lastrowid
        self._db.execute("INSERT INTO texts VALUES (?, ?)", (number, _packed(f"{text.title}\n{text.text}")))
        self._db.execute("INSERT INTO terms (rowid, tokens) VALUES (?, ?)", (number, _terms(version, text)))

    def remove(self, path: str) -> None:
        if version := self.version(path):
            (number,) = self._db.execute("SELECT id FROM files WHERE path = ?", (path,)).fetchone()
            query = "INSERT INTO terms (terms, rowid, tokens) VALUES ('delete', ?, ?)"
            self._db.execute(query, (number, _terms(version, self.text(path))))
            self._db.execute("DELETE FROM texts WHERE id = ?", (number,))
            self._db.execute("DELETE FROM files WHERE id = ?", (number,))

    def merge(self) -> None:
        """Make one segment of many, in each of which a search would have to look."""
        self._db.execute("INSERT INTO terms (terms) VALUES ('optimize')")

    def unread(self) -> Iterator[tuple[str, Unread]]:
        rows = self._db.execute("SELECT path, unread FROM files WHERE unread NOT NULL ORDER BY path")
        return ((path, _reason(reason)) for path, reason in rows)

    def access(self, path: str) -> str | None:
        """None if it is the package's."""
        row = self._db.execute("SELECT token FROM access WHERE path = ?", (path,)).fetchone()
        return str(row[0]) if row else None

    def set_access(self, tokens: Mapping[str, str]) -> None:
        self._db.execute("DELETE FROM access")
        self._db.executemany("INSERT INTO access VALUES (?, ?)", tokens.items())

    def matches(self, expression: str, limit: int) -> list[int]:
        query = "SELECT rowid FROM terms WHERE terms MATCH ? ORDER BY rowid LIMIT ?"
        return [number for (number,) in self._db.execute(query, (expression, limit))]

    def count(self, expression: str, limit: int) -> int:
        query = "SELECT count(*) FROM (SELECT 1 FROM terms WHERE terms MATCH ? LIMIT ?)"
        return int(self._db.execute(query, (expression, limit)).fetchone()[0])

    def paths_of(self, numbers: Iterable[int]) -> list[str]:
        # Going back from the path to the file shows whether either has been damaged.
        query = "SELECT one.path FROM files AS one JOIN files AS other USING (path) WHERE one.id = ?"
        rows = [self._db.execute(query, (number,)).fetchone() for number in numbers]
        if not all(row and isinstance(row[0], str) for row in rows):
            raise SearchIndexDamagedError
        return [path for (path,) in rows]


@contextmanager
def detecting_damage() -> Iterator[None]:
    """Our statements are sound, so one that fails, and not for a lock or the disk, has met damage."""
    try:
        yield
    except (SchemaVersionError, UnicodeDecodeError) as error:
        raise SearchIndexDamagedError from error
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorname", "").startswith(_DAMAGE):
            raise SearchIndexDamagedError from error
        raise


def _terms(version: FileVersion, text: FileText) -> str:
    return terms_of_file(text.title, text.text, bare_type(version.type), version.series)


def _packed(text: str) -> bytes:
    """zlib adds a checksum too, and SQLite does not notice a changed byte."""
    return zlib.compress(text.encode(errors="replace"), 3)


def _unpacked(value: bytes) -> str:
    try:
        return zlib.decompress(value).decode()
    except (zlib.error, TypeError):
        raise SearchIndexDamagedError from None


def _reason(value: str) -> Unread:
    try:
        return Unread(value)
    except ValueError:
        raise SearchIndexDamagedError from None
