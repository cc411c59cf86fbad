"""Searching the packages of a hub, and putting their matches in one order."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from crate_server.appraisal.model import name_key
from crate_server.appraisal.search.database import IndexState, SearchIndex
from crate_server.appraisal.search.excerpts import Highlighter, MarkedText
from crate_server.appraisal.search.extraction import kind_of_text
from crate_server.appraisal.search.file_text import PAGE_BREAK, Unread
from crate_server.appraisal.search.index_source import IndexPendingError, IndexSource
from crate_server.appraisal.search.query import SearchQuery
from crate_server.appraisal.search.terms import match_expression, rank_conditions
from crate_server.config.user_files import suggestion
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Access, access_of_token, in_force
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import display_path

COUNTED_MATCHES = 1000
"""In each package. Counting them all would take longer the larger it is."""


@dataclass(frozen=True)
class SearchHit:
    """A file that matches. `access` is the restriction in force, and `page` is that of the excerpt in a PDF."""

    package: str
    path: str
    title: MarkedText
    excerpt: MarkedText
    media_type: str
    series: str | None
    access: Access | None
    page: int | None


class UnreadFile(NamedTuple):
    package: str
    path: str
    reason: Unread


@dataclass
class Coverage:
    """What a search could not look at, by package: how many files, why not at all, or not yet."""

    unread: dict[str, int] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    pending: list[str] = field(default_factory=list)


@dataclass
class SearchResults:
    """The hits from `start` on. Unless it `is_exact`, there are more than `total`. `series` are all that exist."""

    hits: list[SearchHit] = field(default_factory=list)
    start: int = 0
    total: int = 0
    is_exact: bool = True
    series: set[str] = field(default_factory=set)
    coverage: Coverage = field(default_factory=Coverage)


class _Match(NamedTuple):
    """These sort into the order of the results. Packages take turns within a rank, so that none hides the others."""

    rank: int
    position: int
    package: str
    path: str


def search_hub(
    source: IndexSource,
    query: SearchQuery,
    *,
    package: str | None = None,
    start: int = 0,
    limit: int = 50,
    rebuild: bool = False,
) -> SearchResults:
    """Search the current snapshot of every package, or of one. A `start` past the end means the last page."""
    results = SearchResults()
    matches: list[_Match] = []
    counted = max(COUNTED_MATCHES, start + limit)
    for name in _names(source, package):
        with _noting_failure(results.coverage, name):
            find = partial(_find, name, query, start + limit, counted + 1)
            found, count, state = source.read(name, find, rebuild=rebuild)
            matches = sorted(matches + found)[: start + limit]
            results.total += min(count, counted)
            results.is_exact &= count <= counted
            results.series.update(state.series)
            if state.unread and (not query.series or _named(query.series, state.series)):
                results.coverage.unread[name] = sum(state.unread.values())
    if not (results.coverage.failed or results.coverage.pending):
        _check_series(query.series, results.series)
    results.start = start if start < len(matches) else max(0, len(matches) - 1) // limit * limit
    results.hits = _hits(source, query, matches[results.start :], results.coverage)
    return results


def unread_files(
    source: IndexSource, *, package: str | None = None, rebuild: bool = False
) -> tuple[list[UnreadFile], Coverage]:
    """The files of the types that are searched, of which some or all could not be read."""
    coverage = Coverage()
    files = []
    for name in _names(source, package):
        with _noting_failure(coverage, name):
            rows = source.read(name, lambda index, state: list(index.unread()), rebuild=rebuild)
            files += [UnreadFile(name, *row) for row in rows]
    return files, coverage


def _names(source: IndexSource, package: str | None) -> list[str]:
    """With those that are lost, so that they are reported."""
    hub = source.hub
    if not package:
        return sorted([*hub.names(), *hub.lost_names()])
    if package not in hub and package not in hub.lost_names():
        hub.existing_folder(package)
    return [package]


@contextmanager
def _noting_failure(coverage: Coverage, name: str) -> Iterator[None]:
    try:
        yield
    except IndexPendingError:
        coverage.pending.append(name)
    except CrateServerError as error:
        coverage.failed[name] = str(error)
    except (OSError, sqlite3.Error) as error:
        coverage.failed[name] = f"A file could not be read or written: {error}."


def _find(
    name: str, query: SearchQuery, wanted: int, counted: int, index: SearchIndex, state: IndexState
) -> tuple[list[_Match], int, IndexState]:
    series = query.series and _named(query.series, state.series)
    if query.series and not series:
        return [], 0, state
    expression = match_expression(query, state.series[series] if series else ())
    count = index.count(expression, counted)
    seen: set[int] = set()
    matches: list[_Match] = []
    for rank, condition in enumerate(rank_conditions(query)):
        if len(seen) >= min(wanted, count):
            break
        numbers = [number for number in index.matches(expression + condition, wanted) if number not in seen]
        seen.update(numbers)
        matches += [_Match(rank, position, name, path) for position, path in enumerate(index.paths_of(numbers))]
    return matches[:wanted], count, state


def _named(name: str, known: Iterable[str]) -> str | None:
    return next((series for series in known if name_key(series) == name_key(name)), None)


def _check_series(name: str | None, known: set[str]) -> None:
    if name and not _named(name, known):
        advice = suggestion(name, known) if known else "define it in appraisal.toml, and run `crate hub appraise`."
        raise UsageError(f"No package that was searched has a series {name!r}; {advice}")


def _hits(source: IndexSource, query: SearchQuery, matches: list[_Match], coverage: Coverage) -> list[SearchHit]:
    highlighter = Highlighter(query.phrases)
    paths = defaultdict(list)
    for match in matches:
        paths[match.package].append(match.path)
    hits: dict[tuple[str, str], SearchHit] = {}
    for name in paths:
        with _noting_failure(coverage, name):
            described = source.read(name, partial(_describe, name, paths[name], highlighter))
            hits |= {(name, hit.path): hit for hit in described}
    return [hits[match.package, match.path] for match in matches if (match.package, match.path) in hits]


def _describe(
    name: str, paths: Iterable[str], highlighter: Highlighter, index: SearchIndex, state: IndexState
) -> list[SearchHit]:
    """Without any file that has left the package since it matched."""
    hits = []
    for path in paths:
        if version := index.version(path):
            text = index.text(path)
            excerpt, place = highlighter.excerpt(text.text)
            title = highlighter.marked(text.title) if text.title else MarkedText(display_path(path))
            has_pages = place is not None and kind_of_text(version.type) == "pdf"
            page = text.text.count(PAGE_BREAK, 0, place) + 1 if has_pages else None
            access = in_force(access_of_token(index.access(path) or state.access))
            hits.append(SearchHit(name, path, title, excerpt, bare_type(version.type), version.series, access, page))
    return hits
