"""What is kept of a response's headers: their description, the validators, and the media type."""

import re
from collections.abc import Iterable
from pathlib import Path

import httpx

from crate_server import __version__
from crate_server.crate import Description
from crate_server.crate.times import now
from crate_server.harvesting.client import Response
from crate_server.harvesting.crawler.frontier import Validators
from crate_server.webcontent.http import parse_http_date
from crate_server.webcontent.media_types import HEAD_BYTES, UNKNOWN_TYPE, read_name, type_of_content
from crate_server.webcontent.pages import HTML_TYPES, bare_type, detect_encoding

LABEL = "http-headers"
_COOKIES = (b"set-cookie", b"set-cookie2", b"cookie")
_MEDIA_TYPE = re.compile(r"[\w!#$&^.+-]{1,100}/[\w!#$&^.+-]{1,100}", re.ASCII)
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]{1,40})""", re.IGNORECASE | re.ASCII)


def describe_headers(response: Response) -> Description:
    """In the form that the publisher uses."""
    status = f"{response.http_version} {response.status} {response.reason}\n".encode()
    lines = (b"%b: %b\n" % (name, value) for name, value in response.headers.raw if name.lower() not in _COOKIES)
    return Description(LABEL, "GET %s", f"crate-server {__version__}", status + b"".join(lines), date=now())


def validators_of(headers: httpx.Headers) -> Validators:
    values = (headers.get("etag", ""), headers.get("last-modified", ""))
    etag, modified = (value if re.fullmatch("[ -~]{1,1000}", value) else None for value in values)
    # A file that was fetched within the second of its last change may change again and keep its date.
    changed = parse_http_date(modified)
    sent = parse_http_date(headers.get("date"))
    return Validators(etag, modified if changed and not (sent and sent <= changed) else None)


def stored_validators(descriptions: Iterable[Description]) -> Validators:
    stored = (description.data for description in descriptions if description.label == LABEL)
    data = next((data for data in stored if isinstance(data, bytes)), b"")
    fields = (line.partition(b":") for line in data.splitlines()[1:])
    return validators_of(httpx.Headers([(name, value.strip()) for name, _, value in fields]))


def conditions(validators: Validators) -> dict[str, str]:
    names = ("If-None-Match", "If-Modified-Since")
    return {name: value for name, value in zip(names, validators, strict=True) if value}


def media_type_of(content_type: str, name: bytes, content: bytes | Path) -> str:
    """As near to the publisher's as is safe, so that a later harvest finds the file unchanged.

    That is the bare type, by name or content if the server gives none. A charset stays only if the text needs it.
    """
    if isinstance(content, Path):
        with content.open("rb") as file:
            content = file.read(HEAD_BYTES + 1)
    head = content[:HEAD_BYTES]
    is_longer = len(content) > HEAD_BYTES
    kind = bare_type(content_type.partition(",")[0])
    if kind == UNKNOWN_TYPE or not _MEDIA_TYPE.fullmatch(kind):
        kind = read_name(name).media_type or type_of_content(head)
    charset = _CHARSET.search(content_type)
    if not (charset and (kind.startswith("text/") or kind in HTML_TYPES)):
        return kind
    told = detect_encoding(head, content_type)
    found = detect_encoding(head)
    is_needed = told != found and (is_longer or head.decode(told, "replace") != head.decode(found, "replace"))
    return f"{kind}; charset={charset[1].lower()}" if is_needed else kind
