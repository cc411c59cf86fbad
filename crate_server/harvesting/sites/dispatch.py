"""Handing the sites that are due to workers: a few of each host at a time, and never two for one package."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from datetime import UTC, datetime
from functools import partial
from queue import SimpleQueue
from urllib.parse import urlsplit

from crate_server.harvesting.sites.job import SiteOutcome, run_site
from crate_server.harvesting.sites.schedule import due_time, record_run
from crate_server.harvesting.sites.site_list import ListedSite
from crate_server.harvesting.workers import Workers, failure_message, in_shared_folder
from crate_server.hub import SETTINGS_NAME, Hub

log = logging.getLogger(__name__)


def run_sites(
    sites: Iterable[ListedSite],
    hub: Hub,
    workers: Workers,
    *,
    per_host: int = 1,
    due_only: bool = True,
    full: bool = False,
) -> Iterator[SiteOutcome]:
    """One outcome for each site, as it becomes known."""
    hub.create()
    now = time.time()
    waiting: dict[str | None, list[ListedSite]] = defaultdict(list)
    running: dict[str | None, set[str]] = defaultdict(set)
    finished: SimpleQueue[tuple[ListedSite, Future[SiteOutcome]]] = SimpleQueue()

    def try_start(site: ListedSite) -> bool:
        packages = running[_host(site)]
        if len(packages) >= per_host or _package_key(site) in packages:
            return False
        packages.add(_package_key(site))
        job = partial(run_site, hub.folder, site, full=full)
        future = workers.submit(partial(in_shared_folder, hub.folder / SETTINGS_NAME, job))
        future.add_done_callback(lambda done: finished.put((site, done)))
        return True

    due_count = 0
    for site in sites:
        if due_only and (due := due_time(hub, site, now)) > now:
            yield SiteOutcome(site, due=datetime.fromtimestamp(round(due), UTC))
        else:
            due_count += 1
            if not try_start(site):
                waiting[_host(site)].append(site)
    for _ in range(due_count):
        site, future = finished.get()
        running[_host(site)].remove(_package_key(site))
        if following := next(filter(try_start, waiting[_host(site)]), None):
            waiting[_host(site)].remove(following)
        yield _record_outcome(hub, site, future, now)


def _record_outcome(hub: Hub, site: ListedSite, future: Future[SiteOutcome], started: float) -> SiteOutcome:
    try:
        outcome = future.result()
    except Exception as error:  # One site's failure must not stop the others.
        return SiteOutcome(site, error=failure_message(error))
    if outcome.result:
        try:
            record_run(hub, site, outcome.result.package, started)
        except OSError as error:
            log.warning("%s stays due, since its run cannot be noted: %s.", site.url, error.strerror)
    return outcome


def _host(site: ListedSite) -> str | None:
    return urlsplit(site.url).hostname


def _package_key(site: ListedSite) -> str:
    return site.package or site.url.rstrip("/")
