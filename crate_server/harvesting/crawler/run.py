"""One crawl, from the seed to the snapshot."""

import logging
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

from crate_server.analysis import Analyser, analysis_settings
from crate_server.config.progress import Progress, no_progress
from crate_server.errors import UsageError
from crate_server.harvesting.client import RetryPolicy
from crate_server.harvesting.cookies import CookieJar, read_cookies
from crate_server.harvesting.crawler import left_out
from crate_server.harvesting.crawler.addresses import Scope, sessionless
from crate_server.harvesting.crawler.browser import BrowserStage, find_browser
from crate_server.harvesting.crawler.frontier import Frontier
from crate_server.harvesting.crawler.limits import DEFAULT_CONCURRENCY, DEFAULT_DELAY, CrawlLimits
from crate_server.harvesting.crawler.logins import lost_login, warn_of_login
from crate_server.harvesting.crawler.options import DEFAULT_LIMITS
from crate_server.harvesting.crawler.other_hosts import OtherHostsClient, admission_for
from crate_server.harvesting.crawler.politeness import PoliteClient, RateLimiter, Visitor
from crate_server.harvesting.crawler.sessions import without_cookies
from crate_server.harvesting.crawler.start import crate_endpoint, start_crawl
from crate_server.harvesting.crawler.store import CrawlStore
from crate_server.harvesting.crawler.walk import CrawlLoop
from crate_server.harvesting.ending import RunEnding, plan_ending
from crate_server.harvesting.exclusions import ExclusionChange
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.result import CaptureResult, given_options
from crate_server.hub import Capture, Hub, Metadata, Omission, Source, package_name
from crate_server.webcontent.http import is_loopback
from crate_server.webcontent.session_ids import doubtful_ids
from crate_server.webcontent.urls import Address, parse_address

MAX_CONCURRENCY = 32
MAX_DELAY = 3600
_STANDARD_LIMITS = CrawlLimits()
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
    limits: CrawlLimits = _STANDARD_LIMITS,
    delay: float | None = None,
    concurrency: int = DEFAULT_CONCURRENCY,
    full: bool = False,
    allow_hosts: Iterable[str] = (),
    exclude: Iterable[str] | None = None,
    clear_excludes: bool = False,
    review: bool = False,
    requisites: str | None = None,
    cookies: Path | str | bytes | None = None,
    user_agent: str | None = None,
    ignore_robots: bool = False,
    browser: bool = False,
    progress: Progress = no_progress,
    patience: RetryPolicy | None = None,
) -> CrawlResult:
    """Crawl the site at and below `url` into a package, and commit a snapshot if anything changed.

    Raises CrateServerError if the site is out of reach. After that, a kill, or an exception from `progress`, the
    package is as it was and the same call resumes. `cookies` is the path of a cookies.txt, or its bytes.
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
    retry_policy = patience or limits.retry_policy()
    admission = admission_for(hub.folder, allow_hosts, requisites)
    chromium = find_browser() if browser else None
    login = Path(cookies).absolute() if isinstance(cookies, str | Path) else cookies
    given_cookies = [] if login is None else read_cookies(login)
    jar = CookieJar(given_cookies)
    seed = seed.at(without_cookies(seed.target, jar))
    visitor = Visitor(jar, (user_agent or "").strip(), ignore_robots)
    identity = {
        "cookies": True if isinstance(login, bytes) else login,
        "user-agent": visitor.user_agent,
        "ignore-robots": ignore_robots,
    }

    with ExitStack() as cleanup:
        client = cleanup.enter_context(PoliteClient(str(seed), limiter, allow_hosts, retry_policy, visitor))
        others = cleanup.enter_context(OtherHostsClient(str(seed), limiter, admission, retry_policy, visitor, delay))
        start = None
        try:
            start = start_crawl(client, seed)
        finally:  # The warning may be why the site refuses us.
            if login is not None:
                warn_of_login(given_cookies, login, start.front if start else seed)
        if endpoint := crate_endpoint(client, start.scope.seed):
            log.warning("This site has a CRATE endpoint; `crate harvest %s` gets its unlinked files too.", endpoint)
        name = package or package_name(start.scope.url)
        scope = scope_in_package(start.scope, hub, name)
        is_section = scope.root != start.scope.root or _skips_front_page(scope, hub, name)
        start = replace(start, scope=scope)
        detail = f"Crawled {scope.seed}; the analysis ran at the archive."
        options = {"full": full, "allow-host": allow_hosts, "delay": delay, "concurrency": concurrency}
        options |= {name.replace("_", "-"): value for name, value in vars(limits).items()}
        options |= {"requisites": requisites, "browser": browser, "section": is_section, **identity}
        capture = Capture("crawl", str(scope.seed), given_options(options))
        source = Source(detail, "CAPTURE", str(scope.root), capture=capture)
        # What a run saw as another visitor must not end up in a snapshot that does not record it.
        visitor_key = map("=".join, given_options(identity))
        key = " ".join([f"crawl {scope.seed}{' in full' if full else ''}", *change.resume_key, *visitor_key])
        update = cleanup.enter_context(hub.update(name, source, resume_key=key, site_moved=site_moved))
        ending = plan_ending(hub, update, change, review, DEFAULT_LIMITS)
        frontier = Frontier(update.work_dir, update.event, update.resumed_state, limits.frontier_capacity)
        cleanup.enter_context(closing(frontier))
        store = CrawlStore(update, frontier, cleanup.enter_context(Analyser(analysis)), full)

        limiter.deadline = time.monotonic() + limits.max_time
        stage = BrowserStage(chromium, start, update, frontier, limiter) if chromium else None
        loop = CrawlLoop(
            client, others, start, update, frontier, store, limits, concurrency, ending.exclusions, update.checkpoint
        )
        with closing(loop):
            loop.run(progress, stage.run if stage else None)
        store.attach_redirects()
        update.describe(metadata)
        if any(path == scope.identity(start.front) for path, _ in frontier.with_outcome("excluded")):
            log.warning("The first page, %s, is excluded, so its links were not followed.", start.front)
        unseen = [] if login is None else lost_login(jar, start.front)
        unseen += stage.finish(review=review) if stage else []
        result = _finish(ending, frontier, endpoint, unseen)
        frontier.clear()
        return result


def seed_of(url: str) -> Address:
    if (seed := parse_address(checked_url(url))) is None:
        raise UsageError(f"{url!r} is not a web address; give one such as https://example.org/.")
    return sessionless(seed, doubtful_ids(seed.target))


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


def _skips_front_page(scope: Scope, hub: Hub, name: str) -> bool:
    return name in hub and not scope.follows(scope.root) and hub.package(name).current.linked_file("") is not None


def _finish(ending: RunEnding, frontier: Frontier, endpoint: str | None, unseen: list[Omission]) -> CrawlResult:
    counts = frontier.counts()
    if ending.review:
        frontier.forget_fetched()
    omissions = [*left_out.omissions(frontier), *unseen]
    result = ending.finish(
        counts.get("fetched", 0), left_out.failures(frontier), left_out.excluded_paths(frontier), omissions
    )
    left_out.write_log(frontier, ending.update.log)
    result = replace(result, failures=(*result.failures, *left_out.looping(frontier)))
    return CrawlResult(
        **vars(result),
        limits_hit=frontier.limits_hit(),
        other_hosts=frontier.other_hosts(),
        endpoint=endpoint,
        missing=counts.get("missing", 0),
        disallowed=counts.get("disallowed", 0),
        resumed=frontier.resumed,
    )
