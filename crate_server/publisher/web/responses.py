"""Sending streams and files, and turning refusals into responses."""

import itertools
import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import IO

from isal import isal_zlib
from werkzeug.exceptions import HTTPException, MethodNotAllowed, PreconditionFailed, RequestedRangeNotSatisfiable
from werkzeug.wrappers import Request, Response

from crate_server.analysis import Busy
from crate_server.config.terminal import printable
from crate_server.publisher.site.files import SiteFile, Unavailable
from crate_server.publisher.site.http_headers import last_modified
from crate_server.publisher.web.context import ClientRequest

RETRY_SECONDS = 10
_WRITE_BYTES = 2**18
_WRITE_SECONDS = 0.5
_GZIP_CONTAINER = 31

log = logging.getLogger(__name__)


def handled(context: ClientRequest, respond: Callable[[ClientRequest], Response]) -> Response:
    """The response or the refusal, logged."""
    try:
        response = respond(context)
    except HTTPException as error:
        response = _plain(error.code or 400, error.description or error.name, error.get_headers())
    except (Unavailable, Busy) as error:
        log.warning("%s", printable(str(error)))
        delay = error.retry_after if isinstance(error, Busy) else RETRY_SECONDS
        response = _plain(503, str(error), [("Retry-After", str(delay))])
    if log.isEnabledFor(logging.INFO):
        target = f"{context.path}?{context.request.environ.get('QUERY_STRING', '')}".removesuffix("?")
        line = f"{context.client[:50]} {context.request.method} {target[:500]}"
        log.info("%s %d", printable(line), response.status_code)
    return response


def require_method(request: Request, *methods: str) -> None:
    if request.method not in methods:
        raise MethodNotAllowed(methods)


def streamed(request: Request, pieces: Generator[bytes, None, None], content_type: str) -> Response:
    """Asks for the first piece now, so that what it raises can still set the status."""
    batches = _batched(pieces)
    writes = itertools.chain([next(batches)], batches)
    response = Response(content_type=content_type, headers={"Vary": "Accept-Encoding"})
    response.automatically_set_content_length = False
    response.response = writes
    if request.accept_encodings["gzip"]:
        response.response = _gzipped(writes)
        response.content_encoding = "gzip"
    response.call_on_close(pieces.close)
    return response


def file_response(
    request: Request,
    file: SiteFile,
    headers: Sequence[tuple[str, str]],
    read: Callable[[IO[bytes], int, int], Iterable[bytes]],
) -> Response:
    """Answers conditional and range requests by the ETag in `headers`. Raises OSError if the file cannot be opened."""
    response = Response(headers=[*headers, ("Accept-Ranges", "bytes")])
    etag = response.headers["ETag"].strip('"')
    if not _is_as_expected(request, file, etag):
        raise PreconditionFailed
    if _is_cached(request, file, etag):
        response.status_code = 304
        return response
    part = _wanted_part(request, file, etag)
    start, stop = part or (0, file.size)
    if part:
        response.status_code = 206
        response.headers["Content-Range"] = f"bytes {start}-{stop - 1}/{file.size}"
    stream = file.open()
    response.call_on_close(stream.close)
    response.response = read(stream, start, stop)
    response.content_length = stop - start
    return response


def _is_as_expected(request: Request, file: SiteFile, etag: str) -> bool:
    if request.if_match:
        return request.if_match.contains(etag)
    return not request.if_unmodified_since or last_modified(file) <= request.if_unmodified_since


def _is_cached(request: Request, file: SiteFile, etag: str) -> bool:
    if request.if_none_match:
        return request.if_none_match.contains_weak(etag)
    return bool(request.if_modified_since and file.modified <= request.if_modified_since)


def _wanted_part(request: Request, file: SiteFile, etag: str) -> tuple[int, int] | None:
    """Only GET has ranges. A request for several gets the whole file, as HTTP allows."""
    wanted = request.range
    condition = request.headers.get("If-Range")
    if request.method != "GET" or not wanted or wanted.units != "bytes" or len(wanted.ranges) != 1 or not file.size:
        return None
    if condition and condition != f'"{etag}"' and request.if_range.date != file.modified:
        return None
    start, stop = wanted.ranges[0]
    if start >= file.size:
        raise RequestedRangeNotSatisfiable(file.size)
    return (max(file.size + start, 0) if start < 0 else start), min(stop or file.size, file.size)


def _plain(status: int, text: str, headers: Iterable[tuple[str, str]]) -> Response:
    return Response(f"{text}\n", status, list(headers), content_type="text/plain; charset=utf-8")


def _batched(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Few large writes, since each costs a system call, but no long silence for a proxy to give up on."""
    waiting: list[bytes] = []
    size = 0
    due = time.monotonic() + _WRITE_SECONDS
    for piece in pieces:
        waiting.append(piece)
        size += len(piece)
        if size >= _WRITE_BYTES or time.monotonic() > due:
            yield b"".join(waiting)
            waiting = []
            size = 0
            due = time.monotonic() + _WRITE_SECONDS
    if waiting:
        yield b"".join(waiting)


def _gzipped(writes: Iterable[bytes]) -> Iterator[bytes]:
    # zlib, even at its fastest, would take several times as long as making the response.
    compressor = isal_zlib.compressobj(1, wbits=_GZIP_CONTAINER)
    for data in writes:
        yield compressor.compress(data) + compressor.flush(isal_zlib.Z_SYNC_FLUSH)
    yield compressor.flush()
