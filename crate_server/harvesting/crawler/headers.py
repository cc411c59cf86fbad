"""What is kept of a response's headers: their description and the validators."""

import re
from collections.abc import Iterable
from contextlib import suppress

import httpx

from crate_server import __version__
from crate_server.crate import Description
from crate_server.crate.times import now
from crate_server.errors import CrateServerError
from crate_server.harvesting.client import Response
from crate_server.harvesting.cookies import CookieJar
from crate_server.harvesting.crawler.frontier import Validators
from crate_server.harvesting.crawler.sessions import without_cookies
from crate_server.hub import StoredFile, Update
from crate_server.webcontent.http import HEADERS_LABEL, parse_http_date

_COOKIES = (b"set-cookie", b"set-cookie2", b"cookie")


def describe_headers(response: Response, cookies: CookieJar) -> Description:
    """In the form that the publisher uses."""
    status = f"{response.http_version} {response.status} {response.reason}\n".encode()
    lines = (b"%b: %b\n" % (name, value) for name, value in response.headers.raw if name.lower() not in _COOKIES)
    return Description(
        HEADERS_LABEL,
        "GET %s",
        f"crate-server {__version__}",
        status + without_cookies(b"".join(lines).decode("latin-1"), cookies).encode("latin-1"),
        date=now(),
    )


def is_fetched_requisite(update: Update, file: StoredFile) -> bool:
    """Whether a crawl brought it from outside the site, so that no list of records answers for it."""
    if not file.path.startswith("//") or update.package is None or file.capture == update.event:
        return False
    with suppress(CrateServerError, OSError):
        return any(map(_is_own, update.package.descriptions(file)))
    return True


def _is_own(description: Description) -> bool:
    return description.label == HEADERS_LABEL and (description.version or "").startswith("crate-server ")


def validators_of(headers: httpx.Headers) -> Validators:
    if "refresh" in headers:  # A 304 would not say where it leads.
        return Validators()
    values = (headers.get("etag", ""), headers.get("last-modified", ""))
    etag, modified = (value if re.fullmatch("[ -~]{1,1000}", value) else None for value in values)
    # A file that was fetched within the second of its last change may change again and keep its date.
    changed = parse_http_date(modified)
    sent = parse_http_date(headers.get("date"))
    return Validators(etag, modified if changed and not (sent and sent <= changed) else None)


def stored_validators(descriptions: Iterable[Description]) -> Validators:
    stored = (description.data for description in descriptions if description.label == HEADERS_LABEL)
    data = next((data for data in stored if isinstance(data, bytes)), b"")
    fields = (line.partition(b":") for line in data.splitlines()[1:])
    return validators_of(httpx.Headers([(name, value.strip()) for name, _, value in fields]))


def conditions(validators: Validators) -> dict[str, str]:
    names = ("If-None-Match", "If-Modified-Since")
    return {name: value for name, value in zip(names, validators, strict=True) if value}
