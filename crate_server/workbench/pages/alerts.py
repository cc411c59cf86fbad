"""The hub's alerts, and what was done in it."""

import re
from itertools import islice

from werkzeug.exceptions import BadRequest
from werkzeug.wrappers import Response

from crate_server.appraisal.activity import ActivityFeed
from crate_server.appraisal.alerts.acknowledgements import acknowledge
from crate_server.appraisal.alerts.listing import find_alerts
from crate_server.appraisal.discovery.decisions import login_name
from crate_server.errors import UsageError
from crate_server.workbench.background import result_or_retry
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.paging import PAGE_SIZE, Page, page_of
from crate_server.workbench.status import all_statuses, by_urgency

_ALERT = re.compile(r"(\S+) (\w+) ([0-9]{1,9})")


def alert_list(context: RequestContext) -> Response:
    found = result_or_retry(context.hub, find_alerts)
    statuses = all_statuses(context.hub)
    return context.render(
        "alerts",
        alerts=page_of(by_urgency(statuses, found.alerts), context.page_number()),
        titles={status.name: status.title for status in statuses},
        warnings=found.warnings,
    )


def acknowledge_alerts(context: RequestContext) -> Response:
    form = context.request.form
    matches = [_ALERT.fullmatch(text) for text in form.getlist("alert")]
    seen = [(match[1], match[2], int(match[3])) for match in matches if match]
    if not seen or len(seen) != len(matches):
        raise BadRequest("The form names no alert; reload its page and try again.")
    try:
        acknowledge(context.hub, seen, person(context))
    except UsageError as error:
        raise BadRequest(str(error)) from None
    if form.get("back") == "overview":
        return context.redirect_to("overview", name=seen[0][0])
    return context.redirect_to("home" if form.get("back") == "home" else "alert_list")


def activity(context: RequestContext) -> Response:
    package = context.text("package") or None
    feed = ActivityFeed(context.hub, package)
    start = (context.page_number() - 1) * PAGE_SIZE
    found = list(islice(feed, start, start + PAGE_SIZE + 1))
    if start and not found:
        return context.redirect_to("activity", package=package)
    shown = found[:PAGE_SIZE]
    return context.render(
        "activity",
        entries=Page(shown, start, PAGE_SIZE, start + len(shown), is_exact=len(found) == len(shown)),
        names=context.hub.names_if_any(),
        warnings=feed.warnings,
    )


def person(context: RequestContext) -> str:
    """The name that was typed, or given with the password. Without a password, the workbench is its own user's."""
    given = context.request.authorization.username if context.request.authorization else None
    return (context.request.form.get("by", "").strip() or given or login_name())[:200]


ROUTES: tuple[Route, ...] = (
    ("GET", "/alerts", alert_list),
    ("POST", "/alerts", acknowledge_alerts),
    ("GET", "/activity", activity),
)
