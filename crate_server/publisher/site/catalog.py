"""The catalog: every file that was ever public, and when harvesters could first see its present state.

Datestamps and response dates come from one clock, read under the database's write lock. So a change that a response
did not show is never dated before that response, and a harvest from its date misses nothing.
"""

import re
import secrets
import sqlite3
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from crate_server.errors import CrateServerError, UsageError
from crate_server.publisher.site.entries import CatalogEntry, FileObservation, Selection, TypeTotal
from crate_server.publisher.site.files import Unavailable
from crate_server.storage.sqlite import SchemaVersionError, open_database
from crate_server.webcontent.paths import path_of_name

SCHEMA_VERSION = 1
MAX_LEAD_SECONDS = 2
"""How far the clock may run ahead, to date a response after the changes that it shows."""
_SCHEMA = """
CREATE TABLE IF NOT EXISTS files (
    id INTEGER PRIMARY KEY, folder BLOB NOT NULL, leaf BLOB NOT NULL, path TEXT NOT NULL,
    media_type TEXT NOT NULL, set_spec TEXT NOT NULL, datestamp INTEGER NOT NULL, deleted INTEGER NOT NULL,
    size INTEGER NOT NULL, signature TEXT NOT NULL, sha256 TEXT, settled INTEGER NOT NULL, UNIQUE (folder, leaf));
CREATE TABLE IF NOT EXISTS folders (name BLOB PRIMARY KEY, volume TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value NOT NULL) WITHOUT ROWID;
"""
_ENTRY = "id, folder, leaf, path, media_type, set_spec, datestamp, deleted, size, signature, sha256, settled"
_REPLACE_ENTRY = f"REPLACE INTO files ({_ENTRY}) VALUES ({re.sub('[^, ]+', '?', _ENTRY)})"
_NOT_IN_SET_SPEC = re.compile(r"[^A-Za-z0-9_.!/-]")


class Catalog:
    """The catalog's database. Threads may share it, and so may processes that are forked before its first query."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "catalog.sqlite"
        self._idle: list[sqlite3.Connection] = []
        try:
            state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            with closing(self._connect(_SCHEMA)) as database:
                new = {"id": uuid.uuid4().urn, "secret": secrets.token_bytes(), "floor": 0, "latest": 0}
                database.executemany("INSERT OR IGNORE INTO facts VALUES (?, ?)", new.items())
                _use_write_ahead_log(database)
                facts = _facts(database)
        except SchemaVersionError:
            raise CrateServerError(
                f"{self._path} is from a later crate-server; upgrade, or use another state_dir."
            ) from None
        except (OSError, sqlite3.OperationalError) as error:
            cause = getattr(error, "strerror", None) or error
            raise UsageError(
                f"Cannot keep state in {state_dir} ({cause}); set state_dir to a writable folder."
            ) from None
        except sqlite3.DatabaseError as error:
            raise CrateServerError(f"{self._path} is damaged ({error}); delete it and it is rebuilt.") from None
        self.id: str = facts["id"]
        self.secret: bytes = facts["secret"]

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def facts(self) -> dict[str, Any]:
        with self._connection() as database:
            return _facts(database)

    def response_date(self, list_started: int | None = None) -> int:
        """Take it after any scan and before reading what the response shows."""
        with self._transaction() as database:
            facts = _facts(database)
            if list_started is not None and facts["latest"] >= list_started:
                # The change may be on an earlier page, and some harvesters go on from the last page's date.
                return list_started
            now = int(time.time())
            date = max(now, facts["floor"], min(facts["latest"] + 1, now + MAX_LEAD_SECONDS))
            if date > facts["floor"]:
                _set_facts(database, {"floor": date})
            return int(date)

    def entry(self, name: bytes) -> CatalogEntry | None:
        with self._connection() as database:
            return _entry(database, name)

    def entries(self, selection: Selection, after: int, limit: int) -> list[CatalogEntry]:
        return [CatalogEntry._make(row) for row in self._page(_ENTRY, selection, after, limit)]

    def headers(self, selection: Selection, after: int, limit: int) -> list[tuple[int, str, int, str, bool]]:
        """Only id, path, datestamp, set and deletion, which is several times as quick as whole entries."""
        return self._page("id, path, datestamp, set_spec, deleted", selection, after, limit)

    def count(self, selection: Selection) -> int:
        test, values = selection.as_sql()
        return int(self._query(f"SELECT count(*) FROM files WHERE {test}", *values)[0][0])

    def earliest_datestamp(self) -> int:
        """Before the first scan, which may use the files' own times, nothing later than 1970 can be promised."""
        return int(self._query("SELECT min(datestamp) FROM files")[0][0] or 0) if "scan_end" in self.facts() else 0

    def totals(self) -> list[TypeTotal]:
        """The commonest type first."""
        rows = self._query(
            "SELECT media_type, set_spec, sum(NOT deleted), sum(size * (NOT deleted)), sum(deleted)"
            " FROM files GROUP BY media_type ORDER BY 3 DESC, 1"
        )
        return [TypeTotal._make(row) for row in rows]

    def signatures(self, folder: bytes) -> dict[bytes, str]:
        """By leaf, for a folder's live files. The signature is empty where it cannot be relied on."""
        return dict(
            self._query(
                "SELECT leaf, CASE WHEN settled THEN signature ELSE '' END FROM files WHERE folder = ? AND NOT deleted",
                folder,
            )
        )

    def live_folders(self) -> list[bytes]:
        return [row[0] for row in self._query("SELECT DISTINCT folder FROM files WHERE NOT deleted")]

    def volume(self, folder: bytes) -> str | None:
        rows = self._query("SELECT volume FROM folders WHERE name = ?", folder)
        return rows[0][0] if rows else None

    def record(self, observation: FileObservation) -> CatalogEntry:
        with self._transaction() as database:
            return _record_changes(database, [observation], (), backdate=False)[0]

    def update(
        self,
        seen: Iterable[FileObservation] = (),
        gone: Iterable[bytes] = (),
        *,
        volumes: Iterable[tuple[bytes, str]] = (),
        facts: Mapping[str, object] | None = None,
        backdate: bool = False,
    ) -> None:
        """Date the real changes among these. With `backdate`, new files get their own times instead."""
        with self._transaction() as database:
            _record_changes(database, seen, gone, backdate=backdate)
            database.executemany("REPLACE INTO folders VALUES (?, ?)", volumes)
            _set_facts(database, facts or {})

    def mark_undelivered(self, name: bytes) -> None:
        """A harvester was sent a record without the file, so the file's next sighting must count as a change."""
        self._query("UPDATE files SET signature = '', sha256 = NULL WHERE folder = ? AND leaf = ?", *_split(name))

    def _page(self, columns: str, selection: Selection, after: int, limit: int) -> list[Any]:
        # Rows are never removed or renumbered, so paging by id neither skips nor repeats one.
        test, values = selection.as_sql()
        return self._query(
            f"SELECT {columns} FROM files WHERE id > ? AND {test} ORDER BY id LIMIT ?", after, *values, limit
        )

    def _query(self, statement: str, *values: object) -> list[Any]:
        with self._connection() as database:
            return database.execute(statement, values).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connection() as database, database:
            database.execute("BEGIN IMMEDIATE")
            yield database

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            try:
                database = self._idle.pop()
            except IndexError:
                database = self._connect()
            try:
                yield database
            finally:
                self._idle.append(database)
        except sqlite3.DatabaseError as error:
            raise Unavailable(f"The catalog cannot be used: {error}.") from None

    def _connect(self, schema: str = "") -> sqlite3.Connection:
        options: dict[str, Any] = {"timeout": 30, "isolation_level": None, "check_same_thread": False}
        return open_database(self._path, SCHEMA_VERSION, schema, pragmas="PRAGMA synchronous = NORMAL", **options)


def _use_write_ahead_log(database: sqlite3.Connection) -> None:
    """SQLite does not wait for other connections here, and several workers may be starting at once."""
    for attempts_left in reversed(range(100)):
        try:
            database.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError:
            if not attempts_left:
                raise
            time.sleep(0.05)


def _record_changes(
    database: sqlite3.Connection, seen: Iterable[FileObservation], gone: Iterable[bytes], *, backdate: bool
) -> list[CatalogEntry]:
    facts = _facts(database)
    now = max(int(time.time()), facts["floor"])
    entries = [_record(database, observation, now, backdate) for observation in seen]
    deletion = "UPDATE files SET deleted = 1, datestamp = ? WHERE folder = ? AND leaf = ? AND NOT deleted"
    any_deleted = database.executemany(deletion, ((now, *_split(name)) for name in gone)).rowcount > 0
    latest = now if any_deleted else max((entry.datestamp for entry in entries), default=0)
    if latest > facts["latest"]:
        _set_facts(database, {"latest": latest})
    return entries


def _record(database: sqlite3.Connection, observation: FileObservation, now: int, backdate: bool) -> CatalogEntry:
    file = observation.file
    old = _entry(database, observation.file.name)
    datestamp = now
    sha256 = observation.sha256
    settled = observation.settled
    if old and observation.shows(old):
        datestamp = old.datestamp
        if not sha256:
            sha256 = old.sha256
            settled = old.settled
    elif backdate and not old:
        datestamp = min(now, max(int(file.status.st_mtime), int(file.status.st_ctime), 0))
    set_spec = _NOT_IN_SET_SPEC.sub("_", observation.media_type).replace("/", ":")
    identity = (*_split(file.name), path_of_name(file.name), observation.media_type, set_spec)
    state = (datestamp, False, file.size, file.signature, sha256, settled)
    row_id = database.execute(_REPLACE_ENTRY, (old and old.id, *identity, *state)).lastrowid
    return CatalogEntry._make((row_id, *identity, *state))


def _entry(database: sqlite3.Connection, name: bytes) -> CatalogEntry | None:
    rows = database.execute(f"SELECT {_ENTRY} FROM files WHERE folder = ? AND leaf = ?", _split(name)).fetchall()
    return CatalogEntry._make(rows[0]) if rows else None


def _facts(database: sqlite3.Connection) -> dict[str, Any]:
    return dict(database.execute("SELECT name, value FROM facts"))


def _set_facts(database: sqlite3.Connection, facts: Mapping[str, object]) -> None:
    database.executemany("REPLACE INTO facts VALUES (?, ?)", facts.items())


def _split(name: bytes) -> tuple[bytes, bytes]:
    head, slash, leaf = name.rpartition(b"/")
    return head + slash, leaf
