"""Telling files that became private from an origin that refuses everything for a while, as in maintenance."""

import time
from collections.abc import Sequence

from crate_server.publisher.site.catalog import Catalog
from crate_server.publisher.site.files import SiteFile, Unavailable, Withheld
from crate_server.publisher.site.origin import Origin, OriginRefused
from crate_server.publisher.site.policy import Restricted
from crate_server.publisher.site.tree import SiteTree

SAMPLE_SIZE = 15
FEWEST_PAGES = 3
CONFIRMATION_SECONDS = 24 * 3600


def lasting_refusals(
    refused: Sequence[SiteFile], origin: Origin, catalog: Catalog, tree: SiteTree, others_sent: int | None = None
) -> list[bytes]:
    """Those of these listed files that the origin still refuses. Raises Unavailable if that is most of the site.

    `others_sent` is how many other listed files the origin sends, if a scan has counted them. They may have been asked
    before the trouble began, so a sample of the site is asked again in any case.
    """
    check_sample(origin, catalog, tree)
    again = dict(zip((file.name for file in refused), origin.ask_again(refused), strict=True))
    lasting = {name: verdict for name, verdict in again.items() if isinstance(verdict, OriginRefused)}
    if others_sent is not None and not _is_confirmed(catalog):
        _raise_if_most(list(lasting.values()), others_sent + len(refused) - len(lasting), catalog)
    return list(lasting)


def check_sample(origin: Origin, catalog: Catalog, tree: SiteTree) -> None:
    """Raises Unavailable if the origin or its .htaccess refuses most of a sample of the listed files, or of the pages.

    Maintenance rules often spare images and style sheets, which outnumber the pages.
    """
    if _is_confirmed(catalog):
        return
    for type_prefix, fewest in (("", 1), ("text/html", FEWEST_PAGES)):
        found = [tree.find(name, allow_source=True) for name in catalog.sample(SAMPLE_SIZE, type_prefix)]
        verdicts = origin.ask_again([file for file in found if isinstance(file, SiteFile)])
        refusals = [verdict for verdict in (*verdicts, *found) if isinstance(verdict, OriginRefused | Restricted)]
        if len(refusals) >= fewest:
            _raise_if_most(refusals, sum(isinstance(verdict, SiteFile) for verdict in verdicts), catalog)


def _is_confirmed(catalog: Catalog) -> bool:
    return bool(time.time() - catalog.facts().get("origin_confirmed", 0) < CONFIRMATION_SECONDS)


def _raise_if_most(refusals: Sequence[Withheld], sent: int, catalog: Catalog) -> None:
    if len(refusals) > sent:
        catalog.update(facts={"origin_alarm": refusals[0].reason})
        raise Unavailable(alarm_message(refusals[0].reason))


def alarm_message(reason: str) -> str:
    return (
        f"Most listed files or pages became private at once ({reason}), as in maintenance, so none is marked deleted. "
        "If the change is meant, the webmaster can run `crate confirm`."
    )
