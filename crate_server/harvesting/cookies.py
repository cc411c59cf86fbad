"""The cookies of one run (RFC 6265). They live in memory, and no message quotes one."""

import re
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import urlsplit

from crate_server.config.user_files import decode_text, read_text
from crate_server.errors import UsageError
from crate_server.webcontent.http import is_ip_address, is_loopback, parse_http_date
from crate_server.webcontent.paths import authority
from crate_server.webcontent.urls import parse_address

MAX_COOKIE_BYTES = 8192
MAX_COOKIES_PER_HOST = 180
_CONTROL = re.compile(rb"[\x00-\x1f\x7f;]")
_HTTP_ONLY = "#httponly_"
_LINE = re.compile(
    r"(?P<domain>\S+?)\s++(?P<subdomains>true|false)\s++(?P<path>/[^\t]*?)\s++(?P<secure>true|false)"
    r"(?:\s++(?P<expires>-?\d{1,20}(?:\.\d+)?)(?: *\t| +)|\t\t)(?P<pair>.+)",
    re.IGNORECASE | re.ASCII,
)
"""Pasted text may have spaces for its tabs. Python writes no expiry for a session's cookie."""


@dataclass(frozen=True)
class Cookie:
    """A cookie. `expires` is a Unix time, or None for one that lasts as long as the session."""

    name: bytes
    value: bytes = field(repr=False)
    domain: str
    subdomains: bool
    path: str
    secure: bool
    expires: float | None

    @property
    def has_expired(self) -> bool:
        return self.expires is not None and self.expires <= time.time()

    def is_for_host(self, host: str) -> bool:
        return host == self.domain or (self.subdomains and host.endswith(f".{self.domain}") and not is_ip_address(host))

    def is_for(self, url: str) -> bool:
        """As in browsers, this machine is as safe as https."""
        parts = urlsplit(url)
        host = parts.hostname or ""
        path = parts.path or "/"
        is_below = path == self.path or path.startswith(self.path.removesuffix("/") + "/")
        return is_below and self.is_for_host(host) and (not self.secure or parts.scheme == "https" or is_loopback(host))


_Cookies = dict[tuple[bytes, str, str], Cookie]


class CookieJar:
    """Cookies kept apart by host and port, so that none that one server sets reaches another. Threads may share it.

    `given` are those of a cookies.txt. `added` counts the cookies that servers set and the jar lacked. With
    `like_browser`, for a client that contacts only named hosts, ports share their cookies and `Domain=` counts.
    """

    def __init__(self, given: Iterable[Cookie] = (), *, like_browser: bool = False) -> None:
        self._like_browser = like_browser
        self.given = tuple(cookie for cookie in given if not cookie.has_expired)
        self.added = 0
        self.has_lost_given = False
        """Whether a server has deleted one of the given cookies."""
        self._hosts: dict[str, _Cookies] = {}
        self._lock = threading.Lock()

    def header(self, url: str, *, with_given: bool) -> bytes:
        """The Cookie header for a request, or nothing. `with_given` is for the hosts that the user named."""
        if not self._hosts and not self.given:
            return b""
        with self._lock:
            held = self._held(url, with_given).values()
            cookies = [cookie for cookie in held if not cookie.has_expired and cookie.is_for(url)]
        cookies.sort(key=lambda cookie: -len(cookie.path))
        return b"; ".join(b"%b=%b" % (cookie.name, cookie.value) if cookie.name else cookie.value for cookie in cookies)

    def receive(self, url: str, headers: Iterable[tuple[bytes, bytes]]) -> None:
        """Take the cookies from the response to a request for which `header` was asked."""
        for name, value in headers:
            if name.lower() == b"set-cookie" and (cookie := _parse_set_cookie(value, url, self._like_browser)):
                with self._lock:
                    self._put(self._held(url, with_given=False), cookie)

    def has_value(self, value: str) -> bool:
        with self._lock:
            held = (cookie for cookies in (self.given, *map(dict.values, self._hosts.values())) for cookie in cookies)
            return any(cookie.value == value.encode() for cookie in held)

    def _put(self, held: _Cookies, cookie: Cookie) -> None:
        old = held.pop(self._key(cookie), None)
        if not cookie.has_expired:
            self.added += old is None
            held[self._key(cookie)] = cookie
            if len(held) > MAX_COOKIES_PER_HOST:
                del held[next(iter(held))]
        elif old in self.given:
            self.has_lost_given = True

    def _key(self, cookie: Cookie) -> tuple[bytes, str, str]:
        return cookie.name, cookie.path, cookie.domain if self._like_browser else ""

    def _held(self, url: str, with_given: bool) -> _Cookies:
        host = "" if self._like_browser else authority(url)
        if host not in self._hosts:
            name = urlsplit(url).hostname or ""
            given = (cookie for cookie in self.given if with_given and cookie.is_for_host(name))
            self._hosts[host] = {self._key(cookie): cookie for cookie in given}
        return self._hosts[host]


def source_name(source: Path | bytes) -> str:
    return str(source) if isinstance(source, Path) else "the text of the cookies"


def read_cookies(source: Path | bytes) -> list[Cookie]:
    """Read a cookies.txt in the Netscape format, or its content. Raises UsageError."""
    name = source_name(source)
    text = read_text(source) if isinstance(source, Path) else decode_text(source, name)
    if text.lstrip().startswith(("[", "{")):
        raise UsageError(f"There is JSON in {name}; export the cookies in the Netscape format, as cookies.txt.")
    cookies = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        line = line[len(_HTTP_ONLY) :] if line.lower().startswith(_HTTP_ONLY) else line
        if line and not line.startswith("#"):
            if (cookie := _parse_line(line)) is None:
                fields = "domain, TRUE or FALSE, path, TRUE or FALSE, expiry, name and value, separated by tabs"
                raise UsageError(f"Line {number} of {name} is no cookie in the Netscape format: {fields}.")
            cookies.append(cookie)
    return cookies


def _parse_line(line: str) -> Cookie | None:
    if len(line) > MAX_COOKIE_BYTES or not (fields := _LINE.fullmatch(line)):
        return None
    name, _, value = (part.strip().encode() for part in fields["pair"].partition("\t" if "\t" in line else " "))
    if _CONTROL.search(name + value):
        return None
    domain = _host_name(fields["domain"])
    subdomains = fields["subdomains"].lower() == "true"
    expires = float(fields["expires"] or 0)
    is_secure = fields["secure"].lower() == "true"
    return Cookie(name, value, domain, subdomains, fields["path"], is_secure, expires if expires > 0 else None)


def _host_name(domain: str) -> str:
    address = parse_address(f"http://{domain.lstrip('.')}/")
    return (urlsplit(str(address)).hostname if address else None) or domain.lower()


def _parse_set_cookie(header: bytes, url: str, heeds_domain: bool) -> Cookie | None:
    pair, *rest = header.split(b";")
    name, equals, value = (part.strip() for part in pair.partition(b"="))
    if not equals:
        name, value = b"", name
    if not (name or value) or len(pair) > MAX_COOKIE_BYTES or _CONTROL.search(name + value):
        return None
    fields = (part.decode("latin-1").partition("=") for part in rest)
    attributes = {key.strip().lower(): text.strip() for key, _, text in fields}
    parts = urlsplit(url)
    path = attributes.get("path", "")
    if not path.startswith("/"):
        path = parts.path.rpartition("/")[0] or "/"
    expires = None
    if re.fullmatch(r"-?[0-9]{1,20}", max_age := attributes.get("max-age", "")):
        expires = time.time() + int(max_age)
    elif date := parse_http_date(attributes.get("expires")):
        expires = date.timestamp()
    cookie = Cookie(name, value, parts.hostname or "", False, path, "secure" in attributes, expires)
    wider = replace(cookie, domain=attributes.get("domain", "").lower().lstrip("."), subdomains=True)
    return wider if heeds_domain and "." in wider.domain and wider.is_for_host(cookie.domain) else cookie
