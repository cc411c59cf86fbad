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
from crate_server.harvesting.workers import Workers, in_shared_folder, why_lost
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
    dispatcher = _Dispatcher(hub, workers, per_host, full)
    for site in sites:
        if due_only and (due := due_time(hub, site, now)) > now:
            yield SiteOutcome(site, due=datetime.fromtimestamp(round(due), UTC))
        else:
            dispatcher.add(site)
    for outcome in dispatcher.outcomes():
        if outcome.result:
            try:
                record_run(hub, outcome.site, outcome.result.package, now)
            except OSError as error:
                log.warning("%s stays due, since its run cannot be noted: %s.", outcome.site.url, error.strerror)
        yield outcome


class _Dispatcher:
    def __init__(self, hub: Hub, workers: Workers, per_host: int, full: bool) -> None:
        self._hub, self._workers, self._per_host, self._full = hub, workers, per_host, full
        self._waiting: dict[str | None, list[ListedSite]] = defaultdict(list)
        self._running: dict[str | None, set[str]] = defaultdict(set)
        self._finished: SimpleQueue[tuple[ListedSite, Future[SiteOutcome]]] = SimpleQueue()
        self._unfinished = 0

    def add(self, site: ListedSite) -> None:
        self._unfinished += 1
        if not self._start(site):
            self._waiting[_host(site)].append(site)

    def outcomes(self) -> Iterator[SiteOutcome]:
        for _ in range(self._unfinished):
            site, future = self._finished.get()
            self._running[_host(site)].remove(_package_key(site))
            waiting = self._waiting[_host(site)]
            if following := next(filter(self._start, waiting), None):
                waiting.remove(following)
            try:
                outcome = future.result()
            except Exception as error:  # Whatever befalls one site must not stop the others.
                outcome = SiteOutcome(site, error=why_lost(error))
            yield outcome

    def _start(self, site: ListedSite) -> bool:
        running = self._running[_host(site)]
        if len(running) >= self._per_host or _package_key(site) in running:
            return False
        running.add(_package_key(site))
        job = partial(run_site, self._hub.folder, site, full=self._full)
        future = self._workers.submit(partial(in_shared_folder, self._hub.folder / SETTINGS_NAME, job))
        future.add_done_callback(lambda done: self._finished.put((site, done)))
        return True


def _host(site: ListedSite) -> str | None:
    return urlsplit(site.url).hostname


def _package_key(site: ListedSite) -> str:
    return site.package or site.url.rstrip("/")
