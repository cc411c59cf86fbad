"""What our HTTP clients and servers all need to know."""

import ipaddress
import re
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from crate_server import __version__

USER_AGENT = f"crate-server/{__version__}"
HEADERS_LABEL = "http-headers"
"""Of the description that holds the status line and headers with which a file was served."""
REDIRECT_STATUSES = (301, 302, 303, 307, 308)
_STATUS_LINE = re.compile(r"HTTP/[\d.]+ +([1-9]\d\d)\b", re.ASCII | re.IGNORECASE)


def parse_http_date(text: str | None) -> datetime | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text or "")
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None


def parse_status(text: str) -> int:
    """From a response's first line. 0 if it is none."""
    match = _STATUS_LINE.match(text)
    return int(match[1]) if match else 0


def is_ip_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return False


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback if is_ip_address(host) else host.lower() == "localhost"
