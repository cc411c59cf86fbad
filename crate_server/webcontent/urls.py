"""The one link resolver. It follows the WHATWG URL Standard, as browsers do."""

import re
from functools import lru_cache
from typing import NamedTuple, Self
from urllib.parse import quote, unquote

from ada_url import join_url, normalize_url

from crate_server.webcontent.pages import URL_PADDING, WebPage
from crate_server.webcontent.paths import path_of_url

NO_SITE = "http://site.invalid/"
"""Stands in for the address of files that have none, so that their relative links still resolve."""

# Of a URL that ada has normalised: the scheme, the host without any user, and the path.
_WEB_URL = re.compile(r"(https?)://(?:[^/]*@)?([a-z0-9._-]{1,253}(?::\d+)?|\[[0-9a-f:.]+\](?::\d+)?)(/[^?]*)")
_LEFT_IN_QUERY = "%!$&'()*+,/:;=?@[]^|"
_PLAIN_PATH = re.compile(r"(?<=/)[\w.~/-]*", re.ASCII)
_MAX_IMPORT_NAMES = 10_000
_MAX_RULES_PER_NAME = 16
_RAW_BYTE = re.compile("[\udc80-\udcff]")


class Address(NamedTuple):
    """An http or https URL. `host` has its port unless that is the default; `target` is the path and query as sent."""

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
        return type(self)(self.scheme, self.host, target)

    def join(self, reference: str, encoding: str = "utf-8") -> "Address | None":
        """Where a reference in a page of this encoding leads, or None if that is no web address."""
        reference = reference.partition("#")[0].strip(URL_PADDING)
        return _resolve(str(self), reference, encoding) if reference else self


def parse_address(url: str) -> Address | None:
    return _resolve("", url.partition("#")[0].strip(URL_PADDING), "utf-8")


@lru_cache(maxsize=2**14)
def path_of_address(address: Address, root_url: str) -> str:
    """The identity of an address on the site at `root_url`."""
    url = str(address)
    if url.startswith(root_url) and _PLAIN_PATH.fullmatch(url, len(root_url)):
        return url[len(root_url) :]  # Most need no escaping, which spares parsing them again.
    path = path_of_url(url, root_url)
    assert path is not None
    return path


def address_of_path(path: str, root_url: str) -> Address | None:
    """The address of a file's identity on the site at `root_url`: the way back from `path_of_address`."""
    if not path.startswith("//"):
        return parse_address(root_url + path)
    host, _, rest = path[2:].partition("/")
    return parse_address(f"{root_url.partition(':')[0]}://{unquote(host)}/{rest}")


def resolve_page(
    page: WebPage, address: Address, maps: "ImportMaps | None" = None
) -> tuple[list[Address], list[Address]]:
    """Where the links, and the requisites, of the page at `address` lead.

    A module's imports depend on the import map of the page that loads it. Pass the same `maps` for a whole site.
    """
    base = address.join(page.base or "", page.encoding) or address
    folder = str(base.folder)

    def resolve(reference: str) -> Address | None:
        # Most references depend only on the folder, so its pages share the cached answers.
        is_own = reference[0] == "?" or reference.partition("?")[0].endswith(":")
        return base.join(reference, page.encoding) if is_own else _resolve(folder, reference, page.encoding)

    requisites = list(filter(None, map(resolve, page.requisites)))
    if page.imports or page.import_map:
        requisites += (maps or ImportMaps()).resolve(page, base)
    return list(filter(None, map(resolve, page.links))), requisites


def remapped_addresses(page: WebPage, address: Address) -> list[Address]:
    """Those that the page's import map replaces. Modules import them, but no browser asks for them."""
    names = (specifier for _, specifier, _ in page.import_map)
    return list(filter(None, (_module_address(name, address.join(page.base or "") or address) for name in names)))


class ImportMaps:
    """The import maps of a site's pages. A module may be loaded by any page, so each map counts for each module."""

    def __init__(self) -> None:
        self._rules: dict[str, dict[tuple[str, str], None]] = {}
        """For each specifier or prefix, its scopes and their addresses."""
        self._bare: dict[tuple[str, Address], None] = {}
        """The bare specifiers met so far, with their modules, for the maps that are yet to come."""

    def resolve(self, page: WebPage, base: Address) -> list[Address]:
        """The modules that a page or script imports, all that its map names, and what that map newly resolves."""
        found = []
        has_new_prefix = False
        for scope, specifier, target in page.import_map:
            if (address := _module_address(target, base)) is None:
                continue
            if not specifier.endswith("/"):
                found.append(address)
            key = str(_module_address(specifier, base) or specifier)
            rule = (str(base.join(scope)) if scope else "", str(address))
            known = self._rules.get(key, {})
            if rule not in known and len(known) < _MAX_RULES_PER_NAME and len(self._rules) < _MAX_IMPORT_NAMES:
                self._rules[key] = known | {rule: None}
                has_new_prefix |= key.endswith("/")
        for specifier, module in self._bare if has_new_prefix else ():
            found += self._mapped(specifier, module)
        for specifier in page.imports:
            if address := _module_address(specifier, base):
                found += self._mapped(str(address), base) or [address]
            else:
                found += self._mapped(specifier, base)
                if "/" in specifier and len(self._bare) < _MAX_IMPORT_NAMES:
                    self._bare[specifier, base] = None
        return list(dict.fromkeys(found))

    def _mapped(self, specifier: str, module: Address) -> list[Address]:
        """As in browsers, the narrowest scope wins, and in it the longest name."""
        ends = [len(specifier), *(slash.end() for slash in re.finditer("/", specifier))] if self._rules else []
        matches = [
            ((len(scope), end), target + specifier[end:])
            for end in ends
            for scope, target in self._rules.get(specifier[:end], ())
            if scope in ("", str(module)) or (scope.endswith("/") and str(module).startswith(scope))
        ]
        best = max(matches)[0] if matches else None
        return list(filter(None, (parse_address(url) for rank, url in matches if rank == best)))


def _module_address(specifier: str, base: Address) -> Address | None:
    return base.join(specifier) if specifier.startswith(("/", "./", "../", "http:", "https:")) else None


@lru_cache(maxsize=2**14)
def _resolve(base: str, reference: str, encoding: str) -> Address | None:
    location, mark, query = reference.partition("?")
    location = _RAW_BYTE.sub(lambda byte: quote(byte[0], errors="surrogateescape"), location)
    try:
        url = join_url(base, location + mark) if base else normalize_url(location + mark)
        query = _escaped_query(query, encoding) if mark else url.partition("?")[2]
    except ValueError:
        return None
    match = _WEB_URL.match(url)
    return Address(match[1], match[2], f"{match[3]}?{query}" if query else match[3]) if match else None


def _escaped_query(query: str, encoding: str) -> str:
    """Unlike a path, a query is sent in the encoding of its page, and ada knows only UTF-8."""
    query = re.sub("[\t\r\n]", "", query)
    if encoding.startswith("utf"):
        return quote(query, _LEFT_IN_QUERY, errors="surrogateescape")
    return re.sub(r"&%23(\d+);", r"%26%23\1%3B", quote(query, _LEFT_IN_QUERY, encoding, "xmlcharrefreplace"))
