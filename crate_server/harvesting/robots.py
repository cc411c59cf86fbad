"""Fetching a robots.txt, and finding the group of rules in it that is ours (RFC 9309)."""

import re
from collections.abc import Callable, Iterator

from protego import Protego

from crate_server.errors import CrateServerError
from crate_server.harvesting.client import Response, redirect_target
from crate_server.webcontent.pages import HTML_TYPES, bare_type, detect_encoding
from crate_server.webcontent.urls import Address

ROBOT_NAME = "crate-server"
ROBOTS = "/robots.txt"
MAX_ROBOTS_BYTES = 2**20
"""RFC 9309 asks that at least 500 KiB be read."""
_MAX_REDIRECTS = 20
_AGENT_LINE = re.compile(r"\s*user[- ]?agent(?:\s*:|\s)\s*(\*(?![^\s#])|[\w-]*)", re.IGNORECASE)
_PRODUCT = re.compile(r"(?:^|(?<=[\s(;]))[\w-]+(?=/)|^[\w-]+")


class RobotsMovedError(CrateServerError):
    """A robots.txt redirects to that of a host which is not to be contacted."""


class RobotsRules:
    """The group that names a product of `user_agent`, else the one that names us, else the one for `*`."""

    def __init__(self, text: str = "", user_agent: str | None = None) -> None:
        lines = [(line, _AGENT_LINE.match(line)) for line in text.splitlines()]
        named = {agent[1].lower() for _, agent in lines if agent}
        # In "Mozilla/5.0 (compatible; LibraryBot/1.0)" the last product is the robot.
        products = [*reversed(_PRODUCT.findall((user_agent or "").lower())), ROBOT_NAME]
        ours = next((product for product in products if product in named), "*")
        # Protego would take a group for "crate" as ours, so it is shown only two names.
        renamed = (
            f"User-agent: {ROBOT_NAME if agent[1].lower() == ours else 'other'}" if agent else line
            for line, agent in lines
        )
        self._rules = Protego.parse("\n".join(renamed))

    def allows(self, url: str) -> bool:
        return self._rules.can_fetch(url, ROBOT_NAME)

    @property
    def delay(self) -> float:
        return self._rules.crawl_delay(ROBOT_NAME) or 0

    @property
    def sitemaps(self) -> Iterator[str]:
        return self._rules.sitemaps


def robots_text(
    fetch: Callable[..., Address | str | None], permits: Callable[[str], bool], site: Address
) -> str | None:
    """None for a file that is absent or refused, which allows everything. Raises FetchError for one out of reach.

    `fetch` is that of a Client. Redirects are followed as far as `permits` lets them.
    """
    address = site.at(ROBOTS)
    for _ in range(_MAX_REDIRECTS):
        found = fetch(str(address), _read_robots, follow_redirects=False)
        if not isinstance(found, Address):
            return found
        if not permits(str(found)):
            if found.path != ROBOTS:
                return None
            raise RobotsMovedError(
                f"{address} redirects to {found}, which was not contacted; crawl {found.at('/')} if the site is "
                f"there now, or pass --allow-host {found.host}."
            )
        address = found
    return None


def _read_robots(response: Response) -> Address | str | None:
    if response.status >= 500:
        raise response.refusal()
    if response.status != 200:
        return redirect_target(response)
    body = bytearray()
    for chunk in response.chunks():
        body += chunk
        if len(body) > MAX_ROBOTS_BYTES:
            del body[body.rfind(b"\n", 0, MAX_ROBOTS_BYTES) + 1 :]
            break
    text = body.decode(detect_encoding(bytes(body)), "replace")
    is_error_page = bare_type(response.headers.get("content-type", "")) in HTML_TYPES and "agent" not in text.lower()
    return None if is_error_page else text
