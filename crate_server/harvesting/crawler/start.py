"""The first requests of a crawl: the site's rules, where the seed really is, and whether there is an endpoint."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

from crate_server.crate import METADATA_PREFIX
from crate_server.errors import CrateServerError
from crate_server.harvesting.client import Client, FetchError, Response, RetryPolicy, redirect_target
from crate_server.harvesting.crawler.addresses import Scope, sessionless
from crate_server.harvesting.crawler.limits import MAX_HOPS
from crate_server.harvesting.crawler.links import LinkFollower
from crate_server.harvesting.crawler.politeness import Outage, PoliteClient, obey_delay
from crate_server.harvesting.crawler.sessions import without_cookies
from crate_server.harvesting.endpoint import find_endpoint, probe_endpoint
from crate_server.harvesting.robots import ROBOTS, RobotsMovedError, RobotsRules, robots_text
from crate_server.webcontent.urls import Address

_MAX_SITEMAPS = 1000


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
            front = front.at(without_cookies(front.target, client.cookies))
            return CrawlStart(_scope(seed, front), front, has_robots, tuple(filter(None, named)))
        if not client.origins.permits(str(target)):
            raise CrateServerError(f"{front} redirects to {target}, which was not contacted; crawl that address.")
        front = target
    raise FetchError(str(seed), f"it redirects more than {MAX_HOPS} times")


def check_front(client: PoliteClient, front: Address) -> None:
    """Tell an outage from the failure of one page. Raises Outage."""
    try:
        target = client.fetch(str(front), _redirect_or_ok, follow_redirects=False)
        if target and sessionless(target) != sessionless(front):
            raise FetchError(str(front), f"it now redirects to {sessionless(target)}")
    except FetchError as error:
        raise Outage(f"The site went down during the crawl ({front}: {error.reason}); crawl again to resume.") from None


def crate_endpoint(client: PoliteClient, seed: Address) -> str | None:
    try:
        endpoint = find_endpoint(client, str(seed))
        formats = client.fetch(endpoint.request(verb="ListMetadataFormats"), lambda response: response.read(2**20))
    except CrateServerError:
        return None
    return endpoint.url if METADATA_PREFIX.encode() in formats else None


def site_endpoint(url: str, *, allow_hosts: Iterable[str] = (), retry_policy: RetryPolicy | None = None) -> str | None:
    """The endpoint at `url`, or that of its site, if robots.txt lets us find it. Raises CrateServerError."""
    with Client(url, allow_hosts=allow_hosts, retry_policy=retry_policy) as client:
        endpoint = probe_endpoint(client, url)
    return endpoint.url if endpoint else None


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


def _load_robots(client: PoliteClient, site: Address) -> bool:
    """True if there is a robots.txt. One that is to be ignored is still read for its sitemaps."""
    client.robots = RobotsRules()
    try:
        text = robots_text(client.fetch, client.origins.permits, site)
    except (FetchError, RobotsMovedError) as error:
        if client.ignores_robots:
            return False
        if isinstance(error, FetchError):
            raise FetchError(error.url, f"{error.reason}, and no crawl starts without its rules") from None
        raise
    client.robots = RobotsRules(text or "", client.user_agent)
    if not client.ignores_robots:
        obey_delay(client.limiter, client.robots, site)
    return text is not None
