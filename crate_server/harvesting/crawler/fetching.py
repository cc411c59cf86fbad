"""Fetching addresses in background threads, each body into memory or, if it is large, a file."""

import shutil
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import TypeVar

from crate_server.crate import BytesContent, Description
from crate_server.crate.spool import Spool, SpooledContent
from crate_server.harvesting.client import FetchError, Response, redirect_target
from crate_server.harvesting.crawler import headers
from crate_server.harvesting.crawler.addresses import Scope, sessionless
from crate_server.harvesting.crawler.frontier import FrontierEntry, Validators
from crate_server.harvesting.crawler.host_queues import HostQueues
from crate_server.harvesting.crawler.links import may_be_sitemap
from crate_server.harvesting.crawler.other_hosts import OtherHostsClient
from crate_server.harvesting.crawler.politeness import PoliteClient
from crate_server.storage.threads import DaemonPool
from crate_server.webcontent.http import parse_http_date
from crate_server.webcontent.media_types import media_type_of
from crate_server.webcontent.pages import HTML_TYPES, bare_type
from crate_server.webcontent.paths import name_segments
from crate_server.webcontent.session_ids import doubtful_ids, without_session_ids
from crate_server.webcontent.urls import Address

_CODINGS = ("gzip", "deflate", "br", "zstd", "compress")
_GZIP_NAMES = (".gz", ".tgz", ".svgz")
MAX_SELF_REDIRECTS = 3
_REMOVAL_ATTEMPTS = 3
_MAX_IN_MEMORY = 2**17

T = TypeVar("T")


@dataclass(frozen=True)
class FetchRequest:
    """An entry to fetch. The page `a/` is kept as `index`, such as `a/index.html`, if it is served there too."""

    entry: FrontierEntry
    validators: Validators
    max_size: int
    index: FrontierEntry | None = None


@dataclass(frozen=True)
class Download:
    """A fetched file. `content` is its bytes, or a file that holds them until they are stored or discarded."""

    entry: FrontierEntry
    url: str
    content: bytes | Path
    media_type: str
    size: int
    sha256: str
    headers: Description
    validators: Validators
    modified: datetime | None
    content_type: str

    def read(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content

    def discard(self) -> None:
        if isinstance(self.content, Path):
            self.content.unlink(missing_ok=True)


@dataclass(frozen=True)
class Redirect:
    """A response that points to another address."""

    status: int
    target: Address


class NoBody(Enum):
    """Why a response leaves nothing to store: a 304, a 404 or 410, or a body over the request's `max_size`."""

    NOT_MODIFIED = auto()
    GONE = auto()
    TOO_LARGE = auto()


class RedirectLoopError(FetchError):
    """An address redirects to itself, again and again."""


FetchResult = Download | Redirect | NoBody | FetchError


class Fetcher:
    """Runs requests in background threads, `concurrency` at a time for the site and for each other host."""

    def __init__(
        self, client: PoliteClient, others: OtherHostsClient, scope: Scope, spool_dir: Path, concurrency: int
    ) -> None:
        self._client = client
        self._others = others
        self._other_queues = HostQueues(concurrency)
        self._scope = scope
        self._folder = spool_dir / "downloads"
        self._folder.mkdir()
        self._pool = DaemonPool(concurrency)

    def close(self) -> None:
        """Threads that wait on a server are left behind, with no folder to write in."""
        self._client.limiter.stop()
        self._pool.close()
        self._other_queues.close()
        for _ in range(_REMOVAL_ATTEMPTS):
            shutil.rmtree(self._folder, ignore_errors=True)

    def submit(self, request: FetchRequest) -> Future[FetchResult]:
        if request.entry.is_elsewhere:
            host = self._scope.address_at(request.entry.target).host
            return self._other_queues.submit(host, lambda: self._fetch(request))
        return self.schedule(lambda: self._fetch(request))

    def schedule(self, requests: Callable[[], T]) -> Future[T]:
        """Make some requests once fewer than `concurrency` others are under way."""
        return self._pool.submit(requests)

    def _fetch(self, request: FetchRequest) -> FetchResult:
        try:
            result = self._follow_self_redirects(request)
        except FetchError as error:
            return error.with_traceback(None)
        if request.index and isinstance(result, Download) and bare_type(result.media_type) in HTML_TYPES:
            with suppress(FetchError):
                index_request = FetchRequest(request.index, Validators(), result.size)
                twin = self._get(self._scope.root.at(request.index.target), index_request)
                if isinstance(twin, Download):
                    result, spare = (twin, result) if twin.sha256 == result.sha256 else (result, twin)
                    spare.discard()
        return result

    def _follow_self_redirects(self, request: FetchRequest) -> FetchResult:
        """A redirect that changes only the scheme, the escapes or a session id leads to the same file."""
        address = self._scope.address_at(request.entry.target)
        kept = doubtful_ids(request.entry.target)
        for _ in range(MAX_SELF_REDIRECTS):
            result = self._get(address, request)
            if (
                not isinstance(result, Redirect)
                or self._scope.identity(sessionless(result.target, kept)) != request.entry.path
            ):
                return result
            address = result.target
        raise RedirectLoopError(str(address), "it redirects to itself")

    def _get(self, address: Address, request: FetchRequest) -> FetchResult:
        sent = headers.conditions(request.validators)
        if _is_gzip_file(request.entry):
            sent["Accept-Encoding"] = "identity"
        receive = partial(self._receive, request=request)
        if request.entry.is_elsewhere:
            result = self._others.get(address, receive, sent)
        else:
            result = self._client.fetch(str(address), receive, headers=sent, follow_redirects=False)
        return result or self._get(address, replace(request, validators=Validators()))

    def _receive(self, response: Response, request: FetchRequest) -> FetchResult | None:
        """None for a 304 that is not to be believed."""
        etag, modified = request.validators
        if response.status == 200:
            return self._download(response, request.entry, request.max_size)
        if response.status == 304 and (etag or modified):
            # Many servers answer 304 for any older date too, as of a file that was put back from a backup.
            return NoBody.NOT_MODIFIED if etag or response.headers.get("last-modified", modified) == modified else None
        if response.status in (404, 410):
            return NoBody.GONE
        if target := redirect_target(response):
            return Redirect(response.status, target)
        raise response.refusal()

    def _download(self, response: Response, entry: FrontierEntry, max_size: int) -> Download | NoBody:
        # Some servers call a .gz file's own compression a coding, and some put a charset or "none" in that header.
        coding = response.headers.get("content-encoding", "").lower()
        as_sent = not any(name in coding for name in _CODINGS) or (_is_gzip_file(entry) and "gzip" in coding)
        length = response.headers.get("content-length", "")
        if as_sent and length.isdecimal() and int(length) > max_size:
            return NoBody.TOO_LARGE
        spool = Spool(self._folder, max_in_memory=-1 if may_be_sitemap(entry) else _MAX_IN_MEMORY)
        try:
            self._client.limiter.check()
            spool.write(b"")
            for chunk in response.raw_chunks() if as_sent else response.chunks():
                self._client.limiter.check()
                if spool.size + len(chunk) > max_size:
                    spool.discard()
                    return NoBody.TOO_LARGE
                spool.write(chunk)
            body = spool.finish("")
        except BaseException:
            spool.discard()
            raise
        assert isinstance(body.content, BytesContent | SpooledContent) and body.sha256
        content = body.content.data if isinstance(body.content, BytesContent) else body.content.path
        name = name_segments(entry.path)[-1]
        stated = response.headers.get("content-type", "")
        media_type = media_type_of(stated, name, content)
        described = headers.describe_headers(response, self._client.cookies)
        validators = headers.validators_of(response.headers)
        modified = parse_http_date(response.headers.get("last-modified"))
        url = without_session_ids(response.url, doubtful_ids(entry.target))
        return Download(
            entry, url, content, media_type, spool.size, body.sha256, described, validators, modified, stated
        )


def _is_gzip_file(entry: FrontierEntry) -> bool:
    return entry.target.partition("?")[0].lower().endswith(_GZIP_NAMES)
