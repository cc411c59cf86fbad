"""HTTP for an archive: retried within limits, and confined to the origins that the user named."""

import logging
import re
import ssl
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self, TypeVar
from urllib.parse import urljoin, urlsplit
from urllib.request import getproxies

import httpcore
import httpx

from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.connections import (
    BROKEN,
    HEADER_TIMEOUTS,
    MAX_SKIPPED_BYTES,
    MIN_BYTES,
    Connection,
    Connections,
    StaleConnectionError,
    core_url,
)
from crate_server.harvesting.cookies import CookieJar
from crate_server.harvesting.deadlines import DeadlinePassed
from crate_server.harvesting.origins import Origins
from crate_server.harvesting.proxies import Proxies, UnusableProxyError
from crate_server.harvesting.public_addresses import NotPublicError
from crate_server.webcontent.http import REDIRECT_STATUSES, USER_AGENT, is_loopback, parse_http_date
from crate_server.webcontent.urls import Address, parse_address

MAX_REDIRECTS = 10
MAX_INFLATION = 200
"""How many times its own size a compressed body may grow, beyond FREE_INFLATION bytes."""
FREE_INFLATION = 16 * 2**20
BUSY = (429, 503)
_RETRIED = (*BUSY, 408, 500, 502, 504)
_BLOCK = 2**18
_HEADERS = {"Accept": "*/*", "Connection": "keep-alive"}

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RetryPolicy:
    """Retries and timeouts, in seconds. The wait between attempts doubles, unless the server names one."""

    attempts: int = 5
    first_wait: float = 0.5
    longest_wait: float = 600
    connect_timeout: float = 20
    timeout: float = 300


Patience = RetryPolicy
"""Its earlier public name."""


class FetchError(CrateServerError):
    """A request that failed. `reason` is a clause, such as "the server answered 404 Not Found"."""

    def __init__(self, url: str, reason: str, status: int | None = None) -> None:
        super().__init__(url, reason, status)
        self.url = url
        self.reason = reason
        self.status = status

    def __str__(self) -> str:
        return f"Cannot fetch {self.url[:300]}: {self.reason}."


class ForeignOriginError(FetchError):
    """The URL, or one that it redirects to, is not to be contacted, or only through a proxy that cannot be used."""


class PrivateAddressError(ForeignOriginError):
    """A host that the user did not name has no public address."""


class CertificateError(FetchError):
    """The server did not prove who it is."""


class TransientError(FetchError):
    """A failure that a retry may get past. A consumer raises it to get one."""

    retry_after: float | None = None


class UnavailableError(TransientError):
    """The server as a whole is out of reach or busy, whatever is asked of it."""


class _InflationError(FetchError):
    """A compression bomb, or only a very regular file."""


class _StaleError(TransientError):
    """A kept connection turned out to be closed."""


class Response:
    """An HTTP response whose body is still to be read."""

    def __init__(self, url: str, raw: httpcore.Response, connection: Connection, timeout: float) -> None:
        self.url = url
        self.status = raw.status
        self.reason: str = raw.extensions["reason_phrase"].decode("ascii", "ignore")
        self.headers = httpx.Headers(raw.headers)
        self.http_version: str = raw.extensions["http_version"].decode("ascii", "ignore")
        self._body = raw.iter_stream()
        self._connection = connection
        self._is_untouched = True
        self._timeout = timeout

    def refusal(self) -> FetchError:
        """The error for a status that the consumer has no use for."""
        return FetchError(self.url, f"the server answered {self.status} {self.reason[:80]}".rstrip(), self.status)

    def chunks(self) -> Iterator[bytes]:
        """The body, decompressed, in pieces of modest size."""
        coding = self.headers.get("content-encoding", "").strip().lower()
        if coding in ("", "identity"):
            return self.raw_chunks()
        if coding not in ("gzip", "x-gzip", "deflate"):
            raise FetchError(self.url, f"it comes in the encoding {coding[:40]!r}, which was not asked for")
        return self._inflated()

    def raw_chunks(self) -> Iterator[bytes]:
        """The body with its Content-Encoding left on."""
        self._is_untouched = False
        try:
            yield from self._connection.limit_body(self._body, self._timeout)
        except DeadlinePassed:
            raise TransientError(self.url, f"less than {MIN_BYTES} bytes came in {self._timeout:g} seconds") from None

    def read(self, limit: int) -> bytes:
        body = bytearray()
        for chunk in self.chunks():
            body += chunk
            if len(body) > limit:
                raise FetchError(self.url, f"it is longer than {limit:,} bytes")
        return bytes(body)

    def skippable_body(self) -> Iterator[bytes] | None:
        """The body, if nobody began to read it and doing so may save the connection."""
        length = self.headers.get("content-length", "")
        is_long = self.status != 304 and length.isdecimal() and int(length) > MAX_SKIPPED_BYTES
        is_last = self.http_version != "HTTP/1.1" or "close" in self.headers.get("connection", "").lower()
        return self._body if self._is_untouched and not is_long and not is_last else None

    def _inflated(self) -> Iterator[bytes]:
        inflater = None
        packed = unpacked = 0
        for data in self.raw_chunks():
            packed += len(data)
            while data:
                if inflater is None or inflater.eof:
                    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
                try:
                    piece = inflater.decompress(data, _BLOCK)
                except zlib.error:
                    raise TransientError(self.url, "its compressed body is damaged") from None
                data = inflater.unused_data or inflater.unconsumed_tail
                unpacked += len(piece)
                if unpacked > FREE_INFLATION + packed * MAX_INFLATION:
                    raise _InflationError(self.url, f"it inflates to more than {MAX_INFLATION} times its size")
                yield piece
        if inflater and not inflater.eof:
            raise TransientError(self.url, "its compressed body is cut off")


class Client:
    """An HTTP client for the origin of `url`, which alone gets the token, and `allow_hosts`. Threads may share it.

    `header_time_limit` is the most seconds from the start of a request to the end of the response's headers. By default
    it follows from the policy's `timeout`. With `any_public`, it also contacts any host that has a public address.
    """

    def __init__(
        self,
        url: str,
        *,
        allow_hosts: Iterable[str] = (),
        token: str | None = None,
        retry_policy: RetryPolicy | None = None,
        any_public: bool = False,
        cookies: CookieJar | None = None,
        user_agent: str | None = None,
        header_time_limit: float | None = None,
    ) -> None:
        self.origins = Origins(url, allow_hosts, any_public=any_public)
        self.cookies = cookies or CookieJar()
        self.user_agent = user_agent or USER_AGENT
        self.retry_policy = retry_policy or RetryPolicy()
        self._token = token.strip() if token else None
        if self._token and not re.fullmatch(r"[!-~]+", self._token):
            raise UsageError("The bearer token has a space or a character that a header cannot carry; check it.")
        is_local = is_loopback(urlsplit(url).hostname or "")
        if self._token and not is_local and urlsplit(url).scheme == "http":
            log.warning("The bearer token travels unencrypted; give an https address.")
        self._coding = "identity" if is_local else "gzip"
        # It trusts nobody until the first https request, since loading the authorities outlasts a short harvest.
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._tls_lock = threading.Lock()
        self._has_authorities = False
        timeout = httpx.Timeout(self.retry_policy.timeout, connect=self.retry_policy.connect_timeout)
        self._extensions = {"timeout": timeout.as_dict()}
        self._header_time_limit = header_time_limit or HEADER_TIMEOUTS * self.retry_policy.timeout
        self._connections = Connections(Proxies(getproxies(), exempt_loopback=is_local), self._tls)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connections.close()

    def fetch(
        self,
        url: str,
        consume: Callable[[Response], T],
        *,
        headers: Mapping[str, str] | Callable[[], Mapping[str, str]] = dict,
        follow_redirects: bool = True,
        attempts: int | None = None,
    ) -> T:
        """GET `url` and return what `consume` makes of the response, or raise FetchError.

        A broken connection, a status of 408, 429, 500 or 502 to 504, and a TransientError from `consume` lead to
        another attempt, so `consume` must be able to start over. Headers given as a function are made for each attempt.
        """
        coding = self._coding
        failures = 0
        was_stale = False
        while True:
            extra = headers() if callable(headers) else headers
            sent = {**_HEADERS, "User-Agent": self.user_agent, "Accept-Encoding": coding, **extra}
            try:
                return self._attempt(url, consume, sent, follow_redirects)
            except _InflationError:
                if coding == "identity":
                    raise
                coding = "identity"
            except TransientError as error:
                # A server may close an idle connection at any moment, which is no failure of this request.
                if isinstance(error, _StaleError) and not was_stale:
                    was_stale = True
                    continue
                self.note_failure(error)
                failures += 1
                # A server that names a time is working as it should, and is given longer.
                if failures >= (attempts or self.retry_policy.attempts) * (1 if error.retry_after is None else 4):
                    raise
                self._wait(error, failures)

    def before_request(self, url: str) -> None:
        """Called before every attempt and redirect, for a subclass to limit them."""

    def note_failure(self, error: TransientError) -> None:
        """Called after each failed attempt, for a subclass. What it raises ends the attempts."""

    def _wait(self, error: TransientError, failures: int) -> None:
        wait = min(self.retry_policy.first_wait * 2 ** (failures - 1), self.retry_policy.longest_wait)
        if error.retry_after is not None:
            wait = max(error.retry_after, self.retry_policy.first_wait)
            if wait > self.retry_policy.longest_wait:
                reason = f"{error.reason} and asks to be left alone for {wait:,.0f} seconds; try again then"
                raise UnavailableError(error.url, reason, error.status)
        if wait >= 5:
            log.warning("Trying %s again in %.0f seconds: %s.", urlsplit(error.url).netloc, wait, error.reason)
        time.sleep(wait)

    def _attempt(self, url: str, consume: Callable[[Response], T], headers: dict[str, str], follow: bool) -> T:
        try:
            for _ in range(MAX_REDIRECTS + 1):
                with self._exchange(url, headers) as response:
                    if response.status in _RETRIED:
                        raise _transient_error(response)
                    if not (follow and response.status in REDIRECT_STATUSES and "location" in response.headers):
                        return consume(response)
                    url = _joined(url, response.headers["location"])
        except (httpcore.ConnectError, httpcore.ConnectTimeout, httpcore.ProxyError) as error:
            kind = CertificateError if _is_certificate_failure(error) else UnavailableError
            raise kind(url, f"there is no connection ({_cause(error)})") from None
        except NotPublicError as error:
            raise PrivateAddressError(url, str(error)) from None
        except UnusableProxyError as error:
            raise ForeignOriginError(url, str(error)) from None
        except httpcore.TimeoutException:
            raise TransientError(url, f"the server sent nothing for {self.retry_policy.timeout:g} seconds") from None
        except DeadlinePassed:
            raise TransientError(url, f"its headers took over {self._header_time_limit:g} seconds") from None
        except BROKEN as error:
            failure = _StaleError if isinstance(error, StaleConnectionError) else TransientError
            raise failure(url, f"the response broke off ({_cause(error)})") from None
        raise FetchError(url, f"it redirects more than {MAX_REDIRECTS} times")

    @contextmanager
    def _exchange(self, url: str, headers: dict[str, str]) -> Iterator[Response]:
        """Make one request and read its headers. Afterwards the connection is kept, if it can be."""
        self.before_request(url)
        request = self._request(url, headers)
        parsed = request.url
        target = core_url(parsed)
        is_listed = self.origins.is_listed(url)
        cookie = self.cookies.header(url, with_given=is_listed)
        lines = [*request.headers.raw, (b"Cookie", cookie)] if cookie else request.headers.raw
        sent = httpcore.Request(b"GET", target, headers=lines, extensions=self._extensions)
        connection = self._connections.take(parsed, target.origin, public_only=not is_listed)
        raw = None
        try:
            try:
                raw = connection.send(sent, self._header_time_limit)
            except UnicodeError:
                raise _invalid_url(url) from None
            response = Response(str(parsed), raw, connection, self.retry_policy.timeout)
            self.cookies.receive(url, raw.headers)
            try:
                yield response
            except FetchError as error:
                # A pause that the server asks for must start at once.
                if not isinstance(error, TransientError):
                    connection.skip(response.skippable_body())
                raise
            connection.skip(response.skippable_body())
        finally:
            if raw:
                raw.close()
            self._connections.give_back(connection, may_keep=raw is not None)

    def _request(self, url: str, headers: dict[str, str]) -> httpx.Request:
        if refusal := self.origins.refusal(url):
            raise ForeignOriginError(url, refusal)
        if self._token and self.origins.is_named(url):
            headers = {**headers, "Authorization": f"Bearer {self._token}"}
        if urlsplit(url).scheme == "https":
            with self._tls_lock:
                if not self._has_authorities:
                    self._tls.load_default_certs()
                    self._has_authorities = True
        try:
            return httpx.Request("GET", url, headers=headers)
        except (httpx.InvalidURL, UnicodeError):
            raise _invalid_url(url) from None


def redirect_target(response: Response) -> Address | None:
    location = next((value for name, value in response.headers.raw if name.lower() == b"location"), None)
    if response.status not in REDIRECT_STATUSES or location is None or not (address := parse_address(response.url)):
        return None
    return address.join(location.decode("utf-8", "surrogateescape"))


def _invalid_url(url: str) -> FetchError:
    return FetchError(url, "it, or where it redirects, is not a valid URL")


def _joined(url: str, location: str) -> str:
    try:
        return urljoin(url, location)
    except ValueError:
        raise FetchError(url, "it redirects to something that is not a URL") from None


def _transient_error(response: Response) -> TransientError:
    kind = UnavailableError if response.status in BUSY else TransientError
    error = kind(response.url, response.refusal().reason, response.status)
    asked = response.headers.get("retry-after", "").strip()
    if asked.isascii() and asked.isdecimal():
        error.retry_after = float(asked[:12])
    elif until := parse_http_date(asked):
        server_time = parse_http_date(response.headers.get("date")) or datetime.now(UTC)
        error.retry_after = (until - server_time).total_seconds()
    return error


def _cause(error: Exception) -> str:
    """Without any header that it quotes, which may be a cookie."""
    return (
        re.sub(r"^\[Errno -?\d+\] | \(_ssl\.c:\d+\)|(?<=header line): .*|(?<=header value) .*", "", str(error))[
            :200
        ].rstrip(".")
        or type(error).__name__
    )


def _is_certificate_failure(error: BaseException) -> bool:
    cause = error.__cause__ or error.__context__
    return isinstance(error, ssl.SSLCertVerificationError) or (cause is not None and _is_certificate_failure(cause))
