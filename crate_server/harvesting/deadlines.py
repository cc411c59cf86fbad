"""Sockets with a deadline. A socket's own timeout starts afresh with each byte, so a server could drip for days."""

import ssl
import time
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import httpcore

from crate_server.storage.threads import in_background
from crate_server.webcontent.http import is_ip_address

T = TypeVar("T")


class DeadlinePassed(Exception):
    """The time ran out, though the server may never have been silent for long."""


class DeadlineBackend(httpcore.NetworkBackend):
    """The network for one connection. While `deadline` (a monotonic time) is set, no call lasts beyond it.

    `addresses_of` gives the addresses to try for a host, or raises. By default the system looks the host up.
    """

    def __init__(self, addresses_of: Callable[[str], list[str]] | None = None) -> None:
        self._addresses_of = addresses_of
        self.deadline: float | None = None

    def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,
        local_address: str | None = None,
        socket_options: Iterable[httpcore.SOCKET_OPTION] | None = None,
    ) -> httpcore.NetworkStream:
        def connect(timeout: float | None) -> httpcore.NetworkStream:
            backend = httpcore.SyncBackend()
            *others, last = self._addresses_of(host) if self._addresses_of else [host]
            for address in others:
                with suppress(httpcore.ConnectError, httpcore.ConnectTimeout):
                    return backend.connect_tcp(address, port, timeout, local_address, socket_options)
            return backend.connect_tcp(last, port, timeout, local_address, socket_options)

        # No timeout covers the look-up of a name, and each of its addresses gets a whole one.
        obeys_timeout = is_ip_address(host) and not self._addresses_of
        return _DeadlineStream(self.call(connect, timeout, obeys_timeout=obeys_timeout), self, tls_layers=0)

    def call(self, operation: Callable[[float | None], T], timeout: float | None, *, obeys_timeout: bool) -> T:
        """Run an operation that takes a timeout. One that may overrun it gets a thread, which can be left behind."""
        if self.deadline is None:
            return operation(timeout)
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise DeadlinePassed
        if not obeys_timeout:
            future = in_background(partial(operation, timeout))
            if not wait([future], left).done:
                future.add_done_callback(lambda late: None if late.exception() else _close(late.result()))
                raise DeadlinePassed
            return future.result()
        if timeout is not None and timeout <= left:
            return operation(timeout)
        try:
            return operation(left)
        except httpcore.TimeoutException:
            raise DeadlinePassed from None


class _DeadlineStream(httpcore.NetworkStream):
    """A socket that keeps its backend's deadline. TLS within a proxy's TLS takes any number of timeouts for a call."""

    def __init__(self, stream: httpcore.NetworkStream, backend: DeadlineBackend, *, tls_layers: int) -> None:
        self._stream = stream
        self._backend = backend
        self._tls_layers = tls_layers

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        return self._backend.call(partial(self._stream.read, max_bytes), timeout, obeys_timeout=self._tls_layers < 2)

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        if buffer:
            self._backend.call(partial(self._stream.write, buffer), timeout, obeys_timeout=self._tls_layers < 2)

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.NetworkStream:
        layers = self._tls_layers + 1
        handshake = partial(self._stream.start_tls, ssl_context, server_hostname)
        try:
            stream = self._backend.call(handshake, timeout, obeys_timeout=layers < 2)
        except BaseException:
            self.close()
            raise
        return _DeadlineStream(stream, self._backend, tls_layers=layers)

    def close(self) -> None:
        self._stream.close()

    def get_extra_info(self, info: str) -> Any:
        return self._stream.get_extra_info(info)


def _close(result: object) -> None:
    if isinstance(result, httpcore.NetworkStream):
        result.close()
