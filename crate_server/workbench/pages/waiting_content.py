"""Previews of the files that wait for review. No script of theirs runs, and they can load only one another."""

from dataclasses import replace
from urllib.parse import quote

from werkzeug.exceptions import NotFound, UnsupportedMediaType
from werkzeug.wrappers import Response

from crate_server.hub import Review, StoredFile
from crate_server.webcontent.pages import CSS_TYPE, detect_encoding
from crate_server.webcontent.paths import candidate_paths, display_path
from crate_server.webcontent.urls import NO_SITE
from crate_server.workbench import content
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.pages.files import PREVIEW_BYTES
from crate_server.workbench.policies import source_below
from crate_server.workbench.previews import preview_of
from crate_server.workbench.replay.addresses import ReplayedSite
from crate_server.workbench.replay.rewriting import rewrite_css, rewrite_markup
from crate_server.workbench.replay.server import MAX_REWRITTEN


def prefix_of(name: str) -> str:
    return f"/reviews/{name}/"


def waiting_download(context: RequestContext, name: str) -> Response:
    """Images and players show an attachment all the same."""
    review, file = _named_file(context, name)
    response = content.send_content(context.request, review, file)
    response.headers["Content-Disposition"] = content.disposition("attachment", file)
    return response


def waiting_preview(context: RequestContext, name: str) -> Response:
    review, file = _named_file(context, name)
    kind = content.kind_of(file)
    if kind == "page":
        return _in_frame(context, review, review, file)
    if kind == "pdf":
        return content.view_pdf(context.request, review, file)
    if content.is_text(file):
        rest = "\n\n[This is only the start of the file.]" if file.size > PREVIEW_BYTES else ""
        text = content.read_text(review, file, PREVIEW_BYTES) + rest
        return Response(text.encode(errors="replace"), content_type="text/plain; charset=utf-8")
    if (picture := preview_of(review.intact(file.content))) is None:
        raise UnsupportedMediaType("No picture can be made of this file. Download it to open it.")
    return Response(picture, content_type="image/png")


def waiting_requisite(context: RequestContext, name: str, rest: str) -> Response:
    """What a previewed page refers to: a waiting file, or else the package's."""
    review = context.hub.review(name)
    query = context.request.query_string.decode(errors="replace")
    path = _site(review).path_at(quote(rest, safe="/:[]") + (f"?{query}" if query else ""))
    package = context.package(name) if name in context.hub else None
    for candidate in candidate_paths(path) if path is not None else ():
        if (waiting := review.file(candidate)) and waiting.file:
            return _in_frame(context, review, review, waiting.file)
        if package and not waiting and (held := package.current.file(candidate)):
            return _in_frame(context, review, package, held)
    return Response("Neither this run nor the package has that address.", 404, content_type="text/plain")


def _in_frame(context: RequestContext, review: Review, holder: content.Holder, file: StoredFile) -> Response:
    site = _site(review)
    is_page = content.kind_of(file) == "page"
    media_type = content.safe_type(file)
    if is_page or media_type == CSS_TYPE:
        data = content.read_start(holder, file, MAX_REWRITTEN)
        site = replace(site, encoding=detect_encoding(data, file.media_type))
        rewrite = rewrite_markup if is_page else rewrite_css
        text = rewrite(data.decode(site.encoding, "replace"), site, site.url_of(file.path))
        response = Response(text.encode(errors="replace"), content_type=f"{media_type}; charset=utf-8")
    else:
        response = content.send_content(context.request, holder, file)
    # It keeps our origin, so that its images come with the password. Without scripts and forms that gives it nothing.
    own = source_below(context.request, site.prefix)
    sources = f"img-src {own} data:; font-src {own} data:; style-src {own} 'unsafe-inline'; base-uri {own}"
    response.headers["Content-Security-Policy"] = (
        f"sandbox allow-same-origin; default-src 'none'; {sources}; frame-ancestors 'self'"
    )
    if context.request.headers.get("Sec-Fetch-Dest") == "document":  # Only in our frame can no link lead to the web.
        response.headers["Content-Disposition"] = content.disposition("attachment", file)
    return response


def _site(review: Review) -> ReplayedSite:
    return ReplayedSite(f"{prefix_of(review.name)}site/", review.source.site_url or NO_SITE)


def _named_file(context: RequestContext, name: str) -> tuple[Review, StoredFile]:
    review = context.hub.review(name)
    waiting = review.file(context.text("path"))
    if not (waiting and waiting.file):
        raise NotFound(f"No file {display_path(context.text('path'))} waits for review.")
    return review, waiting.file


ROUTES: tuple[Route, ...] = (
    ("GET", "/reviews/<name>/content", waiting_download),
    ("GET", "/reviews/<name>/preview", waiting_preview),
    ("GET", "/reviews/<name>/site/<path:rest>", waiting_requisite),
)
