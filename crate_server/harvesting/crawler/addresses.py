"""Which addresses belong to the crawl."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from typing import Self

from crate_server.harvesting.crawler.limits import MAX_ADDRESS, MAX_REPEATS
from crate_server.webcontent.paths import canonical_path
from crate_server.webcontent.session_ids import without_session_ids
from crate_server.webcontent.urls import Address, address_of_path, parse_address, path_of_address


def looks_endless(address: Address) -> bool:
    """True of what a link that feeds on itself leads to, such as /a/a/a/a/a/a/a/."""
    segments = address.path.split("/")
    repeats = max(Counter(segments).values()) if len(segments) > MAX_REPEATS else 0
    return len(address.target) > MAX_ADDRESS or repeats > MAX_REPEATS


def sessionless(address: Address, keep: Container[str] = ()) -> Address:
    return address.at(without_session_ids(address.target, keep))


@dataclass(frozen=True)
class Scope:
    """The extent of a crawl: `seed`, and all below `prefix`, a canonical path. Identities are relative to `root`."""

    root: Address
    seed: Address
    prefix: str

    @classmethod
    def around(cls, seed: Address) -> Self:
        """`/blog/a.html` stands for all of `/blog/`, and so does `/blog`."""
        name = seed.target.rpartition("/")[2]
        is_section = name and "." not in name and "?" not in seed.target
        return cls(seed.folder, seed, canonical_path(seed.path + "/" if is_section else seed.folder.path))

    @property
    def url(self) -> str:
        """What the crawl's package is named after."""
        return str(self.root.at(self.prefix))

    def is_on_site(self, address: Address) -> bool:
        """The scheme does not count: an old http link on an https site is fetched by https."""
        return address.host == self.root.host

    def follows(self, address: Address) -> bool:
        path = canonical_path(address.path)
        return self.is_on_site(address) and (path.startswith(self.prefix) or path == canonical_path(self.seed.path))

    def identity(self, address: Address) -> str:
        return path_of_address(address, str(self.root))

    def target_of(self, address: Address) -> str:
        """How the frontier writes an address: by its path and query, or as a URL if it is not on the site."""
        return address.target if self.is_on_site(address) else str(address)

    def address_at(self, target: str) -> Address:
        """The way back from `target_of`."""
        if target.startswith("/"):
            return self.root.at(target)
        scheme, _, host, rest = target.split("/", 3)
        return Address(scheme.removesuffix(":"), host, f"/{rest}")

    def is_harvested(self, address: Address) -> bool:
        """Whether it is for an endpoint, and not for the crawl, to bring it."""
        return False

    def address_of(self, path: str, known_url: str | None = None) -> Address | None:
        """The address of an identity, escaped as in `known_url` if that fits. None if it is on another host."""
        known = parse_address(known_url) if known_url else None
        if known and self.identity(self.root.at(known.target)) == path:
            return self.root.at(known.target)
        address = address_of_path(path, str(self.root))
        return address if address and self.is_on_site(address) else None


class HarvestedScope(Scope):
    """The extent of a crawl for a harvest's requisites. All outside `root` counts as another host, even on its own."""

    def is_on_site(self, address: Address) -> bool:
        return not self.identity(address).startswith("//")

    def follows(self, address: Address) -> bool:
        return False

    def is_harvested(self, address: Address) -> bool:
        return self.is_on_site(address)
