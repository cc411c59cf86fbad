"""An HTTP client that obeys robots.txt and keeps one rate limit across all its threads."""

import threading
import time
from collections.abc import Iterable

from protego import Protego

from crate_server.errors import CrateServerError
from crate_server.harvesting.client import Client, FetchError, RetryPolicy, TransientError

ROBOT_NAME = "crate-server"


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
    """The crawler's client. It keeps no cookies, so that what a page shows does not depend on the crawl's order."""

    def __init__(self, url: str, limiter: RateLimiter, allow_hosts: Iterable[str], retry_policy: RetryPolicy) -> None:
        super().__init__(url, allow_hosts=allow_hosts, retry_policy=retry_policy, keep_cookies=False)
        self.limiter = limiter
        self.robots = Protego.parse("")

    def allows(self, url: str) -> bool:
        return self.robots.can_fetch(url, ROBOT_NAME)

    def note_failure(self, error: TransientError) -> None:
        if (pause := error.retry_after or 0) > self.retry_policy.longest_wait:
            self.limiter.stop(f"The site asks to be left alone for {pause:,.0f} seconds; crawl again then to resume.")
            self.limiter.check()
        self.limiter.hold(pause)

    def before_request(self, url: str) -> None:
        if self.origins.permits(url) and not self.allows(url):
            raise FetchError(url, "the site's robots.txt disallows it")
        self.limiter.acquire()
