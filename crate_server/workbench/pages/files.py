"""Finding a file and looking at it."""

import hashlib

from werkzeug.exceptions import Conflict, Gone, NotFound, UnsupportedMediaType
from werkzeug.utils import redirect
from werkzeug.wrappers import Response

from crate_server.appraisal.describing import describe_file
from crate_server.appraisal.inheritance import file_description, own_metadata
from crate_server.errors import CrateServerError
from crate_server.hub import Snapshot, StoredFile
from crate_server.webcontent.http import HEADERS_LABEL
from crate_server.webcontent.paths import canonical_path, display_path
from crate_server.workbench import content
from crate_server.workbench.catalog import FILTERS, folders_above
from crate_server.workbench.context import RequestContext
from crate_server.workbench.metadata_form import typed_edit
from crate_server.workbench.pages.package import catalog_of
from crate_server.workbench.paging import page_of
from crate_server.workbench.policies import page_policy
from crate_server.workbench.previews import preview_of
from crate_server.workbench.replay.addresses import NO_SCRIPTS, replayed_site
from crate_server.workbench.restrictions import restrictions_of

PREVIEW_BYTES = 64 * 1024
_OPINION_LABELS = {HEADERS_LABEL: "server"}


def folder(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    path = context.text("folder")
    catalog = catalog_of(context, snapshot)
    if not (found := catalog.folder(path)):
        raise NotFound(f"Snapshot {snapshot.number} has no folder {display_path(path)}.")
    entries = catalog.entries(path, context.page_number())
    return context.render(
        "folder",
        snapshot=snapshot,
        folder=found,
        trail=folders_above(path),
        entries=entries,
        restrictions=restrictions_of(context, snapshot.package),
    )


def search(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    filters = {key: context.text(key) for key in FILTERS}
    catalog = catalog_of(context, snapshot)
    matches = catalog.search(context.text("q"), filters, context.page_number())
    return context.render(
        "search",
        snapshot=snapshot,
        matches=matches,
        filters=filters,
        types=catalog.tally("type", 200),
        restrictions=restrictions_of(context, snapshot.package),
    )


def file(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    package = snapshot.package
    file = _file(context, snapshot)
    text = damage = None
    try:
        descriptions = package.descriptions(file)
        text = content.read_text(package, file, PREVIEW_BYTES) if content.is_text(file) else None
    except CrateServerError as error:
        descriptions = ()
        damage = str(error)
    original = (file.is_derivative and file.derived_from and snapshot.file(file.derived_from.path)) or file
    opinions = [opinion.partition(": ")[::2] for opinion in file.findings.disagreement]
    return context.render(
        "file",
        policy=page_policy(frames="'self'"),
        snapshot=snapshot,
        file=file,
        access=restrictions_of(context, package).of_file(file),
        description=file_description(snapshot, file),
        own=own_metadata(file.curation.mods, "file"),
        own_version=_own_version(file),
        page_title=snapshot.page(file).title,
        trail=folders_above(original.path),
        original=original,
        derivatives=[file] if file.is_derivative else list(snapshot.derivatives(file.path)),
        text=text,
        is_cut=file.size > PREVIEW_BYTES,
        damage=damage,
        preview_url=replayed_site(context.access, snapshot, NO_SCRIPTS).address_of(file.path),
        opinions=opinions,
        outputs=[(tool, dict(opinions).get(_OPINION_LABELS.get(tool.label, tool.label))) for tool in descriptions],
        versions=page_of(package.history(file.path)[::-1], context.page_number("versions"), 10),
        events=page_of(package.events_of(file.path)[::-1], context.page_number("events"), 10),
    )


def save_file_description(context: RequestContext, name: str) -> Response:
    file = _file(context, context.package(name).current)
    form = context.request.form
    if form.get("record") != _own_version(file):
        raise Conflict("Someone else has described this file meanwhile, so nothing was saved; go back and reload it.")
    describe_file(context.hub, name, file.path, typed_edit(form, own_metadata(file.curation.mods, "file")))
    return redirect(context.url("file", name=name, path=file.path) + "#description", 303)


def file_content(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    file = _file(context, snapshot)
    # Images and players show an attachment all the same.
    if content.kind_of(file) == "pdf" and context.text("inline"):
        return content.view_pdf(context.request, snapshot.package, file)
    response = content.send_content(context.request, snapshot.package, file)
    response.headers["Content-Disposition"] = content.disposition("attachment", file)
    return response


def file_preview(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    picture = preview_of(snapshot.package.locate(_file(context, snapshot).content.location))
    if picture is None:
        raise UnsupportedMediaType("No picture can be made of this file. Download it to open it.")
    return Response(picture, content_type="image/png")


def tool_output(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    index = context.number("tool") or 0
    descriptions = snapshot.package.descriptions(_file(context, snapshot))
    if index >= len(descriptions):
        raise NotFound("The file has no such description.")
    return Response(descriptions[index].text, content_type="text/plain; charset=utf-8")


def _own_version(file: StoredFile) -> str:
    return hashlib.sha256(repr(own_metadata(file.curation.mods, "file")).encode()).hexdigest()


def _file(context: RequestContext, snapshot: Snapshot) -> StoredFile:
    path = context.text("path")
    if path in snapshot.package.withdrawn.paths:
        raise Gone(f"{display_path(path)} was withdrawn, and every version of it destroyed.")
    if file := snapshot.file(path) or snapshot.linked_file(canonical_path(path)):
        return file
    raise NotFound(f"Snapshot {snapshot.number} has no file {display_path(path)}.")
