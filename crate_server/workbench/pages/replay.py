"""The page around a replay: its bar, and the list of what did not load."""

from typing import Any

from werkzeug.exceptions import BadRequest
from werkzeug.utils import redirect
from werkzeug.wrappers import Response

from crate_server.hub import Snapshot
from crate_server.webcontent.paths import canonical_path
from crate_server.webcontent.urls import NO_SITE, parse_address, path_of_address
from crate_server.workbench.context import Route
from crate_server.workbench.pages.package import catalog_of
from crate_server.workbench.policies import origin_allowlist, origin_sources, page_policy, source_below
from crate_server.workbench.replay.addresses import NO_SCRIPTS, SCRIPTS, replayed_site
from crate_server.workbench.replay.origin_server import CLEANER, PROBE, open_origin
from crate_server.workbench.replay.registry import MAX_MISSING, ReplayContext, version_of
from crate_server.workbench.replay.server import holds_page

_SCRIPT_CHOICES = {"on": "Scripts on", "sandboxed": "Scripts sandboxed", "off": "Scripts off"}


def replay(context: ReplayContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    scripts = context.text("scripts") if context.text("scripts") in _SCRIPT_CHOICES else "on"
    # The bar's address is one of the snapshot that was shown, whose site may have had another root.
    shown = snapshot if context.number("shown") is None else snapshot.package.snapshot(context.number("shown"))
    path, message = _wanted_path(context, shown)
    _, mark, fragment = context.text("address").strip().partition("#")
    if step := context.text("step"):
        snapshot = shown
        if (captures := _captures_around(shown).get(step)) is None:
            raise BadRequest("step must be previous or next.")
        if found := next((capture for capture in captures if holds_page(capture, path)), None):
            address = replayed_site(context.access, found, SCRIPTS).url_of(path) + mark + fragment
            return redirect(context.url("replay", found, address=address, scripts=scripts), 303)
        message = f"No {'earlier' if step == 'previous' else 'later'} capture holds this page."
    site = replayed_site(context.access, snapshot, NO_SCRIPTS if scripts == "off" else SCRIPTS)
    own = open_origin(context, snapshot) if scripts == "on" else None
    # This is what keeps a script from steering its frame anywhere else.
    frames = source_below(context.request, site.prefix) + (f" {origin_sources(own.domain)}" if own else "")
    probe = own.prefix + PROBE if own else ""
    response = context.render(
        "replay",
        policy=page_policy(frames, connections=probe),
        site=site,
        own=own,
        probe=probe,
        cleaner=CLEANER,
        path=path,
        fragment=mark + fragment,
        scripts=scripts,
        script_choices=_SCRIPT_CHOICES,
        steps=_captures_around(snapshot),
        message=message,
        **_missing(context, snapshot),
    )
    if own:
        response.headers["Connection-Allowlist"] = origin_allowlist(own.domain)
    return response


def replay_missing(context: ReplayContext, name: str) -> Response:
    return context.render("replay_missing", **_missing(context, context.snapshot(name)))


def _missing(context: ReplayContext, snapshot: Snapshot) -> dict[str, Any]:
    # Signed, so that an open page also notices a new workbench, which does not know its frame's address.
    version = context.access.sign(f"version {version_of(snapshot)}")
    missing = context.replays.missing(snapshot)
    return {"snapshot": snapshot, "missing": missing, "max_missing": MAX_MISSING, "version": version}


def _wanted_path(context: ReplayContext, snapshot: Snapshot) -> tuple[str, str]:
    """The identity to show, and what to say if the typed address is none."""
    typed = context.text("address").strip()
    if typed and (path := _path_of_typed(snapshot, typed)) is not None:
        return path, ""
    path = canonical_path(context.text("path"))
    if "path" not in context.request.args and not snapshot.linked_file(path):
        pages = catalog_of(context, snapshot).search("", {"type": "text/html"}, 1).items
        path = min((page.path for page in pages), key=lambda found: found.count("/"), default=path)
    return path, f"“{typed[:100]}” is not a web address." if typed else ""


def _path_of_typed(snapshot: Snapshot, typed: str) -> str | None:
    """A URL, with or without its scheme, or a path from the site's root."""
    site_url = snapshot.head.site_url or NO_SITE
    if not (root := parse_address(site_url)):
        return None
    with_host = None if typed.startswith("/") else root.join(f"//{typed}")
    if with_host:
        path = path_of_address(with_host, site_url)
        if with_host.host == root.host or holds_page(snapshot, path):
            return path
    address = root.join(typed)
    return path_of_address(address, site_url) if address else None


def _captures_around(snapshot: Snapshot) -> dict[str, list[Snapshot]]:
    """The other captures by date, the nearest first. A snapshot that only describes its files anew is none."""
    captures = [other for other in snapshot.package.snapshots if other.capturing_snapshot is other]
    captures.sort(key=lambda capture: (capture.captured, capture.number))
    place = captures.index(snapshot.capturing_snapshot)
    return {"previous": captures[:place][::-1], "next": captures[place + 1 :]}


ROUTES: tuple[Route, ...] = (
    ("GET", "/packages/<name>/replay", replay),
    ("GET", "/packages/<name>/replay/missing", replay_missing),
)
