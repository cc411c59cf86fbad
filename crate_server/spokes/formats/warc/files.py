"""A capture as a file that the hub can store."""

import re
from pathlib import Path

from crate_server.crate import Description
from crate_server.spokes.captures.capture import SECOND, time_of
from crate_server.spokes.captures.table import CaptureTable
from crate_server.spokes.model import IncomingFile
from crate_server.webcontent.http import HEADERS_LABEL, parse_http_date
from crate_server.webcontent.media_types import UNKNOWN_TYPE, media_type_of
from crate_server.webcontent.paths import name_segments

_LAST_MODIFIED = re.compile(r"^last-modified:(.{0,100})$", re.IGNORECASE | re.MULTILINE)


def incoming_file(table: CaptureTable, number: int, file: Path, headers: Description | None = None) -> IncomingFile:
    """`file` has the capture's payload. `headers` are for one that the table has none for."""
    capture = table.get(number)
    if text := table.headers(number):
        headers = Description(HEADERS_LABEL, "built in", "WARC record", text, date=time_of(capture.second * SECOND))
    modified = _LAST_MODIFIED.search(headers.text) if headers else None
    name = name_segments(capture.path or "")[-1]
    media_type = UNKNOWN_TYPE if capture.flaw else media_type_of(capture.content_type, name, file)
    crate = table.crate_file(number) if table.crate_file(number).exists() else None
    return IncomingFile(
        file,
        None if crate else media_type,
        parse_http_date(modified[1].strip()) if modified else None,
        capture.url or None,
        (headers,) if headers else (),
        crate,
        captured=capture.date,
        content_type=None if capture.content_type in ("", media_type) else capture.content_type,
    )
