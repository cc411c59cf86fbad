"""What our HTTP clients and servers all need to know."""

import ipaddress
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from crate_server import __version__

USER_AGENT = f"crate-server/{__version__}"
HEADERS_LABEL = "http-headers"
"""Of the description that holds the status line and headers with which a file was served."""
REDIRECT_STATUSES = (301, 302, 303, 307, 308)


def parse_http_date(text: str | None) -> datetime | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text or "")
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None


def is_ip_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return False


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback if is_ip_address(host) else host.lower() == "localhost"
