"""Starting jobs, watching them, and fetching what they made."""

from copy import copy

from werkzeug.exceptions import BadRequest, Gone, TooManyRequests
from werkzeug.utils import send_file
from werkzeug.wrappers import Response

from crate_server.errors import UsageError
from crate_server.harvesting.crawler.options import CRAWL_KEYWORDS, had_cookies, repeated_keywords
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.result import CaptureResult
from crate_server.hub import AccessPolicy, last_collection
from crate_server.repositories.replicas.replication import replicas_holding
from crate_server.spokes import Imported
from crate_server.spokes.names import some_names
from crate_server.workbench import tasks
from crate_server.workbench.collect_form import carried_fields, typed_cookies, typed_keywords
from crate_server.workbench.context import RequestContext
from crate_server.workbench.jobs import Job
from crate_server.workbench.missing import requisites_offer
from crate_server.workbench.pages.home import home
from crate_server.workbench.paging import page_of
from crate_server.workbench.uploads import UploadRequest


def collect(context: RequestContext) -> Response:
    form = context.request.form
    method = form.get("method", "")
    package = form.get("package") or None
    if method not in tasks.METHODS:
        raise BadRequest(f"{method!r} is no way to collect a site.")
    try:
        url = checked_url(form.get("url", ""))
        keywords = typed_keywords(form, url)
    except UsageError as error:
        return home(context, str(error))
    cookies = typed_cookies(form)
    needs_cookies = bool(form.get("needs_cookies"))
    if cookies or needs_cookies or keywords.keys() & CRAWL_KEYWORDS:
        method = "crawl"
    if package and form.get("again"):
        last = last_collection(context.package(package))
        repeated = repeated_keywords(last, method)
        hosts = tuple(dict.fromkeys((*repeated["allow_hosts"], *keywords.get("allow_hosts", ()))))
        keywords = repeated | keywords | {"allow_hosts": hosts}
        needs_cookies |= method == "crawl" and had_cookies(last)
    if needs_cookies and not (cookies or form.get("without_cookies")):
        return context.render("cookies", address=url, fields=carried_fields(form))
    # Only the running thread has the cookies, since a job outlasts its run.
    for_this_run = {"cookies": cookies} if cookies and not form.get("without_cookies") else {}
    job = Job("harvest", url, package, method, options={"fields": carried_fields(form, without=("method",))})
    job = context.jobs.start(job, lambda job: tasks.collect(job, context.hub, url, method, **keywords, **for_this_run))
    return context.redirect_to("job", job_id=job.id)


def upload(context: RequestContext) -> Response:
    request = context.request
    assert isinstance(request, UploadRequest)
    files = [file for _, file in request.files.items(multi=True)]
    if not (files and all(file.filename for file in files)):
        raise BadRequest("Choose a WARC or WACZ file to import.")
    package = request.form.get("package", "").strip() or None
    try:
        if package:
            context.hub.package_folder(package)
    except UsageError as error:
        raise BadRequest(str(error)) from None
    for file in files:
        file.close()
    subject = some_names([file.filename or "" for file in files])
    job = Job("import", subject, package, how=str(request.paths[0]))
    cleanup = request.cleanup.pop_all()
    try:
        context.jobs.start(job, lambda job: tasks.import_upload(job, context.hub, request.paths, cleanup))
    except TooManyRequests:
        cleanup.close()
        raise
    return context.redirect_to("job", job_id=job.id)


def validate(context: RequestContext, name: str) -> Response:
    context.folder(name)
    job = context.jobs.start(Job("validation", name, name), lambda job: tasks.validate(job, context.hub, name))
    return context.redirect_to("job", job_id=job.id)


def repair(context: RequestContext, name: str) -> Response:
    """Only from a replica that the hub knows: the workbench opens no other path of this machine."""
    context.folder(name)
    source = context.request.form.get("source", "")
    if source and source not in replicas_holding(context.hub, name):
        raise BadRequest(f"The hub knows no replica {source!r}.")
    job = context.jobs.start(
        Job("repair", name, name, source), lambda job: tasks.repair(job, context.hub, name, source)
    )
    return context.redirect_to("job", job_id=job.id)


def export(context: RequestContext, name: str) -> Response:
    context.package(name)
    format_name = context.request.form.get("format", "")
    formats = tasks.export_formats()
    if format_name not in formats:
        raise BadRequest(f"There is no format {format_name!r}; choose from {', '.join(formats)}.")
    allowed = bool(context.request.form.get("allow_restricted"))
    series = context.request.form.get("series") or None
    subject = f"{series} of {name}" if series else name
    job = Job("export", f"{subject} as {formats[format_name]}", name, "with restricted files" if allowed else "")
    job = context.jobs.start(
        job, lambda job: tasks.export(job, context.hub, name, format_name, allow_restricted=allowed, series=series)
    )
    return context.redirect_to("job", job_id=job.id)


def job(context: RequestContext, job_id: str) -> Response:
    job = copy(context.jobs.get(job_id))  # In one step, unlike `replace`, so that the page shows one moment.
    if job.kind == "survey" and job.state == "done":
        return context.redirect_to("survey_result", job_id=job.id)
    listed = getattr(job.result, "problems", None) or getattr(job.result, "failures", ())
    if isinstance(job.result, Imported):
        listed = [*job.result.damaged, *job.result.absent, *job.result.warnings]
    name = getattr(job.result, "package", job.package) if job.kind in ("harvest", "crawl", "acceptance") else None
    hosts = list(getattr(job.result, "other_hosts", {}).items())
    exists = job.package is not None and job.package in context.hub
    can_fetch = exists and isinstance(job.result, CaptureResult) and job.result.gaps and job.result.waiting is None
    return context.render(
        "job",
        job=job,
        listed=page_of(listed, context.page_number()),
        hosts=page_of(hosts, context.page_number("hosts"), 20),
        waiting_name=name if name in context.hub.review_names() else None,
        exists=exists,
        offer=requisites_offer(context.package(name)) if name and can_fetch else None,
    )


def stop(context: RequestContext, job_id: str) -> Response:
    context.jobs.get(job_id).is_stopping = True
    return context.redirect_to("job", job_id=job_id)


def download(context: RequestContext, job_id: str) -> Response:
    result = context.jobs.get(job_id).result
    if not isinstance(result, tasks.ExportDownload) or not result.path.is_file():
        raise Gone("This export is no longer kept; export the package again.")
    if AccessPolicy(context.package(result.package)).stated != result.access:
        raise Gone("Access to the package has changed since this export; export it again.")
    return send_file(result.path, context.request.environ, "application/octet-stream", as_attachment=True)
