"""Connections that are kept from one request to the next.

httpcore's own pool would do, but it tells neither which connection serves a request nor whether that was used before.
"""

import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import httpcore
import httpx

from crate_server.harvesting.deadlines import DeadlineBackend, DeadlinePassed
from crate_server.harvesting.proxies import Proxies
from crate_server.harvesting.public_addresses import check_for_proxy, public_addresses

BROKEN = (httpcore.NetworkError, httpcore.ProtocolError)
IDLE_SECONDS = 5
MIN_BYTES = 1024
"""What a body must deliver in each period of its time limit."""
MAX_SKIPPED_BYTES = 2**16
MAX_SKIP_SECONDS = 0.5
HEADER_TIMEOUTS = 2
"""How many times as long as a server may be silent its headers may take."""


class StaleConnectionError(httpcore.NetworkError):
    """A kept connection broke before the response's headers. Most likely the server had just given it up."""


class Connection:
    """A connection to one origin, for one request at a time. With `public_only`, `send` may raise NotPublicError."""

    def __init__(
        self, origin: httpcore.Origin, proxy: httpcore.Proxy | None, tls: ssl.SSLContext, *, public_only: bool = False
    ) -> None:
        def checked_proxy(proxy_host: str) -> list[str]:
            check_for_proxy(origin.host.decode("ascii"))
            return [proxy_host]

        self._network = DeadlineBackend((checked_proxy if proxy else public_addresses) if public_only else None)
        factory = httpcore.ConnectionPool(
            ssl_context=tls, proxy=proxy, keepalive_expiry=IDLE_SECONDS, network_backend=self._network
        )
        self.http = factory.create_connection(origin)
        self._was_used = False

    def send(self, request: httpcore.Request, time_limit: float) -> httpcore.Response:
        """Read the response's headers. Raises DeadlinePassed if that, with connecting, takes over `time_limit`.

        An upload may take any time, and the limit starts afresh after it.
        """
        self._network.deadline = time.monotonic() + time_limit
        if request.method != b"GET":
            request.extensions = {**request.extensions, "trace": partial(self._exempt_upload, time_limit)}
        try:
            return self.http.handle_request(request)
        except BROKEN as error:
            if self._was_used:
                raise StaleConnectionError(str(error)) from None
            raise
        finally:
            self._network.deadline = None
            self._was_used = True

    def limit_body(self, body: Iterator[bytes], time_limit: float) -> Iterator[bytes]:
        """Raises DeadlinePassed if MIN_BYTES take over `time_limit`, as they do behind trailers that never end."""
        received = 0
        left = time_limit
        while True:
            self._network.deadline = deadline = time.monotonic() + left
            try:
                chunk = next(body, None)
            finally:
                self._network.deadline = None
            if chunk is None:
                return
            received += len(chunk)
            left = deadline - time.monotonic()
            if received >= MIN_BYTES:
                received = 0
                left = time_limit
            yield chunk

    def skip(self, body: Iterator[bytes] | None) -> None:
        """Read past an unwanted body, unless a new connection would cost less."""
        self._network.deadline = time.monotonic() + MAX_SKIP_SECONDS
        skipped = 0
        with suppress(DeadlinePassed, httpcore.TimeoutException, *BROKEN):
            for chunk in body or ():
                skipped += len(chunk)
                if skipped > MAX_SKIPPED_BYTES:
                    break
        self._network.deadline = None

    def _exempt_upload(self, time_limit: float, event: str, _: object) -> None:
        if event == "http11.send_request_body.started":
            self._network.deadline = None
        elif event == "http11.receive_response_headers.started":
            self._network.deadline = time.monotonic() + time_limit


class Connections:
    """A pool that opens a connection only when none to the origin is idle. Threads may share it."""

    def __init__(self, proxies: Proxies, tls: ssl.SSLContext) -> None:
        self._proxies = proxies
        self._tls = tls
        self._lock = threading.Lock()
        self._idle: list[Connection] = []
        self._busy: set[Connection] = set()
        self._is_closed = False

    def take(self, url: httpx.URL, origin: httpcore.Origin, *, public_only: bool = False) -> Connection:
        """A connection for the caller alone, until `give_back`. Raises UnusableProxyError.

        `public_only` must be the same in all calls for one origin.
        """
        while (connection := self._take_idle(origin)) and connection.http.has_expired():
            connection.http.close()
        connection = connection or Connection(origin, self._proxies.proxy_for(url), self._tls, public_only=public_only)
        with self._lock:
            if not self._is_closed:
                self._busy.add(connection)
                return connection
        connection.http.close()
        raise RuntimeError("The client is closed.")

    def give_back(self, connection: Connection, *, may_keep: bool) -> None:
        with self._lock:
            self._busy.discard(connection)
            if may_keep and not self._is_closed and connection.http.is_idle():
                self._idle.append(connection)
                # The latest is taken first, so the oldest would otherwise never be looked at again.
                if len(self._idle) == 1 or not self._idle[0].http.has_expired():
                    return
                connection = self._idle.pop(0)
        connection.http.close()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            connections = [*self._idle, *self._busy]
            self._idle.clear()
        for connection in connections:
            connection.http.close()

    def _take_idle(self, origin: httpcore.Origin) -> Connection | None:
        with self._lock:
            for connection in reversed(self._idle):
                if connection.http.can_handle_request(origin):
                    self._idle.remove(connection)
                    return connection
        return None


def core_url(url: httpx.URL) -> httpcore.URL:
    return httpcore.URL(scheme=url.raw_scheme, host=url.raw_host, port=url.port, target=url.raw_path)
