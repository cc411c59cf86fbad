"""From the addresses that people send to the names of files."""

import re
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes, urlsplit

from crate_server.publisher.site.files import INDEX_FILES
from crate_server.webcontent.paths import authority

_URL = re.compile(r"(https?://[^/?#]+)/?(.*)", re.I | re.S)


def names_for_url(url: str, base_url: str) -> list[bytes]:
    """The names that an absolute URL may mean, the likeliest first. The scheme does not count."""
    match = _URL.fullmatch(url)
    try:
        if not match or authority(match[1]) != authority(base_url):
            return []
    except ValueError:
        return []
    prefix = unquote_to_bytes(urlsplit(base_url).path)[1:]
    paths = (path[len(prefix) :] for path in _readings(match[2]) if (path + b"/").startswith(prefix))
    return list(dict.fromkeys(name for path in paths for name in with_index_files(path)))


def names_for_reference(reference: str, folder: bytes, base_url: str) -> list[bytes]:
    """The same for a URL, a path from the site's root, or a path from `folder`."""
    if _URL.fullmatch(reference):
        return names_for_url(reference, base_url)
    paths = (path[1:] if path.startswith(b"/") else folder + path for path in _readings(reference))
    return list(dict.fromkeys(name for path in paths for name in with_index_files(path)))


def with_index_files(path: bytes) -> list[bytes]:
    if path.endswith(b"/") or not path:
        return [path + index for index in INDEX_FILES]
    return [path, *with_index_files(path + b"/")]


def _readings(path: str) -> Iterator[bytes]:
    """A URL that was put into a query without being escaped again arrives decoded, and with spaces for plus signs."""
    raw = path.encode("utf-8", "surrogateescape")
    yield unquote_to_bytes(raw)
    yield raw
    yield raw.replace(b" ", b"+")
