"""The catalog: every listed file, deleted ones too, and when harvesters could first see its present state.

Datestamps and response dates come from one clock, read under the database's write lock. So a change that a response
did not show is never dated before that response, and a harvest from its date misses nothing.
"""

import logging
import re
import secrets
import sqlite3
import time
import uuid
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from crate_server.crate_files.oai_response import Coverage
from crate_server.errors import CrateServerError, UsageError
from crate_server.publisher.site.entries import CatalogEntry, FileObservation, Selection, TypeTotal
from crate_server.publisher.site.files import Unavailable
from crate_server.storage.safe_names import fold_case_and_form
from crate_server.storage.sqlite import SchemaVersionError, open_database
from crate_server.webcontent.paths import path_of_name

SCHEMA_VERSION = 2
CATALOG_NAME = "catalog.sqlite"
KEPT_LIST_DATES = 10**6
MAX_LEAD_SECONDS = 2
"""How far the clock may run ahead, to date a response after the changes that it shows."""
_SCHEMA = """
CREATE TABLE IF NOT EXISTS files (
    id INTEGER PRIMARY KEY, folder BLOB NOT NULL, leaf BLOB NOT NULL, path TEXT NOT NULL,
    media_type TEXT NOT NULL, set_spec TEXT NOT NULL, datestamp INTEGER NOT NULL, deleted INTEGER NOT NULL,
    size INTEGER NOT NULL, signature TEXT NOT NULL, sha256 TEXT, settled INTEGER NOT NULL, UNIQUE (folder, leaf));
CREATE TABLE IF NOT EXISTS folders (name BLOB PRIMARY KEY, volume TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS links (page BLOB PRIMARY KEY, version TEXT NOT NULL, targets BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS list_dates (id INTEGER PRIMARY KEY, date INTEGER NOT NULL UNIQUE);
-- Version 1 kept no list dates, so those that it may have given are taken on trust.
INSERT OR IGNORE INTO facts SELECT 'list_dates_after', value FROM facts WHERE name = 'floor';
"""
_PRAGMAS = "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = FAST"
_COUNTS = ("floor", "latest", "changes", "forgot_at", "list_dates_after")
_ENTRY = "id, folder, leaf, path, media_type, set_spec, datestamp, deleted, size, signature, sha256, settled"
_REPLACE_ENTRY = f"REPLACE INTO files ({_ENTRY}) VALUES ({re.sub('[^, ]+', '?', _ENTRY)})"
_NOT_IN_SET_SPEC = re.compile(r"[^A-Za-z0-9_.!/-]")


log = logging.getLogger(__name__)


class Catalog:
    """The catalog's database. Threads may share it, and so may processes that are forked before its first query."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / CATALOG_NAME
        self._idle: list[sqlite3.Connection] = []
        try:
            state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            with closing(self._connect(_SCHEMA)) as database:
                new = {"id": uuid.uuid4().urn, "secret": secrets.token_bytes(), **dict.fromkeys(_COUNTS, 0)}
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

    def start_list(self) -> int:
        """The response date of a new list. It is noted, since a harvester will come back with it as `from`."""
        date = self.response_date()
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO list_dates (date) VALUES (?)", (date,))
            database.execute(
                "DELETE FROM list_dates WHERE id <= (SELECT max(id) FROM list_dates) - ?", (KEPT_LIST_DATES,)
            )
        return date

    def coverage(self, since: int) -> Coverage:
        """How far a list from this date can be relied on."""
        facts = self.facts()
        if since > facts["list_dates_after"] and not self._query("SELECT 1 FROM list_dates WHERE date = ?", since):
            return Coverage.UNKNOWN_DATE
        return Coverage.NAMES_FORGOTTEN if facts["forgot_at"] >= max(since, 1) else Coverage.COMPLETE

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

    def names(self, *, deleted: bool = False) -> Iterator[tuple[bytes, str, str]]:
        """The name, media type and signature of each live file, or of each deleted one."""
        columns = "id, folder, leaf, media_type, signature"
        query = f"SELECT {columns} FROM files WHERE id > ? AND deleted = ? ORDER BY id LIMIT 5000"
        after = 0
        while rows := self._query(query, after, deleted):
            yield from ((folder + leaf, media_type, signature) for _, folder, leaf, media_type, signature in rows)
            after = rows[-1][0]

    def sample(self, size: int, type_prefix: str = "") -> list[bytes]:
        """The names of up to `size` live files whose media type starts so, evenly spread."""
        files = "FROM files WHERE NOT deleted AND media_type LIKE ? || '%'"
        step = -(-self._query(f"SELECT count(*) {files}", type_prefix)[0][0] // size)
        numbered = f"SELECT folder, leaf, row_number() OVER (ORDER BY id) AS number {files}"
        rows = self._query(f"SELECT folder, leaf FROM ({numbered}) WHERE number % ? = 0", type_prefix, step)
        return [folder + leaf for folder, leaf in rows]

    def links(self, page: bytes) -> tuple[str, set[bytes]]:
        """The version of a page whose links were last read, and their targets."""
        rows = self._query("SELECT version, targets FROM links WHERE page = ?", page)
        return (rows[0][0], set(rows[0][1].split(b"\0")[1:])) if rows else ("", set())

    def keep_links(self, read: Iterable[tuple[bytes, str, set[bytes]]], only: Container[bytes] | None = None) -> None:
        """Store pages' versions and targets. With `only`, drop those of all other pages."""
        with self._transaction() as database:
            rows = ((page, version, b"\0".join([b"", *targets])) for page, version, targets in read)
            database.executemany("REPLACE INTO links VALUES (?, ?, ?)", rows)
            if only is not None:
                gone = [row for row in database.execute("SELECT page FROM links") if row[0] not in only]
                database.executemany("DELETE FROM links WHERE page = ?", gone)

    def forget(self, names: Collection[bytes]) -> int:
        """Drop files without a deleted record. Returns how many there were."""
        with self._transaction() as database:
            count = database.executemany("DELETE FROM files WHERE folder = ? AND leaf = ?", map(_split, names)).rowcount
            if count > 0:
                database.executemany("DELETE FROM links WHERE page = ?", ((name,) for name in names))
                facts = _facts(database)
                now = max(int(time.time()), facts["floor"])
                _set_facts(
                    database, {"forgot_at": now, "latest": max(now, facts["latest"]), "changes": facts["changes"] + 1}
                )
            return max(count, 0)

    def live_folders(self) -> list[bytes]:
        return [row[0] for row in self._query("SELECT DISTINCT folder FROM files WHERE NOT deleted")]

    def volume(self, folder: bytes) -> str | None:
        rows = self._query("SELECT volume FROM folders WHERE name = ?", folder)
        return rows[0][0] if rows else None

    def record(self, observation: FileObservation, *, may_list: bool) -> CatalogEntry:
        """Unless `may_list`, a file that is not listed already stays out, and gets an entry with the id 0."""
        with self._transaction() as database:
            if not (may_list or ((old := _entry(database, observation.file.name)) and not old.deleted)):
                return _new_entry(observation, _own_time(observation, int(time.time())))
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
        # Rows are never renumbered, so paging by id neither skips nor repeats one that was there when the list began.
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
        database = open_database(self._path, SCHEMA_VERSION, schema, pragmas=_PRAGMAS, upgrade=True, **options)
        database.create_function("searchable", 1, lambda path: fold_case_and_form(unquote(path)), deterministic=True)
        return database


def read_catalog(state_dir: Path) -> tuple[dict[str, Any], list[tuple[bytes, str, bool]]]:
    """The facts, and each name with its type and whether it is deleted. It neither makes nor upgrades a catalog."""
    path = state_dir / CATALOG_NAME
    try:
        if path.is_file():
            with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
                rows = database.execute("SELECT folder, leaf, media_type, deleted FROM files")
                return _facts(database), [(folder + leaf, kind, deleted) for folder, leaf, kind, deleted in rows]
    except (OSError, sqlite3.Error) as error:
        log.warning("%s cannot be read (%s), so its names are not checked; run this as the server's user.", path, error)
    return {}, []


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
    recorded = [_record(database, observation, now, backdate) for observation in seen]
    entries = [entry for entry, _ in recorded]
    deletion = "UPDATE files SET deleted = 1, datestamp = ? WHERE folder = ? AND leaf = ? AND NOT deleted"
    any_deleted = database.executemany(deletion, ((now, *_split(name)) for name in gone)).rowcount > 0
    if any_deleted or any(is_new_version for _, is_new_version in recorded):
        _set_facts(database, {"changes": facts["changes"] + 1})
    latest = now if any_deleted else max((entry.datestamp for entry in entries), default=0)
    if latest > facts["latest"]:
        _set_facts(database, {"latest": latest})
    return entries


def _record(
    database: sqlite3.Connection, observation: FileObservation, now: int, backdate: bool
) -> tuple[CatalogEntry, bool]:
    """The entry, and whether the file on the disk is another than it stood for before."""
    old = _entry(database, observation.file.name)
    datestamp = now
    if old and observation.shows(old):
        datestamp = old.datestamp
        if not observation.sha256:
            observation = replace(observation, sha256=old.sha256, settled=old.settled)
    elif backdate and not old:
        datestamp = _own_time(observation, now)
    entry = _new_entry(observation, datestamp)
    row_id = database.execute(_REPLACE_ENTRY, (old and old.id, *entry[1:])).lastrowid
    return entry._replace(id=row_id or 0), not old or old.deleted or old.signature != entry.signature


def _new_entry(observation: FileObservation, datestamp: int) -> CatalogEntry:
    file = observation.file
    set_spec = _NOT_IN_SET_SPEC.sub("_", observation.media_type).replace("/", ":")
    identity = (*_split(file.name), path_of_name(file.name), observation.media_type, set_spec)
    return CatalogEntry(
        0, *identity, datestamp, False, file.size, file.signature, observation.sha256, observation.settled
    )


def _own_time(observation: FileObservation, now: int) -> int:
    status = observation.file.status
    return min(now, max(int(status.st_mtime), int(status.st_ctime), 0))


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
