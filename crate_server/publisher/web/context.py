"""Who is asking, at what public address, and whether they may."""

import hmac
import ipaddress
import re
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import parse_qsl, quote
from wsgiref.types import WSGIEnvironment

from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import BadRequest, Forbidden, RequestEntityTooLarge, RequestURITooLarge, Unauthorized
from werkzeug.wrappers import Request

from crate_server.publisher.oai.crates import Addresses
from crate_server.publisher.site.settings import HOST, Network, Settings
from crate_server.webcontent.http import is_ip_address
from crate_server.webcontent.paths import authority

MAX_ARGUMENT_BYTES = 2**16
MAX_ARGUMENTS = 100
_PREFIX = re.compile(r"(?:/[\w.~%-]+)*/?", re.ASCII)


class ClientRequest:
    """One request. Its properties raise werkzeug's 4xx errors."""

    def __init__(self, environ: WSGIEnvironment, settings: Settings) -> None:
        self.request = Request(environ, populate_request=False)
        self._settings = settings
        script = environ.get("SCRIPT_NAME", "")
        self.path = environ.get("PATH_INFO", "")
        if script.endswith(settings.mount):
            # The front server has taken the mount for the script's name, as mod_wsgi does.
            script = script.removesuffix(settings.mount)
            self.path = settings.mount + self.path
        self._script = quote(script.rstrip("/"), encoding="latin-1", errors="replace")
        # A Unix socket has no address, and is as local as loopback.
        self._peer = environ.get("REMOTE_ADDR") or "127.0.0.1"
        self._is_proxied = _is_within(self._peer, settings.trusted_proxies)

    @property
    def name(self) -> bytes:
        """The path as a name below the root."""
        return re.sub(b"/+", b"/", self.path.encode("latin-1", "replace")).removeprefix(b"/")

    @property
    def client(self) -> str:
        """The nearest address that is not a trusted proxy. What lies beyond it, that client could have written."""
        hops = [hop.strip() for hop in self.request.environ.get("HTTP_X_FORWARDED_FOR", "").split(",") if hop.strip()]
        client: str = self._peer
        while hops and _is_within(client, self._settings.trusted_proxies):
            client = hops.pop()
        return client

    def addresses(self) -> Addresses:
        base = self._settings.base_url or self._own_base()
        return Addresses(base, base + self._settings.mount[1:], self.path == f"{self._settings.mount}/")

    def arguments(self) -> list[tuple[str, str]]:
        """Those of the query and of a posted form, in order. Bytes that are not UTF-8 survive as surrogates."""
        data = self.request.environ.get("QUERY_STRING", "").encode("latin-1", "replace")
        if len(data) > MAX_ARGUMENT_BYTES:
            raise RequestURITooLarge(f"The query may have {MAX_ARGUMENT_BYTES} bytes at most.")
        if self.request.method == "POST":
            data += b"&" + self._body().rstrip(b"\r\n")
        try:
            text = data.decode("utf-8", "surrogateescape")
            return parse_qsl(text, keep_blank_values=True, errors="surrogateescape", max_num_fields=MAX_ARGUMENTS)
        except ValueError:
            raise BadRequest(f"A request may have {MAX_ARGUMENTS} arguments at most.") from None

    def check_access(self) -> None:
        networks = self._settings.allow
        tokens = self._settings.tokens
        if (networks is None and tokens is None) or self._comes_from(networks or ()):
            return
        scheme, _, offered = self.request.environ.get("HTTP_AUTHORIZATION", "").partition(" ")
        matches = (hmac.compare_digest(offered.strip().encode(), token.encode()) for token in tokens or ())
        if scheme.lower() == "bearer" and any(matches):
            return
        if tokens:
            raise Unauthorized("This endpoint needs a bearer token.", www_authenticate=WWWAuthenticate("bearer"))
        raise Forbidden("This endpoint is open only to listed networks.")

    def _comes_from(self, networks: Sequence[Network]) -> bool:
        # Behind a proxy that is not trusted, the whole world would seem to come from the proxy's address.
        is_relayed = not self._is_proxied and not {"HTTP_X_FORWARDED_FOR", "HTTP_FORWARDED"}.isdisjoint(
            self.request.environ
        )
        return not is_relayed and _is_within(self.client, networks)

    def _own_base(self) -> str:
        environ = self.request.environ
        scheme = self._forwarded("PROTO").lower() or environ["wsgi.url_scheme"]
        server = f"[{environ['SERVER_NAME']}]" if ":" in environ["SERVER_NAME"] else environ["SERVER_NAME"]
        host = self._forwarded("HOST") or environ.get("HTTP_HOST") or f"{server}:{environ['SERVER_PORT']}"
        prefix = self._forwarded("PREFIX")
        with suppress(ValueError):
            if scheme in ("http", "https") and HOST.fullmatch(host) and _PREFIX.fullmatch(prefix):
                return f"{scheme}://{authority(f'{scheme}://{host}')}{prefix.rstrip('/') or self._script}/"
        raise BadRequest("The Host header, or what a proxy forwarded, is malformed.")

    def _forwarded(self, part: str) -> str:
        value: str = self.request.environ.get(f"HTTP_X_FORWARDED_{part}", "") if self._is_proxied else ""
        return value.rpartition(",")[2].strip()

    def _body(self) -> bytes:
        too_large = RequestEntityTooLarge(f"A posted form may have {MAX_ARGUMENT_BYTES} bytes at most.")
        if (self.request.content_length or 0) > MAX_ARGUMENT_BYTES:
            raise too_large
        body = b""
        try:
            while piece := self.request.stream.read(MAX_ARGUMENT_BYTES + 1 - len(body)):
                body += piece
                if len(body) > MAX_ARGUMENT_BYTES:
                    raise too_large
        except OSError:
            raise BadRequest("The request's body is malformed.") from None
        return body


def _is_within(address: str, networks: Sequence[Network]) -> bool:
    if not (networks and is_ip_address(address)):
        return False
    parsed = ipaddress.ip_address(address)
    parsed = getattr(parsed, "ipv4_mapped", None) or parsed
    return any(parsed in network for network in networks)
