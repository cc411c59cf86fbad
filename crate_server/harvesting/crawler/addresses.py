"""Reading links as a browser does, and telling which of them belong to the crawl."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self
from urllib.parse import quote, unquote, urljoin, urlsplit

from crate_server.harvesting.crawler.limits import MAX_ADDRESS, MAX_REPEATS
from crate_server.webcontent.paths import AS_WRITTEN, authority, canonical_path, escaped_query, path_of_url

_HOST = re.compile(r"[a-z0-9._-]{1,253}(:\d+)?|\[[0-9a-f:.]+\](:\d+)?")


class Address(NamedTuple):
    """`host` has its port unless that is the default. `target` is the path and query as they are sent, in ASCII."""

    scheme: str
    host: str
    target: str

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}{self.target}"

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    @property
    def folder(self) -> Self:
        return self.at(self.path.rpartition("/")[0] + "/")

    def at(self, target: str) -> Self:
        return self._replace(target=target)

    def join(self, reference: str, encoding: str = "utf-8") -> "Address | None":
        """Where a reference in a page of this encoding leads, or None if that is no web address."""
        reference = reference.partition("#")[0].strip()
        # Most references depend only on the folder, so pages share the answers.
        return _resolve(str(self if reference[:1] in ("", "?") else self.folder), reference, encoding)

    def looks_endless(self) -> bool:
        """True of what a link that feeds on itself leads to, such as /a/a/a/a/a/a/a/."""
        segments = self.path.split("/")
        repeats = max(Counter(segments).values()) if len(segments) > MAX_REPEATS else 0
        return len(self.target) > MAX_ADDRESS or repeats > MAX_REPEATS


def parse_address(url: str) -> Address | None:
    return _resolve("", url.strip(), "utf-8")


@dataclass(frozen=True)
class Scope:
    """Identities are relative to `root`. Links are followed to `seed` and below `prefix`, a canonical path."""

    root: Address
    seed: Address
    prefix: str

    @classmethod
    def around(cls, seed: Address) -> Self:
        """`/blog/a.html` stands for all of `/blog/`, and so does `/blog`."""
        name = seed.target.rpartition("/")[2]
        is_section = name and "." not in name and "?" not in seed.target
        return cls(seed.folder, seed, canonical_path(seed.path + "/" if is_section else seed.folder.path))

    def is_on_site(self, address: Address) -> bool:
        """The scheme does not count: an old http link on an https site is fetched by https."""
        return address.host == self.root.host

    def follows(self, address: Address) -> bool:
        path = canonical_path(address.path)
        return self.is_on_site(address) and (path.startswith(self.prefix) or path == canonical_path(self.seed.path))

    def identity(self, address: Address) -> str:
        path = path_of_url(str(address), str(self.root))
        assert path is not None
        return path

    def address_of(self, path: str, known_url: str | None = None) -> Address | None:
        """The address of an identity, spelled as in `known_url` if that fits. None if it is on another host."""
        known = parse_address(known_url) if known_url else None
        if known and self.identity(self.root.at(known.target)) == path:
            return self.root.at(known.target)
        if not path.startswith("//"):
            return self.root.at(self.root.target + path)
        host, _, rest = path[2:].partition("/")
        return self.root.at(f"/{rest}") if unquote(host) == self.root.host else None


@lru_cache(maxsize=2**13)
def _resolve(base: str, reference: str, encoding: str) -> Address | None:
    location, _, query = reference.partition("?")
    try:
        url = urljoin(base, location.replace("\\", "/"))
        parts, host = urlsplit(url), authority(url)
        if not host.isascii():
            name, colon, port = host.partition(":")
            host = name.encode("idna").decode() + colon + port
        path = quote(_without_dots(parts.path), AS_WRITTEN, errors="surrogateescape")
        query = escaped_query(query, encoding) if reference else parts.query
    except ValueError:
        return None
    if parts.scheme not in ("http", "https") or not _HOST.fullmatch(host):
        return None
    return Address(parts.scheme, host, f"{path}?{query}" if query else path)


def _without_dots(path: str) -> str:
    """urljoin leaves dot segments in absolute references, and escaped ones everywhere."""
    kept: list[str] = []
    plain = ""
    for segment in path.split("/")[1:]:
        plain = segment.lower().replace("%2e", ".")
        if plain == "..":
            del kept[-1:]
        elif plain != ".":
            kept.append(segment)
    return "/" + "/".join([*kept, ""] if plain in (".", "..") else kept)
