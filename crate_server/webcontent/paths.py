"""A file's identity: its path below the site's root, percent-encoded from the name's bytes, with its query.

`a/b.html` is a file, `a/` a folder's page, the empty string the front page, `//host/x` a file of another host.
"""

import os
import re
from collections.abc import Iterator
from functools import lru_cache
from urllib.parse import quote, unquote, unquote_to_bytes, urlsplit

from ada_url import normalize_url

from crate_server.config.terminal import printable
from crate_server.webcontent.session_ids import path_without_session_ids

INDEX_NAMES = ("index.html", "index.htm")
UNFILED = "//unfiled.invalid/"
"""Where a package keeps the payloads that are no file of the site."""
_PLAIN = re.compile(r"[A-Za-z0-9._~/-]*")
_ESCAPE = re.compile(r"%[0-9a-fA-F]{2}")
_QUERY_SAFE = "%!$&'()*+,/:;=?@[]"
DEFAULT_PORTS = {"http": 80, "https": 443}


def path_of_name(name: str | bytes | os.PathLike[str]) -> str:
    """The identity of a file, from its name relative to the root."""
    return quote(os.fsencode(name))


def canonical_path(path: str) -> str:
    """One spelling for the many ways to escape a path."""
    if _PLAIN.fullmatch(path):
        return path
    path, mark, query = path.partition("?")
    segments = (quote(_unescaped(segment), safe="") for segment in path.split("/"))
    query = _ESCAPE.sub(lambda escape: escape[0].upper(), quote(query, safe=_QUERY_SAFE, errors="surrogateescape"))
    return "/".join(segments) + mark + query


def name_segments(path: str) -> list[bytes]:
    """The decoded folders and name of an identity, without its query."""
    return [_unescaped(segment) for segment in path.partition("?")[0].split("/")]


def host_of(path: str) -> str:
    """Of an identity outside the site, with any port. Empty for one of the site."""
    return unquote(path[2:].partition("/")[0]) if path.startswith("//") else ""


def display_path(path: str) -> str:
    """An identity as people read it."""
    return printable(_unescaped(path).decode("utf-8", "backslashreplace")) or "/"


def candidate_paths(path: str) -> Iterator[str]:
    """The identities that a link to `path` can mean on a static site, the likeliest first."""
    yield path
    if (plain := path_without_session_ids(path)) != path:
        path = plain
        yield path
    name = path.partition("?")[0]
    if name != path:
        yield name
    folder = name if name[-1:] in ("", "/") else name + "/"
    yield folder
    yield from (folder + index for index in INDEX_NAMES)
    parent, slash, last = name.rpartition("/")
    if last in INDEX_NAMES:
        yield parent + slash


def authority(url: str) -> str:
    """Host and port in lower case, without a default port. Raises ValueError for a malformed URL."""
    parts = urlsplit(url)
    host = parts.hostname or ""
    host = f"[{host}]" if ":" in host else host
    return host if parts.port in (None, DEFAULT_PORTS.get(parts.scheme)) else f"{host}:{parts.port}"


def path_of_url(url: str, root_url: str) -> str | None:
    """The identity of an absolute URL on the site at `root_url`, or None if it is no web address.

    The scheme does not count. What lies outside the root gets the `//host/…` form.
    """
    try:
        parts = urlsplit(url)
        host = authority(url)
    except ValueError:
        return None
    if parts.scheme not in DEFAULT_PORTS or not host:
        return None
    path = canonical_path((parts.path or "/") + (f"?{parts.query}" if parts.query else ""))
    root = _root_path(root_url)
    if path.startswith(root) and _browser_host(host) == _root_host(root_url):
        return path[len(root) :]
    return f"//{quote(host, safe='')}{path}"


@lru_cache(maxsize=2**6)
def _root_path(root_url: str) -> str:
    return canonical_path(urlsplit(root_url).path.rstrip("/") + "/")


@lru_cache(maxsize=2**6)
def _root_host(root_url: str) -> str:
    return _browser_host(authority(root_url))


@lru_cache(maxsize=2**10)
def _browser_host(host: str) -> str:
    """Resolved links spell a host as browsers do: `bücher.example` in Punycode, `127.1` as `127.0.0.1`."""
    try:
        return normalize_url(f"ftp://{host}")  # Only port 21 is dropped, and browsers refuse that one.
    except ValueError:
        return host


def _unescaped(text: str) -> bytes:
    return unquote_to_bytes(text.encode("utf-8", "surrogateescape"))
