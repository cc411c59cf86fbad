"""The identities that a stored page refers to."""

from pathlib import Path

from crate_server.hub.model import PageLinks, StoredFile
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, WebPage, bare_type, read_page
from crate_server.webcontent.urls import NO_SITE, Address, address_of_path, parse_address, path_of_address, resolve_page

NO_PAGE = PageLinks()


def has_links(file: StoredFile) -> bool:
    return bare_type(file.media_type) in (*HTML_TYPES, CSS_TYPE) and not file.is_derivative


def read_page_links(file: StoredFile, content: Path, site_url: str | None, page: WebPage | None = None) -> PageLinks:
    if not has_links(file):
        return NO_PAGE
    if page is None:
        with content.open("rb") as stream:
            page = read_page(stream, file.media_type)
    assert page is not None
    root = str(parse_address(site_url or "") or NO_SITE)
    address = address_of_path(file.path, root)
    links, requisites = resolve_page(page, address) if address else ([], [])
    return PageLinks(page.title, _identities(links, root), _identities(requisites, root))


def _identities(addresses: list[Address], root: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([path_of_address(address, root) for address in addresses]))
