"""A package as a whole: its overview, history, findings and description."""

from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from crate_server.appraisal.describing import describe_site
from crate_server.appraisal.inheritance import site_description
from crate_server.crate.times import format_time
from crate_server.errors import CrateServerError
from crate_server.harvesting.crawler.browser import front_page_screenshot
from crate_server.harvesting.crawler.options import DEFAULT_LIMITS
from crate_server.harvesting.run_options import as_typed
from crate_server.hub import (
    Event,
    Metadata,
    Snapshot,
    capture_record,
    event_files,
    last_collection,
    mods,
    own_record,
    read_run_log,
)
from crate_server.repositories.replicas.replication import replicas_holding
from crate_server.workbench.catalog import SnapshotCatalog, fill_catalog
from crate_server.workbench.context import RequestContext
from crate_server.workbench.metadata_form import typed_edit
from crate_server.workbench.missing import requisites_offer
from crate_server.workbench.paging import PAGE_SIZE, Page, page_of, start_of
from crate_server.workbench.restrictions import restrictions_of
from crate_server.workbench.status import last_check, status_of
from crate_server.workbench.tasks import export_formats


def catalog_of(context: RequestContext, snapshot: Snapshot) -> SnapshotCatalog:
    return SnapshotCatalog(context.page_cache("catalog", [snapshot], fill_catalog))


def overview(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    catalog = catalog_of(context, snapshot)
    package = snapshot.package
    is_latest = snapshot.capturing_snapshot is package.current.capturing_snapshot
    return context.render(
        "overview",
        snapshot=snapshot,
        status=status_of(context.hub, name),
        record=capture_record(snapshot),
        record_of=own_record,
        offer=requisites_offer(package) if is_latest else None,
        last_options=as_typed(last_collection(package).options, DEFAULT_LIMITS),
        screenshot=front_page_screenshot(snapshot),
        root=catalog.folder(""),
        entries=catalog.entries("", size=8),
        formats=catalog.tally("format", 7),
        validity={value: files for value, files, _ in catalog.tally("validity", 3).items},
        sections=catalog.sections(),
        timeline=page_of(snapshot.package.snapshots[::-1], 1, 4),
        restrictions=restrictions_of(context, snapshot.package),
        export_formats=export_formats(),
    )


def history(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    timeline = page_of(snapshot.package.snapshots[::-1], context.page_number(), 20)
    paths = page_of(event_files.event_paths(snapshot.package.folder)[::-1], context.page_number("events"), 20)
    events = paths.map(_event_or_notice)
    return context.render("history", snapshot=snapshot, timeline=timeline, events=events, record_of=own_record)


def findings(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    catalog = catalog_of(context, snapshot)
    sections = catalog.sections()
    chosen = context.text("section") or next(iter(sections))
    if chosen not in sections:
        raise NotFound(f"The report has no section {chosen!r}.")
    rows = catalog.section_rows(chosen, context.page_number())
    record = capture_record(snapshot)
    return context.render("findings", snapshot=snapshot, sections=sections, chosen=chosen, rows=rows, record=record)


def failures(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    run = status_of(context.hub, name).run
    if not run or not run.log:
        raise NotFound(f"There is no log of a harvest of {name}.")
    start = start_of(context.page_number(), PAGE_SIZE, run.failures)
    lines = (line for line in read_run_log(run.log) if line.get("event") == "failure")
    page = Page(list(islice(lines, start, start + PAGE_SIZE)), start, PAGE_SIZE, run.failures)
    return context.render("failures", snapshot=snapshot, run=run, failures=page)


def fixity(context: RequestContext, name: str) -> Response:
    """Needs no readable master, so that the most damaged package can still be checked."""
    check = last_check(context.folder(name))
    problems = page_of(check.notes if check else (), context.page_number())
    status = status_of(context.hub, name)
    sources = replicas_holding(context.hub, name)
    return context.render("fixity", status=status, check=check, problems=problems, sources=sources)


def description(context: RequestContext, name: str) -> Response:
    return _description_page(context, context.package(name).current)


def describe(context: RequestContext, name: str) -> Response:
    current = context.package(name).current
    form = context.request.form

    edit = typed_edit(form, current.metadata)
    try:
        if form.get("record", current.head.mods.event) != current.head.mods.event:
            raise CrateServerError("The record changed while you were editing it; save again to replace it with yours.")
        saved = describe_site(context.hub, name, edit)
    except CrateServerError as error:
        return _description_page(context, current, edit, str(error))
    return context.redirect_to("description", name=name, saved=saved.number if saved else "nothing")


def _event_or_notice(path: Path) -> Event:
    try:
        return event_files.read_event(path)
    except (CrateServerError, OSError):
        detail = f"{path.name} is damaged, so what it recorded is unknown. Validate the package to repair it."
        return Event(
            "DAMAGED_RECORD",
            detail,
            "failure",
            agents=(),
            time=format_time(datetime.fromtimestamp(path.lstat().st_mtime, UTC)),
        )


def _description_page(
    context: RequestContext, current: Snapshot, typed: Metadata | None = None, form_error: str | None = None
) -> Response:
    earlier = page_of(current.whole_head.superseded[::-1], context.page_number(), 10)
    return context.render(
        "description",
        409 if form_error else 200,
        snapshot=current,
        metadata=replace(
            current.metadata, **{key: value for key, value in vars(typed or Metadata()).items() if value is not None}
        ),
        description=site_description(current),
        form_error=form_error,
        earlier=earlier.map(lambda record: (record, mods.read_metadata(record.xml))),
    )
