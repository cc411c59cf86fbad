"""Showing and sending the bytes of a stored file."""

import posixpath
from collections.abc import Iterator
from typing import Literal
from urllib.parse import quote

from werkzeug.utils import send_file
from werkzeug.wrappers import Request, Response

from crate_server.hub import Package, Review, StoredFile, derivative_extension
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.pages import HTML_TYPES, bare_type, detect_encoding
from crate_server.webcontent.paths import display_path

Kind = Literal["page", "image", "text", "audio", "video", "pdf", "other"]
Holder = Package | Review
"""What has a file's bytes."""
_IMAGES = {f"image/{name}" for name in ("png", "jpeg", "gif", "webp", "avif", "bmp", "svg+xml", "x-icon")}
_IMAGES |= {"image/vnd.microsoft.icon", "image/x-ms-bmp"}
_TEXTS = {f"application/{name}" for name in ("json", "xml", "javascript", "x-javascript", "x-sh", "sql", "toml")}
_TYPE_CHARACTERS = frozenset("abcdefghijklmnopqrstuvwxyz0123456789+-._/")


def safe_type(file: StoredFile) -> str:
    """The bare type, if it is fit for a header."""
    name = bare_type(file.media_type)
    return name if name.count("/") == 1 and _TYPE_CHARACTERS.issuperset(name) else UNKNOWN_TYPE


def kind_of(file: StoredFile) -> Kind:
    """How a browser can show it."""
    name = safe_type(file)
    if name in HTML_TYPES:
        return "page"
    if name in _IMAGES:
        return "image"
    if is_text(file):
        return "text"
    if name.startswith(("audio/", "video/")):
        return "audio" if name.startswith("audio/") else "video"
    return "pdf" if name == "application/pdf" else "other"


def is_text(file: StoredFile) -> bool:
    name = safe_type(file)
    return name.startswith("text/") or name.endswith(("+xml", "+json")) or name in _TEXTS


def read_start(holder: Holder, file: StoredFile, limit: int) -> bytes:
    """The first `limit` bytes. If that is all of it, it is checked against its digest."""
    data = bytearray()
    for chunk in holder.read(file):
        data += chunk
        if len(data) > limit:
            break
    return bytes(data[:limit])


def read_text(holder: Holder, file: StoredFile, limit: int, errors: str = "replace") -> str:
    data = read_start(holder, file, limit)
    return data.decode(detect_encoding(data, file.media_type), errors)


def send_content(request: Request, holder: Holder, file: StoredFile) -> Response:
    """The bytes as they are stored. A damaged file never arrives whole; a part, for seeking, is not checked."""
    if request.range and request.range.range_for_length(file.size) != (0, file.size):
        return send_file(holder.locate(file.content.location), request.environ, safe_type(file), etag=file.sha256)
    chunks = holder.read(file)
    first = next(chunks, b"")
    second = next(chunks, b"")

    def one_behind() -> Iterator[bytes]:
        yield first
        held = second
        for chunk in chunks:
            yield held
            held = chunk
        yield held

    headers = {"Content-Length": str(file.size), "Accept-Ranges": "bytes"}
    if request.range:
        headers["Content-Range"] = f"bytes 0-{file.size - 1}/{file.size}"
    return Response(one_behind(), 206 if request.range else 200, headers, content_type=safe_type(file))


def view_pdf(request: Request, holder: Holder, file: StoredFile) -> Response:
    """For the browser's own viewer, which no sandbox admits."""
    response = send_content(request, holder, file)
    response.headers["Content-Disposition"] = disposition("inline", file)
    response.headers["Content-Security-Policy"] = "default-src 'none'; frame-ancestors 'self'"
    return response


def disposition(kind: Literal["inline", "attachment"], file: StoredFile) -> str:
    source = file.derived_from if file.is_derivative else None
    folder_or_name = (source or file).path.partition("?")[0].rpartition("/")[2] or "index.html"
    if source:
        folder_or_name = posixpath.splitext(folder_or_name)[0] + derivative_extension(file.path)
    return f"{kind}; filename*=UTF-8''{quote(display_path(folder_or_name), safe='')}"
