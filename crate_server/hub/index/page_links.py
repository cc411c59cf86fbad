"""The identities that a stored page refers to."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from crate_server.crate import Description
from crate_server.hub.model import PageLinks, StoredFile
from crate_server.webcontent.http import HEADERS_LABEL
from crate_server.webcontent.pages import HTML_TYPES, REFERRING_TYPES, WebPage, bare_type, read_page, refresh_target
from crate_server.webcontent.urls import (
    NO_SITE,
    Address,
    address_of_path,
    parse_address,
    path_of_address,
    remapped_addresses,
    resolve_page,
)

NO_PAGE = PageLinks()


def has_links(file: StoredFile) -> bool:
    return bare_type(file.media_type) in REFERRING_TYPES and not file.is_derivative


def read_page_links(
    file: StoredFile,
    content: Path,
    site_url: str | None,
    page: WebPage | None = None,
    descriptions: Iterable[Description] = (),
) -> PageLinks:
    """Among the file's `descriptions` may be its headers, of which Refresh is a link."""
    if not has_links(file):
        return NO_PAGE
    if page is None:
        with content.open("rb") as stream:
            page = read_page(stream, file.media_type)
    if page is None:
        return NO_PAGE
    headers = (description.data for description in descriptions if description.label == HEADERS_LABEL)
    is_html = bare_type(file.media_type) in HTML_TYPES
    if is_html and (target := next((refresh_target(data) for data in headers if isinstance(data, bytes)), None)):
        page = replace(page, links=[*page.links, target])
    root = str(parse_address(site_url or "") or NO_SITE)
    address = address_of_path(file.path, root)
    links, requisites = resolve_page(page, address) if address else ([], [])
    remapped = remapped_addresses(page, address) if address else []
    return PageLinks(page.title, *(_identities(addresses, root) for addresses in (links, requisites, remapped)))


def _identities(addresses: list[Address], root: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([path_of_address(address, root) for address in addresses]))
