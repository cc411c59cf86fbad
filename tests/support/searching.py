"""Searching a hub in process."""

from contextlib import closing

from crate_server.appraisal.search.index_source import IndexSource
from crate_server.appraisal.search.indexing import update_search_index
from crate_server.appraisal.search.query import parse_query
from crate_server.appraisal.search.searching import search_hub, unread_files
from crate_server.hub import Hub


def plain_hub(folder):
    """One that runs no analysers."""
    folder.mkdir()
    (folder / "hub.toml").write_text("format = 2\n[analysis]\nplugin = []\n")
    return Hub(folder)


def search(hub, text, series=None, file_type=None, **options):
    with _source(hub) as source:
        return search_hub(source, parse_query(text, series=series, file_type=file_type), **options)


def found(hub, text, **options):
    results = search(hub, text, **options)
    assert not results.coverage.failed, results.coverage.failed
    return [hit.path for hit in results.hits]


def unread(hub):
    with _source(hub) as source:
        return {file.path: file.reason for file in unread_files(source)[0]}


def marks(text):
    return [piece for piece, is_match in text.pieces() if is_match]


def _source(hub):
    return closing(IndexSource(hub, lambda package, rebuild: update_search_index(hub, package.name, rebuild=rebuild)))
