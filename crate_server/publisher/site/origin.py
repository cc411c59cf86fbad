"""Asking the real web server, or the wrapped application, whether an anonymous visitor gets a file."""

import dataclasses
import http.client
import io
import itertools
import logging
import os
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit
from wsgiref.types import WSGIApplication

from crate_server.publisher.site.files import (
    CHANGING,
    INDEX_FILES,
    SiteFile,
    Unavailable,
    Unreadable,
    Verdict,
    Withheld,
    signature_of,
)
from crate_server.publisher.site.timed_response import TimedResponse
from crate_server.publisher.site.tree import SiteTree
from crate_server.webcontent.http import REDIRECT_STATUSES, USER_AGENT, is_ip_address, parse_http_date
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import canonical_path, path_of_name
from crate_server.webcontent.urls import NO_SITE, address_of_path

VERDICT_SECONDS = 60
TIMEOUT_SECONDS = 10
ORIGIN_TOKEN_HEADER = "Crate-Origin-Check"
CONNECTIONS = 8
_ASKED_AHEAD = 64
_MAX_VERDICTS = 20_000
_DOWN = {408, 429, 502, 503, 504}
_MAY_REFUSE_ONLY_HEAD = {403, 405, 501}
_UNRECORDED = {"set-cookie", "set-cookie2", "connection", "keep-alive", "transfer-encoding"}
# Only ever a value in the WSGI environment: a retired public address, so that no rule for local visitors applies.
_STRANGER = "192.88.99.1"

Headers = tuple[tuple[str, str], ...]
Head = Callable[[str], tuple[int, Headers]]
"""Makes a HEAD request for an escaped path below the site's root. Raises Unavailable."""
_Item = TypeVar("_Item")

log = logging.getLogger(__name__)


class Origin:
    """The server that has the last word on what is public. Its answers are cached for a minute."""

    def __init__(self, head: Head) -> None:
        self._head = head
        self._verdicts: OrderedDict[tuple[bytes, str], tuple[float, Headers | Withheld]] = OrderedDict()
        self._lock = threading.Lock()

    def confirm(self, file: SiteFile) -> Verdict:
        """The file with the origin's headers, if the origin would send a stranger this very file."""
        return _with_headers(file, self._cached(file) or self._ask_and_cache(file))

    def ask_again(self, files: Sequence[SiteFile]) -> list[Verdict]:
        """As `confirm`, but past the cache."""
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            answers = (pool.map if isinstance(self._head, ServerHead) else map)(self._ask_and_cache, files)
            return list(map(_with_headers, files, answers))

    def prefetching(self, items: Iterable[_Item], verdict_of: Callable[[_Item], Verdict]) -> Iterator[_Item]:
        """The items, with the server asked about several files at once, so that `confirm` need not wait for each."""
        items = iter(items)
        if not isinstance(self._head, ServerHead):
            # Calling an application takes no round trip, and it may not be safe in threads.
            yield from items
            return
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            while batch := list(itertools.islice(items, _ASKED_AHEAD)):
                files = [
                    file for file in map(verdict_of, batch) if isinstance(file, SiteFile) and not self._cached(file)
                ]
                list(pool.map(self._ask_and_cache, files))
                yield from batch

    def _cached(self, file: SiteFile) -> Headers | Withheld | None:
        with self._lock:
            cached = self._verdicts.get((file.name, file.signature))
        return cached[1] if cached and time.monotonic() - cached[0] < VERDICT_SECONDS else None

    def _ask_and_cache(self, file: SiteFile) -> Headers | Withheld | Unreadable:
        key = (file.name, file.signature)
        asked = time.monotonic()
        verdict = self._ask(file)
        if not isinstance(verdict, Unreadable):
            with self._lock:
                self._verdicts[key] = asked, verdict
                self._verdicts.move_to_end(key)
                if len(self._verdicts) > _MAX_VERDICTS:
                    self._verdicts.popitem(last=False)
        return verdict

    def _ask(self, file: SiteFile) -> Headers | Withheld | Unreadable:
        path = path_of_name(file.name)
        status, headers = self._head(path)
        if (
            status in REDIRECT_STATUSES
            and (clean := _clean_path(file.name, _values(headers).get("location", ""))) is not None
        ):
            status, headers = self._head(clean)
        if status in _DOWN:
            # The name may be private, so it goes to the log and not into the refusal.
            log.warning("The origin answers %d for /%s; if it always does, list that in `exclude`.", status, path)
            raise Unavailable(f"The origin answers {status}, so what is public cannot be told.")
        if status >= 500:
            return OriginFailed(f"the origin answers {status}")
        values = _values(headers)
        if status != 200:
            return OriginRefused(f"the origin answers {status}")
        if values.get("content-encoding", "identity").lower() != "identity":
            return OriginRefused("the origin sends it with a content coding")
        # Apache leaves out the length of an empty file.
        if values.get("content-length", "0") != str(file.size):
            return OriginRefused("the origin sends another length, or none") if _is_current(file) else CHANGING
        if file.is_source and _may_be_output(file, values):
            return OriginRefused("the origin may be running it")
        return tuple((sys.intern(name), value) for name, value in headers if name.lower() not in _UNRECORDED)


class OriginRefused(Withheld):
    """A file that the origin does not send, as it is, to an anonymous visitor."""


class OriginFailed(Unreadable):
    """The origin has an error of its own for this file."""


class ServerHead:
    """A client for HEAD over kept-alive connections, with no cookies, credentials, proxies or redirects."""

    def __init__(self, origin: str, base_url: str | None, origin_token: str) -> None:
        self._url = urlsplit(origin)
        # Some rules against robots refuse a request that names no language.
        accepted = {"Accept": "*/*", "Accept-Language": "*"}
        self._headers = {"User-Agent": USER_AGENT, **accepted, ORIGIN_TOKEN_HEADER: origin_token}
        host = self._url.hostname or ""
        if base_url and (is_ip_address(host) or host == "localhost"):
            # An address picks no virtual host, and another host's rules would say nothing about this site.
            self._headers["Host"] = urlsplit(base_url).netloc
        self._idle: list[http.client.HTTPConnection] = []

    def __call__(self, path: str) -> tuple[int, Headers]:
        """Hardening rules often refuse HEAD along with TRACE, so a refusal is checked with GET."""
        answer = self._ask("HEAD", path)
        return self._ask("GET", path) if answer[0] in _MAY_REFUSE_ONLY_HEAD else answer

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _ask(self, method: str, path: str) -> tuple[int, Headers]:
        # The origin may have closed an idle connection, which is no failure.
        with suppress(IndexError, OSError, http.client.HTTPException):
            return self._request(self._idle.pop(), method, path)
        kind = http.client.HTTPSConnection if self._url.scheme == "https" else http.client.HTTPConnection
        try:
            return self._request(kind(self._url.netloc, timeout=TIMEOUT_SECONDS), method, path)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise Unavailable(f"The origin does not answer ({cause}), so what is public cannot be told.") from None

    def _request(self, connection: http.client.HTTPConnection, method: str, path: str) -> tuple[int, Headers]:
        connection.response_class = TimedResponse
        try:
            connection.request(method, self._url.path + path, headers=self._headers)
            with connection.getresponse() as response:
                answer = response.status, tuple(response.getheaders())
        except BaseException:
            connection.close()
            raise
        if method == "HEAD":
            self._idle.append(connection)
        else:
            connection.close()  # The body is not wanted.
        return answer


def examine(name: bytes, tree: SiteTree, origin: Origin | None, *, allow_source: bool) -> Verdict:
    """By the rules and the origin. Without an origin no script is public."""
    verdict = tree.find(name, allow_source=allow_source and origin is not None)
    return origin.confirm(verdict) if origin and isinstance(verdict, SiteFile) else verdict


def application_head(app: WSGIApplication, base_url: str | None) -> Head:
    """HEAD by calling `app`. Nothing comes from a visitor's request, so no visitor can sway what others see."""
    url = urlsplit(base_url or "https://localhost/")
    fixed = {
        "REQUEST_METHOD": "HEAD",
        "SCRIPT_NAME": unquote(url.path.rstrip("/"), "latin-1"),
        "QUERY_STRING": "",
        "SERVER_NAME": url.hostname,
        "SERVER_PORT": str(url.port or (443 if url.scheme == "https" else 80)),
        "SERVER_PROTOCOL": "HTTP/1.1",
        "REMOTE_ADDR": _STRANGER,
        "HTTP_HOST": url.netloc,
        "HTTP_USER_AGENT": USER_AGENT,
        "HTTP_ACCEPT": "*/*",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": url.scheme,
        "wsgi.multithread": True,
        "wsgi.multiprocess": True,
        "wsgi.run_once": False,
    }

    def head(path: str) -> tuple[int, Headers]:
        answers: list[tuple[int, Headers]] = []

        def start_response(status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Callable[..., None]:
            answers.append((int(status[:3]), tuple(headers)))
            return lambda data: None

        request = {"PATH_INFO": "/" + unquote(path, "latin-1"), "wsgi.input": io.BytesIO(), "wsgi.errors": sys.stderr}
        try:
            body = app({**fixed, **request}, start_response)
            try:
                if not answers:
                    next(filter(None, body), None)
            finally:
                getattr(body, "close", lambda: None)()
            return answers[-1]
        except Exception as error:
            log.warning("The application failed on HEAD /%s: %r", path, error)
            return 500, ()

    return head


def _with_headers(file: SiteFile, answer: Headers | Withheld | Unreadable) -> Verdict:
    return dataclasses.replace(file, origin_headers=answer) if isinstance(answer, tuple) else answer


def _values(headers: Headers) -> dict[str, str]:
    return {name.lower(): value.strip() for name, value in headers}


def _clean_path(name: bytes, location: str) -> str | None:
    """The shorter path under which the origin may give out a page that it redirects: `a/` or `about`."""
    path = path_of_name(name)
    if (leaf := name.rpartition(b"/")[2]) in INDEX_FILES:
        return path[: -len(leaf)]
    here = address_of_path(path, NO_SITE)
    target = here and here.join(location)
    stem, _, extension = path.rpartition(".")
    if not target or "?" in target.target or extension.lower() not in ("html", "htm"):
        return None
    # The redirect only chooses between these two. No other address is ever asked.
    return next((clean for clean in (stem, f"{stem}/") if canonical_path(target.target).endswith(f"/{clean}")), None)


def _may_be_output(file: SiteFile, headers: dict[str, str]) -> bool:
    """What a script prints can have the length of its source by chance."""
    modified = parse_http_date(headers.get("last-modified"))
    is_page = bare_type(headers.get("content-type", "")) == "text/html"
    return is_page or "x-powered-by" in headers or modified not in (None, file.modified)


def _is_current(file: SiteFile) -> bool:
    try:
        return signature_of(os.lstat(file.real)) == file.signature
    except OSError:
        return False
