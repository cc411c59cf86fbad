"""Harvesting an OAI-PMH endpoint into a package."""

import errno
import json
import logging
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import urljoin

from crate_server.config.progress import Progress, no_progress
from crate_server.errors import CrateServerError
from crate_server.harvesting.client import Client, RetryPolicy
from crate_server.harvesting.cookies import CookieJar
from crate_server.harvesting.ending import plan_ending
from crate_server.harvesting.endpoint import Endpoint, find_endpoint
from crate_server.harvesting.exclusions import ExclusionChange
from crate_server.harvesting.oai.run import HarvestRun
from crate_server.harvesting.oai.state import VERSION, WHOLE_SITE, set_of_type
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.result import CaptureResult, given_options
from crate_server.hub import Capture, Hub, Metadata, RunLog, Source, package_name
from crate_server.webcontent.paths import INDEX_NAMES, path_of_url

log = logging.getLogger(__name__)


def harvest(
    url: str,
    hub: Hub,
    *,
    package: str | None = None,
    metadata: Metadata | None = None,
    full: bool = False,
    set_spec: str | None = None,
    repair: bool = False,
    site_moved: bool = False,
    allow_hosts: Iterable[str] = (),
    exclude: Iterable[str] | None = None,
    clear_excludes: bool = False,
    review: bool = False,
    requisites: str | None = None,
    token: str | None = None,
    progress: Progress | None = None,
    patience: RetryPolicy | None = None,
) -> CaptureResult:
    """Bring a package up to date with the endpoint at `url`, or with that of the site at `url`.

    Records that fail are listed in the result. If the harvest as a whole fails it raises CrateServerError, and the
    next one goes on from its checkpoint.
    """
    url = checked_url(url)
    allow_hosts = tuple(allow_hosts)
    change = ExclusionChange.checked(exclude, clear_excludes)
    set_spec = set_of_type(set_spec.removesuffix("/*")) if set_spec else WHOLE_SITE
    if package is not None:
        hub.package_folder(package)  # Refuses a bad name before any request.
    stage = None
    if allow_hosts or requisites is not None:  # A plain harvest is spared loading the crawler and the analysers.
        from crate_server.harvesting.crawler.other_hosts import admission_for
        from crate_server.harvesting.oai.requisites import RequisiteStage

        stage = RequisiteStage(url, admission_for(hub.folder, allow_hosts, requisites), patience)
    cookies = CookieJar(like_browser=True)
    with Client(url, allow_hosts=allow_hosts, token=token, cookies=cookies, retry_policy=patience) as client:
        try:
            endpoint = find_endpoint(client, url, rounds=2)
        except CrateServerError as error:
            _log_unreached(hub, package, url, error)
            raise
        warn_if_wider(url, endpoint)
        name = package or package_name(endpoint.contacted_site)
        if repair:
            hub.existing_folder(name)
        full = full and name in hub
        catalog = f"{endpoint.catalog_id or endpoint.url} of {endpoint.site_url}"
        what = f"the set {set_spec} of {endpoint.url}" if set_spec else endpoint.url
        options = {"set": set_spec, "full": full, "repair": repair, "allow-host": allow_hosts, "requisites": requisites}
        capture = Capture("harvest", endpoint.url, given_options(options))
        source = Source(f"Harvested {what} over OAI-PMH.", "CAPTURE", endpoint.site_url, capture=capture)
        resume_key = json.dumps(["harvest", VERSION, catalog, set_spec, full, *change.resume_key])
        try:
            with hub.update(name, source, resume_key=resume_key, site_moved=site_moved) as update:
                ending = plan_ending(hub, update, change, review)
                run = HarvestRun(ending, client, endpoint, catalog, set_spec, full, progress or no_progress, stage)
                return run.execute(metadata or Metadata(), repair)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise CrateServerError(
                f"Cannot write in {hub.folder}: {error.strerror}; make room, and the next harvest goes on from here."
            ) from None


def warn_if_wider(url: str, endpoint: Endpoint) -> None:
    paths = (path_of_url(address, endpoint.site_url) or "" for address in (url, endpoint.url))
    asked, own = (path.partition("?")[0].rstrip("/") for path in paths)
    if asked not in ("", own, *INDEX_NAMES) and not asked.startswith("//"):
        log.warning("%s has no endpoint of its own, so all of %s is harvested.", url, endpoint.site_url)


def _log_unreached(hub: Hub, package: str | None, url: str, error: CrateServerError) -> None:
    """So that the workbench can tell of a site that is down. The address may be the site's or its endpoint's."""
    names = [package] if package else [package_name(site) for site in (url, urljoin(url.rstrip("/"), "."))]
    if name := next((known for known in names if known in hub), None):
        with suppress(OSError):
            log = RunLog(hub.work_dir(name))
            log.start(Source(f"Looked for the endpoint of {url}.", "CAPTURE", capture=Capture("harvest", url)))
            log.write("error", reason=str(error))
