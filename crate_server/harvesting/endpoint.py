"""Finding a site's OAI-PMH endpoint, and what it says of itself."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from crate_server.crate import CrateError
from crate_server.crate.xml_stream import CutOffError
from crate_server.crate_files.oai_response import OaiResponse
from crate_server.errors import CrateServerError
from crate_server.harvesting.client import (
    CertificateError,
    Client,
    FetchError,
    ForeignOriginError,
    Response,
    TransientError,
    UnavailableError,
)
from crate_server.harvesting.origins import TOKEN_VARIABLE, checked_url
from crate_server.harvesting.robots import RobotsMovedError, RobotsRules, robots_text
from crate_server.webcontent.paths import path_of_url
from crate_server.webcontent.urls import parse_address

DEFAULT_MOUNT = "modoai"
_ARGUMENTS = ("verb", "identifier", "metadataPrefix", "from", "until", "set", "resumptionToken")
_MAX_IDENTIFY_CHUNKS = 10_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Endpoint:
    """An endpoint that answered at `url`. `stated_url` is what it calls itself, which differs behind some proxies."""

    url: str
    stated_url: str
    site_url: str
    catalog_id: str | None
    date: str | None
    has_seconds: bool
    keeps_deletions: bool

    def request(self, **arguments: str) -> str:
        return _with_arguments(self.url, arguments)

    def reachable(self, href: str) -> str:
        """A reference from one of its records, by the route on which we reach the endpoint."""
        stated = self.stated_url.rstrip("/") + "/"
        if href.startswith(stated) and "?" not in self.url:
            return f"{self.url.rstrip('/')}/{href.removeprefix(stated)}"
        try:
            return urljoin(self.url, href)
        except ValueError:
            raise FetchError(href, "its reference is not a URL") from None

    @property
    def contacted_site(self) -> str:
        """The site's address as far as we saw it ourselves, so that no server can pass as another."""
        inside = path_of_url(self.url, self.site_url)
        return _folder_above(self.url) if inside is None or inside.startswith("//") else self.site_url


class NoEndpointError(CrateServerError):
    """The site answers, but not in OAI-PMH."""


def find_endpoint(
    client: Client, url: str, *, rounds: int = 1, allows: Callable[[str], bool] = lambda url: True
) -> Endpoint:
    """Try `url` itself, then the default mount below it and at its host's root.

    Raises NoEndpointError, or FetchError if the site is out of reach. Further `rounds` get past a temporary error page.
    """
    url = checked_url(url)
    for number in range(rounds):
        time.sleep(client.retry_policy.first_wait if number else 0)
        refusals: list[FetchError] = []
        for candidate in dict.fromkeys(_candidates(url)):
            request = _with_arguments(candidate, {"verb": "Identify"})
            try:
                if allows(request):
                    return client.fetch(request, _identify, attempts=3)
                refusals.append(FetchError(request, "the site's robots.txt disallows it"))
            except (UnavailableError, CertificateError) as error:
                raise FetchError(candidate, error.reason, error.status) from None
            except FetchError as error:
                refusals.append(error)
        _raise_if_inconclusive(refusals)
    raise NoEndpointError(
        f"{url} is no OAI-PMH endpoint ({refusals[0].reason}), and the site has none at /{DEFAULT_MOUNT}; "
        "give the endpoint's address, or use `crate crawl`."
    )


def probe_endpoint(client: Client, url: str) -> Endpoint | None:
    """For choosing between a harvest and a crawl. Unlike a harvest that a person asked for, it obeys robots.txt."""
    rules = _robots_rules(client, url)
    try:
        return find_endpoint(client, url, allows=rules.allows)
    except NoEndpointError:
        if not all(
            rules.allows(_with_arguments(place, {"verb": "Identify"})) for place in _candidates(checked_url(url))
        ):
            log.warning("The robots.txt of %s limits the search for an endpoint; if it has one, harvest it.", url)
        return None
    except FetchError as error:
        # Many static hosts answer 403 for whatever they lack.
        if error.status != 403:
            raise
        return None


def _robots_rules(client: Client, url: str) -> RobotsRules:
    site = parse_address(checked_url(url))
    try:
        text = robots_text(client.fetch, client.origins.permits, site) if site else None
    except RobotsMovedError:  # So has the site, most likely, which the next request tells.
        text = None
    return RobotsRules(text or "", client.user_agent)


def _raise_if_inconclusive(refusals: list[FetchError]) -> None:
    """Some refusals leave open whether there is an endpoint behind them."""
    for error in refusals:
        where = error.url.removesuffix("verb=Identify").rstrip("?&")
        if error.status in (401, 403):
            cure = f"put a valid bearer token in {TOKEN_VARIABLE}" if error.status == 401 else "ask its webmaster"
            raise FetchError(where, f"{error.reason}; {cure}", error.status)
        if isinstance(error, ForeignOriginError | TransientError):
            raise FetchError(where, error.reason, error.status)


def _candidates(url: str) -> Iterator[str]:
    yield url
    parts = urlsplit(url)
    folder = parts.path.rstrip("/").removesuffix(f"/{DEFAULT_MOUNT}")
    if folder.lower().endswith((".html", ".htm")):
        folder = folder.rpartition("/")[0]
    for path in (folder, ""):
        yield f"{parts.scheme}://{parts.netloc}{path}/{DEFAULT_MOUNT}"


def _with_arguments(url: str, arguments: dict[str, str]) -> str:
    """Protocol arguments that were pasted along with the address are dropped; others are part of it."""
    parts = urlsplit(url)
    own = [pair for pair in parse_qsl(parts.query, keep_blank_values=True) if pair[0] not in _ARGUMENTS]
    return parts._replace(query=urlencode([*own, *arguments.items()]), fragment="").geturl()


def _identify(response: Response) -> Endpoint:
    if response.status != 200:
        raise response.refusal()
    answer = OaiResponse()
    try:
        # Identify has no records, so the folder is never written in unless a stray one comes.
        with tempfile.TemporaryDirectory() as spool_dir:
            stray = next(answer.records(islice(response.chunks(), _MAX_IDENTIFY_CHUNKS), Path(spool_dir)), None)
    except CrateError as error:
        kind = TransientError if answer.values and isinstance(error, CutOffError) else FetchError
        raise kind(response.url, str(error)) from None
    if stray or answer.verb != "Identify":
        raise FetchError(response.url, "it does not answer the verb Identify")
    url = _with_arguments(response.url, {})
    sources = (source for source in answer.values.get("dc:source", ()) if path_of_url(source, url) is not None)
    return Endpoint(
        url=url,
        stated_url=answer.value("baseURL") or url,
        site_url=next(sources, _folder_above(url)).rstrip("/") + "/",
        catalog_id=answer.value("dc:identifier"),
        date=answer.value("responseDate"),
        has_seconds="T" in (answer.value("granularity") or ""),
        keeps_deletions=answer.value("deletedRecord") == "persistent",
    )


def _folder_above(url: str) -> str:
    return urljoin(urlsplit(url)._replace(query="").geturl().rstrip("/"), "./")
