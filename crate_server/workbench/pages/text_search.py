"""Searching the text of all packages, and the list of files that could not be read for it."""

from contextlib import closing
from functools import partial

from werkzeug.wrappers import Response

from crate_server.appraisal.search.background import BackgroundUpdater
from crate_server.appraisal.search.index_source import IndexSource
from crate_server.appraisal.search.query import parse_query
from crate_server.appraisal.search.searching import search_hub, unread_files
from crate_server.errors import UsageError
from crate_server.workbench.context import BUILD_WAIT_SECONDS, RequestContext, Route
from crate_server.workbench.paging import Page, page_of

HITS_PER_PAGE = 20
_LAST_PAGE = 5000
_TYPES = {"html": "Web pages", "pdf": "PDF", "text": "Plain text"}


def text_search(context: RequestContext) -> Response:
    hub = context.hub
    updater = BackgroundUpdater(hub, BUILD_WAIT_SECONDS)
    packages = sorted([*hub.names_if_any(), *hub.lost_names()])
    render = partial(
        context.render,
        "text_search",
        packages=packages,
        types=_TYPES,
        builds=updater.pending,
        results=None,
        problem=None,
    )
    if not (context.text("q").strip() and packages):
        return render()
    start = (min(context.page_number(), _LAST_PAGE) - 1) * HITS_PER_PAGE
    try:
        query = parse_query(context.text("q"), series=context.text("series"), file_type=context.text("type"))
        with closing(IndexSource(hub, updater)) as source:
            results = search_hub(source, query, package=context.text("package"), start=start, limit=HITS_PER_PAGE)
    except UsageError as error:
        return render(400, problem=str(error))
    page = Page(results.hits, results.start, HITS_PER_PAGE, results.total, results.is_exact)
    return render(202 if updater.pending else 200, results=results, query=query, page=page)


def unread_text(context: RequestContext) -> Response:
    updater = BackgroundUpdater(context.hub, BUILD_WAIT_SECONDS)
    with closing(IndexSource(context.hub, updater)) as source:
        files, coverage = unread_files(source, package=context.text("package"))
    page = page_of(files, context.page_number())
    return context.render(
        "unread_text", 202 if updater.pending else 200, page=page, coverage=coverage, builds=updater.pending
    )


ROUTES: tuple[Route, ...] = (("GET", "/search", text_search), ("GET", "/search/unread", unread_text))
