"""Answering the requests of the sandbox, and what a replay sends in either mode."""

import json
import re
import time
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote, urlsplit

from markupsafe import Markup
from werkzeug.exceptions import BadRequest, Forbidden, MethodNotAllowed
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from crate_server.harvesting.crawler.browser.cache_busting import plain_address
from crate_server.harvesting.crawler.browser.scripts import IDLE_SERVICE_WORKER, SAME_RANDOM, page_script
from crate_server.hub import REDIRECTS_NAME, Package, Snapshot, StoredFile, own_record, read_redirects
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, detect_encoding
from crate_server.webcontent.paths import authority, candidate_paths, display_path
from crate_server.webcontent.urls import path_of_address
from crate_server.workbench import content
from crate_server.workbench.policies import LOCKED_DOWN, NOTICE_POLICY, replay_policy
from crate_server.workbench.replay.addresses import (
    DOWNLOAD_PATH,
    NO_SCRIPTS,
    PREFIX,
    SCRIPTS,
    ReplayedSite,
    is_valid,
    replayed_site,
)
from crate_server.workbench.replay.registry import ReplayContext
from crate_server.workbench.replay.rewriting import rewrite_css, rewrite_markup, with_first_element

MAX_REWRITTEN = 16 * 2**20
FRAMES = ("iframe", "frame")
JS = "text/javascript"
_ENCODING_BYTES = 2**20
_PAGE_AGE = 15 * 60
"""In seconds: how old a reading of the clock in a query may be. jQuery takes one when the page is opened."""
_ADDRESS = re.compile(rf"({PREFIX}(\w+)/(([\w.-]+)/([0-9]{{1,9}})/({SCRIPTS}|{NO_SCRIPTS}))/)(.*)", re.ASCII)
# No host has such a name, so neither can hide a file of the site.
_SCRIPT_PATH = "@script"
_REPORT_PATH = "@report"
_redirects: dict[str, dict[str, str]] = {}


def serve_replay(context: ReplayContext) -> Response:
    request = context.request
    match = _ADDRESS.fullmatch(as_sent(request))
    if not match or not is_valid(context.access, match[2], match[3]):
        raise Forbidden("This replay address is out of date; reload the workbench's page.")
    prefix, _, _, name, number, mode, rest = match.groups()
    snapshot = context.package(name).snapshot(int(number))
    if rest == _REPORT_PATH:
        return note_violation(context, snapshot)
    # Yesterday's ticket stays in use within the page that has it.
    site = replace(replayed_site(context.access, snapshot, mode), prefix=prefix)
    scheme = urlsplit(site.site_url).scheme
    is_download = rest.startswith(DOWNLOAD_PATH)
    rest = rest.removeprefix(DOWNLOAD_PATH)
    url = f"{scheme}://{rest}"
    refuse_posting(context, snapshot, url)
    path = site.path_at(rest)
    # A script can always steer its own window to the live web, unless that is a frame of ours.
    scripts = mode == SCRIPTS and request.headers.get("Sec-Fetch-Dest") in FRAMES
    if rest == _SCRIPT_PATH:
        response = Response(as_in_crawl(snapshot) + script_of("", "in_frame.js", "every_page.js"), mimetype=JS)
    elif path is not None and request.headers.get("Sec-Fetch-Dest") == "document":
        response = redirect(context.url("replay", snapshot=snapshot, path=path))
    else:
        tag = Markup('<script src="{0}{1}" data-prefix="{0}" data-scheme="{2}" data-site="{3}"></script>')
        element = str(tag.format(prefix, _SCRIPT_PATH, scheme, authority(site.site_url))) if scripts else ""
        response = answer(context, snapshot, site, path, url, element, is_download=is_download)
    policy = replay_policy(request, prefix, scripts=scripts, report_to=prefix + _REPORT_PATH)
    response.headers.setdefault("Content-Security-Policy", policy)
    # The sandbox has no origin, so to it even the site's own fonts and modules are foreign.
    response.headers["Access-Control-Allow-Origin"] = "*"
    response.headers["Cross-Origin-Resource-Policy"] = "cross-origin"
    return response


def answer(
    context: ReplayContext,
    snapshot: Snapshot,
    site: ReplayedSite,
    path: str | None,
    url: str,
    script_element: str,
    *,
    is_download: bool,
) -> Response:
    """What the snapshot has for `url`, whose identity is `path`. A page gets `script_element` as its first."""
    request = context.request
    if path is None:
        return _notice(context, snapshot, site, url, None)
    # The crawl left out of its addresses what only defeats caches.
    if "?" in path and not snapshot.file(path) and (plain := plain_address(url, time.time() - _PAGE_AGE)):
        path = path_of_address(plain, site.site_url)
    file = snapshot.file(path)
    if not file and (target := _redirect_target(snapshot, path)) is not None:
        return redirect(site.address_of(target))
    file = file or snapshot.linked_file(path)
    if not file and site.url_of(path) + "/" == site.url_of(""):
        return redirect(site.address_of(""))
    if not file:
        is_withdrawn = not snapshot.package.withdrawn.paths.isdisjoint(candidate_paths(path))
        context.replays.note_missing(snapshot, url, "withdrawn" if is_withdrawn else "absent")
        return _notice(context, snapshot, site, url, None)
    name, mark, query = path.partition("?")
    if name and file.path.startswith(name + "/"):
        return redirect(site.address_of(f"{name}/{mark}{query}"))
    # A style sheet's query only defeats caches, but that of a script's request may choose the answer.
    if query and "?" not in file.path and request.headers.get("Sec-Fetch-Dest") == "empty":
        context.replays.note_missing(snapshot, url, "query")
    if is_download:
        response = content.send_content(request, snapshot.package, file)
        response.headers["Content-Disposition"] = content.disposition("attachment", file)
        response.headers["Content-Security-Policy"] = LOCKED_DOWN
        return response
    if content.kind_of(file) in ("pdf", "other") and "text/html" in request.headers.get("Accept", ""):
        return _notice(context, snapshot, site, url, file)
    return _replayed(request, snapshot, site, file, script_element)


def holds_page(snapshot: Snapshot, path: str) -> bool:
    return bool(snapshot.linked_file(path)) or _redirect_target(snapshot, path) is not None


def refuse_posting(context: ReplayContext, snapshot: Snapshot, url: str) -> None:
    if context.request.method not in ("GET", "HEAD"):
        context.replays.note_missing(snapshot, url, "posted")
        raise MethodNotAllowed(["GET", "HEAD"], "A snapshot cannot answer a form that is posted.")


def note_violation(context: ReplayContext, snapshot: Snapshot) -> Response:
    """The browser reports each request that the policy kept from the live web."""
    try:
        url = json.loads(context.request.get_data())["csp-report"]["blocked-uri"]
    except (ValueError, LookupError, TypeError, RecursionError):
        url = None
    if not isinstance(url, str):
        raise BadRequest("This is not the report of a content security policy.")
    if "://" in url:
        context.replays.note_missing(snapshot, url.encode(errors="replace").decode(), "blocked")
    return Response(status=204)


def as_in_crawl(snapshot: Snapshot) -> str:
    """The start of a page's script. With the crawl's random numbers, it asks for the addresses that were stored."""
    had_browser = "browser" in dict(own_record(snapshot).options)
    return page_script(IDLE_SERVICE_WORKER) + (page_script(SAME_RANDOM) if had_browser else "")


def script_of(start: str, *names: str) -> str:
    """These files of ours as one script, in a scope of its own."""
    parts = (Path(__file__).with_name(name).read_text("ascii") for name in names)
    return "\n".join(["(() => {", start, *parts, "})();\n"])


def _replayed(request: Request, snapshot: Snapshot, site: ReplayedSite, file: StoredFile, element: str) -> Response:
    package = snapshot.package
    media_type = content.safe_type(file)
    if media_type not in (*HTML_TYPES, CSS_TYPE, "image/svg+xml") or file.size > MAX_REWRITTEN:
        response = content.send_content(request, package, file)
        if content.is_text(file):
            response.content_type = f"{media_type}; charset={_charset_name(_encoding_of(package, file))}"
        return response
    text = content.read_text(package, file, MAX_REWRITTEN)
    url = site.url_of(file.path)
    site = replace(site, encoding=_encoding_of(package, file))
    text = rewrite_css(text, site, url) if media_type == CSS_TYPE else rewrite_markup(text, site, url)
    # What a script fetches is data, in which our element would be out of place.
    if media_type in HTML_TYPES and request.headers.get("Sec-Fetch-Dest") != "empty":
        text = with_first_element(text, element)
    return Response(text.encode(errors="replace"), content_type=f"{media_type}; charset=utf-8")


def _notice(
    context: ReplayContext, snapshot: Snapshot, site: ReplayedSite, url: str, file: StoredFile | None
) -> Response:
    """Our own page within the frame: for what the snapshot lacks, or the sandbox cannot show."""
    download = file and site.download_address(file.path)
    values = {"address": display_path(url), "file": file, "download": download, "snapshot": snapshot}
    return context.render("replay_notice", 200 if file else 404, policy=NOTICE_POLICY, archived_url=url, **values)


def as_sent(request: Request) -> str:
    """The path and query with their escapes, since `a%2Fb` and `a/b` are two files."""
    sent = request.environ.get("RAW_URI") or request.full_path.removesuffix("?")
    return quote(sent, safe="%!$&'()*+,/:;=?@[]", encoding="latin-1", errors="replace")


def _encoding_of(package: Package, file: StoredFile) -> str:
    with package.open(file) as stream:
        return detect_encoding(stream.read(_ENCODING_BYTES), file.media_type)


def _charset_name(codec: str) -> str:
    names = {"cp932": "shift_jis", "cp949": "euc-kr", "cp874": "windows-874", "iso2022_jp": "iso-2022-jp"}
    return names.get(codec, codec.removesuffix("-sig").replace("_", "-"))


def _redirect_target(snapshot: Snapshot, path: str) -> str | None:
    """The last snapshot's redirects are cached, since a page may ask for dozens of missing files."""
    attachment = snapshot.attachment(REDIRECTS_NAME)
    if not attachment:
        return None
    if (redirects := _redirects.get(attachment.stored.sha256)) is None:
        _redirects.clear()
        redirects = {old: move["to"] for old, move in read_redirects(snapshot).items()}
        _redirects[attachment.stored.sha256] = redirects
    return redirects.get(path)
