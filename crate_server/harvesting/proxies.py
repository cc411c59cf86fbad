"""The proxy that the environment names for a URL."""

from collections.abc import Mapping
from importlib.util import find_spec

import httpcore
import httpx

from crate_server.errors import UsageError
from crate_server.webcontent.http import is_ip_address


class Proxies:
    """A choice of proxy by scheme and host. `settings` has the form of `urllib.request.getproxies()`."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        exempt = [entry.strip() for entry in settings.get("no", "").split(",")]
        schemes = () if "*" in exempt else ("http", "https", "all")
        try:
            self._by_scheme = {scheme: _proxy(settings[scheme]) for scheme in schemes if settings.get(scheme)}
            self._exempt = [_pattern(entry) for entry in exempt if entry and self._by_scheme]
        except (ValueError, httpx.InvalidURL):
            raise UsageError("The proxy named in the environment cannot be used; give an http:// one.") from None

    def proxy_for(self, url: httpx.URL) -> httpcore.Proxy | None:
        if any(_matches(pattern, url) for pattern in self._exempt):
            return None
        return self._by_scheme.get(url.scheme) or self._by_scheme.get("all")


def _proxy(text: str) -> httpcore.Proxy:
    proxy = httpx.Proxy(text if "://" in text else f"http://{text}")
    if proxy.url.scheme.startswith("socks") and not find_spec("socksio"):
        raise ValueError("SOCKS needs the socksio package")
    return httpcore.Proxy(str(proxy.url), auth=proxy.raw_auth)


def _pattern(entry: str) -> httpx.URL:
    """An entry of NO_PROXY as a URL. A host that starts with a star stands for its subdomains too."""
    if "://" in entry:
        return httpx.URL(entry)
    if is_ip_address(entry.partition("/")[0]) or entry.lower() == "localhost":
        return httpx.URL(f"all://[{entry}]" if ":" in entry else f"all://{entry}")
    return httpx.URL(f"all://*{entry}")


def _matches(pattern: httpx.URL, url: httpx.URL) -> bool:
    if pattern.scheme not in ("all", url.scheme) or pattern.port not in (None, url.port):
        return False
    domain = pattern.host.removeprefix("*")
    is_below = domain != pattern.host and url.host.endswith("." + domain.removeprefix("."))
    return is_below or domain in ("", url.host)
