"""A package as a whole: its overview, history, findings and description."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from crate_server.errors import CrateServerError
from crate_server.hub import Metadata, Snapshot, event_files, mods, read_run_log
from crate_server.workbench.catalog import SnapshotCatalog, fill_catalog
from crate_server.workbench.context import RequestContext
from crate_server.workbench.paging import PAGE_SIZE, Page, page_of, start_of
from crate_server.workbench.status import last_check, status_of
from crate_server.workbench.tasks import export_formats


def catalog_of(visit: RequestContext, snapshot: Snapshot) -> SnapshotCatalog:
    return SnapshotCatalog(visit.derived("catalog", [snapshot], fill_catalog))


def overview(visit: RequestContext, name: str) -> Response:
    snapshot = visit.snapshot(name)
    catalog = catalog_of(visit, snapshot)
    return visit.render(
        "overview",
        snapshot=snapshot,
        standing=status_of(visit.hub, name),
        root=catalog.folder(""),
        entries=catalog.entries("", size=8),
        formats=catalog.tally("format", 7),
        validity={value: files for value, files, _ in catalog.tally("validity", 3).items},
        sections=catalog.sections(),
        timeline=page_of(snapshot.package.snapshots[::-1], 1, 4),
        export_formats=export_formats(),
    )


def history(visit: RequestContext, name: str) -> Response:
    snapshot = visit.snapshot(name)
    package = snapshot.package
    return visit.render(
        "history",
        snapshot=snapshot,
        timeline=page_of(package.snapshots[::-1], visit.page_number(), 20),
        events=page_of(event_files.event_paths(package.folder)[::-1], visit.page_number("events"), 20).map(
            event_files.read_event
        ),
    )


def findings(visit: RequestContext, name: str) -> Response:
    snapshot = visit.snapshot(name)
    catalog = catalog_of(visit, snapshot)
    sections = catalog.sections()
    chosen = visit.text("section") or next(iter(sections))
    if chosen not in sections:
        raise NotFound(f"The report has no section {chosen!r}.")
    rows = catalog.findings(chosen, visit.page_number())
    return visit.render("findings", snapshot=snapshot, sections=sections, chosen=chosen, rows=rows)


def failures(visit: RequestContext, name: str) -> Response:
    snapshot, run = visit.snapshot(name), status_of(visit.hub, name).run
    if not run or not run.log:
        raise NotFound(f"There is no log of a harvest of {name}.")
    start = start_of(visit.page_number(), PAGE_SIZE, run.failures)
    lines: Iterator[Any] = (line for line in read_run_log(run.log) if line.get("event") == "failure")
    page = Page(list(islice(lines, start, start + PAGE_SIZE)), start, PAGE_SIZE, run.failures)
    return visit.render("failures", snapshot=snapshot, run=run, failures=page)


def fixity(visit: RequestContext, name: str) -> Response:
    """Needs no readable master, so that the most damaged package can still be checked."""
    check = last_check(visit.hub.existing_folder(name))
    problems = page_of(check.notes if check else (), visit.page_number())
    return visit.render("fixity", standing=status_of(visit.hub, name), check=check, problems=problems)


def description(visit: RequestContext, name: str) -> Response:
    return _description_page(visit, visit.package(name).current)


def describe(visit: RequestContext, name: str) -> Response:
    current, form = visit.package(name).current, visit.request.form

    def text(key: str) -> str | None:
        return form[key].replace("\r\n", "\n").strip() if key in form else None

    def lines(key: str) -> tuple[str, ...] | None:
        return tuple(filter(None, map(str.strip, form[key].splitlines()))) if key in form else None

    edit = Metadata(
        text("title"), text("description"), lines("creators"), text("rights"), lines("subjects"), text("language")
    )
    try:
        if form.get("record", current.head.mods.event) != current.head.mods.event:
            raise CrateServerError("The record changed while you were editing it; save again to replace it with yours.")
        saved = visit.hub.describe(name, edit)
    except CrateServerError as error:
        return _description_page(visit, current, edit, str(error))
    return visit.go_to("description", name=name, saved=saved.number if saved else "nothing")


def _description_page(
    visit: RequestContext, current: Snapshot, typed: Metadata | None = None, refusal: str | None = None
) -> Response:
    earlier = page_of(current.head.superseded[::-1], visit.page_number(), 10)
    return visit.render(
        "description",
        409 if refusal else 200,
        snapshot=current,
        metadata=typed or current.metadata,
        refusal=refusal,
        earlier=earlier.map(lambda record: (record, mods.read_metadata(record.xml))),
    )
