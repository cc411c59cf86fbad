"""The hub's packages and alerts."""

from collections import Counter

from werkzeug.wrappers import Response

from crate_server.appraisal.alerts.listing import AlertFinder, find_alerts
from crate_server.workbench import uploads
from crate_server.workbench.background import result_within
from crate_server.workbench.context import RequestContext
from crate_server.workbench.paging import page_of
from crate_server.workbench.status import all_statuses, by_urgency

ALERT_WAIT_SECONDS = 0.3
_NEWS = ("folder", "host")
"""Alerts that are only counted here, since they matter only to those who appraise."""


def home(context: RequestContext, form_error: str | None = None) -> Response:
    """`form_error` says what is wrong with the address that was typed."""
    hub = context.hub
    statuses = all_statuses(hub)
    found = result_within(ALERT_WAIT_SECONDS, hub, find_alerts) or AlertFinder(hub).quick()
    alerts = by_urgency(statuses, found.alerts)
    return context.render(
        "home",
        400 if form_error else 200,
        form_error=form_error,
        names=[status.name for status in statuses],
        titles={status.name: status.title for status in statuses},
        found=found,
        news=Counter(alert.kind for alert in alerts if alert.kind in _NEWS),
        max_upload=uploads.MAX_UPLOAD_BYTES,
        packages=page_of(sorted(statuses, key=lambda status: status.title.casefold()), context.page_number()),
        alerts=page_of([alert for alert in alerts if alert.kind not in _NEWS], context.page_number("alerts"), 8),
        jobs=page_of(context.jobs.newest_first(), context.page_number("jobs"), 5),
    )
