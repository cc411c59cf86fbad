"""What passes between the browser's thread and the crawl's."""

from dataclasses import dataclass, field
from typing import NamedTuple

LEAVING = "Leaving"
"""The kind of request with which a page sends the browser on to another."""


class BrowserRequest(NamedTuple):
    """What a page asks for. `kind` is Chromium's resource type, and `origin` the value of the Origin header."""

    url: str
    method: str
    kind: str
    origin: str = ""


class BrowserAnswer(NamedTuple):
    """A response that the browser is given in place of the network's."""

    status: int
    headers: tuple[tuple[str, str], ...] = ()
    body: bytes = b""


@dataclass
class Rendering:
    """What opening a page brought, as far as it got. `fault` is a clause that says why it got no further."""

    links: list[str] = field(default_factory=list)
    sockets: list[str] = field(default_factory=list)
    screenshot: bytes | None = None
    fault: str | None = None
