"""The hub's entities, applying appraisal.toml, and its entries as CSV."""

from dataclasses import dataclass

from werkzeug.exceptions import BadRequest, NotFound
from werkzeug.wrappers import Response

from crate_server.appraisal import spreadsheets
from crate_server.appraisal.applying import Appraised, appraisal_warnings, appraise
from crate_server.appraisal.editing import AppraisalFile, entry_key, remove_entry, save_entry
from crate_server.appraisal.inheritance import ResolvedDescription
from crate_server.appraisal.model import Appraisal, name_key
from crate_server.appraisal.settings import Kind, read_appraisal
from crate_server.config.user_files import decode_text
from crate_server.errors import CrateServerError
from crate_server.hub import Hub
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.entry_forms import EntryForm, refused_form, stored_form, typed_values
from crate_server.workbench.jobs import Job
from crate_server.workbench.paging import page_of
from crate_server.workbench.status import status_of

CSV_PREFIX = "/appraisal/"


@dataclass(frozen=True)
class AppraisalReport:
    """What an appraisal job did."""

    packages: list[Appraised]
    warnings: list[str]


def entities(context: RequestContext) -> Response:
    try:
        appraisal = read_appraisal(context.hub.folder)
    except CrateServerError as error:
        return context.render("faulty_appraisal", 409, message=str(error))
    held: dict[str, list[str]] = {}
    for name in context.hub.names_if_any() if appraisal.entities else ():
        if owner := appraisal.entity_of(name, status_of(context.hub, name).site_url):
            held.setdefault(owner.name, []).append(name)
    return context.render("entities", tree=page_of(appraisal.entity_tree(), context.page_number()), held=held)


def entity(context: RequestContext) -> Response:
    file = AppraisalFile(context.hub)
    return _entity_page(context, file, stored_form(file, "entity", name_key(context.text("key"))))


def save_entity(context: RequestContext) -> Response:
    form = context.request.form
    key = form.get("key") or None
    try:
        if key and form.get("action") == "remove":
            remove_entry(context.hub, "entity", key, form.get("version", ""))
        else:
            values = typed_values(AppraisalFile(context.hub), "entity", form)
            save_entry(context.hub, "entity", values, key, form.get("version", ""))
    except CrateServerError as error:
        file = AppraisalFile(context.hub)
        return _entity_page(context, file, refused_form(file, "entity", form, error))
    return context.redirect_to("entities", saved=1)


def apply(context: RequestContext) -> Response:
    name = context.request.form.get("package") or None
    if name:
        context.package(name)
    job = Job("appraisal", name or "all packages", name)
    return context.redirect_to("job", job_id=context.jobs.start(job, lambda job: _appraise(job, context.hub)).id)


def export_entries(context: RequestContext, kind: str) -> Response:
    chosen = _kind(kind)
    lines = list(spreadsheets.entries_csv(context.hub, chosen))
    headers = {"Content-Disposition": f'attachment; filename="{spreadsheets.PLURALS[chosen]}.csv"'}
    return Response("".join(lines), headers=headers, content_type="text/csv; charset=utf-8")


def import_entries(context: RequestContext, kind: str) -> Response:
    chosen = _kind(kind)
    upload = context.request.files.get("file")
    if not (upload and upload.filename):
        raise BadRequest("Choose a CSV file to import.")
    back = "/" + spreadsheets.PLURALS[chosen]
    notices: list[str] = []
    try:
        with upload.stream:
            text = decode_text(upload.read(), upload.filename, notices.append)
        result = spreadsheets.import_entries(context.hub, chosen, text, upload.filename)
    except CrateServerError as error:
        return context.render("imported_entries", 400, result=None, warnings=[str(error)], back=back)
    return context.render("imported_entries", result=result, warnings=[*notices, *result.warnings], back=back)


def _appraise(job: Job, hub: Hub) -> AppraisalReport:
    job.begin("Writing what is inherited into the packages")
    results = appraise(hub, [job.package] if job.package else None)
    return AppraisalReport(results, appraisal_warnings(hub, results))


def _entity_page(context: RequestContext, file: AppraisalFile, form: EntryForm) -> Response:
    try:
        appraisal = file.appraisal()
    except CrateServerError:  # The form may be the way to correct it.
        appraisal = Appraisal()
    names = [str(values.get("name", "")) for values in file.entries("entity").values()]
    return context.render(
        "entity",
        form.status,
        form=form,
        parents=sorted((name for name in names if entry_key("entity", {"name": name}) != form.key), key=name_key),
        packages=context.hub.names_if_any(),
        description=ResolvedDescription().below_entity(appraisal, appraisal.entity(form.key)),
    )


def _kind(word: str) -> Kind:
    for kind, plural in spreadsheets.PLURALS.items():
        if word in (kind, plural):
            return kind
    raise NotFound("Only entities and domains go in and out as CSV.")


ROUTES: tuple[Route, ...] = (
    ("GET", "/entities", entities),
    ("GET", "/entity", entity),
    ("POST", "/entity", save_entity),
    ("POST", "/appraise", apply),
    ("GET", f"{CSV_PREFIX}<kind>.csv", export_entries),
    ("POST", f"{CSV_PREFIX}<kind>.csv", import_entries),
)
