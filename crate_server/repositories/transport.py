"""httpx over the harvester's connections, for their choice of proxy and their time limits."""

import ssl
from collections.abc import Iterator
from urllib.request import getproxies

import httpcore
import httpx

from crate_server.harvesting.connections import Connection, Connections, core_url
from crate_server.harvesting.proxies import Proxies


class DeadlineTransport(httpx.BaseTransport):
    """A transport that raises DeadlinePassed, UnusableProxyError and httpcore's errors, and not those of httpx.

    `time_limit` is the most seconds for a response's headers, and then for each MIN_BYTES of its body.
    """

    def __init__(self, tls: ssl.SSLContext, time_limit: float) -> None:
        self._connections = Connections(Proxies(getproxies()), tls)
        self._time_limit = time_limit

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        assert isinstance(request.stream, httpx.SyncByteStream)
        target = core_url(request.url)
        sent = httpcore.Request(
            request.method, target, headers=request.headers.raw, content=request.stream, extensions=request.extensions
        )
        connection = self._connections.take(request.url, target.origin)
        try:
            raw = connection.send(sent, self._time_limit)
        except BaseException:
            self._connections.give_back(connection, may_keep=False)
            raise
        body = _ResponseBody(raw, connection, self._connections, self._time_limit)
        return httpx.Response(raw.status, headers=raw.headers, stream=body, extensions=raw.extensions)

    def close(self) -> None:
        self._connections.close()


class _ResponseBody(httpx.SyncByteStream):
    """A body that returns its connection to the pool when it is closed."""

    def __init__(
        self, raw: httpcore.Response, connection: Connection, connections: Connections, time_limit: float
    ) -> None:
        self._time_limit = time_limit
        self._raw = raw
        self._connection = connection
        self._connections = connections

    def __iter__(self) -> Iterator[bytes]:
        return self._connection.limit_body(self._raw.iter_stream(), self._time_limit)

    def close(self) -> None:
        self._raw.close()
        self._connections.give_back(self._connection, may_keep=True)
