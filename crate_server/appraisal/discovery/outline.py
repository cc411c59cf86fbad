"""A package's outline: its folders and the other hosts that its pages cite, each with the snapshot that first had it.

It is a SQLite file in the package's cache, which takes in each snapshot's changes once and may be deleted any time.
"""

import hashlib
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import accumulate, chain
from pathlib import Path
from typing import NamedTuple, TypeVar

from crate_server.appraisal.model import bare_host
from crate_server.errors import CrateServerError
from crate_server.hub import Package, Snapshot, StoredFile, event_files, layout, same_content
from crate_server.storage.sqlite import open_database, open_or_renew
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, bare_type
from crate_server.webcontent.paths import host_of

VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS snapshots (number INTEGER PRIMARY KEY, sha256 TEXT);
CREATE TABLE IF NOT EXISTS folders (path TEXT PRIMARY KEY, since INTEGER, files INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS hosts (host TEXT PRIMARY KEY, since INTEGER, pages INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS citations (path TEXT, host TEXT, PRIMARY KEY (path, host)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS citations_by_host ON citations (host, path);
CREATE TABLE IF NOT EXISTS unread (path TEXT PRIMARY KEY) WITHOUT ROWID;
"""
_TABLES = ("snapshots", "folders", "hosts", "citations", "unread")
_T = TypeVar("_T")


class HostUse(NamedTuple):
    """How a package cites a host. `since` is the first snapshot that did; `pages` is 0 if none does any more."""

    pages: int
    since: int


class Outline:
    """The outline of a package's current snapshot."""

    def __init__(self, db: sqlite3.Connection, package: Package) -> None:
        self._db = db
        self._package = package
        self._own_host = own_host(package)

    def hosts(self) -> dict[str, HostUse]:
        rows = self._db.execute("SELECT host, pages, since FROM hosts")
        return {host: HostUse(pages, since) for host, pages, since in rows}

    def citing_paths(self, host: str, start: int = 0, count: int = -1) -> list[str]:
        query = "SELECT path FROM citations WHERE host = ? ORDER BY path LIMIT ? OFFSET ?"
        return [path for (path,) in self._db.execute(query, (host, count, start))]

    def folders_after(self, snapshot: int) -> list[str]:
        """Those that no snapshot up to this one had, without their subfolders."""
        query = "SELECT path FROM folders WHERE since > ? AND files > 0 ORDER BY path"
        outermost: list[str] = []
        for (path,) in self._db.execute(query, (snapshot,)):
            if not (outermost and path.startswith(outermost[-1])):
                outermost.append(path)
        return outermost

    def unread_count(self) -> int:
        """How many pages are lost or damaged, so that their links are unknown."""
        return int(self._db.execute("SELECT count(*) FROM unread").fetchone()[0])

    def catch_up(self) -> None:
        """Take in the snapshots that lead to the current one. Call within a transaction."""
        lineage = ancestry(self._package.current)
        held = self._db.execute("SELECT number, sha256 FROM snapshots ORDER BY number").fetchall()
        wanted = [(snapshot.number, snapshot.summary.mets.sha256) for snapshot in lineage]
        if held != wanted[: len(held)]:
            for table in _TABLES:
                self._db.execute(f"DELETE FROM {table}")
            held = []
        # A repair makes no snapshot, so what could not be read is tried again.
        for (path,) in self._db.execute("SELECT path FROM unread").fetchall():
            last = lineage[len(held) - 1]
            if (file := last.file(path)) and layout.is_intact(self._package.folder, file.content):
                self._db.execute("DELETE FROM unread WHERE path = ?", (path,))
                self._add_citations(last, file)
        for snapshot in lineage[len(held) :]:
            self._take_in(snapshot)
        self._db.executemany("INSERT INTO snapshots VALUES (?, ?)", wanted[len(held) :])

    def _take_in(self, snapshot: Snapshot) -> None:
        if snapshot.parent is None:
            for file in snapshot.site_files():
                self._add(snapshot, file)
        elif snapshot.summary.has_other_files:
            for change in snapshot.changes():
                old, new = change.old, change.new
                if change.file.is_derivative or (old and new and old.path == new.path and same_content(old, new)):
                    continue
                if old:
                    self._remove(old.path)
                if new:
                    self._add(snapshot, new)

    def _add(self, snapshot: Snapshot, file: StoredFile) -> None:
        query = "INSERT INTO folders VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET files = files + 1"
        self._db.executemany(query, ((folder, snapshot.number) for folder in _folders_of(file.path)))
        if bare_type(file.media_type) in (*HTML_TYPES, CSS_TYPE):
            self._add_citations(snapshot, file)

    def _add_citations(self, snapshot: Snapshot, file: StoredFile) -> None:
        page = snapshot.page(file)
        if not (page.title or page.links or page.requisites or layout.is_intact(self._package.folder, file.content)):
            self._db.execute("REPLACE INTO unread VALUES (?)", (file.path,))
        authorities = set(map(host_of, chain(page.links, page.requisites)))
        # A web archive also holds pages of other hosts, whose links among themselves cite nobody.
        hosts = set(map(bare_host, authorities)) - {"", self._own_host, bare_host(host_of(file.path))}
        query = "INSERT INTO hosts VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET pages = pages + 1"
        self._db.executemany(query, ((host, snapshot.number) for host in hosts))
        self._db.executemany("INSERT INTO citations VALUES (?, ?)", ((file.path, host) for host in hosts))

    def _remove(self, path: str) -> None:
        query = "UPDATE folders SET files = files - 1 WHERE path = ?"
        self._db.executemany(query, ((folder,) for folder in _folders_of(path)))
        query = "UPDATE hosts SET pages = pages - 1 WHERE host IN (SELECT host FROM citations WHERE path = ?)"
        self._db.execute(query, (path,))
        for table in ("citations", "unread"):
            self._db.execute(f"DELETE FROM {table} WHERE path = ?", (path,))


def read_outline(package: Package, read: Callable[[Outline], _T]) -> _T:
    """Bring the outline up to date and ask it something. One that is damaged is made again."""
    path = _outline_path(package)
    try:
        return _read(package, path, read)
    except sqlite3.DatabaseError:
        with suppress(OSError):
            path.unlink()
    try:
        return _read(package, path, read)
    except sqlite3.DatabaseError as error:
        raise CrateServerError(f"Cannot write in {path.parent}: {error}.") from None


def ancestry(snapshot: Snapshot) -> list[Snapshot]:
    """The snapshots from the first to this one, without those of other branches."""
    snapshots = [snapshot]
    while parent := snapshots[-1].parent:
        snapshots.append(parent)
    return snapshots[::-1]


def own_host(package: Package) -> str:
    """What tells sites apart. Empty for a package of files that had no address."""
    return bare_host(package.current.head.site_url or "")


def _folders_of(path: str) -> Iterator[str]:
    names = [] if path.startswith("//") else path.partition("?")[0].split("/")[:-1]
    return accumulate(f"{name}/" for name in names)


def _outline_path(package: Package) -> Path:
    assert package.cache_dir is not None
    key = ascii([package.current.head.site_url, sorted(package.withdrawn.paths)])
    return package.cache_dir / "outline" / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.sqlite"


def _read(package: Package, path: Path, read: Callable[[Outline], _T]) -> _T:
    with closing(_connect(path)) as db, db:
        db.execute("BEGIN IMMEDIATE")
        outline = Outline(db, package)
        outline.catch_up()
        result = read(outline)
        # A withdrawal writes its event and then deletes the cache, so either we see it here or it deletes this file.
        if event_files.withdrawn_by(package.withdrawals()).paths != package.withdrawn.paths:
            path.unlink(missing_ok=True)
            raise CrateServerError(f"A file was withdrawn from {package.name} while it was being read; try again.")
        return result


def _connect(path: Path) -> sqlite3.Connection:
    """Falls back on a temporary database where the hub cannot be written."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        for other in path.parent.iterdir():
            if not other.name.startswith(path.name):
                other.unlink(missing_ok=True)
        if os.access(path.parent, os.W_OK):
            return open_or_renew(path, VERSION, _SCHEMA, timeout=600)
    return open_database("", VERSION, _SCHEMA)
