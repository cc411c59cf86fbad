"""Fetching addresses in background threads, each body into a file."""

import shutil
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from crate_server.crate import Description
from crate_server.crate.spool import Spool, SpooledContent
from crate_server.harvesting.client import FetchError, Response
from crate_server.harvesting.crawler import headers
from crate_server.harvesting.crawler.addresses import Scope
from crate_server.harvesting.crawler.frontier import FrontierEntry, Validators
from crate_server.harvesting.crawler.politeness import PoliteClient
from crate_server.storage.threads import in_background
from crate_server.webcontent.http import REDIRECT_STATUSES, parse_http_date
from crate_server.webcontent.pages import HTML_TYPES, bare_type
from crate_server.webcontent.paths import name_segments
from crate_server.webcontent.urls import Address, parse_address

_CODINGS = ("gzip", "deflate", "br", "zstd", "compress")
_GZIP_NAMES = (".gz", ".tgz", ".svgz")
_RESPELLINGS = 3
_SWEEPS = 3

T = TypeVar("T")


@dataclass(frozen=True)
class FetchRequest:
    """`index` is a name such as `a/index.html` under which the page `a/` is kept if the site serves it there too."""

    visit: FrontierEntry
    validators: Validators
    max_size: int
    index: FrontierEntry | None = None


@dataclass(frozen=True)
class Download:
    """The bytes lie in the file `spooled` until they are stored or discarded."""

    visit: FrontierEntry
    url: str
    spooled: Path
    media_type: str
    size: int
    sha256: str
    headers: Description
    validators: Validators
    modified: datetime | None

    def discard(self) -> None:
        self.spooled.unlink(missing_ok=True)


@dataclass(frozen=True)
class Redirect:
    status: int
    target: Address


class NotModified:
    """The answer 304."""


class Gone:
    """The answer 404 or 410."""


class TooLarge:
    """The body is longer than the order allows."""


FetchResult = Download | Redirect | NotModified | Gone | TooLarge | FetchError


class Fetcher:
    def __init__(self, client: PoliteClient, scope: Scope, spool_dir: Path, concurrency: int) -> None:
        self._client, self._scope, self._folder = client, scope, spool_dir / "downloads"
        self._slots = threading.Semaphore(concurrency)
        self._folder.mkdir()

    def close(self) -> None:
        """Threads that wait on a server are left behind, with no folder to write in."""
        self._client.pace.stop()
        for _ in range(_SWEEPS):
            shutil.rmtree(self._folder, ignore_errors=True)

    def submit(self, order: FetchRequest) -> Future[FetchResult]:
        return self.in_turn(lambda: self._answer(order))

    def in_turn(self, requests: Callable[[], T]) -> Future[T]:
        """Make some requests once fewer than `concurrency` others are under way."""
        return in_background(requests, self._slots)

    def _answer(self, order: FetchRequest) -> FetchResult:
        try:
            answer = self._follow_respellings(order)
        except FetchError as error:
            return error.with_traceback(None)
        if order.index and isinstance(answer, Download) and bare_type(answer.media_type) in HTML_TYPES:
            with suppress(FetchError):
                twin = self._get(
                    self._scope.root.at(order.index.target), FetchRequest(order.index, Validators(), answer.size)
                )
                if isinstance(twin, Download):
                    answer, spare = (twin, answer) if twin.sha256 == answer.sha256 else (answer, twin)
                    spare.discard()
        return answer

    def _follow_respellings(self, order: FetchRequest) -> FetchResult:
        """A redirect that changes only the scheme or the escapes leads to the same file."""
        address = self._scope.root.at(order.visit.target)
        for _ in range(_RESPELLINGS):
            answer = self._get(address, order)
            if not isinstance(answer, Redirect) or self._scope.identity(answer.target) != order.visit.path:
                return answer
            address = answer.target
        raise FetchError(str(address), "it redirects to itself")

    def _get(self, address: Address, order: FetchRequest) -> FetchResult:
        sent = headers.conditions(order.validators)
        if _is_gzip_file(order.visit):
            sent["Accept-Encoding"] = "identity"
        answer = self._client.fetch(
            str(address), lambda response: self._receive(response, order), headers=sent, follow_redirects=False
        )
        return answer or self._get(address, replace(order, validators=Validators()))

    def _receive(self, response: Response, order: FetchRequest) -> FetchResult | None:
        """None for a 304 that is not to be believed."""
        etag, modified = order.validators
        if response.status == 200:
            return self._download(response, order)
        if response.status == 304 and (etag or modified):
            list(response.raw_chunks())  # There are none, but only a response that was read keeps its connection.
            # Many servers answer 304 for any older date too, as of a file that was put back from a backup.
            return NotModified() if etag or response.headers.get("last-modified", modified) == modified else None
        if response.status in (404, 410):
            return Gone()
        if target := redirect_target(response):
            return Redirect(response.status, target)
        raise response.refusal()

    def _download(self, response: Response, order: FetchRequest) -> Download | TooLarge:
        # Some servers call a .gz file's own compression a coding, and some put a charset or "none" in that header.
        coding = response.headers.get("content-encoding", "").lower()
        as_sent = not any(name in coding for name in _CODINGS) or (_is_gzip_file(order.visit) and "gzip" in coding)
        length = response.headers.get("content-length", "")
        if as_sent and length.isdecimal() and int(length) > order.max_size:
            return TooLarge()
        spool = Spool(self._folder, max_in_memory=-1)
        try:
            self._client.pace.check()
            spool.write(b"")
            for chunk in response.raw_chunks() if as_sent else response.chunks():
                self._client.pace.check()
                if spool.size + len(chunk) > order.max_size:
                    spool.discard()
                    return TooLarge()
                spool.write(chunk)
            body = spool.finish("")
        except BaseException:
            spool.discard()
            raise
        assert isinstance(body.content, SpooledContent) and body.sha256
        name = name_segments(order.visit.path)[-1]
        return Download(
            order.visit,
            response.url,
            body.content.path,
            headers.media_type_of(response.headers.get("content-type", ""), name, body.content.path),
            spool.size,
            body.sha256,
            headers.describe_headers(response),
            headers.validators_of(response.headers),
            parse_http_date(response.headers.get("last-modified")),
        )


def redirect_target(response: Response) -> Address | None:
    location = next((value for name, value in response.headers.raw if name.lower() == b"location"), None)
    if response.status not in REDIRECT_STATUSES or location is None or not (address := parse_address(response.url)):
        return None
    return address.join(location.decode("utf-8", "surrogateescape"))


def _is_gzip_file(visit: FrontierEntry) -> bool:
    return visit.target.partition("?")[0].lower().endswith(_GZIP_NAMES)
