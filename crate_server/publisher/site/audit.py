"""Looking over a whole site without the catalog, for `crate check` and `crate warm`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from crate_server.publisher.site.addresses import names_for_url
from crate_server.publisher.site.files import SiteFile, Unreadable, Verdict, Withheld, refusal_for
from crate_server.publisher.site.origin import Origin, ServerHead
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import INDEX_FILES, Listing, SiteTree
from crate_server.webcontent.pages import read_page
from crate_server.webcontent.paths import path_of_name
from crate_server.webcontent.urls import NO_SITE, address_of_path, resolve_page

# Visitors and their software ask for these without being led there.
_WELL_KNOWN = {*INDEX_FILES, b"robots.txt", b"favicon.ico", b"sitemap.xml"}


@dataclass
class Audit:
    """What is published and what is not, by site path. A closed folder stands for its files, and ends in a slash."""

    published: dict[str, tuple[str, int]] = field(default_factory=dict)
    withheld: dict[str, str] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    unlinked: list[str] = field(default_factory=list)


def verdicts(settings: Settings) -> Iterator[tuple[bytes, Verdict]]:
    """Every file and closed folder, by the rules alone."""
    tree = SiteTree(settings)
    for found in tree.walk():
        if isinstance(found, Listing):
            yield from ((found.folder.name + leaf, tree.file(found.folder, leaf)) for leaf in found.leaves)
        else:
            yield found.name, found.refusal


def audit_site(settings: Settings) -> Audit:
    """Raises Unavailable if the origin is down."""
    server = ServerHead(settings.origin, settings.base_url, "") if isinstance(settings.origin, str) else None
    origin = server and Origin(server)
    base = settings.base_url or NO_SITE
    audit = Audit()
    linked = {path_of_name(name) for name in _WELL_KNOWN}
    found = verdicts(settings)
    try:
        for name, verdict in origin.prefetching(found, lambda pair: pair[1]) if origin else found:
            path = path_of_name(name)
            if origin and isinstance(verdict, SiteFile):
                verdict = origin.confirm(verdict)
            if isinstance(verdict, SiteFile):
                try:
                    media_type = verdict.media_type()
                    linked |= _targets(verdict, media_type, base) - {path}
                    audit.published[path] = media_type, verdict.size
                except OSError as error:
                    verdict = refusal_for(error)
            if isinstance(verdict, Withheld | Unreadable):
                (audit.withheld if isinstance(verdict, Withheld) else audit.unreadable)[path] = verdict.reason
    finally:
        if server:
            server.close()
    audit.unlinked = [path for path in audit.published if path not in linked and not path.startswith(".well-known/")]
    return audit


def _targets(file: SiteFile, media_type: str, base: str) -> set[str]:
    with file.open() as stream:
        page = read_page(stream, media_type)
    address = address_of_path(path_of_name(file.name), base)
    if not (page and address):
        return set()
    links, requisites = resolve_page(page, address)
    urls = (str(target.at(target.path)) for target in (*links, *requisites))
    return {path_of_name(name) for url in urls for name in names_for_url(url, base)}
