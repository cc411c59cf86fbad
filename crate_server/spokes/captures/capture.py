"""One answer of a server at one time."""

import hashlib
import re
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from crate_server.crate.times import format_time, parse_time
from crate_server.webcontent.http import REDIRECT_STATUSES
from crate_server.webcontent.paths import UNFILED

EMPTY_SHA256 = hashlib.sha256().hexdigest()
SECOND = 10**6
MAX_URL = 2**14
"""A longer address is cut to this, and its payload is unfiled."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FILE_STATUSES = (200, 203, 206, 304)
_GONE_STATUSES = (404, 410)
Flaw = Literal["partial", "range", "coded"]


class WebCapture(NamedTuple):
    """A capture. `moment` is in microseconds since 1970; `status` is 0 where there was no HTTP.

    `kind` is the WARC record's type, but a revisit whose original is known counts as a response.
    """

    url: str
    moment: int
    status: int = 200
    kind: str = "response"
    method: str = "GET"
    sha256: str | None = None
    """Of the payload as it is kept: decoded, unless it has a flaw."""
    flaw: Flaw | None = None
    content_type: str = ""
    location: str | None = None
    path: str | None = None
    """The address as an identity in the package."""
    location_path: str | None = None
    kept_as: str | None = None
    """The payload's identity below UNFILED."""
    digest: str | None = None
    """The payload digest by which a revisit names it, or its original."""
    record_id: str | None = None
    crawl_id: str | None = None
    """The warcinfo record that it belongs to."""
    original_id: str | None = None
    original_url: str | None = None
    original_moment: int | None = None

    @property
    def second(self) -> int:
        return self.moment // SECOND

    @property
    def date(self) -> str:
        """To the second, as a package has it."""
        return date_of(self.second)

    @property
    def is_page_request(self) -> bool:
        """Whether it tells what a visitor of the address would get."""
        return self.path is not None and self.method == "GET" and self.kind in ("response", "resource", "revisit")

    @property
    def is_file(self) -> bool:
        return self.is_page_request and self.status in _FILE_STATUSES and self.sha256 is not None and not self.flaw

    @property
    def is_redirect(self) -> bool:
        """One that only changes the scheme is none, as it leads to the same identity."""
        is_move = self.status in REDIRECT_STATUSES and self.location_path not in (None, self.path)
        return self.is_page_request and is_move

    @property
    def is_gone(self) -> bool:
        return self.is_page_request and self.status in _GONE_STATUSES


def unfiled_path(capture: WebCapture) -> str:
    """The digest in the name keeps a later import from replacing it."""
    assert capture.sha256 is not None
    return f"{UNFILED}{re.sub(r'[^A-Za-z0-9.-]+', '_', capture.url)[:100]}-{capture.sha256[:16]}"


def moment_of(time: datetime | str) -> int:
    """Raises ValueError for text that is no ISO 8601 time."""
    return ((parse_time(time) if isinstance(time, str) else time) - _EPOCH) // timedelta(microseconds=1)


def second_of(date: str) -> int:
    return moment_of(date) // SECOND


def time_of(moment: int) -> datetime:
    return _EPOCH + timedelta(microseconds=moment)


def date_of(second: int) -> str:
    return format_time(time_of(second * SECOND))


def exact_date(moment: int) -> str:
    """With the fraction of a second, if it has one."""
    precision = "milliseconds" if moment % SECOND and not moment % 1000 else "auto"
    return time_of(moment).isoformat(timespec=precision).replace("+00:00", "Z")
