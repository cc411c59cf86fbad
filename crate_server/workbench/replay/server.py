"""Answering the requests of the sandbox."""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from markupsafe import Markup
from werkzeug.exceptions import Forbidden, MethodNotAllowed
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from crate_server.hub import REDIRECTS_NAME, Package, Snapshot, StoredFile, read_redirects
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, detect_encoding
from crate_server.webcontent.paths import authority, display_path
from crate_server.workbench import content
from crate_server.workbench.context import RequestContext
from crate_server.workbench.policies import LOCKED_DOWN, replay_policy
from crate_server.workbench.replay.addresses import NO_SCRIPTS, PREFIX, SCRIPTS, ReplayedSite, is_valid, replayed_site
from crate_server.workbench.replay.rewriting import rewrite_css, rewrite_markup, with_first_element

MAX_REWRITTEN = 16 * 2**20
_ENCODING_BYTES = 2**20
_ADDRESS = re.compile(rf"({PREFIX}(\w+)/(([\w.-]+)/([0-9]{{1,9}})/({SCRIPTS}|{NO_SCRIPTS}))/)(.*)", re.ASCII)
_IN_FRAME_SCRIPT = Path(__file__).with_name("in_frame.js")
# No host has such a name, so neither can hide a file of the site.
_SCRIPT_PATH = "@script"
_DOWNLOAD_PATH = "@download/"
_FRAMES = ("iframe", "frame")
_redirects: dict[str, dict[str, str]] = {}


def serve_replay(context: RequestContext) -> Response:
    request = context.request
    match = _ADDRESS.fullmatch(_as_sent(request))
    if not match or not is_valid(context.access, match[2], match[3]):
        raise Forbidden("This replay address is out of date; reload the workbench's page.")
    if request.method not in ("GET", "HEAD"):
        raise MethodNotAllowed(["GET", "HEAD"], "A snapshot cannot answer a form that is posted.")
    prefix, _, _, name, number, mode, rest = match.groups()
    snapshot = context.package(name).snapshot(int(number))
    # Yesterday's ticket stays in use within the page that has it.
    site = replace(replayed_site(context.access, snapshot, mode), prefix=prefix)
    # A script can always steer its own window to the live web, unless that is a frame of ours.
    scripts = mode == SCRIPTS and request.headers.get("Sec-Fetch-Dest") in _FRAMES
    if rest == _SCRIPT_PATH:
        response = Response(_IN_FRAME_SCRIPT.read_bytes(), mimetype="text/javascript")
    else:
        response = _answer(context, snapshot, site, rest, scripts)
    response.headers.setdefault("Content-Security-Policy", replay_policy(request, prefix, scripts=scripts))
    # The sandbox has no origin, so to it even the site's own fonts and modules are foreign.
    response.headers["Access-Control-Allow-Origin"] = "*"
    response.headers["Cross-Origin-Resource-Policy"] = "cross-origin"
    return response


def _answer(context: RequestContext, snapshot: Snapshot, site: ReplayedSite, rest: str, scripts: bool) -> Response:
    request = context.request
    path = site.path_at(rest.removeprefix(_DOWNLOAD_PATH))
    if path is None:
        return _notice(context, snapshot, site, rest, None)
    if request.headers.get("Sec-Fetch-Dest") == "document":
        return redirect(context.url("replay", snapshot=snapshot, path=path))
    file = snapshot.file(path)
    if not file and (target := _redirect_target(snapshot, path)) is not None:
        return redirect(site.address_of(target))
    file = file or snapshot.linked_file(path)
    if not file:
        return _notice(context, snapshot, site, site.url_of(path), None)
    name, mark, query = path.partition("?")
    if name and file.path.startswith(name + "/"):
        return redirect(site.address_of(f"{name}/{mark}{query}"))
    if rest.startswith(_DOWNLOAD_PATH):
        response = content.send_content(request, snapshot.package, file)
        response.headers["Content-Disposition"] = content.disposition("attachment", file)
        response.headers["Content-Security-Policy"] = LOCKED_DOWN
        return response
    if content.kind_of(file) in ("pdf", "other") and "text/html" in request.headers.get("Accept", ""):
        return _notice(context, snapshot, site, site.url_of(path), file)
    return _replayed(request, snapshot, site, file, scripts)


def _replayed(request: Request, snapshot: Snapshot, site: ReplayedSite, file: StoredFile, scripts: bool) -> Response:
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
    if scripts and media_type in HTML_TYPES:
        element = Markup('<script src="{0}{1}" data-prefix="{0}" data-site="{2}"></script>')
        text = with_first_element(text, str(element.format(site.prefix, _SCRIPT_PATH, authority(site.site_url))))
    return Response(text.encode(errors="replace"), content_type=f"{media_type}; charset=utf-8")


def _notice(
    context: RequestContext, snapshot: Snapshot, site: ReplayedSite, url: str, file: StoredFile | None
) -> Response:
    """Our own page within the frame: for what the snapshot lacks, or the sandbox cannot show."""
    download = file and site.address_of(file.path).replace(site.prefix, site.prefix + _DOWNLOAD_PATH, 1)
    values = {"address": display_path(url), "file": file, "download": download, "snapshot": snapshot}
    return context.render("replay_notice", 200 if file else 404, policy=LOCKED_DOWN, **values)


def _as_sent(request: Request) -> str:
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
