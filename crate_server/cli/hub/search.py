"""`crate hub search`."""

import sys
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path

import click

from crate_server.appraisal.search.database import SearchIndex
from crate_server.appraisal.search.excerpts import MarkedText
from crate_server.appraisal.search.index_source import IndexSource
from crate_server.appraisal.search.indexing import IndexNotWritableError, temporary_search_index, update_search_index
from crate_server.appraisal.search.query import SearchQuery, parse_query, query_text
from crate_server.appraisal.search.searching import Coverage, SearchHit, SearchResults, search_hub, unread_files
from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json_list, say_table, tell
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted
from crate_server.config.terminal import printable
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub, Package
from crate_server.webcontent.paths import display_path

_NO_LIMIT = 2**31


@click.command("search")
@click.argument("words", metavar="WORD...", nargs=-1)
@click.option("--package", metavar="NAME", help="Search only this package.")
@click.option("--series", metavar="NAME", help="Search only this series and its subseries.")
@click.option("--type", "file_type", metavar="TYPE", help="Search only html, text, pdf, or one media type.")
@click.option(
    "--limit", type=click.IntRange(0, _NO_LIMIT), default=50, metavar="N", help="Show the best N (50), or with 0 all."
)
@click.option("--unread", is_flag=True, help="List the files whose text could not all be read.")
@click.option("--reindex", is_flag=True, help="Build the index afresh first.")
@hub_option
@json_option
def search_command(
    words: tuple[str, ...],
    package: str | None,
    series: str | None,
    file_type: str | None,
    limit: int,
    unread: bool,
    reindex: bool,
    hub_dir: Path,
    as_json: bool,
) -> None:
    """Find words inside the HTML, text and PDF files of every package. Put a phrase in quotation marks."""
    if unread and (words or series or file_type):
        raise UsageError("--unread takes no words, series or type; it can take --package.")
    hub = Hub(hub_dir)
    with closing(IndexSource(hub, partial(_update, hub))) as source:
        if unread:
            coverage = _list_unread(source, package, reindex, as_json)
        else:
            query = parse_query(query_text(words), series=series, file_type=file_type)
            results = search_hub(source, query, package=package, limit=limit or _NO_LIMIT, rebuild=reindex)
            coverage = results.coverage
            if package not in coverage.failed:
                _show(query, results, as_json)
    if package in coverage.failed:
        raise CrateServerError(coverage.failed[package])
    for name, cause in coverage.failed.items():
        tell(f"Warning: {name} was not searched. {cause}")
    if coverage.failed:
        sys.exit(PARTLY_FAILED)


def _update(hub: Hub, package: Package, *, rebuild: bool) -> SearchIndex | None:
    with progress_bar(f"Indexing {package.name}") as progress:
        try:
            update_search_index(hub, package.name, rebuild=rebuild, progress=progress)
        except IndexNotWritableError as error:
            tell(f"Warning: {error} A temporary one is built for this search.")
            return temporary_search_index(package, rebuild=rebuild, progress=progress)
    return None


def _list_unread(source: IndexSource, package: str | None, reindex: bool, as_json: bool) -> Coverage:
    files, coverage = unread_files(source, package=package, rebuild=reindex)
    if as_json:
        say_json_list(file._asdict() | {"explanation": file.reason.explanation} for file in files)
    elif files:
        rows = ((file.package, display_path(file.path), file.reason.explanation) for file in files)
        say_table(("Package", "File", "Why"), rows)
    elif not coverage.failed:
        say("Every HTML, text and PDF file was read.")
    return coverage


def _show(query: SearchQuery, results: SearchResults, as_json: bool) -> None:
    found = f"{'' if results.is_exact else 'More than '}{counted(results.total, 'file')} found"
    is_cut = len(results.hits) < results.total or not results.is_exact
    summary = f"{found}; these are the best {len(results.hits):,}. --limit shows more." if is_cut else f"{found}."
    if not as_json:
        for hit in results.hits:
            _say_hit(hit)
        say(summary)
    else:
        say_json_list(map(_as_json, results.hits))
        if is_cut:
            tell(summary)
    if query.ignored:
        tell(f"Warning: only letters and digits are indexed, so the search left out {' '.join(query.ignored)}")
    if unread := sum(results.coverage.unread.values()):
        tell(f"Warning: {counted(unread, 'file')} could not be read in full; `crate hub search --unread` says why.")


def _say_hit(hit: SearchHit) -> None:
    path = display_path(hit.path)
    page = f", page {hit.page}" if hit.page else ""
    say(f"{hit.package}  {path}{page}{f'  (restricted: {hit.access})' if hit.access else ''}")
    for text in (hit.title, hit.excerpt):
        if text.text and text != MarkedText(path):
            _say_marked(text)
    say()


def _say_marked(text: MarkedText) -> None:
    """Matches are bold on a terminal, and elsewhere in square brackets."""
    mark = "\x1b[1m{}\x1b[0m" if sys.stdout.isatty() else "[{}]"
    line = "".join(mark.format(printable(piece)) if is_match else printable(piece) for piece, is_match in text.pieces())
    print(f"  {line}".encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))


def _as_json(hit: SearchHit) -> dict[str, object]:
    return {
        "package": hit.package,
        "path": hit.path,
        "title": hit.title.text,
        "excerpt": hit.excerpt.text,
        "marks": hit.excerpt.marks,
        "page": hit.page,
        "type": hit.media_type,
        "series": hit.series,
        "restricted": hit.access is not None,
        "access": asdict(hit.access) if hit.access else None,
    }
