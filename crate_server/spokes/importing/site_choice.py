"""Whether an archive belongs in a package, and at which address the package's site then is."""

from typing import NamedTuple

from crate_server.errors import UsageError
from crate_server.spokes.captures.capture import SECOND, moment_of
from crate_server.spokes.captures.held import HeldCaptures, root_of_item
from crate_server.spokes.captures.hosts import CapturedHost, ranked_hosts
from crate_server.spokes.captures.table import CaptureSource, CaptureTable
from crate_server.spokes.captures.timeline import CRAWL_PAUSE
from crate_server.spokes.model import Item

_NEAR_A_LOGGED_ONE = f"""
SELECT 1 FROM captures AS new WHERE source = {CaptureSource.NEW} AND EXISTS (SELECT 1 FROM captures
    WHERE source = {CaptureSource.LOGGED} AND moment BETWEEN new.moment - ?1 AND new.moment + ?1)
"""


class SiteChoice(NamedTuple):
    """The site's address in the archive's own snapshots, and in the current one. None for a package that is no site."""

    archive: str | None
    current: str | None
    root: str
    """What the archive's addresses are taken relative to."""
    warnings: tuple[str, ...] = ()


def choose_site(item: Item, held: HeldCaptures, name: str, *, site_moved: bool) -> SiteChoice:
    table = item.captures
    assert table is not None
    current = held.package.current if held.package else None
    own = current.head.site_url if current else None
    stated = item.site_url
    if stated is None:
        return SiteChoice(own, own, root_of_item(item.label or name) if item.label or not own else own)
    hosts = list(ranked_hosts(table))
    if current and not own and not site_moved:
        raise _other_site(name, "an imported item", stated)
    if not (current and own):
        return SiteChoice(stated, stated, stated, _guess(hosts, stated))
    is_latest = table.value(f"SELECT max(moment) FROM captures WHERE source = {CaptureSource.NEW}") >= moment_of(
        current.captured
    )
    if site_moved:
        return SiteChoice(stated, stated if is_latest else own, stated, _guess(hosts, stated))
    if not hosts or not hosts[0].pages or hosts[0].serves(own):
        return SiteChoice(own, own, own)
    known = list(ranked_hosts(table, CaptureSource.LOGGED))
    if not held.baselines() and not any(host.pages for host in (*known, *hosts) if host.serves(own)):
        corrected = f"The package had no page of {own}, so its site is now taken to be {stated}."
        return SiteChoice(stated, stated, stated, (corrected,))
    if not _is_related(table, hosts, [own, *(host.url for host in known)]):
        raise _other_site(name, own, stated)
    advice = " If the site has moved there, import this again with --site-moved." if is_latest else ""
    elsewhere = f"Most of its pages are of {stated}, and are kept as another host's, since the site is {own}.{advice}"
    return SiteChoice(own, own, own, (elsewhere,))


def _guess(hosts: list[CapturedHost], site_url: str) -> tuple[str, ...]:
    is_guess = sum(host.pages > 0 for host in hosts) > 1 and hosts[0].url == site_url
    guess = f"It has pages of several hosts. The site is taken to be {site_url}, which has the most."
    return (guess,) if is_guess else ()


def _is_related(table: CaptureTable, hosts: list[CapturedHost], known: list[str]) -> bool:
    """Any two sites may use one CDN, so that alone relates nothing. `known` begins with the package's site."""
    if any(host.serves(known[0]) for host in hosts) or any(map(hosts[0].serves, known)):
        return True
    return table.value(_NEAR_A_LOGGED_ONE, CRAWL_PAUSE * SECOND) is not None


def _other_site(name: str, held: str, stated: str) -> UsageError:
    return UsageError(
        f"The package {name} holds {held}, and the archive has nothing of that, but pages of {stated}; "
        "name another with --package, or pass --site-moved if it is the same site."
    )
