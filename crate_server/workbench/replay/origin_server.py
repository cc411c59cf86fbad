"""Answering the requests to a snapshot's own origin. No route of the workbench is reached from here."""

import json
from pathlib import Path
from urllib.parse import urlsplit

from werkzeug.exceptions import Forbidden, Gone
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from crate_server.hub import Snapshot
from crate_server.webcontent.urls import NO_SITE
from crate_server.workbench.policies import origin_allowlist, origin_policy
from crate_server.workbench.replay import server
from crate_server.workbench.replay.addresses import is_valid, new_ticket
from crate_server.workbench.replay.origins import DOWNLOAD, RESERVED, ReplayHost, SiteAtOrigin, domain_for, replay_host
from crate_server.workbench.replay.registry import IssuedOrigin, ReplayContext, version_of

PROBE = f"{RESERVED}probe"
CLEANER = f"{RESERVED}cleaner"
_CLEAR = f"{RESERVED}clear"
_SCRIPT = f"{RESERVED}script"
_REPORT = f"{RESERVED}report"
_WORKERS = ("worker", "sharedworker")
_OUT_OF_DATE = "This replay address is out of date; reload the workbench's page."


def open_origin(context: ReplayContext, snapshot: Snapshot) -> SiteAtOrigin | None:
    """Give the snapshot its origin, unless the browser reaches the workbench by a name that allows none."""
    workbench_host = context.request.headers["Host"].lower()
    ticket = new_ticket(context.access, _scope(snapshot, workbench_host))
    domain = domain_for(ticket, workbench_host)
    if domain is None or context.request.scheme != "http":
        return None
    context.replays.issue(ticket, snapshot, workbench_host)
    return _site(snapshot, domain)


def serve_origin(context: ReplayContext, host: ReplayHost) -> Response:
    request = context.request
    if request.path == _CLEAR:  # Most of all for an origin that is out of date.
        return Response(status=204, headers={"Clear-Site-Data": '"storage", "cookies"'})
    origin = context.replays.origin(host.ticket)
    if origin is None or host.domain != domain_for(host.ticket, origin.workbench_host):
        raise Forbidden(_OUT_OF_DATE)
    snapshot = context.package(origin.package).snapshot(origin.number)
    if not is_valid(context.access, host.ticket, _scope(snapshot, origin.workbench_host)):
        raise Gone(_OUT_OF_DATE)
    if request.path == PROBE:
        return Response(status=204, headers={"Access-Control-Allow-Origin": f"http://{origin.workbench_host}"})
    response = _answer(context, snapshot, origin, host)
    # Every response has the policy, since a worker obeys that of its own script and not that of its page.
    policy = origin_policy(request, host.domain, origin.workbench_host, report_to=_REPORT)
    response.headers.setdefault("Content-Security-Policy", policy)
    response.headers["Connection-Allowlist"] = origin_allowlist(host.domain)
    _share_between_hosts(request, response, host)
    return response


def _answer(context: ReplayContext, snapshot: Snapshot, origin: IssuedOrigin, host: ReplayHost) -> Response:
    request = context.request
    site = _site(snapshot, host.domain)
    destination = request.headers.get("Sec-Fetch-Dest")
    target = server.as_sent(request)
    is_download = target.startswith(DOWNLOAD + "/")
    target = target.removeprefix(DOWNLOAD) if is_download else target
    url = site.archived_url(host, target)
    if destination == "document":
        # Outside our frame, nothing would keep a script from steering its window to the live web.
        return redirect(f"http://{origin.workbench_host}{context.url('replay', snapshot, address=url)}")
    if request.path == _REPORT:
        return server.note_violation(context, snapshot)
    if request.headers.get("Sec-Fetch-Site") == "cross-site" and destination not in server.FRAMES:
        context.replays.note_missing(snapshot, url, "foreign")
        raise Forbidden("Other sites cannot read a snapshot.")
    if destination == "serviceworker" or "Service-Worker" in request.headers:
        # It could answer with pages that have no policy, and with files that have been withdrawn.
        context.replays.note_missing(snapshot, url, "service worker")
        raise Forbidden("A replay installs no service worker.")
    if request.method == "OPTIONS":
        return Response(status=204)
    server.refuse_posting(context, snapshot, url)
    if request.path == CLEANER:
        return Response(Path(__file__).with_name("cleaner.html").read_bytes(), mimetype="text/html")
    if request.path == _SCRIPT:
        script = _script(site, origin, "own_origin.js", "own_origin_page.js", "every_page.js")
        return Response(server.as_in_crawl(snapshot) + script, mimetype=server.JS)
    element = f'<script src="{_SCRIPT}"></script>' if destination else ""
    response = server.answer(context, snapshot, site, site.path_on(host, target), url, element, is_download=is_download)
    if destination in _WORKERS and response.status_code == 200:
        _prepend(response, _script(site, origin, "own_origin.js"))
    return response


def _script(site: SiteAtOrigin, origin: IssuedOrigin, *names: str) -> str:
    settings = {
        "domain": site.domain,
        "scheme": urlsplit(site.site_url).scheme,
        "ownHost": site.own_host,
        "otherHosts": origin.other_hosts,
    }
    return server.script_of(f"const settings = {json.dumps(settings)};", *names)


def _prepend(response: Response, script: str) -> None:
    """A worker has no markup to put our script in. What had to come first in its own still does."""
    if (response.content_length or 0) > server.MAX_REWRITTEN or "utf-16" in response.content_type:
        return
    source = response.get_data().removeprefix(b"\xef\xbb\xbf")
    source = b"//" + source if source.startswith(b"#!") else source
    strict = b'"use strict";' if source.lstrip()[1:11] == b"use strict" else b""
    response.set_data(strict + script.encode() + source)


def _share_between_hosts(request: Request, response: Response, host: ReplayHost) -> None:
    """The hosts of one snapshot may read each other. Their CORS headers were not kept, and would name the live site."""
    response.headers["Cross-Origin-Resource-Policy"] = "same-site"
    asking = request.headers.get("Origin", "")
    if (other := replay_host(asking.removeprefix("http://"))) and other.domain == host.domain:
        response.headers["Access-Control-Allow-Origin"] = asking
        response.headers["Access-Control-Allow-Credentials"] = "true"
        if headers := request.headers.get("Access-Control-Request-Headers"):
            response.headers["Access-Control-Allow-Headers"] = headers


def _site(snapshot: Snapshot, domain: str) -> SiteAtOrigin:
    return SiteAtOrigin(f"http://{domain}", snapshot.head.site_url or NO_SITE)


def _scope(snapshot: Snapshot, workbench_host: str) -> str:
    return f"origin {workbench_host} {version_of(snapshot)}"
