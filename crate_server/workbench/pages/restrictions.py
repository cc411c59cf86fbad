"""Showing and changing who may see a package and its files."""

from werkzeug.exceptions import BadRequest
from werkzeug.wrappers import Response

from crate_server.errors import CrateServerError
from crate_server.hub import AccessChange
from crate_server.repositories.deposits import is_deposited
from crate_server.workbench.context import RequestContext
from crate_server.workbench.restrictions import restrictions_of


def restrictions(
    context: RequestContext, name: str, change: AccessChange | None = None, form_error: str | None = None
) -> Response:
    package = context.package(name)
    listed = restrictions_of(context, package, may_wait=bool(change or form_error))
    return context.render(
        "restrictions",
        409 if form_error else 200,
        snapshot=package.current,
        restrictions=listed,
        files=listed.files(context.page_number()),
        change=change,
        form_error=form_error,
        is_deposited=is_deposited(package),
    )


def restrict(context: RequestContext, name: str) -> Response:
    """Answers with the page itself, to show the warnings. Sending the form again changes nothing."""
    context.package(name)
    form = context.request.form
    path = form.get("path")
    if form.get("action") not in ("close", "open"):
        raise BadRequest("Say whether to close or to open it.")
    try:
        if form["action"] == "open":
            change = context.hub.lift(name, path)
        else:
            change = context.hub.restrict(name, path, until=form.get("until", "").strip() or None)
    except CrateServerError as error:
        return restrictions(context, name, form_error=str(error))
    return restrictions(context, name, change)
