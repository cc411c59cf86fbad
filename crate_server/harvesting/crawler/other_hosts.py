"""Requests for requisites on other hosts: which are admitted, and each one's own robots.txt, rate limit and health."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar
from urllib.parse import urlsplit

from crate_server.errors import UsageError
from crate_server.harvesting.client import (
    Client,
    FetchError,
    PrivateAddressError,
    Response,
    RetryPolicy,
    TransientError,
    UnavailableError,
)
from crate_server.harvesting.crawler.limits import DEFAULT_DELAY
from crate_server.harvesting.crawler.politeness import ANONYMOUS, CrawlStopped, RateLimiter, Visitor, obey_delay
from crate_server.harvesting.robots import ROBOTS, RobotsMovedError, RobotsRules, robots_text
from crate_server.webcontent.http import is_loopback
from crate_server.webcontent.urls import Address, parse_address

ANY = "any"
_MAX_OUTAGES = 3
"""Requests in a row that find a host down, after which it is not asked again in this run."""

T = TypeVar("T")
Refusal = Literal["requisites", "out-of-scope"]


class DisallowedError(FetchError):
    """Another host's robots.txt forbids the request."""


class OutOfTimeError(FetchError):
    """The host's rate limit would let the request start only after the run's end."""


@dataclass(frozen=True)
class Admission:
    """The hosts besides the site whose requisites are fetched."""

    allow_hosts: tuple[str, ...] = ()
    any_public: bool = False
    is_marked_out: Callable[[str], bool] = lambda host: False


def admission_for(hub_folder: Path, allow_hosts: Iterable[str], requisites: str | None) -> Admission:
    """Raises UsageError, also for a faulty appraisal.toml, which might have marked a host out."""
    if requisites is None:
        return Admission(tuple(allow_hosts))
    if requisites != ANY:
        raise UsageError(f"--requisites can only be {ANY}, not {requisites!r}; name single hosts with --allow-host.")
    from crate_server.appraisal.settings import read_appraisal

    domain_of = read_appraisal(hub_folder).domain_of
    return Admission(
        tuple(allow_hosts), True, lambda host: (domain := domain_of(host)) is not None and domain.scope == "out"
    )


@dataclass
class _Server:
    """What is known of one scheme, host and port. `fault` is the answer to all further requests."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    robots: RobotsRules | None = None
    outages: int = 0
    fault: FetchError | None = None


class OtherHostsClient(Client):
    """A client without any token for the admitted hosts. It shares the deadline of `run_limiter`, but not its pace."""

    def __init__(
        self,
        site_url: str,
        run_limiter: RateLimiter,
        admission: Admission,
        retry_policy: RetryPolicy,
        visitor: Visitor = ANONYMOUS,
        delay: float | None = None,
    ) -> None:
        super().__init__(
            site_url,
            allow_hosts=admission.allow_hosts,
            any_public=admission.any_public,
            retry_policy=retry_policy,
            cookies=visitor.cookies,
            user_agent=visitor.user_agent,
        )
        self._run_limiter = run_limiter
        self._admission = admission
        self._visitor = visitor
        self._delay = delay
        self._servers: dict[tuple[str, str], _Server] = {}
        self._limiters: dict[str, RateLimiter] = {}

    def refusal(self, address: Address) -> Refusal | None:
        """Why a host is not contacted, as far as that is known without looking it up."""
        root = str(address.at("/"))
        if self.origins.is_listed(root):
            return None
        if not self.origins.permits(root):
            return "requisites"
        return "out-of-scope" if self._admission.is_marked_out(address.host) else None

    def get(self, address: Address, consume: Callable[[Response], T], headers: dict[str, str]) -> T:
        """One request to an admitted host. Raises FetchError, whatever is wrong with the host."""
        server = self._servers.setdefault((address.scheme, address.host), _Server())
        if self.refusal(address):
            raise FetchError(str(address), f"it redirects to {address.at('/')}, which was not admitted")
        if not self._rules(server, address).allows(str(address)):
            raise DisallowedError(str(address), "its host's robots.txt disallows it")
        try:
            result = self.fetch(str(address), consume, headers=headers, follow_redirects=False)
        except TransientError as error:
            if isinstance(error, UnavailableError) or error.status is None:
                server.outages += 1
            if server.outages >= _MAX_OUTAGES or (error.retry_after or 0) > self.retry_policy.longest_wait:
                server.fault = FetchError(error.url, f"its host was given up for this run, since {error.reason}")
            raise
        server.outages = 0
        return result

    def before_request(self, url: str) -> None:
        self._run_limiter.check()
        try:
            self._limiter(url).acquire()
        except CrawlStopped:
            self._run_limiter.check()
            raise OutOfTimeError(url, "its host's rate limit leaves no time for it") from None

    def note_failure(self, error: TransientError) -> None:
        if (pause := error.retry_after or 0) > self.retry_policy.longest_wait:
            error.reason += f" and asks to be left alone for {pause:,.0f} seconds"
            raise error
        self._limiter(error.url).hold(pause)

    def _rules(self, server: _Server, address: Address) -> RobotsRules:
        with server.lock:
            if server.robots is None and server.fault is None:
                try:
                    server.robots = self._load_rules(address)
                except TransientError as error:
                    server.fault = FetchError(error.url, f"its host's robots.txt is out of reach: {error.reason}")
                except FetchError as error:
                    server.fault = error
        if fault := server.fault:
            raise type(fault)(str(address), fault.reason, fault.status)
        assert server.robots is not None
        return server.robots

    def _load_rules(self, address: Address) -> RobotsRules:
        text = None
        # Leave to ignore the rules can come only from a host that the user knows of.
        if not (self._visitor.ignore_robots and self.origins.is_listed(str(address))):
            # RFC 9309 lets a file that redirects cannot reach count as absent.
            try:
                text = robots_text(self.fetch, self._admits, address)
            except RobotsMovedError:
                pass
            except PrivateAddressError as error:
                if error.url == str(address.at(ROBOTS)):
                    raise
        rules = RobotsRules(text or "", self._visitor.user_agent)
        obey_delay(self._limiter(str(address)), rules, address)
        return rules

    def _admits(self, url: str) -> bool:
        return (address := parse_address(url)) is not None and not self.refusal(address)

    def _limiter(self, url: str) -> RateLimiter:
        parts = urlsplit(url)
        if parts.netloc not in self._limiters:
            default = 0 if is_loopback(parts.hostname or "") else DEFAULT_DELAY
            limiter = self._run_limiter.for_other_host(default if self._delay is None else self._delay)
            self._limiters.setdefault(parts.netloc, limiter)
        return self._limiters[parts.netloc]
