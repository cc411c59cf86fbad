"""The identities that a stored page refers to."""

import re
from functools import lru_cache
from pathlib import Path
from urllib.parse import urljoin, urlsplit

from crate_server.hub.model import PageLinks, StoredFile
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, bare_type, read_page
from crate_server.webcontent.paths import escaped_query, path_of_url

NO_PAGE = PageLinks()
_PLAIN_PATH = re.compile(r"(?:[\w-][\w.-]*/)*(?:[\w-][\w.-]*)?", re.ASCII)
_NO_SITE = "http://package.invalid/"


def read_page_links(file: StoredFile, content: Path, site_url: str | None) -> PageLinks:
    kind = bare_type(file.media_type)
    if kind not in HTML_TYPES and kind != CSS_TYPE:
        return NO_PAGE
    with content.open("rb") as stream:
        page = read_page(stream, file.media_type)
    assert page is not None
    root = site_url or _NO_SITE
    own_url = f"{urlsplit(root).scheme}:{file.path}" if file.path.startswith("//") else root + file.path
    base = (page.base and _joined(own_url, page.base)) or own_url
    # Most references depend only on the folder, so pages share the answers.
    folder = base[: base.rfind("/") + 1] if _is_plain(base, root) else _joined(base, ".") or base

    def identities(references: list[str]) -> tuple[str, ...]:
        sent = [_as_sent(each, page.encoding) if "?" in each or "\\" in each else each for each in references]
        found = [_identity(base if each[0] == "?" else folder, each, root) for each in sent]
        return tuple(path for path in dict.fromkeys(found) if path is not None)

    return PageLinks(page.title, identities(page.links), identities(page.requisites))


def _as_sent(reference: str, encoding: str) -> str:
    location, mark, query = reference.partition("?")
    return location.replace("\\", "/") + mark + escaped_query(query, encoding)


@lru_cache(maxsize=2**14)
def _identity(base: str, reference: str, root: str) -> str | None:
    if ":" not in reference and _is_plain(base, root) and base.endswith("/"):
        if _is_plain(base + reference, root):
            return base[len(root) :] + reference
        if reference.startswith("../") and base != root and "//" not in reference:
            return _identity(base[: base.rfind("/", 0, -1) + 1], reference[3:] or ".", root)
    url = _joined(base, reference)
    return url and path_of_url(url, root)


def _is_plain(url: str, root: str) -> bool:
    """Whether it lies below the root and needs no normalising, as most do; that spares the slow general way."""
    return url.startswith(root) and _PLAIN_PATH.fullmatch(url, len(root)) is not None


def _joined(base: str, reference: str) -> str | None:
    try:
        return urljoin(base, reference)
    except ValueError:
        return None
