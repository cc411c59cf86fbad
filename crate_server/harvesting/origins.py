"""Which addresses a run may contact, and which of them may see its token."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import SplitResult, urlsplit

from crate_server.errors import UsageError
from crate_server.webcontent.paths import DEFAULT_PORTS

TOKEN_VARIABLE = "CRATE_TOKEN"


def checked_url(text: str) -> str:
    """A web address as a user typed it, without its fragment. One with no scheme is taken as https."""
    text = text.strip()
    url = text if "://" in text else f"https://{text}"
    if re.match(r"[^/]*//[^/?#]*@", url):
        raise UsageError("An address cannot carry a user name or password; put a bearer token in the environment.")
    if _origin(url) is None:
        raise UsageError(f"{text!r} is not a web address; give one such as https://example.org/.")
    return urlsplit(url)._replace(fragment="").geturl()


class Origins:
    """What a run may contact: the origin of `url`, its https twin, and `allow_hosts` (HOST:PORT, or HOST for any).

    With `any_public` it may also try every other host, and the client must then check each one's address.
    """

    def __init__(self, url: str, allow_hosts: Iterable[str] = (), *, any_public: bool = False) -> None:
        named = _origin(checked_url(url))
        assert named is not None
        _, host, port = named
        self._named = {named, ("https", host, 443 if named == ("http", host, 80) else port)}
        self._allowed = set(map(_allowed_host, allow_hosts))
        self._any_public = any_public

    def is_named(self, url: str) -> bool:
        return _origin(url) in self._named

    def is_listed(self, url: str) -> bool:
        """Whether the user named it, as the site or as an allowed host."""
        origin = _origin(url)
        return origin is not None and (origin in self._named or bool(self._allowed & {(origin[1], None), origin[1:]}))

    def permits(self, url: str) -> bool:
        return self.refusal(url) is None

    def refusal(self, url: str) -> str | None:
        """Why `url` is not to be contacted, as a clause."""
        if (origin := _origin(url)) is None:
            return "it is not a plain http or https address"
        if self._any_public or self.is_listed(url):
            return None
        place = urlsplit(url).netloc
        return f"{origin[0]}://{place} is not the site that you named; pass --allow-host {place} to permit it"


def _origin(url: str) -> tuple[str, str, int] | None:
    try:
        return _parsed_origin(*urlsplit(url)[:2])
    except ValueError:
        return None


@lru_cache(maxsize=64)
def _parsed_origin(scheme: str, netloc: str) -> tuple[str, str, int] | None:
    parts = SplitResult(scheme, netloc, "", "", "")
    host = (parts.hostname or "").encode("idna").decode()
    if scheme in DEFAULT_PORTS and re.fullmatch(r"[\w.:-]+", host) and "@" not in netloc:
        return scheme, host, DEFAULT_PORTS[scheme] if parts.port is None else parts.port
    return None


def _allowed_host(text: str) -> tuple[str, int | None]:
    url = text.strip() if "://" in text else f"http://{text.strip()}"
    if (origin := _origin(url)) is None:
        raise UsageError(f"{text!r} is not a host; allow one such as cdn.example.org or cdn.example.org:8443.")
    return origin[1], urlsplit(url).port
