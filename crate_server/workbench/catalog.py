"""What the pages say of a whole snapshot: its folders, formats and findings, and a search index."""

import hashlib
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, starmap
from typing import Any, NamedTuple

from crate_server.hub import Snapshot, report
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import display_path
from crate_server.workbench.page_cache import PageCache
from crate_server.workbench.paging import PAGE_SIZE, Page, start_of

FILTERS = ("type", "format", "validity")
COUNTED_MATCHES = 1000
MAX_FOLDER_DEPTH = 64
_MAX_WORDS = 12
_MAX_PIECES = 60
_TABLES = """
CREATE TABLE files (id INTEGER PRIMARY KEY, folder, path, title, type, format, validity, size, words);
CREATE TABLE folders (path PRIMARY KEY, files, size) WITHOUT ROWID;
CREATE VIRTUAL TABLE search USING fts5(words, content=files, content_rowid=id, tokenize='trigram case_sensitive 1');
CREATE VIRTUAL TABLE vocabulary USING fts5vocab(search, row);
CREATE TABLE pieces (piece PRIMARY KEY) WITHOUT ROWID;
"""
_COLUMNS = "path, title, type, format, validity, size"


class FolderEntry(NamedTuple):
    """A file, or a folder with the count of all the files below it."""

    path: str
    title: str | None
    type: str | None
    format: str | None
    validity: str | None
    size: int
    files: int | None = None


class SnapshotCatalog:
    """The queries on a page cache that `fill_catalog` has built."""

    def __init__(self, cache: PageCache) -> None:
        self._cache = cache
        self._db = cache.db

    def folder(self, path: str) -> FolderEntry | None:
        row = self._db.execute("SELECT size, files FROM folders WHERE path = ?", (path,)).fetchone()
        return FolderEntry(path, None, None, None, None, *row) if row else None

    def entries(self, folder: str, number: int = 1, size: int = PAGE_SIZE) -> Page[FolderEntry]:
        """A folder's folders, then its files."""
        return self._cache.page(f"folder {folder}", number, size).map(lambda row: FolderEntry(*row))

    def tally(self, name: str, size: int) -> Page[Any]:
        """The commonest values of one of the FILTERS, each with its count of files and bytes."""
        return self._cache.page(f"tally {name}", 1, size)

    def sections(self) -> dict[str, dict[str, Any]]:
        """The title, columns and count of rows of each section of the report."""
        return dict(self._cache.page("sections").items)

    def section_rows(self, section: str, number: int) -> Page[Any]:
        return self._cache.page(f"section {section}", number)

    def search(self, text: str, filters: Mapping[str, str], number: int) -> Page[FolderEntry]:
        """The files whose path, title or type has each of the words somewhere, whatever its case and accents."""
        words = _folded(text).split()[:_MAX_WORDS]
        wanted = {name: filters[name] for name in FILTERS if filters.get(name)}
        terms = filter(None, map(self._term, [*words, *starmap(_filter_key, wanted.items())]))
        conditions = [("instr(files.words, ?)", word) for word in words if len(word) < 3]
        conditions += [(f"{name} = ?", value) for name, value in wanted.items()]
        matches = "FROM files WHERE {} ORDER BY id"
        if query := " AND ".join(terms):
            matches = "FROM search CROSS JOIN files ON id = search.rowid WHERE {} ORDER BY search.rowid"
            conditions.append(("search MATCH ?", query))
        matches = matches.format(" AND ".join(sql for sql, _ in conditions) or "1")
        values = [value for _, value in conditions]
        enough = max(COUNTED_MATCHES, number * PAGE_SIZE)
        count_query = f"SELECT count(*) FROM (SELECT 1 {matches} LIMIT ?)"
        (total,) = self._db.execute(count_query, (*values, enough + 1)).fetchone()
        start = start_of(number, PAGE_SIZE, total)
        rows = self._db.execute(f"SELECT {_COLUMNS} {matches} LIMIT ? OFFSET ?", (*values, PAGE_SIZE, start))
        return Page([FolderEntry(*row) for row in rows], start, PAGE_SIZE, min(total, enough), is_exact=total <= enough)

    def _term(self, word: str) -> str | None:
        """The index holds trigrams. A shorter word matches any trigram that it starts, unless those are too many."""
        pieces = [word]
        if len(word) < 3:
            query = "SELECT piece FROM pieces WHERE piece BETWEEN ? AND ? LIMIT ?"
            pieces += [piece for (piece,) in self._db.execute(query, (word, word + "\U0010ffff", _MAX_PIECES))]
        quoted = ('"{}"'.format(piece.replace('"', '""')) for piece in pieces)
        return f"({' OR '.join(quoted)})" if len(pieces) <= _MAX_PIECES else None


def folders_above(path: str) -> list[str]:
    """From the root down. A slash in a query makes no folder, and another host is one folder."""
    name = path.partition("?")[0]
    ends = (end for end in range(2 if name.startswith("//") else 0, len(name)) if name[end] == "/")
    return ["", *(name[: end + 1] for end in islice(ends, MAX_FOLDER_DEPTH))]


def fill_catalog(cache: PageCache, snapshots: Sequence[Snapshot]) -> None:
    (snapshot,) = snapshots
    db = cache.db
    for name, section in report(snapshot).sections.items():
        outline = {"title": section.title, "columns": section.columns, "rows": len(section.rows)}
        cache.extend("sections", [(name, outline)])
        cache.extend(f"section {name}", section.rows)
    db.executescript(_TABLES)
    db.executemany("INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", _rows(snapshot))
    db.execute("INSERT INTO search (search) VALUES ('rebuild')")
    db.execute("INSERT INTO search (search) VALUES ('optimize')")
    db.execute("INSERT INTO pieces SELECT term FROM vocabulary")
    for name in FILTERS:
        tally = f"SELECT {name}, count(*), sum(size) FROM files GROUP BY 1 ORDER BY 2 DESC, 1"
        cache.extend(f"tally {name}", db.execute(tally))
    _fill_folders(cache)


def _rows(snapshot: Snapshot) -> Iterator[tuple[object, ...]]:
    snapshot.read_pages()
    for file in snapshot.site_files():
        title = snapshot.page(file).title
        media_type = bare_type(file.media_type)
        findings = file.findings
        format_name = findings.format_name or f"{media_type}, not identified"
        words = _folded(" ".join([display_path(file.path), title or "", media_type, format_name, findings.puid or ""]))
        facets = (media_type, format_name, findings.validity)
        filter_keys = "".join(map(_filter_key, FILTERS, facets))
        yield folders_above(file.path)[-1], file.path, title, *facets, file.size, f"{words}  {filter_keys}"


def _fill_folders(cache: PageCache) -> None:
    totals: defaultdict[str, Counter[str]] = defaultdict(Counter, {"": Counter()})
    for folder, files, size in cache.db.execute("SELECT folder, count(*), sum(size) FROM files GROUP BY folder"):
        for ancestor in folders_above(folder):
            totals[ancestor].update(files=files, size=size)
    for folder in sorted(totals, key=str.casefold):
        entry = FolderEntry(folder, None, None, None, None, totals[folder]["size"], totals[folder]["files"])
        cache.db.execute("INSERT INTO folders VALUES (?, ?, ?)", (folder, entry.files, entry.size))
        if folder:
            cache.extend(f"folder {folders_above(folder)[-2]}", [entry])
    for folder, *row in cache.db.execute(f"SELECT folder, {_COLUMNS} FROM files ORDER BY folder, path COLLATE NOCASE"):
        cache.extend(f"folder {folder}", [row])


def _filter_key(name: str, value: str) -> str:
    """Three private-use characters that stand for a filter's value, so that the index answers filters too."""
    digest = hashlib.sha256(f"{name} {value}".encode(errors="replace")).digest()
    return "".join(chr(0xF0000 + int.from_bytes(digest[n : n + 2]) // 2) for n in (0, 2, 4))


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).replace("\0", " ")
    return letters if letters.isascii() else "".join(char for char in letters if not unicodedata.combining(char))
