"""The WSGI middleware, and the application that `crate serve` runs."""

import logging
import os
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.http import parse_accept_header

from crate_server.analysis import Analyser
from crate_server.crate.model import MEDIA_TYPE
from crate_server.publisher.site.pattern_check import unsupported_patterns
from crate_server.publisher.site.publication import Site
from crate_server.publisher.site.settings import Settings, load_settings
from crate_server.publisher.web.context import ClientRequest
from crate_server.publisher.web.endpoint import EndpointApp
from crate_server.publisher.web.responses import handled
from crate_server.publisher.web.static import StaticSite

VERSION_WAIT_SECONDS = 3
"""How long a tool's version command may hold up requests."""

log = logging.getLogger(__name__)


class Publisher:
    """The WSGI application. It answers at the mount, and passes other requests to `app` or the static server."""

    def __init__(self, app: WSGIApplication | None, settings: Settings) -> None:
        self._settings = settings
        for problem in unsupported_patterns(settings):
            log.warning("%s", problem)
        self._site = Site(settings, app)
        self._analyser = Analyser(settings.analysis, settings.state_dir, version_wait=VERSION_WAIT_SECONDS)
        self._endpoint = EndpointApp(self._site, self._analyser)
        self._app = app or StaticSite(self._site)
        self._next = self._negotiate if settings.negotiate else self._app

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        mount = self._settings.mount
        path = environ.get("PATH_INFO", "")
        if (mount in path and f"{path}/".startswith(f"{mount}/")) or environ.get("SCRIPT_NAME", "").endswith(mount):
            return handled(ClientRequest(environ, self._settings), self._endpoint.respond)(environ, start_response)
        return self._next(environ, start_response)

    def close(self) -> None:
        """Release the catalog and the analysers. A process that is about to end need not."""
        self._analyser.close()
        self._site.close()

    def _negotiate(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return self._app(environ, start_response)

        def start_varying(status: str, headers: list[tuple[str, str]], *exc_info: Any) -> Callable[[bytes], object]:
            return start_response(status, [*headers, ("Vary", "Accept")], *exc_info)

        reference = _crate_argument(environ.get("QUERY_STRING", ""))
        if reference is not None or _prefers_crate(environ.get("HTTP_ACCEPT", "")):
            context = ClientRequest(environ, self._settings)
            response = handled(context, lambda context: self._endpoint.crate_on_site(context, reference))
            # A page that the application makes has no CRATE, and Accept states only a preference.
            if response.status_code != 404 or reference is not None:
                return response(environ, start_varying)
        return self._app(environ, start_varying)


class CrateMiddleware(Publisher):
    """WSGI middleware that adds the OAI-PMH endpoint to an application.

    `config` names a settings file, and any setting can be given as a keyword, which overrides it. Unless `origin`
    says otherwise, a file is published only if `app` would send it to an anonymous visitor.
    """

    def __init__(self, app: WSGIApplication, *, config: str | os.PathLike[str] | None = None, **settings: Any) -> None:
        super().__init__(app, load_settings(config, settings))


def create_app(
    root: str | os.PathLike[str] | None = None, *, config: str | os.PathLike[str] | None = None, **settings: Any
) -> Publisher:
    """A WSGI application that serves a folder as a static site, with the endpoint. Takes CrateMiddleware's keywords."""
    return Publisher(None, load_settings(config, {"root": root, **settings}))


def _crate_argument(query: str) -> str | None:
    if "crate=" not in query:
        return None
    text = query.encode("latin-1", "replace").decode("utf-8", "surrogateescape")
    return parse_qs(text, errors="surrogateescape").get("crate", [None])[0]


def _prefers_crate(accept: str) -> bool:
    """Only when it is named, since browsers accept */* too."""
    if MEDIA_TYPE not in accept.lower():
        return False
    qualities = {kind.lower().partition(";")[0]: quality for kind, quality in parse_accept_header(accept)}
    return 0 < qualities.get(MEDIA_TYPE, 0) == max(qualities.values())
