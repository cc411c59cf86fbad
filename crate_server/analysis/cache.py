"""Results on disk, by file, content and fingerprint. Services write; every process of a server reads."""

import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Mapping
from pathlib import Path

from crate_server.analysis.messages import ToolResult
from crate_server.analysis.stamps import file_stamp
from crate_server.storage.sqlite import open_database

_VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS findings (
    key TEXT NOT NULL, fingerprint TEXT NOT NULL, status TEXT NOT NULL, error TEXT, exit INTEGER,
    version TEXT NOT NULL, time INTEGER NOT NULL, failed_at REAL, data BLOB NOT NULL, UNIQUE (key, fingerprint)
);
"""
_SELECT = """SELECT fingerprint, status, data, error, exit, version, time FROM findings
    WHERE key = ? AND (failed_at IS NULL OR failed_at > ?)"""
_PAGE = 16384


class ResultCache:
    """The cache of tools' results. Past `size` bytes the oldest go; failures go after `retry_failures` seconds."""

    def __init__(self, folder: Path, size: int, retry_failures: float) -> None:
        self._path = folder / f"cache-{_VERSION}.sqlite"
        self._size = size
        self._retry_failures = retry_failures
        self._database: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._is_writer = False
        with _LOCK:
            _CACHES.add(self)

    def get(self, key: str) -> dict[str, ToolResult]:
        """A cache that is absent or damaged holds nothing."""
        with _LOCK:
            try:
                rows = self._open(writing=False).execute(_SELECT, (key, time.time() - self._retry_failures)).fetchall()
            except sqlite3.Error:
                self._close()
                return {}
        return {row[0]: ToolResult(*row[1:]) for row in rows}

    def put(self, key: str, results: Mapping[str, ToolResult]) -> None:
        """Replaces a damaged cache. Raises sqlite3.Error or OSError if the disk is full or the like."""
        with _LOCK:
            try:
                self._put(key, results)
            except sqlite3.DatabaseError as error:
                self._close()
                if isinstance(error, sqlite3.OperationalError):
                    raise
                self._path.unlink(missing_ok=True)
                self._put(key, results)

    def close(self) -> None:
        with _LOCK:
            self._close()

    def _put(self, key: str, results: Mapping[str, ToolResult]) -> None:
        database = self._open(writing=True)
        with database:
            for fingerprint, (status, data, error, exit_status, version, made, was_asked) in results.items():
                if not was_asked:
                    continue
                failed_at = time.time() if status in ("error", "timeout") else None
                row = (key, fingerprint, status, error, exit_status, version, made, failed_at, data)
                database.execute("INSERT OR REPLACE INTO findings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            self._evict(database)

    def _evict(self, database: sqlite3.Connection) -> None:
        used = "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"
        oldest = "DELETE FROM findings WHERE rowid IN (SELECT rowid FROM findings ORDER BY rowid LIMIT 8)"
        while database.execute(used).fetchone()[0] * _PAGE > self._size and database.execute(oldest).rowcount:
            pass

    def _open(self, *, writing: bool) -> sqlite3.Connection:
        """An open database would go on answering, and filling the disk, after its file was deleted."""
        inode = self._present_inode()
        if self._database and inode == self._inode and (self._is_writer or not writing):
            return self._database
        self._close()
        if inode is None and writing:
            # Other processes may still have the log of a deleted database open.
            for ending in ("-wal", "-shm"):
                Path(f"{self._path}{ending}").unlink(missing_ok=True)
        log_pages = min(256, self._size // _PAGE // 8)
        pragmas = f"""PRAGMA page_size = {_PAGE}; PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;
            PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = {log_pages};
            PRAGMA journal_size_limit = {log_pages * _PAGE}"""
        mode, schema, pragmas = ("rwc", _SCHEMA, pragmas) if writing else ("rw", "", "")
        uri = f"{self._path.as_uri()}?mode={mode}"
        self._database = open_database(uri, _VERSION, schema, pragmas=pragmas, uri=True, check_same_thread=False)
        self._inode = self._present_inode()
        self._is_writer = writing
        return self._database

    def _present_inode(self) -> int | None:
        stamp = file_stamp(self._path)
        return stamp[0] if stamp else None

    def _close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None


def _close_before_fork() -> None:
    """SQLite's locks go wrong in a child that inherits an open database."""
    _LOCK.acquire()
    for cache in _CACHES:
        cache._close()


_LOCK = threading.Lock()
_CACHES: weakref.WeakSet[ResultCache] = weakref.WeakSet()
os.register_at_fork(before=_close_before_fork, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)
