"""SQLite files of what is slow to work out about snapshots. Each is built once, whole, and may be deleted any time."""

import hashlib
import json
import os
import sqlite3
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from crate_server.hub import Package, Snapshot
from crate_server.storage.sqlite import open_database
from crate_server.storage.threads import in_background
from crate_server.workbench.paging import PAGE_SIZE, Page, start_of

VERSION = 5
KEPT_FILES = 40
_SCHEMA = """
CREATE TABLE items (list TEXT, position INTEGER, item TEXT, PRIMARY KEY (list, position)) WITHOUT ROWID;
"""
Filler = Callable[["PageCache", Sequence[Snapshot]], None]
_builds: dict[Path, Future[None]] = {}
_builds_lock = threading.Lock()


class CacheNotReady(Exception):
    """The cache file is still being built; retry."""


class PageCache:
    """A file of named lists, any page of which is as quick to read as the first. The filler may add tables."""

    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self._path = path
        self.db = db
        self.close = db.close
        self._lengths: Counter[str] = Counter()

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)

    def extend(self, name: str, items: Iterable[Any]) -> None:
        for item in items:
            self.db.execute("INSERT INTO items VALUES (?, ?, ?)", (name, self._lengths[name], json.dumps(item)))
            self._lengths[name] += 1

    def items(self, name: str) -> Iterator[Any]:
        query = "SELECT item FROM items WHERE list = ? ORDER BY position"
        return (json.loads(item) for (item,) in self.db.execute(query, (name,)))

    def length(self, name: str) -> int:
        (last,) = self.db.execute("SELECT max(position) FROM items WHERE list = ?", (name,)).fetchone()
        return 0 if last is None else int(last) + 1

    def page(self, name: str, number: int = 1, size: int = PAGE_SIZE) -> Page[Any]:
        total = self.length(name)
        start = start_of(number, size, total)
        query = "SELECT item FROM items WHERE list = ? AND position >= ? ORDER BY position LIMIT ?"
        return Page([json.loads(item) for (item,) in self.db.execute(query, (name, start, size))], start, size, total)


def open_page_cache(kind: str, snapshots: Sequence[Snapshot], fill: Filler, timeout: float | None) -> PageCache:
    """The file about these snapshots. Raises CacheNotReady if building it takes more than `timeout` seconds."""
    package = snapshots[0].package
    assert package.cache_dir is not None
    # Withdrawals are part of the name, in case one came while the file was being built or destroyed no bytes.
    key = [VERSION, [snapshot.summary.mets.sha256 for snapshot in snapshots], sorted(package.withdrawn.paths)]
    path = package.cache_dir / "workbench" / f"{kind}-{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}.sqlite"
    with suppress(sqlite3.DatabaseError):
        return _open(path)
    with _builds_lock:
        if path not in _builds:
            _builds[path] = in_background(lambda: _build(snapshots, path, fill))
        build = _builds[path]
    if not wait([build], timeout).done:
        raise CacheNotReady
    with _builds_lock:
        _builds.pop(path, None)
    build.result()
    try:
        return _open(path)
    except sqlite3.OperationalError:  # Deleted since.
        raise CacheNotReady from None


def _open(path: Path) -> PageCache:
    return PageCache(open_database(f"{path.as_uri()}?immutable=1&mode=ro", VERSION, uri=True), path)


def _build(snapshots: Sequence[Snapshot], path: Path, fill: Filler) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileNotFoundError):
        for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-KEPT_FILES]:
            old.unlink()
    package = Package(snapshots[0].package.folder, snapshots[0].package.work_dir)  # Each thread needs its own.
    unfinished = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        with closing(open_database(unfinished, VERSION, _SCHEMA, pragmas="PRAGMA journal_mode = OFF")) as db:
            fill(PageCache(db, unfinished), [package.snapshot(snapshot.number) for snapshot in snapshots])
            db.commit()
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    with _builds_lock:  # A failed build stays, until a request has been given its error.
        _builds.pop(path, None)
