"""Finding a file, looking at it, and stepping into the site."""

from dataclasses import dataclass

from werkzeug.exceptions import Gone, NotFound
from werkzeug.wrappers import Response

from crate_server.crate import Description
from crate_server.errors import CrateServerError
from crate_server.hub import Snapshot, StoredFile
from crate_server.webcontent.paths import canonical_path, display_path
from crate_server.workbench import content
from crate_server.workbench.catalog import FILTERS, folders_above
from crate_server.workbench.context import RequestContext
from crate_server.workbench.pages.package import catalog_of
from crate_server.workbench.paging import page_of
from crate_server.workbench.policies import page_policy, source_below
from crate_server.workbench.replay.addresses import RUNNING, STILL, replayed_site

PREVIEW_BYTES = 64 * 1024
SHOWN_OUTPUT = 20_000
_VIEW_LABELS = {"http-headers": "server"}


@dataclass(frozen=True)
class ToolOutput:
    """What one tool said. `view` is its opinion of the format, where the opinions differ."""

    description: Description
    text: str
    view: str | None


def folder(visit: RequestContext, name: str) -> Response:
    snapshot, path = visit.snapshot(name), visit.text("folder")
    catalog = catalog_of(visit, snapshot)
    if not (found := catalog.folder(path)):
        raise NotFound(f"Snapshot {snapshot.number} has no folder {display_path(path)}.")
    entries = catalog.entries(path, visit.page_number())
    return visit.render("folder", snapshot=snapshot, folder=found, trail=folders_above(path), entries=entries)


def search(visit: RequestContext, name: str) -> Response:
    snapshot, filters = visit.snapshot(name), {key: visit.text(key) for key in FILTERS}
    catalog = catalog_of(visit, snapshot)
    matches = catalog.search(visit.text("q"), filters, visit.page_number())
    return visit.render("search", snapshot=snapshot, matches=matches, filters=filters, types=catalog.tally("type", 200))


def file(visit: RequestContext, name: str) -> Response:
    snapshot = visit.snapshot(name)
    package, file = snapshot.package, _file(visit, snapshot)
    text = damage = None
    try:
        descriptions = package.descriptions(file)
        text = content.read_text(package, file, PREVIEW_BYTES) if content.is_text(file) else None
    except CrateServerError as error:
        descriptions, damage = (), str(error)
    views = [view.partition(": ")[::2] for view in file.findings.disagreement]
    response = visit.render(
        "file",
        snapshot=snapshot,
        file=file,
        page_title=snapshot.page(file).title,
        trail=folders_above(file.path),
        text=text,
        is_cut=file.size > PREVIEW_BYTES,
        damage=damage,
        still=replayed_site(visit.guard, snapshot, STILL).address_of(file.path),
        views=views,
        outputs=[
            ToolOutput(each, each.text[:SHOWN_OUTPUT], dict(views).get(_VIEW_LABELS.get(each.label, each.label)))
            for each in descriptions
        ],
        versions=page_of(package.history(file.path)[::-1], visit.page_number("versions"), 10),
        events=page_of(package.events_of(file.path)[::-1], visit.page_number("events"), 10),
    )
    response.headers["Content-Security-Policy"] = page_policy(frames="'self'")
    return response


def file_content(visit: RequestContext, name: str) -> Response:
    snapshot = visit.snapshot(name)
    file = _file(visit, snapshot)
    response = content.send_content(visit.request, snapshot.package, file)
    # Images and players show an attachment all the same. A PDF goes to the browser's viewer, which no sandbox admits.
    is_viewed = content.kind_of(file) == "pdf" and bool(visit.text("inline"))
    response.headers["Content-Disposition"] = content.disposition("inline" if is_viewed else "attachment", file)
    if is_viewed:
        response.headers["Content-Security-Policy"] = "default-src 'none'; frame-ancestors 'self'"
    return response


def tool_output(visit: RequestContext, name: str) -> Response:
    snapshot, index = visit.snapshot(name), visit.number("tool") or 0
    descriptions = snapshot.package.descriptions(_file(visit, snapshot))
    if index >= len(descriptions):
        raise NotFound("The file has no such description.")
    return Response(descriptions[index].text, content_type="text/plain; charset=utf-8")


def replay(visit: RequestContext, name: str) -> Response:
    snapshot, path = visit.snapshot(name), canonical_path(visit.text("path"))
    scripts = visit.text("scripts") != "off"
    site = replayed_site(visit.guard, snapshot, RUNNING if scripts else STILL)
    if "path" not in visit.request.args and not snapshot.linked_file(path):
        pages = catalog_of(visit, snapshot).search("", {"type": "text/html"}, 1).items
        path = min((each.path for each in pages), key=lambda each: each.count("/"), default=path)
    response = visit.render("replay", snapshot=snapshot, site=site, path=path, scripts=scripts)
    # This is what keeps a script from steering its frame anywhere else.
    response.headers["Content-Security-Policy"] = page_policy(frames=source_below(visit.request, site.prefix))
    return response


def _file(visit: RequestContext, snapshot: Snapshot) -> StoredFile:
    path = visit.text("path")
    if path in snapshot.package.withdrawn.paths:
        raise Gone(f"{display_path(path)} was withdrawn, and every version of it destroyed.")
    if file := snapshot.file(path) or snapshot.linked_file(canonical_path(path)):
        return file
    raise NotFound(f"Snapshot {snapshot.number} has no file {display_path(path)}.")
