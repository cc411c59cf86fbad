"""The requisites outside a site that its stored pages need, and the package lacks.

A harvest meets only the pages that changed. So a SQLite file in the package's cache has what each page needs from
outside, and takes in each change once. It may be deleted at any time.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from crate_server.hub import Omission, PageLinks, Snapshot, Update, omission, read_redirects
from crate_server.storage.sqlite import open_database
from crate_server.webcontent.paths import candidate_paths, host_of

VERSION = 1
MAX_NAMED_HOSTS = 100
_NAME = "missing-requisites.sqlite"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS basis (event TEXT);
CREATE TABLE IF NOT EXISTS needed (page TEXT, target TEXT, PRIMARY KEY (page, target)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS targets (target TEXT PRIMARY KEY, pages INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS held (path TEXT PRIMARY KEY) WITHOUT ROWID;
"""
PageChanges = Iterable[tuple[str, PageLinks | None]]


def missing_requisites(update: Update, is_excluded: Callable[[str], bool]) -> list[Omission]:
    """In the snapshot that the update would now make. The package's lock keeps a withdrawal from racing with this."""
    missing = [path for path in _lacking(update) if not is_excluded(path)]
    hosts = Counter(map(host_of, missing)).most_common(MAX_NAMED_HOSTS)
    return [omission("requisites", missing, detail=", ".join(host for host, _ in hosts))] if missing else []


def _lacking(update: Update) -> list[str]:
    path = update.work_dir / "cache" / _NAME
    path.parent.mkdir(exist_ok=True)
    try:
        with closing(open_database(path, VERSION, _SCHEMA)) as db, db:
            return _brought_up_to_date(db, update)
    except sqlite3.DatabaseError:  # It is damaged, or the disk is full. The next run makes it again.
        path.unlink(missing_ok=True)
        with closing(open_database(":memory:", VERSION, _SCHEMA)) as db:
            return _brought_up_to_date(db, update)


def _brought_up_to_date(db: sqlite3.Connection, update: Update) -> list[str]:
    parent = update.parent
    basis = next((event for (event,) in db.execute("SELECT event FROM basis")), None)
    known = next((one for one in parent.package.snapshots if one.summary.event == basis), None) if parent else None
    if known is None:
        for table in ("needed", "targets", "held"):
            db.execute(f"DELETE FROM {table}")
    if parent and known is not parent:
        _take_in(db, _changes_since(parent, known))
    _take_in(db, update.changed_pages())
    # If the update is never committed, no snapshot has its event, and the next run starts afresh.
    event = update.event if update.is_changed() or parent is None else parent.summary.event
    if event != basis:
        db.execute("REPLACE INTO basis (rowid, event) VALUES (1, ?)", (event,))
    return _unmet(db, parent)


def _unmet(db: sqlite3.Connection, parent: Snapshot | None) -> list[str]:
    """What the site's own pages lead to, through redirects and other hosts' files, and is not held."""
    held = {path for (path,) in db.execute("SELECT path FROM held")}
    needs = {path: [row[0] for row in db.execute("SELECT target FROM needed WHERE page = ?", (path,))] for path in held}
    from_outside = Counter(target for targets in needs.values() for target in targets)
    counts = db.execute("SELECT target, pages FROM targets")
    waiting = [target for target, pages in counts if pages > from_outside[target]]
    redirects = read_redirects(parent) if waiting and parent else {}
    seen = set()
    unmet = []
    while waiting:
        if (target := waiting.pop()) in seen or not target.startswith("//"):
            continue
        seen.add(target)
        if target in redirects:
            waiting.append(redirects[target]["to"])
        elif path := next((path for path in candidate_paths(target) if path in held), None):
            waiting += needs[path]
        else:
            unmet.append(target)
    return sorted(unmet)


def _changes_since(snapshot: Snapshot, known: Snapshot | None) -> Iterator[tuple[str, PageLinks | None]]:
    if known is None:
        snapshot.read_pages()
    for change in snapshot.changes_since(known):
        if change.old:
            yield change.old.path, None
        if change.new:
            yield change.new.path, snapshot.page(change.new)


def _take_in(db: sqlite3.Connection, changes: PageChanges) -> None:
    is_empty = not db.execute("SELECT 1 FROM needed LIMIT 1").fetchone()
    for path, page in changes:
        if not is_empty:
            query = "UPDATE targets SET pages = pages - 1 WHERE target IN (SELECT target FROM needed WHERE page = ?)"
            db.execute(query, (path,))
            db.execute("DELETE FROM needed WHERE page = ?", (path,))
        if path.startswith("//"):
            db.execute("REPLACE INTO held VALUES (?)" if page else "DELETE FROM held WHERE path = ?", (path,))
        for target in page.requisites if page else ():
            if target.startswith("//"):
                db.execute("INSERT INTO needed VALUES (?, ?)", (path, target))
                db.execute("INSERT INTO targets VALUES (?, 1) ON CONFLICT DO UPDATE SET pages = pages + 1", (target,))
                is_empty = False
