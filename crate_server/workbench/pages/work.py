"""Starting jobs, watching them, and fetching what they made."""

from dataclasses import replace

from werkzeug.exceptions import BadRequest, Gone, NotFound
from werkzeug.utils import send_file
from werkzeug.wrappers import Response

from crate_server.errors import UsageError
from crate_server.harvesting.origins import checked_url
from crate_server.workbench import tasks
from crate_server.workbench.context import RequestContext
from crate_server.workbench.jobs import Job
from crate_server.workbench.pages.home import home_page
from crate_server.workbench.paging import page_of


def collect(visit: RequestContext) -> Response:
    form = visit.request.form
    method, package = form.get("method", ""), form.get("package") or None
    if method not in tasks.METHODS:
        raise BadRequest(f"{method!r} is no way to collect a site.")
    try:
        url = checked_url(form.get("url", ""))
    except UsageError as error:
        return home_page(visit, str(error))
    job = visit.jobs.start(Job("harvest", url, package), lambda job: tasks.collect(job, visit.hub, url, method))
    return visit.go_to("job", job_id=job.id)


def validate(visit: RequestContext, name: str) -> Response:
    visit.hub.existing_folder(name)
    job = visit.jobs.start(Job("validation", name, name), lambda job: tasks.validate(job, visit.hub, name))
    return visit.go_to("job", job_id=job.id)


def export(visit: RequestContext, name: str) -> Response:
    visit.package(name)
    format_name, formats = visit.request.form.get("format", ""), tasks.export_formats()
    if format_name not in formats:
        raise BadRequest(f"There is no format {format_name!r}; choose from {', '.join(formats)}.")
    job = Job("export", f"{name} as {formats[format_name]}", name)
    job = visit.jobs.start(job, lambda job: tasks.export(job, visit.hub, name, format_name))
    return visit.go_to("job", job_id=job.id)


def job(visit: RequestContext, job_id: str) -> Response:
    job = replace(_job(visit, job_id))  # A copy, so that the page shows one moment.
    listed = getattr(job.result, "problems", None) or getattr(job.result, "failures", ())
    hosts = list(getattr(job.result, "other_hosts", {}).items())
    return visit.render(
        "job",
        job=job,
        listed=page_of(listed, visit.page_number()),
        hosts=page_of(hosts, visit.page_number("hosts"), 20),
        exists=job.package is not None and job.package in visit.hub,
    )


def stop(visit: RequestContext, job_id: str) -> Response:
    _job(visit, job_id).is_stopping = True
    return visit.go_to("job", job_id=job_id)


def download(visit: RequestContext, job_id: str) -> Response:
    result = _job(visit, job_id).result
    if not isinstance(result, tasks.ExportDownload) or not result.path.is_file():
        raise Gone("This export is no longer kept; export the package again.")
    return send_file(result.path, visit.request.environ, "application/octet-stream", as_attachment=True)


def _job(visit: RequestContext, job_id: str) -> Job:
    if job := visit.jobs.get(job_id):
        return job
    raise NotFound("The workbench no longer knows of this job; whatever it stored is in its package.")
