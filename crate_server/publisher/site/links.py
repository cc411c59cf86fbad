"""The names that a published page, style sheet, sitemap or robots.txt leads to."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote_to_bytes

from crate_server.publisher.site.files import SiteFile
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import warn_once
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, detect_encoding, read_page
from crate_server.webcontent.paths import path_of_name
from crate_server.webcontent.sitemaps import SitemapError, looks_like_sitemap, read_sitemap
from crate_server.webcontent.urls import NO_SITE, Address, address_of_path, parse_address, path_of_address, resolve_page

_SITEMAP = re.compile(rb"sitemap[^/]*(?:/[^/]+)?\.(?:xml|txt)(?:\.gz)?\Z", re.I)
_SITEMAP_LINE = re.compile(r"^\s*sitemap\s*:\s*(\S+)", re.I | re.M)


def has_links(name: bytes, media_type: str) -> bool:
    return media_type in HTML_TYPES or media_type == CSS_TYPE or name == b"robots.txt" or bool(_SITEMAP.search(name))


def link_targets(file: SiteFile, media_type: str, settings: Settings) -> set[bytes]:
    """Paths below the site's root, decoded and without queries. Raises OSError."""
    root = settings.site_url or NO_SITE
    here = address_of_path(path_of_name(file.name), root)
    if not (here and has_links(file.name, media_type)):
        return set()
    with file.open() as stream:
        page = read_page(stream, media_type)
    if page:
        links, requisites = resolve_page(page, here)
        addresses = [*links, *requisites]
    else:
        # A sitemap's addresses are absolute and must be the site's own, so they count even if we do not know its host.
        addresses = [address if settings.base_url else here.at(address.target) for address in _mapped(file, here)]
    root = str(parse_address(root))
    paths = (path_of_address(address.at(address.path), root) for address in addresses)
    return {unquote_to_bytes(path) for path in paths if not path.startswith("//") and "%00" not in path}


def _mapped(file: SiteFile, here: Address) -> Iterator[Address]:
    urls: list[str] = []
    path = Path(os.fsdecode(file.real))
    if file.name == b"robots.txt":
        head = file.head()
        urls = _SITEMAP_LINE.findall(head.decode(detect_encoding(head), "replace"))
    elif looks_like_sitemap(path):
        try:
            urls.extend(entry.url for entry in read_sitemap(path))
        except SitemapError as error:
            warn_once(b"The rest of " + file.name, str(error))
    return filter(None, map(here.join, urls))
