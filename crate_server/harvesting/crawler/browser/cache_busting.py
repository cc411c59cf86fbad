"""The parts of a query that only defeat caches, and would make each crawl find new files."""

import re
import time
from contextlib import suppress
from urllib.parse import unquote

from crate_server.crate.times import parse_time
from crate_server.webcontent.urls import Address, parse_address

_FRACTION = re.compile(r"0\.\d{13,}")
_UNIX_TIME = re.compile(r"(\d{10})(?:\d{3})?(?:\.\d+)?")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z")
_SLACK = 5
"""In seconds. jQuery counts upwards from the clock."""


def plain_address(url: str, opened: float) -> Address | None:
    """Drop each parameter that is a random fraction, or a reading of the clock since the page was `opened`."""
    if (address := parse_address(url)) is None:
        return None
    now = time.time()

    def is_buster(parameter: str) -> bool:
        value = unquote(parameter.rpartition("=")[2])
        moment = _time_of(value)
        return bool(_FRACTION.fullmatch(value)) or (moment is not None and opened - _SLACK <= moment <= now + _SLACK)

    parameters = address.target.partition("?")[2].split("&")
    kept = [parameter for parameter in parameters if not is_buster(parameter)]
    return address if kept == parameters else address.at(f"{address.path}?{'&'.join(kept)}" if kept else address.path)


def _time_of(value: str) -> float | None:
    if seconds := _UNIX_TIME.fullmatch(value):
        return int(seconds[1])
    with suppress(ValueError):
        return parse_time(value).timestamp() if _ISO_TIME.fullmatch(value) else None
    return None
