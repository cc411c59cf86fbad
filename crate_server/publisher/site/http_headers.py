"""The headers that a visitor gets with a file."""

from datetime import datetime
from wsgiref.handlers import format_date_time

from crate_server.crate.times import now
from crate_server.publisher.site.files import SiteFile
from crate_server.webcontent.media_types import read_name

STATUS_LINE = "HTTP/1.1 200 OK"


def last_modified(file: SiteFile) -> datetime:
    """HTTP forbids a time later than the response's own Date."""
    return min(file.modified, now())


def own_headers(file: SiteFile, media_type: str) -> tuple[tuple[str, str], ...]:
    """What the static server sends. No charset is guessed, since it would overrule the one that a page declares."""
    meaning = read_name(file.name)
    return (
        ("Content-Type", f"{media_type}; charset={meaning.charset}" if meaning.charset else media_type),
        ("Content-Length", str(file.size)),
        ("Last-Modified", format_date_time(last_modified(file).timestamp())),
        ("ETag", f'"{file.size:x}-{file.status.st_mtime_ns:x}-{file.status.st_ctime_ns:x}"'),
        *([("Content-Language", meaning.language)] if meaning.language else []),
    )


def visitor_headers(file: SiteFile, media_type: str) -> tuple[tuple[str, str], ...]:
    return file.origin_headers or own_headers(file, media_type)
