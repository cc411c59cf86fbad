"""The site itself, for `crate serve`: the published files and nothing else."""

import hmac
import os
from collections.abc import Iterable, Iterator
from typing import IO
from urllib.parse import quote
from wsgiref.types import StartResponse, WSGIEnvironment

from werkzeug.exceptions import NotFound
from werkzeug.utils import redirect
from werkzeug.wrappers import Response

from crate_server.publisher.site.addresses import with_index_files
from crate_server.publisher.site.files import BLOCK, CHANGING, FileChanged, SiteFile, Unavailable
from crate_server.publisher.site.http_headers import own_headers
from crate_server.publisher.site.origin import ORIGIN_TOKEN_HEADER
from crate_server.publisher.site.publication import ATTEMPTS, Site
from crate_server.publisher.site.tree import SiteTree
from crate_server.publisher.web.context import ClientRequest
from crate_server.publisher.web.responses import file_response, handled, require_method


class StaticSite:
    """A WSGI application that serves the site's public files."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        return handled(ClientRequest(environ, self._site.settings), self._respond)(environ, start_response)

    def _respond(self, context: ClientRequest) -> Response:
        require_method(context.request, "GET", "HEAD")
        for _ in range(ATTEMPTS):
            try:
                file = self._find(context)
                if file.name != context.name and not context.path.endswith("/"):
                    return _to_folder(context)
                return file_response(context.request, file, own_headers(file, file.media_type()), _read)
            except FileChanged:
                continue
            except OSError:
                raise NotFound from None
        raise Unavailable("The file keeps changing.")

    def _find(self, context: ClientRequest) -> SiteFile:
        tree = SiteTree(self._site.settings)
        is_our_own = hmac.compare_digest(
            context.request.headers.get(ORIGIN_TOKEN_HEADER, "").encode(), self._site.origin_token.encode()
        )
        for name in with_index_files(context.name):
            verdict = tree.find(name) if is_our_own else self._site.examine(name, tree)
            if isinstance(verdict, SiteFile):
                return verdict
            if verdict is CHANGING:
                raise FileChanged
        raise NotFound


def _to_folder(context: ClientRequest) -> Response:
    """By a relative address, which is right behind any proxy and which no Host header can steer."""
    leaf = (context.path or context.request.environ.get("SCRIPT_NAME", "")).rpartition("/")[2]
    query = quote(context.request.query_string, safe="%&=+/:;,@?")
    return redirect(f"./{quote(leaf, encoding='latin-1')}/{'?' if query else ''}{query}", 301)


def _read(stream: IO[bytes], start: int, stop: int) -> Iterator[bytes]:
    """Unlike a harvester, a visitor should get a file that is being appended to."""
    while block := os.pread(stream.fileno(), min(BLOCK, stop - start), start):
        start += len(block)
        yield block
