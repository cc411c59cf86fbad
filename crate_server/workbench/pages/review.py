"""Looking through a run that waits for review, and deciding on it."""

from typing import NamedTuple

from werkzeug.exceptions import BadRequest
from werkzeug.wrappers import Response

from crate_server.errors import UsageError
from crate_server.harvesting import reviewing
from crate_server.harvesting.exclusions import Exclusions
from crate_server.harvesting.reviewing import ReviewState
from crate_server.hub import OPEN, Access, DamagedReviewError, WaitingFile, explained, review_intake
from crate_server.webcontent.paths import display_path
from crate_server.workbench import tasks
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.jobs import Job
from crate_server.workbench.pages import screenshots, survey, waiting_content
from crate_server.workbench.paging import page_of
from crate_server.workbench.policies import page_policy, source_below
from crate_server.workbench.restrictions import restrictions_of


class ReviewRow(NamedTuple):
    """A waiting change. It `is_ticked` by itself, or else may be `left_out` by a pattern."""

    waiting: WaitingFile
    left_out: bool
    is_ticked: bool
    access: Access


def review_run(context: RequestContext, name: str, form_error: str | None = None) -> Response:
    try:
        state = ReviewState(context.hub.review(name))
        wanted = context.text("q").casefold()
        paths = [path for path, _, _ in state.changes if not wanted or wanted in display_path(path).casefold()]
    except DamagedReviewError as error:
        return context.render("review", name=name, state=None, fault=str(error))
    package = context.package(name) if name in context.hub else None
    restrictions = restrictions_of(context, package, may_wait=True) if package else None

    def row(path: str) -> ReviewRow:
        waiting = state.review.file(path) or WaitingFile(path, "removed", None)
        access = restrictions.of_file(package.current.file(path)) if package and restrictions else OPEN
        return ReviewRow(waiting, path in state.left_out, path in state.marks.review_paths, access)

    return context.render(
        "review",
        400 if form_error else 200,
        policy=page_policy(frames=source_below(context.request, waiting_content.prefix_of(name))),
        name=name,
        state=state,
        rows=page_of(paths, context.page_number()).map(row),
        omissions=explained(state.review.omissions),
        exists=package is not None,
        fault=review_intake.conflict(state.review, package),
        form_error=form_error,
    )


def decide_review(context: RequestContext, name: str) -> Response:
    """Every button of the form saves its ticks first, so that none is lost to an acceptance or the next page."""
    form = context.request.form
    identifier = form.get("review") or None
    action = form.get("action", "save")
    if action == "discard":
        reviewing.discard(context.hub, name, identifier=identifier)
        return context.redirect_to("home")
    if action not in ("save", "accept", "previous", "next") or identifier is None:
        raise BadRequest("The form is not complete; reload its page.")
    pattern = form.get("pattern", "").strip()
    added = Exclusions((), (pattern,) if pattern else (), tuple(form.getlist("path")))
    taken_back = Exclusions((), tuple(form.getlist("drop")), tuple(form.getlist("was_ticked")))
    try:
        reviewing.leave_out(context.hub, name, added, taken_back=taken_back, identifier=identifier)
    except UsageError as error:
        return review_run(context, name, str(error))
    if action == "accept":
        job = Job("acceptance", name, name, identifier)
        job = context.jobs.start(job, lambda job: tasks.accept_review(job, context.hub, name, identifier))
        return context.redirect_to("job", job_id=job.id)
    page = max(context.page_number() + {"previous": -1, "next": 1}.get(action, 0), 1)
    wanted = form.get("find", "").strip()
    return context.redirect_to(
        "review_run", name=name, page=page if wanted == context.text("q") else 1, q=wanted or None
    )


ROUTES: tuple[Route, ...] = (
    ("GET", "/reviews/<name>", review_run),
    ("POST", "/reviews/<name>", decide_review),
    *waiting_content.ROUTES,
    *survey.ROUTES,
    *screenshots.ROUTES,
)
