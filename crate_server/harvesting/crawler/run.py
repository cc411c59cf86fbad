"""One crawl, from the seed to the snapshot."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import get_args
from urllib.parse import urlsplit

from crate_server.analysis import Analyser, analysis_settings
from crate_server.errors import UsageError
from crate_server.harvesting.client import RetryPolicy
from crate_server.harvesting.crawler.addresses import Scope
from crate_server.harvesting.crawler.frontier import FetchOutcome, Frontier
from crate_server.harvesting.crawler.limits import DEFAULT_CONCURRENCY, DEFAULT_DELAY, CrawlLimits, Limit
from crate_server.harvesting.crawler.politeness import PoliteClient, RateLimiter
from crate_server.harvesting.crawler.start import crate_endpoint, start_crawl
from crate_server.harvesting.crawler.store import CrawlStore
from crate_server.harvesting.crawler.walk import CrawlLoop
from crate_server.harvesting.ending import LOGGED_PATHS, RunEnding, plan_ending
from crate_server.harvesting.exclusions import ExclusionChange
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.result import CaptureResult, Failure, Progress, given_options, no_progress
from crate_server.hub import Capture, Hub, Metadata, Omission, Source, omission, package_name
from crate_server.webcontent.http import is_loopback
from crate_server.webcontent.urls import Address, parse_address

MAX_CONCURRENCY = 32
MAX_DELAY = 3600
_DEFAULT_LIMITS = CrawlLimits()
_NO_METADATA = Metadata()

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CrawlResult(CaptureResult):
    """What a crawl did. `limits_hit` counts the known addresses left out by each limit, `other_hosts` the links."""

    limits_hit: Mapping[str, int]
    other_hosts: Mapping[str, int]
    endpoint: str | None
    missing: int
    disallowed: int
    resumed: bool


def crawl(
    url: str,
    hub: Hub,
    *,
    package: str | None = None,
    metadata: Metadata = _NO_METADATA,
    site_moved: bool = False,
    limits: CrawlLimits = _DEFAULT_LIMITS,
    delay: float | None = None,
    concurrency: int = DEFAULT_CONCURRENCY,
    full: bool = False,
    allow_hosts: Iterable[str] = (),
    exclude: Iterable[str] | None = None,
    clear_excludes: bool = False,
    review: bool = False,
    requisites: str | None = None,
    cookies: Path | str | None = None,
    user_agent: str | None = None,
    ignore_robots: bool = False,
    browser: bool = False,
    progress: Progress = no_progress,
    patience: RetryPolicy | None = None,
) -> CrawlResult:
    """Crawl the site at and below `url` into a package, and commit a snapshot if anything changed.

    Raises CrateServerError if the site is out of reach. After that, a kill, or an exception from `progress`, the
    package is as it was and the same call resumes.
    """
    seed = seed_of(url)
    allow_hosts = tuple(allow_hosts)
    change = ExclusionChange.checked(exclude, clear_excludes)
    limiter = RateLimiter(delay_for(str(seed), delay), time.monotonic() + limits.max_time)
    if not 1 <= concurrency <= MAX_CONCURRENCY:
        raise UsageError(f"--concurrency must be from 1 to {MAX_CONCURRENCY}, not {concurrency}.")
    if package is not None:
        hub.package_folder(package)
    analysis = analysis_settings(hub.settings.analysis, hub.folder, f"[analysis] of {hub.folder / 'hub.toml'}")
    retry_policy = patience or RetryPolicy(attempts=3, connect_timeout=limits.timeout, timeout=limits.timeout)

    with ExitStack() as cleanup:
        client = cleanup.enter_context(PoliteClient(str(seed), limiter, allow_hosts, retry_policy))
        start = start_crawl(client, seed)
        if endpoint := crate_endpoint(client, start.scope.seed):
            log.warning("This site has a CRATE endpoint; `crate harvest %s` gets its unlinked files too.", endpoint)
        name = package or package_name(start.scope.url)
        scope = scope_in_package(start.scope, hub, name)
        start = replace(start, scope=scope)
        detail = f"Crawled {scope.seed}; the analysis ran at the archive."
        options = {"full": full, "allow-host": allow_hosts, "delay": delay, "concurrency": concurrency}
        options |= {name.replace("_", "-"): value for name, value in vars(limits).items()}
        options |= {"requisites": requisites, "cookies": cookies and Path(cookies).absolute(), "user-agent": user_agent}
        options |= {"ignore-robots": ignore_robots, "browser": browser}
        capture = Capture("crawl", str(scope.seed), given_options(options))
        source = Source(detail, "CAPTURE", str(scope.root), capture=capture)
        key = " ".join([f"crawl {scope.seed}{' in full' if full else ''}", *change.resume_key])
        update = cleanup.enter_context(hub.update(name, source, resume_key=key, site_moved=site_moved))
        ending = plan_ending(hub, update, change, review)
        frontier = Frontier(update.work_dir, update.event, update.resumed_state, limits.frontier_capacity)
        cleanup.enter_context(closing(frontier))
        store = CrawlStore(update, frontier, cleanup.enter_context(Analyser(analysis)), full)

        limiter.deadline = time.monotonic() + limits.max_time
        with closing(CrawlLoop(client, start, update, frontier, store, limits, concurrency, ending.exclusions)) as loop:
            loop.run(progress)
        store.attach_redirects()
        update.describe(metadata)
        if any(path == scope.identity(start.front) for path, _ in frontier.with_outcome("excluded")):
            log.warning("The first page, %s, is excluded, so its links were not followed.", start.front)
        result = _finish(ending, frontier, endpoint)
        frontier.clear()
        return result


def seed_of(url: str) -> Address:
    if (seed := parse_address(checked_url(url))) is None:
        raise UsageError(f"{url!r} is not a web address; give one such as https://example.org/.")
    return seed


def delay_for(url: str, delay: float | None) -> float:
    if delay is None:
        return 0 if is_loopback(urlsplit(url).hostname or "") else DEFAULT_DELAY
    if not 0 <= delay <= MAX_DELAY:
        raise UsageError(f"--delay must be from 0 to {MAX_DELAY} seconds, not {delay:g}.")
    return delay


def scope_in_package(scope: Scope, hub: Hub, name: str) -> Scope:
    """A crawl of one part of a package's site keeps the package's identities."""
    site_url = hub.package(name).current.head.site_url if name in hub else None
    root = parse_address(site_url) if site_url else None
    if root and scope.is_on_site(root) and scope.root.path.startswith(root.path):
        return replace(scope, root=scope.root.at(root.path))
    return scope


def _left_out(frontier: Frontier) -> Iterator[Omission]:
    """What the site may have, and the crawl did not fetch."""
    counts = frontier.counts()
    outcomes: tuple[FetchOutcome, ...] = (*get_args(Limit), "disallowed")
    for outcome in filter(counts.get, outcomes):
        yield omission(outcome, (path for path, _ in frontier.with_outcome(outcome)), counts[outcome])
    if frontier.overflowed and "max-pages" not in counts:
        yield omission("max-pages", (), 1, "more addresses were found than the crawl could keep track of")


def _finish(ending: RunEnding, frontier: Frontier, endpoint: str | None) -> CrawlResult:
    update = ending.update
    counts = frontier.counts()
    failures = [Failure(path, reason) for path, reason in frontier.with_outcome("failed")]
    if ending.review:
        frontier.forget_fetched()
    skipped = [name for _, name in frontier.with_outcome("excluded")]
    result = ending.finish(counts.get("fetched", 0), failures, skipped, _left_out(frontier))
    for failure in failures:
        update.log.write("failure", path=failure.path, reason=failure.reason)
    left_out: tuple[FetchOutcome, ...] = (*get_args(Limit), "missing", "disallowed")
    for outcome in left_out:
        if counts.get(outcome):
            paths = [path for path, _ in islice(frontier.with_outcome(outcome), LOGGED_PATHS)]
            update.log.write("note", outcome=outcome, count=counts[outcome], paths=paths)
    return CrawlResult(
        **vars(result),
        limits_hit=frontier.limits_hit(),
        other_hosts=frontier.other_hosts(),
        endpoint=endpoint,
        missing=counts.get("missing", 0),
        disallowed=counts.get("disallowed", 0),
        resumed=frontier.resumed,
    )
