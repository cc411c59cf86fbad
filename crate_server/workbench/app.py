"""The WSGI application: its routes, and what every request goes through."""

import os
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from wsgiref.types import StartResponse, WSGIEnvironment

from werkzeug.exceptions import HTTPException, NotFound
from werkzeug.routing import Map, Rule
from werkzeug.utils import send_from_directory
from werkzeug.wrappers import Request, Response

from crate_server.config.user_files import MAX_BYTES
from crate_server.errors import UsageError
from crate_server.hub import Hub
from crate_server.workbench.access import AccessControl
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.jobs import JobQueue, error_message
from crate_server.workbench.page_cache import CacheNotReady
from crate_server.workbench.pages import (
    alerts,
    changes,
    discovery,
    entities,
    files,
    hazards,
    home,
    package,
    replay,
    restrictions,
    review,
    series,
    text_search,
    work,
)
from crate_server.workbench.policies import DEFAULT_HEADERS, LOCKED_DOWN
from crate_server.workbench.replay.addresses import PREFIX
from crate_server.workbench.replay.origin_server import serve_origin
from crate_server.workbench.replay.origins import replay_host
from crate_server.workbench.replay.registry import ReplayContext, ReplayRegistry
from crate_server.workbench.replay.server import serve_replay
from crate_server.workbench.templating import template_environment
from crate_server.workbench.uploads import UploadRequest

MAX_FORM_BYTES = 2**18
_CACHES_PER_PAGE = 2
_STATIC = Path(__file__).with_name("static")


def static(context: RequestContext, name: str) -> Response:
    response = send_from_directory(_STATIC, name, context.request.environ)
    response.headers["Cross-Origin-Resource-Policy"] = "cross-origin"
    return response


_PAGES = (alerts, discovery, entities, hazards, replay, review, series, text_search)
_ROUTES: tuple[Route, ...] = (
    ("GET", "/", home.home),
    ("GET", "/static/<name>", static),
    ("POST", "/collect", work.collect),
    ("POST", "/upload", work.upload),
    ("GET", "/jobs/<job_id>", work.job),
    ("POST", "/jobs/<job_id>/stop", work.stop),
    ("GET", "/jobs/<job_id>/download", work.download),
    ("GET", "/packages/<name>/", package.overview),
    ("GET", "/packages/<name>/history", package.history),
    ("GET", "/packages/<name>/findings", package.findings),
    ("GET", "/packages/<name>/failures", package.failures),
    ("GET", "/packages/<name>/fixity", package.fixity),
    ("GET", "/packages/<name>/description", package.description),
    ("POST", "/packages/<name>/description", package.describe),
    ("GET", "/packages/<name>/access", restrictions.restrictions),
    ("POST", "/packages/<name>/access", restrictions.restrict),
    ("POST", "/packages/<name>/validate", work.validate),
    ("POST", "/packages/<name>/repair", work.repair),
    ("POST", "/packages/<name>/export", work.export),
    ("GET", "/packages/<name>/files", files.folder),
    ("GET", "/packages/<name>/search", files.search),
    ("GET", "/packages/<name>/file", files.file),
    ("POST", "/packages/<name>/file", files.save_file_description),
    ("GET", "/packages/<name>/content", files.file_content),
    ("GET", "/packages/<name>/preview", files.file_preview),
    ("GET", "/packages/<name>/output", files.tool_output),
    ("GET", "/packages/<name>/changes", changes.changes),
    ("GET", "/packages/<name>/diff", changes.diff),
    *(route for page in _PAGES for route in page.ROUTES),
)
_VIEWS = {view.__name__: view for _, _, view in _ROUTES}


class Workbench:
    """The WSGI application, listening on `address`. Serve it from one process: its jobs and secret are in memory."""

    def __init__(
        self,
        hub_dir: str | os.PathLike[str],
        *,
        address: str = "127.0.0.1",
        password: str | None = None,
        host_names: Iterable[str] = (),
    ) -> None:
        self._access = AccessControl(address, password, host_names)
        self._hub = Hub(hub_dir)
        self._jobs = JobQueue()
        self._replays = ReplayRegistry()
        self._templates = template_environment()
        rules = [Rule(rule, methods=[method], endpoint=view.__name__) for method, rule, view in _ROUTES]
        self._routes = Map(rules, strict_slashes=False, merge_slashes=False)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = Request(environ)
        request.max_content_length = MAX_BYTES if request.path.startswith(entities.CSV_PREFIX) else MAX_FORM_BYTES
        if (request.method, request.path) == ("POST", "/upload") and not replay_host(environ.get("HTTP_HOST", "")):
            request = UploadRequest(environ, self._hub)
        # Bound to no host, so that the Host header reaches no link.
        routes = self._routes.bind("", path_info=request.path, default_method=request.method)
        context = ReplayContext(
            request, self._hub, self._access, self._jobs, self._templates, routes, replays=self._replays
        )
        with context.cleanup:
            response = _answer_or_error_page(context)
        for name, value in DEFAULT_HEADERS.items():
            response.headers.setdefault(name, value)
        return response(environ, start_response)


def _answer(context: ReplayContext) -> Response:
    request = context.request
    if host := context.replay_host:
        if request.path.startswith(context.static_prefix):
            return static(context, request.path.removeprefix(context.static_prefix))
        return serve_origin(context, host)
    context.access.check_host(request)
    if request.path.startswith(PREFIX):
        return serve_replay(context)
    if not request.path.startswith("/static/"):
        context.access.check_origin(request)
        context.access.check_password(request)
        if isinstance(request, UploadRequest):
            context.cleanup.callback(request.cleanup.close)
            request.check_size()
        context.access.check_token(request)
    try:
        view, parts = context.routes.match()
    except NotFound:
        raise NotFound("The workbench has no such page.") from None
    for _ in range(_CACHES_PER_PAGE):
        try:
            return _VIEWS[view](context, **parts)
        except (sqlite3.DatabaseError, ValueError):
            if not context.discard_page_caches():
                raise
    return _VIEWS[view](context, **parts)


def _answer_or_error_page(context: ReplayContext) -> Response:
    try:
        return _answer(context)
    except CacheNotReady:
        return context.render("preparing", 202)
    except HTTPException as error:
        response = _error_page(context, error.code or 500, error.description or error.name)
        response.headers.extend((name, value) for name, value in error.get_headers() if name != "Content-Type")
        return response
    except UsageError as error:
        return _error_page(context, 404, str(error))
    except Exception as error:
        return _error_page(context, 500, error_message(error))


def _error_page(context: ReplayContext, status: int, message: str) -> Response:
    is_framed = context.is_framed
    policy = LOCKED_DOWN if is_framed else None
    return context.render("error", status, policy=policy, status=status, message=message, is_framed=is_framed)
