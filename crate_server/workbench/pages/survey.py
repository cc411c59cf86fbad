"""Surveying a site, and collecting it from the result."""

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from crate_server.errors import UsageError
from crate_server.harvesting.exclusions import folder_pattern
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.survey.summary import Survey, main_folders
from crate_server.harvesting.survey.wording import caveats, comparison_in_words, size_in_words
from crate_server.workbench import tasks
from crate_server.workbench.collect_form import carried_fields, typed_keywords
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.jobs import Job
from crate_server.workbench.pages.home import home
from crate_server.workbench.paging import page_of

LISTED_FOLDERS = 200
"""On one page, since paging would lose the ticks."""
LISTED_TYPES = 30


def start_survey(context: RequestContext) -> Response:
    form = context.request.form
    try:
        url = checked_url(form.get("url", ""))
        typed_keywords(form, url)  # A mistake is best shown where it was typed.
    except UsageError as error:
        return home(context, str(error))
    fields = carried_fields(form, without=("url", "exclude", "review"))
    options = {"exclude": form.get("exclude", ""), "review": bool(form.get("review")), "fields": fields}
    job = Job("survey", url, options=options)
    job = context.jobs.start(job, lambda job: tasks.survey_site(job, context.hub, url))
    return context.redirect_to("job", job_id=job.id)


def survey_result(context: RequestContext, job_id: str) -> Response:
    job = context.jobs.get(job_id)
    if not isinstance(survey := job.result, Survey):
        raise NotFound("This job has no survey to show.")
    comparison = survey.comparison
    folders = [(folder, folder_pattern(folder.name)) for folder in main_folders(survey, LISTED_FOLDERS)]
    typed = map(str.strip, job.options["exclude"].splitlines())
    patterns = [*(comparison.patterns if comparison else ()), *filter(None, typed)]
    of_folders = {pattern for folder, pattern in folders if folder.name}
    return context.render(
        "survey",
        survey=survey,
        folders=folders,
        review=job.options["review"],
        fields=job.options["fields"],
        types=survey.types[:LISTED_TYPES],
        patterns=patterns,
        other_patterns=[pattern for pattern in dict.fromkeys(patterns) if pattern not in of_folders],
        caveats=list(caveats(survey)),
        comparison=list(comparison_in_words(survey)),
        size_in_words=size_in_words,
        new=page_of(comparison.new if comparison else [], context.page_number("new"), 20),
        failures=page_of(survey.failures, context.page_number()),
    )


ROUTES: tuple[Route, ...] = (
    ("POST", "/survey", start_survey),
    ("GET", "/surveys/<job_id>", survey_result),
)
