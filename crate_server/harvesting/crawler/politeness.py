"""An HTTP client that obeys robots.txt and keeps one rate limit across all its threads."""

import logging
import re
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass

from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.client import Client, FetchError, RetryPolicy, TransientError
from crate_server.harvesting.cookies import CookieJar
from crate_server.harvesting.robots import ROBOTS, RobotsRules
from crate_server.webcontent.urls import Address

MAX_USER_AGENT = 500
_NOTABLE_DELAY = 5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Visitor:
    """How a crawl presents itself to servers."""

    cookies: CookieJar | None = None
    user_agent: str | None = None
    ignore_robots: bool = False

    def __post_init__(self) -> None:
        if self.user_agent and not re.fullmatch(f"[ -~]{{1,{MAX_USER_AGENT}}}", self.user_agent):
            raise UsageError(f"--user-agent must be one line of at most {MAX_USER_AGENT} ASCII characters.")


ANONYMOUS = Visitor()


class CrawlStopped(CrateServerError):
    """The crawl is over, or will be before this request may start."""

    def __init__(self) -> None:
        super().__init__("The time was up before the site's first page came; raise --max-time.")


class Outage(CrateServerError):
    """The site as a whole is down, or wants a long rest. The crawl can be resumed later."""


class RateLimiter:
    """A rate limit: requests start `delay` seconds apart or more, and none after `deadline` (a monotonic time)."""

    def __init__(self, delay: float, deadline: float) -> None:
        self.delay = delay
        self.deadline = deadline
        self._last_start = self._held_until = float("-inf")
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._outage: str | None = None

    def for_other_host(self, delay: float) -> "RateLimiter":
        """One with a pace of its own, which ends when this one does."""
        limiter = RateLimiter(delay, self.deadline)
        limiter._stopped = self._stopped
        return limiter

    def acquire(self) -> None:
        while True:
            self.check()
            with self._lock:
                now = time.monotonic()
                earliest = max(self._last_start + self.delay, self._held_until)
                if now >= earliest:
                    self._last_start = now
                    return
            if earliest > self.deadline:
                raise CrawlStopped
            self._stopped.wait(min(earliest - now, 60))

    def hold(self, seconds: float) -> None:
        with self._lock:
            self._held_until = max(self._held_until, time.monotonic() + seconds)

    def stop(self, outage: str | None = None) -> None:
        """End every wait, and all that follow, with CrawlStopped or else with an Outage of this message."""
        self._outage = outage
        self._stopped.set()

    def check(self) -> None:
        if self._outage:
            raise Outage(self._outage)
        if self._stopped.is_set() or time.monotonic() > self.deadline:
            raise CrawlStopped


class PoliteClient(Client):
    """The crawler's client for the site itself."""

    def __init__(
        self,
        url: str,
        limiter: RateLimiter,
        allow_hosts: Iterable[str],
        retry_policy: RetryPolicy,
        visitor: Visitor = ANONYMOUS,
    ) -> None:
        super().__init__(
            url,
            allow_hosts=allow_hosts,
            retry_policy=retry_policy,
            cookies=visitor.cookies,
            user_agent=visitor.user_agent,
        )
        self.limiter = limiter
        self.ignores_robots = visitor.ignore_robots
        self.robots = RobotsRules()

    def allows(self, url: str) -> bool:
        return self.ignores_robots or self.robots.allows(url)

    def note_failure(self, error: TransientError) -> None:
        if (pause := error.retry_after or 0) > self.retry_policy.longest_wait:
            self.limiter.stop(f"The site asks to be left alone for {pause:,.0f} seconds; crawl again then to resume.")
            self.limiter.check()
        self.limiter.hold(pause)

    def before_request(self, url: str) -> None:
        if self.origins.permits(url) and not self.allows(url):
            raise FetchError(url, "the site's robots.txt disallows it")
        self.limiter.acquire()


def obey_delay(limiter: RateLimiter, rules: RobotsRules, site: Address) -> None:
    if rules.delay > max(limiter.delay, _NOTABLE_DELAY):
        log.warning("%s asks for %g seconds between requests, so the crawl will be slow.", site.at(ROBOTS), rules.delay)
    limiter.delay = max(limiter.delay, rules.delay)
