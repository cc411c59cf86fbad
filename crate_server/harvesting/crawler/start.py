"""The first requests of a crawl: the site's rules, where the seed really is, and whether there is an endpoint."""

import logging
from dataclasses import dataclass, replace
from itertools import islice

from protego import Protego

from crate_server.crate import METADATA_PREFIX
from crate_server.errors import CrateServerError
from crate_server.harvesting.client import FetchError, Response
from crate_server.harvesting.crawler.addresses import Scope
from crate_server.harvesting.crawler.fetching import redirect_target
from crate_server.harvesting.crawler.limits import MAX_HOPS
from crate_server.harvesting.crawler.links import LinkFollower
from crate_server.harvesting.crawler.politeness import ROBOT_NAME, Outage, PoliteClient
from crate_server.harvesting.oai.endpoint import find_endpoint
from crate_server.webcontent.pages import HTML_TYPES, bare_type, detect_encoding
from crate_server.webcontent.urls import Address

ROBOTS = "/robots.txt"
MAX_ROBOTS_BYTES = 2**20
"""RFC 9309 asks that at least 500 KiB be read."""
_MAX_SITEMAPS = 1000
_NOTABLE_DELAY = 5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CrawlStart:
    """What the first requests found out. `front` is the page that the seed leads to."""

    scope: Scope
    front: Address
    has_robots: bool
    sitemaps: tuple[Address, ...]

    def queue_seeds(self, links: LinkFollower) -> None:
        links.offer(self.scope.seed, "link")
        links.offer(self.front, "link")
        if self.has_robots:
            links.offer(self.scope.root.at(ROBOTS), "link")
        for sitemap in self.sitemaps:
            links.offer(sitemap, "sitemap")
        for folder in ("/", self.scope.prefix):
            links.offer(self.scope.root.at(f"{folder}sitemap.xml"), "guess")


def start_crawl(client: PoliteClient, seed: Address) -> CrawlStart:
    """Follow the seed to a page that answers, and set the client to its origin's rules. Raises CrateServerError."""
    front = seed
    robots_address = None
    has_robots = False
    for _ in range(MAX_HOPS):
        if robots_address != front.at(ROBOTS):
            robots_address = front.at(ROBOTS)
            has_robots = _load_robots(client, robots_address)
        if (target := client.fetch(str(front), _redirect_or_ok, follow_redirects=False)) is None:
            named = map(front.at(ROBOTS).join, islice(client.robots.sitemaps, _MAX_SITEMAPS))
            return CrawlStart(_scope(seed, front), front, has_robots, tuple(filter(None, named)))
        if not client.origins.permits(str(target)):
            raise CrateServerError(f"{front} redirects to {target}, which was not contacted; crawl that address.")
        front = target
    raise FetchError(str(seed), f"it redirects more than {MAX_HOPS} times")


def check_front(client: PoliteClient, front: Address) -> None:
    """Tell an outage from the failure of one page. Raises Outage."""
    try:
        if target := client.fetch(str(front), _redirect_or_ok, follow_redirects=False):
            raise FetchError(str(front), f"it now redirects to {target}")
    except FetchError as error:
        raise Outage(f"The site went down during the crawl ({front}: {error.reason}); crawl again to resume.") from None


def crate_endpoint(client: PoliteClient, seed: Address) -> str | None:
    try:
        endpoint = find_endpoint(client, str(seed))
        formats = client.fetch(endpoint.request(verb="ListMetadataFormats"), lambda response: response.read(2**20))
    except CrateServerError:
        return None
    return endpoint.url if METADATA_PREFIX.encode() in formats else None


def _scope(seed: Address, front: Address) -> Scope:
    """`/` that leads to `/en/home` still means the whole site, but `/old/` that leads to `/new/` means the latter."""
    seed = front.at(seed.target)
    if front.path.startswith(seed.path + "/"):
        return Scope.around(seed.at(seed.path + "/"))
    if (named := Scope.around(seed)).follows(front):
        return named
    return replace(Scope.around(front if front.folder.path == "/" else front.folder), seed=front)


def _redirect_or_ok(response: Response) -> Address | None:
    if (target := redirect_target(response)) or response.status == 200:
        return target
    raise response.refusal()


def _load_robots(client: PoliteClient, address: Address) -> bool:
    """True if there is a robots.txt."""
    client.robots = Protego.parse("")
    text = _robots_text(client, address)
    client.robots = Protego.parse(text or "")
    asked = client.robots.crawl_delay(ROBOT_NAME) or 0
    if asked > max(client.limiter.delay, _NOTABLE_DELAY):
        log.warning("%s asks for %g seconds between requests, so the crawl will be slow.", address, asked)
    client.limiter.delay = max(client.limiter.delay, asked)
    return text is not None


def _robots_text(client: PoliteClient, address: Address) -> str | None:
    """As RFC 9309 has it, a file that is absent or refused allows everything, and one out of reach nothing."""
    for _ in range(MAX_HOPS):
        try:
            found = client.fetch(str(address), _read_robots, follow_redirects=False)
        except FetchError as error:
            raise FetchError(error.url, f"{error.reason}, and no crawl starts without its rules") from None
        if not isinstance(found, Address):
            return found
        if not client.origins.permits(str(found)):
            if found.path != ROBOTS:
                return None
            raise CrateServerError(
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
