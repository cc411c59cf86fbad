"""The hub's packages and alerts."""

from werkzeug.wrappers import Response

from crate_server.workbench.context import RequestContext
from crate_server.workbench.paging import page_of
from crate_server.workbench.status import package_names, status_of

_URGENCY = ("damage", "failures", "change")


def home(visit: RequestContext) -> Response:
    return home_page(visit)


def home_page(visit: RequestContext, refusal: str | None = None) -> Response:
    """`refusal` says what is wrong with the address that was typed."""
    standings = [status_of(visit.hub, name) for name in package_names(visit.hub)]
    alerts = [(standing, alert) for standing in standings for alert in standing.alerts]
    alerts.sort(key=lambda pair: _URGENCY.index(pair[1].kind))
    return visit.render(
        "home",
        400 if refusal else 200,
        refusal=refusal,
        packages=page_of(sorted(standings, key=lambda each: each.title.casefold()), visit.page_number()),
        alerts=page_of(alerts, visit.page_number("alerts"), 8),
        jobs=page_of(visit.jobs.newest_first(), visit.page_number("jobs"), 5),
    )
