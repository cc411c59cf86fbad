"""The hub's packages and alerts."""

from werkzeug.wrappers import Response

from crate_server.workbench import uploads
from crate_server.workbench.context import RequestContext
from crate_server.workbench.paging import page_of
from crate_server.workbench.status import status_of

_URGENCY = ("damage", "failures", "change")


def home(context: RequestContext, form_error: str | None = None) -> Response:
    """`form_error` says what is wrong with the address that was typed."""
    names = [*context.hub.names(), *context.hub.lost_names()] if (context.hub.folder / "packages").is_dir() else []
    statuses = [status_of(context.hub, name) for name in names]
    alerts = [(status, alert) for status in statuses for alert in status.alerts]
    alerts.sort(key=lambda pair: _URGENCY.index(pair[1].kind))
    return context.render(
        "home",
        400 if form_error else 200,
        form_error=form_error,
        names=names,
        max_upload=uploads.MAX_UPLOAD_BYTES,
        packages=page_of(sorted(statuses, key=lambda status: status.title.casefold()), context.page_number()),
        alerts=page_of(alerts, context.page_number("alerts"), 8),
        jobs=page_of(context.jobs.newest_first(), context.page_number("jobs"), 5),
    )
