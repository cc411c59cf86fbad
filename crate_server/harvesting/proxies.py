"""The proxy that the environment names for a URL."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

import httpcore
import httpx

from crate_server.webcontent.http import is_ip_address, is_loopback
from crate_server.webcontent.paths import DEFAULT_PORTS

_ENTRY = re.compile(r"(?:(?P<scheme>\w+)://)?(?P<host>\[.+\](?:/\d+)?|[^:]*?)(?::(?P<port>\d{1,5}))?/?")


class UnusableProxyError(Exception):
    """A request is meant for a proxy that cannot be used. The message is a clause, without the proxy's password."""


class Proxies:
    """A choice of proxy by scheme and host. `settings` has the form of `urllib.request.getproxies()`."""

    def __init__(self, settings: Mapping[str, str], *, exempt_loopback: bool = False) -> None:
        self._settings = settings
        self._exempt_loopback = exempt_loopback
        entries = settings.get("no", "").lower().split(",")
        self._exemptions = [exemption for entry in entries if (exemption := _exemption(entry.strip()))]

    def proxy_for(self, url: httpx.URL) -> httpcore.Proxy | None:
        """None for a direct connection. Raises UnusableProxyError."""
        key = url.scheme if self._settings.get(url.scheme) else "all"
        if not self._settings.get(key) or (self._exempt_loopback and is_loopback(url.host)):
            return None
        if any(exemption.covers(url) for exemption in self._exemptions):
            return None
        if proxy := _proxy(self._settings[key]):
            return proxy
        raise UnusableProxyError(
            f"the proxy in {key.upper()}_PROXY cannot be used; give an http:// or https:// one "
            f"(socks5:// needs the socksio package), or add {url.host} to NO_PROXY"
        )


@dataclass(frozen=True)
class _Exemption:
    """An entry of NO_PROXY. A name that starts with a dot stands for all below it, and a star for any host."""

    hosts: tuple[str, ...] | IPv4Network | IPv6Network
    scheme: str = "all"
    port: int | None = None

    def covers(self, url: httpx.URL) -> bool:
        if self.scheme not in ("all", url.scheme) or self.port not in (None, url.port or DEFAULT_PORTS[url.scheme]):
            return False
        if not isinstance(self.hosts, tuple):
            return is_ip_address(url.host) and ip_address(url.host) in self.hosts
        return any(
            name in ("*", host) or (name.startswith(".") and host.endswith(name))
            for name in self.hosts
            for host in (url.host, url.raw_host.decode())
        )


def _proxy(text: str) -> httpcore.Proxy | None:
    with suppress(ValueError, httpx.InvalidURL):
        proxy = httpx.Proxy(text if "://" in text else f"http://{text}")
        is_supported = not proxy.url.scheme.startswith("socks") or find_spec("socksio")
        if is_supported and proxy.url.host and (proxy.url.port or 0) in range(2**16):
            return httpcore.Proxy(str(proxy.url), auth=proxy.raw_auth)
    return None


def _exemption(entry: str) -> _Exemption | None:
    """None for an entry that cannot be read. Other programs share the variable, and have forms of their own."""
    with suppress(ValueError):
        return _Exemption(ip_network(entry, strict=False))
    if not (parts := _ENTRY.fullmatch(entry)):
        return None
    host = parts["host"]
    scheme = parts["scheme"] or "all"
    port = int(parts["port"]) if parts["port"] else None
    with suppress(ValueError):
        return _Exemption(ip_network(host.replace("[", "").replace("]", ""), strict=False), scheme, port)
    if host == "*" or (parts["scheme"] and not host):
        return _Exemption(("*",), scheme, port)
    name = host.removeprefix("*")
    if not name.strip("."):
        return None
    is_exact = name == "localhost" or (parts["scheme"] and name == host)
    return _Exemption((name,) if is_exact or name.startswith(".") else (name, f".{name}"), scheme, port)
