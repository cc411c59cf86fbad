"""A package's series: listing them, and editing one beside a preview of what it matches."""

from typing import Any

from werkzeug.wrappers import Response

from crate_server.appraisal.activity_log import note_activity
from crate_server.appraisal.applying import is_appraised_elsewhere, is_outdated, preview, rules_for
from crate_server.appraisal.editing import AppraisalFile, editing, entry_key, remove_entry
from crate_server.appraisal.model import Appraisal, Series, name_key
from crate_server.appraisal.records import recorded_series
from crate_server.appraisal.series_preview import preview_series
from crate_server.errors import CrateServerError
from crate_server.hub import Snapshot
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.entry_forms import EntryForm, refused_form, stored_form, typed_values
from crate_server.workbench.tasks import export_formats

PREVIEWED_FILES = 30
_UNNAMED = "This series"


def series_list(context: RequestContext, name: str) -> Response:
    snapshot = context.package(name).current
    try:
        file = AppraisalFile(context.hub)
        appraisal = file.appraisal()
        rules = rules_for(context.hub, appraisal, snapshot)
    except CrateServerError as error:
        return context.render("faulty_appraisal", 409, message=str(error))
    keys = _keys(file, appraisal)
    return context.render(
        "series_list",
        snapshot=snapshot,
        entity=rules.entity,
        rows=[(keys[series], series, recorded) for series, recorded in rules.series.values()],
        applied=recorded_series(snapshot),
        is_from_elsewhere=is_appraised_elsewhere(rules, snapshot),
        is_outdated=is_outdated(rules, snapshot),
        export_formats=export_formats(),
    )


def series_form(context: RequestContext, name: str) -> Response:
    try:
        file = AppraisalFile(context.hub)
    except CrateServerError as error:
        return context.render("faulty_appraisal", 409, message=str(error))
    return _series_page(context, context.package(name).current, file, stored_form(file, "series", context.text("key")))


def save_series(context: RequestContext, name: str) -> Response:
    """The Preview button sends the form here too, and saves nothing."""
    snapshot = context.package(name).current
    form = context.request.form
    key = form.get("key", "")
    if form.get("action") == "preview":
        file = AppraisalFile(context.hub)
        fields = stored_form(file, "series", "").fields | form.to_dict()
        return _series_page(context, snapshot, file, EntryForm(key, form.get("version", ""), fields))
    try:
        if key and form.get("action") == "remove":
            remove_entry(context.hub, "series", key, form.get("version", ""))
        else:
            _save(context, snapshot, key)
    except CrateServerError as error:
        file = AppraisalFile(context.hub)
        return _series_page(context, snapshot, file, refused_form(file, "series", form, error))
    return context.redirect_to("series_list", name=name)


def _save(context: RequestContext, snapshot: Snapshot, key: str) -> None:
    form = context.request.form
    with editing(context.hub) as file:
        if key:
            file.check_version("series", key, form.get("version", ""))
        values = _with_package(typed_values(file, "series", form), file, snapshot, key)
        is_changed = file.put("series", values, key or None, is_new=not key)
        preview(context.hub, file.appraisal(), snapshot)  # Refuses a tie.
    if is_changed:
        text = f"The series {values['name']} was {'changed' if key else 'added'}."
        note_activity(context.hub.folder, "series", text, snapshot.package.name)


def _with_package(values: dict[str, Any], file: AppraisalFile, snapshot: Snapshot, key: str) -> dict[str, Any]:
    """A subseries must name its package as its parent does, which may be by its host."""
    name = snapshot.package.name
    siblings = file.appraisal().series_of(name, snapshot.head.site_url)
    if parent := next((one for one in siblings if name_key(one.name) == name_key(values.get("parent", ""))), None):
        return values | {"package": parent.package}
    is_placed = bool(key and (file.entry("series", key) or {}).get("package")) or (key and "parent" not in values)
    return values if is_placed else values | {"package": name}


def _series_page(context: RequestContext, snapshot: Snapshot, file: AppraisalFile, form: EntryForm) -> Response:
    name = snapshot.package.name
    try:
        saved = file.appraisal()
    except CrateServerError as error:
        return context.render("faulty_appraisal", 409, message=str(error))
    keys = _keys(file, saved)
    parents = [one.name for one in saved.series_of(name, snapshot.head.site_url) if keys[one] != form.key]
    shown: dict[str, Any] = {"preview": None, "description": None, "problem": None}
    try:
        appraisal, series = _draft(context, snapshot, file, form)
        shown["description"] = rules_for(context.hub, appraisal, snapshot).series[series.name][1].description
        shown["preview"] = preview_series(appraisal, snapshot, series, PREVIEWED_FILES)
    except CrateServerError as error:
        shown["problem"] = str(error)
    entities = sorted((entity.name for entity in saved.entities), key=name_key)
    return context.render(
        "series", form.status, snapshot=snapshot, form=form, parents=parents, entities=entities, **shown
    )


def _draft(
    context: RequestContext, snapshot: Snapshot, file: AppraisalFile, form: EntryForm
) -> tuple[Appraisal, Series]:
    """The appraisal as it would be if the form were saved. Only the text in memory is changed."""
    key = form.key if form.key and file.entry("series", form.key) else ""
    typed = typed_values(file, "series", context.request.form)
    held = (file.entry("series", key) or {}) if key else {}
    values = _with_package(typed | {"name": typed.get("name") or held.get("name") or _UNNAMED}, file, snapshot, key)
    file.put("series", values, key or None, is_new=not key)
    appraisal = file.appraisal()
    wanted = name_key(values["name"])
    ours = appraisal.series_of(snapshot.package.name, snapshot.head.site_url)
    if series := next((one for one in ours if name_key(one.name) == wanted), None):
        return appraisal, series
    raise CrateServerError(f"This series belongs to another package than {snapshot.package.name}.")


def _keys(file: AppraisalFile, appraisal: Appraisal) -> dict[Series, str]:
    tables = file.text.tables("series")
    return {series: entry_key("series", table.values) for series, table in zip(appraisal.series, tables, strict=True)}


ROUTES: tuple[Route, ...] = (
    ("GET", "/packages/<name>/series", series_list),
    ("GET", "/packages/<name>/series/edit", series_form),
    ("POST", "/packages/<name>/series/edit", save_series),
)
