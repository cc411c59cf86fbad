"""A SQLite copy of what the snapshots say, for look-ups. It can be deleted at any time: the METS is the record.

Like the METS, it has all the files of a whole snapshot, and only the changes of an incremental one.
"""

import logging
import os
import sqlite3
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from crate_server.errors import CrateServerError
from crate_server.hub.index.records import FileRow, decode_file, decode_page, encode, version_of
from crate_server.hub.model import DERIVED, PageLinks, StoredFile, Summary, Totals
from crate_server.storage.sqlite import open_database, open_or_renew

VERSION = 7
INDEX_NAME = "index.sqlite"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS snapshots (number INTEGER PRIMARY KEY, sha256 TEXT, base INTEGER, skipped TEXT);
CREATE TABLE IF NOT EXISTS records (id INTEGER PRIMARY KEY, version TEXT UNIQUE, sha256 TEXT, file TEXT, page TEXT);
CREATE INDEX IF NOT EXISTS records_by_digest ON records (sha256, version);
CREATE TABLE IF NOT EXISTS members (base INTEGER, path TEXT, snapshot INTEGER, record INTEGER, type TEXT, size INTEGER,
    PRIMARY KEY (base, path, snapshot)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS increments ON members (snapshot) WHERE snapshot != base;
"""
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR", "SQLITE_CONSTRAINT")
"""Our statements are sound, so one that fails has met a damaged schema."""
_BATCH = 500
_LAST = "\U0010ffff"
_T = TypeVar("_T")
_P = ParamSpec("_P")
log = logging.getLogger(__name__)
Changes = Iterable[tuple[str, FileRow | None]]


class IndexDamagedError(CrateServerError):
    """The index contradicts itself or the master."""


def _healing(method: "Callable[Concatenate[Index, _P], _T]") -> "Callable[Concatenate[Index, _P], _T]":
    """Try once more on an index that is rebuilt. A draft cannot be, so then the update must see the error."""

    @wraps(method)
    def healed(index: "Index", /, *arguments: _P.args, **keywords: _P.kwargs) -> _T:
        try:
            return method(index, *arguments, **keywords)
        except IndexDamagedError:
            if not index.can_heal:
                raise
        index.renew()
        return method(index, *arguments, **keywords)

    return healed


class Tally(NamedTuple):
    """A snapshot's totals, and the media types of the site's files."""

    totals: Totals
    media_types: list[str]


class _Chain(NamedTuple):
    """The snapshots that add up to one: from its whole `base` to `number`, but for those on other branches."""

    base: int
    number: int
    skipped: tuple[int, ...] = ()

    @property
    def members(self) -> str:
        others = f" AND snapshot NOT IN ({','.join(map(str, self.skipped))})" if self.skipped else ""
        return f"members WHERE base = {self.base} AND snapshot <= {self.number}{others}"

    def state(self, condition: str = "", limit: int = -1) -> str:
        """A subquery with the latest row for each path. That of a removed file has no record."""
        columns = "path, record, type, size, max(snapshot)"
        return f"(SELECT {columns} FROM {self.members} {condition} GROUP BY path ORDER BY path LIMIT {limit})"

    def numbers(self) -> set[int]:
        return set(range(self.base, self.number + 1)).difference(self.skipped)


_NO_SNAPSHOT = _Chain(-1, -1)


class Index:
    """A package's index, for one thread at a time. Reads come in batches, so a slow reader never blocks a writer."""

    def __init__(self, work_dir: Path | None, reload: Callable[[int], None] = lambda number: None) -> None:
        """`reload` loads a snapshot again, after the index was found damaged."""
        self._work_dir = work_dir
        self._reload = reload
        self._in_use: set[int] = set()
        self.can_heal = True
        self._open()

    def renew(self) -> None:
        """Start afresh, with the snapshots that were in use."""
        log.warning("The index in %s was damaged, so it is rebuilt from the METS.", self._work_dir)
        self.close()
        for ending in ("", "-journal") if self._work_dir else ():
            with suppress(OSError):
                Path(self._work_dir or "", INDEX_NAME + ending).unlink()
        self._open()
        self.can_heal = False
        try:
            for number in sorted(self._in_use):
                self._reload(number)
        finally:
            self.can_heal = True

    @_healing
    def holds(self, summary: Summary) -> bool:
        self._in_use.add(summary.number)
        return self._holds(summary)

    @_healing
    def load(self, summary: Summary, entries: Callable[[], Changes]) -> None:
        """Enter a snapshot's METS. The parent of an incremental one must be held."""
        with self._transaction():
            if not self._holds(summary):  # Another process may have been quicker.
                self._fill(summary.number, summary.parent if summary.is_incremental else None, entries())
                self._run("UPDATE snapshots SET sha256 = ? WHERE number = ?", summary.mets.sha256, summary.number)

    def draft(self, number: int, parent: int | None, changes: Changes, *, is_incremental: bool) -> None:
        """Enter a snapshot that is about to be written: its parent's files, with these set or removed."""
        self.can_heal = False
        with self._transaction():
            self._fill(number, parent if is_incremental else None, changes, copied=None if is_incremental else parent)

    def confirm(self, summary: Summary) -> None:
        with self._transaction():
            self._run("UPDATE snapshots SET sha256 = ? WHERE number = ?", summary.mets.sha256, summary.number)
        self.can_heal = True

    @_healing
    def forget_all_but(self, summaries: Sequence[Summary]) -> None:
        """Drop the drafts of interrupted runs, and the snapshots of a package that has since been replaced."""
        wanted = {(summary.number, summary.mets.sha256) for summary in summaries}
        if stale := [row[0] for row in self._run("SELECT number, sha256 FROM snapshots") if row not in wanted]:
            with self._transaction():
                self._forget_from(min(stale))

    @_healing
    def tally(self, number: int) -> Tally:
        state = self._chain(number).state()
        columns = "count(*), sum(size), type, path >= ? AND path < ?"
        query = f"SELECT {columns} FROM {state} WHERE record NOT NULL GROUP BY 3, 4"
        rows = self._run(query, DERIVED, DERIVED + _LAST)
        derived = [row for row in rows if row[3]]
        totals = Totals(*(sum(row[column] for row in part) for part in (rows, derived) for column in (0, 1)))
        return Tally(totals, [row[2] for row in rows if not row[3]])

    @_healing
    def check_count(self, summary: Summary) -> None:
        """For those who must not miss a file of a snapshot that is loaded."""
        if self.tally(summary.number).totals.files != summary.files:
            raise self.damaged()

    @_healing
    def file(self, number: int | None, path: str) -> StoredFile | None:
        text = self._record_field(number, path, "file")
        return None if text is None else self._member(path, text)

    def files(self, number: int, prefix: str = "") -> Iterator[StoredFile]:
        start = prefix
        while batch := self._batch(number, start, prefix + _LAST):
            yield from (file for _, file in batch if file)
            start = batch[-1][0] + "\x01"

    @_healing
    def listed_files(self, number: int) -> Iterator[StoredFile]:
        """Those that the snapshot's own METS lists."""
        if self._chain(number).base == number:
            return self.files(number)
        return filter(None, (self.file(number, path) for path in self._touched_paths({number})))

    @_healing
    def paths(self, number: int) -> list[str]:
        return self._column(f"SELECT path FROM {self._chain(number).state()} WHERE record NOT NULL ORDER BY path")

    def with_digest(self, sha256: str) -> Iterator[StoredFile]:
        last = ""
        while found := self._next_with_digest(sha256, last):
            last, file = found
            yield file

    @_healing
    def differing_paths(self, number: int | None, other: int | None) -> list[str]:
        """The paths of one snapshot that the other lacks or holds in another version. None stands for an empty one."""
        ours = self._chain(number)
        theirs = self._chain(other)
        if ours.base == theirs.base:
            touched = self._touched_paths(ours.numbers() ^ theirs.numbers())
            records = ((path, *(self._record_field(one, path, "id") for one in (number, other))) for path in touched)
            return [path for path, record, other_record in records if record not in (None, other_record)]
        latest = f"SELECT record FROM {theirs.members} AND path = this.path ORDER BY snapshot DESC LIMIT 1"
        return self._column(
            f"SELECT path FROM {ours.state()} AS this WHERE record NOT NULL AND record IS NOT ({latest}) ORDER BY path"
        )

    @_healing
    def page(self, number: int, path: str) -> PageLinks | None:
        text = self._record_field(number, path, "page")
        return self._decoded(decode_page, text) if text else None

    @_healing
    def unread_pages(self, number: int) -> list[str]:
        return self._column(
            f"SELECT path FROM {self._chain(number).state()} JOIN records ON id = record AND page IS NULL"
        )

    @_healing
    def keep_pages(self, pages: Iterable[tuple[StoredFile, PageLinks]]) -> None:
        rows = [(encode(page), version_of(file)) for file, page in pages]
        with self._transaction():
            for row in rows:
                self._run("UPDATE records SET page = ? WHERE version = ?", *row)

    @_healing
    def erase(self) -> None:
        """Overwrite everything, also under readers that have the file open."""
        self._run("PRAGMA secure_delete = ON")
        with self._transaction():
            for table in ("snapshots", "members", "records"):
                self._run(f"DELETE FROM {table}")
        self._run("VACUUM")

    def damaged(self) -> IndexDamagedError:
        path = Path(self._work_dir or "", INDEX_NAME)
        return IndexDamagedError(f"{path} does not agree with the master; run `crate hub validate`.")

    def _open(self) -> None:
        self._db = _connect(self._work_dir)
        self._db.text_factory = bytes.decode  # So that a damaged text raises an error of its own kind.
        self._chains: dict[int | None, _Chain] = {None: _NO_SNAPSHOT}
        self.close = weakref.finalize(self, self._db.close)

    def _holds(self, summary: Summary) -> bool:
        query = "SELECT 1 FROM snapshots WHERE number = ? AND sha256 = ?"
        return bool(self._run(query, summary.number, summary.mets.sha256))

    @_healing
    def _batch(self, number: int, start: str, end: str) -> list[tuple[str, StoredFile | None]]:
        state = self._chain(number).state("AND path >= ? AND path < ?", _BATCH)
        query = f"SELECT path, record, file FROM {state} LEFT JOIN records ON id = record ORDER BY path"
        rows = self._run(query, start, end)
        return [(path, None if record is None else self._member(path, text or "")) for path, record, text in rows]

    @_healing
    def _next_with_digest(self, sha256: str, after: str) -> tuple[str, StoredFile] | None:
        query = "SELECT version, file FROM records WHERE sha256 = ? AND version > ? ORDER BY version LIMIT 1"
        return next(((key, self._decoded(decode_file, text)) for key, text in self._run(query, sha256, after)), None)

    def _chain(self, number: int | None) -> _Chain:
        if number not in self._chains:
            if not (rows := self._run("SELECT base, number, skipped FROM snapshots WHERE number = ?", number)):
                return _NO_SNAPSHOT
            ((base, last, skipped),) = rows
            self._chains[number] = self._decoded(
                lambda text: _Chain(int(base), last, (*map(int, text.split()),)), skipped
            )
        return self._chains[number]

    def _record_field(self, number: int | None, path: str, column: str) -> Any:
        latest = f"SELECT record FROM {self._chain(number).members} AND path = ? ORDER BY snapshot DESC LIMIT 1"
        return next(iter(self._column(f"SELECT {column} FROM records WHERE id = ({latest})", path)), None)

    def _touched_paths(self, increments: set[int]) -> list[str]:
        query = "SELECT path FROM members INDEXED BY increments WHERE snapshot = ? AND snapshot != base"
        return sorted({path for number in increments for path in self._column(query, number)})

    def _forget_from(self, number: int) -> None:
        """Later snapshots go too, since they may build on this one."""
        self._chains = {None: _NO_SNAPSHOT}
        self._run("DELETE FROM snapshots WHERE number >= ?", number)
        self._run("DELETE FROM members WHERE snapshot >= ?", number)
        self._run("DELETE FROM records WHERE id NOT IN (SELECT record FROM members WHERE record NOT NULL)")

    def _fill(self, number: int, extended: int | None, changes: Changes, copied: int | None = None) -> None:
        if self._run("SELECT 1 FROM snapshots WHERE number = ?", number):
            self._forget_from(number)
        chain = _Chain(number, number)
        if extended is not None:
            if not self._run("SELECT 1 FROM snapshots WHERE number = ?", extended):
                raise CrateServerError("A file was withdrawn from the package while it was being read; try again.")
            parent = self._chain(extended)
            chain = _Chain(parent.base, number, (*parent.skipped, *range(extended + 1, number)))
        self._chains[number] = chain
        self._run("INSERT INTO snapshots VALUES (?, NULL, ?, ?)", number, chain.base, " ".join(map(str, chain.skipped)))
        source = f"{self._chain(copied).state()} WHERE record NOT NULL"
        self._run(f"INSERT INTO members SELECT ?1, path, ?1, record, type, size FROM {source}", number)
        for path, row in changes:
            place = (chain.base, path, number)
            if row is None:
                self._run("REPLACE INTO members VALUES (?, ?, ?, NULL, NULL, NULL)", *place)
                continue
            version, sha256, media_type, size, file, page = row
            self._run("INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?)", version, sha256, file, page)
            query = "REPLACE INTO members SELECT ?, ?, ?, id, ?, ? FROM records WHERE version = ?"
            self._run(query, *place, media_type, size, version)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._db:
            self._run("BEGIN IMMEDIATE")
            yield

    def _run(self, query: str, *values: object) -> list[Any]:
        try:
            return self._db.execute(query, values).fetchall()
        except UnicodeDecodeError:
            raise self.damaged() from None
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "").startswith(_DAMAGE):
                raise self.damaged() from None
            raise

    def _column(self, query: str, *values: object) -> list[str]:
        return [value for (value,) in self._run(query, *values)]

    def _member(self, path: str, text: str) -> StoredFile:
        if (file := self._decoded(decode_file, text)).path != path:
            raise self.damaged()
        return file

    def _decoded(self, decode: Callable[[str], _T], text: str) -> _T:
        try:
            return decode(text)
        except (ValueError, TypeError, AttributeError):
            raise self.damaged() from None


def _connect(work_dir: Path | None) -> sqlite3.Connection:
    """Falls back on a temporary database where the hub cannot be written. No WAL: it fails on shared file systems."""
    if work_dir:
        with suppress(OSError, sqlite3.OperationalError):
            work_dir.mkdir(parents=True, exist_ok=True)
            if os.access(work_dir, os.W_OK):
                return open_or_renew(work_dir / INDEX_NAME, VERSION, _SCHEMA, timeout=600, check_same_thread=False)
    return open_database("", VERSION, _SCHEMA, check_same_thread=False)
