"""One survey, by the site's endpoint if it has one and otherwise by its links. It writes nothing into a hub."""

import logging
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from crate_server.config.progress import Progress, no_progress
from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.client import Client, RetryPolicy
from crate_server.harvesting.crawler.limits import CrawlLimits
from crate_server.harvesting.crawler.politeness import PoliteClient, RateLimiter
from crate_server.harvesting.crawler.run import delay_for, scope_in_package, seed_of
from crate_server.harvesting.crawler.start import start_crawl
from crate_server.harvesting.endpoint import probe_endpoint
from crate_server.harvesting.oai.harvester import warn_if_wider
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.survey.inventory import DEFAULT_MAX_MINUTES, DEFAULT_MAX_PAGES, Inventory
from crate_server.harvesting.survey.listing import list_site
from crate_server.harvesting.survey.summary import Survey, summarise
from crate_server.harvesting.survey.walking import SurveyWalk
from crate_server.hub import Hub, Package, layout, package_name
from crate_server.webcontent.paths import path_of_url

SURVEY_LIMITS = CrawlLimits(max_pages=DEFAULT_MAX_PAGES, max_time=60 * DEFAULT_MAX_MINUTES)
log = logging.getLogger(__name__)


def survey(
    url: str,
    hub: Hub | None = None,
    *,
    package: str | None = None,
    limits: CrawlLimits = SURVEY_LIMITS,
    delay: float | None = None,
    allow_hosts: Iterable[str] = (),
    token: str | None = None,
    progress: Progress = no_progress,
) -> Survey:
    """List the site at `url`, and compare it with its package if the hub has one."""
    url = checked_url(url)
    allow_hosts = tuple(allow_hosts)
    limiter = RateLimiter(delay_for(url, delay), time.monotonic() + limits.max_time)
    if package is not None and hub is None:
        raise UsageError("--package names a package to compare with, so it needs --hub.")
    if hub and package is not None:
        hub.existing_folder(package)
    policy = RetryPolicy(attempts=3, connect_timeout=limits.timeout, timeout=limits.timeout)
    with tempfile.TemporaryDirectory() as scratch:
        with Client(url, allow_hosts=allow_hosts, token=token, retry_policy=policy) as client:
            if endpoint := probe_endpoint(client, url):
                inventory = Inventory("harvest", endpoint.site_url, package or package_name(endpoint.contacted_site))
                if list_site(client, endpoint, inventory, Path(scratch), limiter.deadline, progress):
                    warn_if_wider(url, endpoint)
                    return _summarised(url, inventory, hub, is_named=package is not None)
        with PoliteClient(url, limiter, allow_hosts, policy) as polite:
            start = start_crawl(polite, seed_of(url))
            name = package or package_name(start.scope.url)
            start = replace(start, scope=scope_in_package(start.scope, hub, name) if hub else start.scope)
            inventory = Inventory("crawl", str(start.scope.root), name)
            SurveyWalk(polite, start, inventory, limits, Path(scratch)).run(progress)
    return _summarised(url, inventory, hub, is_named=package is not None)


def _summarised(url: str, inventory: Inventory, hub: Hub | None, *, is_named: bool) -> Survey:
    if hub and not is_named and inventory.package not in hub:
        inventory.package = _only_package_of(hub, inventory.site_url) or inventory.package
    if hub is None or inventory.package not in hub:
        return summarise(url, inventory, None)
    package = Package(hub.package_folder(inventory.package))  # Without its work folder, the index is kept in memory.
    try:
        if not _holds(package, inventory.site_url):
            held = package.current.head.site_url or "an imported item"
            log.warning("The package %s holds %s, not %s.", package.name, held, inventory.site_url)
        return summarise(url, inventory, package)
    finally:
        package.index.close()


def _only_package_of(hub: Hub, site_url: str) -> str | None:
    """A package need not be named after its site."""
    names = []
    for folder in (hub.folder / layout.PACKAGES).glob("*/"):
        with suppress(CrateServerError, OSError):
            if _holds(Package(hub.package_folder(folder.name)), site_url):
                names.append(folder.name)
    if len(names) > 1:
        log.warning("%s each hold this site; to compare it with one, pass --package.", ", ".join(sorted(names)))
    return names[0] if len(names) == 1 else None


def _holds(package: Package, site_url: str) -> bool:
    held = package.current.head.site_url
    return held is not None and path_of_url(site_url, held) == ""
