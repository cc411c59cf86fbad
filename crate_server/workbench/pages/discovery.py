"""The hosts that the hub's packages cite, and what people decide about them.

No page here links to a cited host or loads anything from one, so not even a browser that guesses ahead contacts it.
"""

from collections import Counter
from functools import partial
from typing import Any

from werkzeug.wrappers import Response

from crate_server.appraisal.alerts.listing import find_alerts
from crate_server.appraisal.discovery.decisions import SCOPES, decide
from crate_server.appraisal.discovery.hosts import DiscoveredHost, Discovery, citing_pages, discover
from crate_server.appraisal.discovery.targets import target_of
from crate_server.appraisal.editing import NO_ENTRY, AppraisalFile, EditConflictError
from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.sites.hub_list import DEFAULT_PERIOD, cron_line, schedule_site, scheduled_hosts
from crate_server.workbench import tasks
from crate_server.workbench.background import result_or_retry
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.jobs import Job
from crate_server.workbench.pages.alerts import person
from crate_server.workbench.paging import PAGE_SIZE, Page, page_of, start_of

_PERIODS = ("daily", "weekly", "monthly", "quarterly", "yearly")
_FILTERS = ("scope", "q", "new_in", "page")


def domains(context: RequestContext) -> Response:
    return _host_list(context)


def domain(context: RequestContext) -> Response:
    discovery, file = _discovery(context)
    found = discovery.find(context.text("host"))
    total = sum(found.citing.values())
    start = start_of(context.page_number(), PAGE_SIZE, total)
    pages = Page(list(citing_pages(context.hub, found, start, PAGE_SIZE)), start, PAGE_SIZE, total)
    target = target_of(context.hub, found) if found.scope == "in" else None
    return _render(context, "domain", discovery, file, found=found, pages=pages, target=target)


def change_domain(context: RequestContext) -> Response:
    """A decision, or an order to collect or schedule. It is posted to the list, so that a refusal can show that."""
    form = context.request.form
    try:
        if form.get("action") in ("collect", "schedule"):
            return _collect_or_schedule(context, discover(context.hub).find(form.get("host", "")))
        host = decide(
            context.hub,
            form.get("host", ""),
            form.get("scope", ""),
            reason=form.get("reason", ""),
            by=person(context),
            subdomains="subdomains" in form if "asks_subdomains" in form else None,
            version=form.get("version"),
        )
    except (UsageError, EditConflictError) as error:
        return _host_list(context, str(error), 400 if isinstance(error, UsageError) else 409)
    return _back_to(context, host)


def _collect_or_schedule(context: RequestContext, found: DiscoveredHost) -> Response:
    form = context.request.form
    address = form.get("address", "").strip()
    is_scheduling = form["action"] == "schedule"
    chosen = form.get("method") if is_scheduling else None
    target = target_of(context.hub, found, address and checked_url(address), chosen)
    if is_scheduling:
        every = form.get("every", DEFAULT_PERIOD)
        schedule_site(context.hub, target, every=every, by=person(context))
        return _back_to(context, found.host)
    method = target.method or ""
    work = partial(tasks.collect, hub=context.hub, url=target.url, method=method)
    job = context.jobs.start(Job("harvest", target.url, target.package, method), work)
    return context.redirect_to("job", job_id=job.id)


def _back_to(context: RequestContext, host: str) -> Response:
    if context.request.form.get("back") == "domain":
        return context.redirect_to("domain", host=host)
    response = context.redirect_to("domains", **_filters(context))
    response.location += f"#host-{host}"
    return response


def _discovery(context: RequestContext) -> tuple[Discovery, AppraisalFile]:
    """The file is read first, so that no form has the version of a later decision than the page shows."""
    try:
        file = AppraisalFile(context.hub)
        file.entries("domain")
        return result_or_retry(context.hub, discover), file
    except UsageError as error:  # Showing every host as undecided would be wrong.
        raise CrateServerError(f"The decisions about hosts cannot be read. {error}") from None


def _filters(context: RequestContext) -> dict[str, str]:
    return {key: context.text(key) for key in _FILTERS if context.text(key)}


def _host_list(context: RequestContext, form_error: str = "", status: int = 200) -> Response:
    discovery, file = _discovery(context)
    hosts = [found for found in discovery.hosts if context.text("q").strip().lower() in found.host]
    if package := context.text("new_in"):
        alerts = result_or_retry(context.hub, find_alerts).alerts
        new = {host for alert in alerts if (alert.kind, alert.package) == ("host", package) for host in alert.items}
        hosts = [found for found in hosts if found.host in new]
    scope = context.text("scope") if context.text("scope") in SCOPES else None
    return _render(
        context,
        "domains",
        discovery,
        file,
        status,
        hosts=page_of([found for found in hosts if scope in (None, found.scope)], context.page_number()),
        counts=Counter(found.scope for found in hosts),
        scope=scope,
        filters=_filters(context),
        form_error=form_error,
    )


def _render(
    context: RequestContext,
    template: str,
    discovery: Discovery,
    file: AppraisalFile,
    status: int = 200,
    **values: Any,
) -> Response:
    warnings = list(discovery.warnings)
    try:
        scheduled = scheduled_hosts(context.hub)
    except UsageError as error:
        scheduled = set()
        warnings.append(f"The schedule cannot be read. {error}")
    return context.render(
        template,
        status,
        warnings=warnings,
        version_of=partial(file.version, "domain"),
        no_entry=NO_ENTRY,
        scheduled=scheduled,
        cron_line=cron_line(context.hub),
        periods=_PERIODS,
        default_period=DEFAULT_PERIOD,
        person=person(context),
        **values,
    )


ROUTES: tuple[Route, ...] = (
    ("GET", "/domains", domains),
    ("POST", "/domains", change_domain),
    ("GET", "/domain", domain),
)
