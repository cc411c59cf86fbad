"""The publisher's settings, from a TOML or Apache-style file and from keywords, which override it."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

import platformdirs

from crate_server.analysis import ANALYSIS_KEYS, AnalysisSettings, analysis_settings
from crate_server.config.sizes import size_in_bytes
from crate_server.config.user_files import checked_keys, parse_toml, read_text
from crate_server.config.values import (
    Check,
    between,
    checked,
    expecting,
    flag,
    list_of,
    text,
    whole_number,
)
from crate_server.errors import UsageError
from crate_server.publisher.site.apache_settings import DEFAULT_MOUNT, is_apache_style, parse_apache_settings
from crate_server.webcontent.paths import authority, canonical_path

Network = IPv4Network | IPv6Network
HOST = re.compile(r"(?:[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}|\[[0-9A-Fa-f:.]{2,45}\])(?::[0-9]{1,5})?")
EMAIL = re.compile(r"[^\s@]+@(?:[^\s@.]+\.)+[^\s@.]+")
MAX_PAGE_SIZE = 10_000


@dataclass(frozen=True)
class Settings:
    """The publisher's settings. `origin` is a URL, False for none, or None for any wrapped application."""

    root: Path
    state_dir: Path
    config: Path | None = None
    base_url: str | None = None
    mount: str = DEFAULT_MOUNT
    name: str | None = None
    admin_email: str | None = None
    page_size: int = 500
    max_inline: int = 256 * 2**20
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    origin: str | bool | None = None
    negotiate: bool = False
    allow: tuple[Network, ...] | None = None
    tokens: tuple[str, ...] | None = field(default=None, repr=False)
    trusted_proxies: tuple[Network, ...] = ()
    listing: str = "safe"
    url_prefix: str = "/"
    analysis: AnalysisSettings = field(default_factory=AnalysisSettings)

    @property
    def top_folder(self) -> bytes:
        """The name of `root` on the site: empty, or with a final slash. Every file's name starts with it."""
        return unquote_to_bytes(self.url_prefix)[1:]

    @property
    def site_url(self) -> str | None:
        """The site's address, as far as the settings tell."""
        return self.base_url or (self.origin if isinstance(self.origin, str) else None)

    @property
    def is_open(self) -> bool:
        """Whether anyone may use the endpoint."""
        is_unlimited = self.allow is None and self.tokens is None
        return is_unlimited or any(network.prefixlen == 0 for network in self.allow or ())


def load_settings(
    config: str | os.PathLike[str] | None, overrides: Mapping[str, Any], *, default_root: Path | None = None
) -> Settings:
    """Overrides that are None do not count. Raises UsageError."""
    file = Path(config).absolute() if config else None
    given = checked_keys({key: value for key, value in overrides.items() if value is not None}, KEYS, "the arguments")
    stored = read_table(file) if file else {}
    folder, where = (file.parent, str(config)) if file else (Path.cwd(), "the arguments")
    values = _converted(stored, folder, f" in {config}") | _converted(given, Path.cwd(), "")
    root = values.setdefault("root", default_root and default_root.absolute())
    if root is None:
        raise UsageError("No root is set; name the folder that holds the site's files.")
    if not os.path.isdir(root):
        problem = "is not a folder" if os.path.exists(root) else "does not exist or cannot be reached"
        raise UsageError(f"The root {root} {problem}; name the folder that holds the site's files.")
    if os.path.realpath(values.setdefault("state_dir", _default_state_dir(root))) == os.path.realpath(root):
        raise UsageError("state_dir is the site's root; give the state a folder of its own.")
    analysis = {key: value for key, value in (stored | given).items() if key in ANALYSIS_KEYS}
    settings = Settings(config=file, analysis=analysis_settings(analysis, folder, where), **values)
    if settings.url_prefix.startswith(f"{settings.mount}/"):
        raise UsageError(f"url_prefix lies below the endpoint's mount, {settings.mount}; change one of them.")
    return settings if "listing" in values or settings.is_open else replace(settings, listing="all")


def read_table(file: Path) -> dict[str, Any]:
    content = read_text(file)
    if is_apache_style(content):
        return checked_keys(parse_apache_settings(content, str(file), KEYS), KEYS, str(file))
    return checked_keys(parse_toml(content, str(file)), KEYS, str(file))


def _default_state_dir(root: Path) -> Path:
    # By the root as it is named, so that a `current` link keeps its catalog from release to release.
    name = re.sub(r"[^A-Za-z0-9_-]", "_", root.name)[:40]
    return platformdirs.user_state_path("crate-server") / f"{name}-{hashlib.sha256(bytes(root)).hexdigest()[:12]}"


def _converted(table: Mapping[str, Any], folder: Path, where: str) -> dict[str, Any]:
    values = {}
    for key in filter(_CHECKS.__contains__, table):
        value = checked(table[key], _CHECKS[key], key + where, secret=key == "tokens")
        values[key] = Path(os.path.abspath(folder / value)) if isinstance(value, Path) else value
    return values


def _path(value: Any) -> Path:
    name = text(os.fsdecode(value))
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        # A web server's locale is often ASCII, and the names on its disk UTF-8 all the same.
        name = os.fsdecode(name.encode())
    return Path(name).expanduser()


def _url(value: Any) -> str:
    parts = urlsplit(text(value, r"[^\s?#@]+"))
    host = authority(parts.geturl()).encode("idna").decode()
    if parts.scheme not in ("http", "https") or not HOST.fullmatch(host):
        raise ValueError
    return f"{parts.scheme}://{host}{canonical_path(parts.path.rstrip('/'))}/"


def _mount(value: object) -> str:
    return "/" + text(value, r"(?a)/?[\w~-][\w.~-]*(/[\w.~-]+)*/?").strip("/")


def _url_prefix(value: object) -> str:
    segments = [segment for segment in canonical_path(text(value, r"(?!//)[^?#:\\\0]*")).split("/") if segment]
    if {".", ".."}.intersection(segments) or re.search("%2F|%00", "".join(segments)):
        raise ValueError
    return "".join(f"/{segment}" for segment in segments) + "/"


_FOLDER = expecting("the name of a folder", _path)
_PATTERNS = expecting('a list of patterns such as ["drafts/**"]', list_of(text))
_NETWORKS = expecting('a list such as ["192.0.2.0/24", "::1"]', list_of(lambda value: ip_network(text(value), False)))
_CHECKS: dict[str, Check[Any]] = {
    "root": _FOLDER,
    "state_dir": _FOLDER,
    "base_url": expecting('a web address such as "https://example.org/"', _url),
    "mount": expecting('a path like "/modoai"', _mount),
    "name": text,
    "admin_email": expecting('an address such as "webmaster@example.org"', lambda value: text(value, EMAIL)),
    "page_size": expecting(f"a whole number from 1 to {MAX_PAGE_SIZE:,}", between(1, MAX_PAGE_SIZE, whole_number)),
    "max_inline": size_in_bytes,
    "include": _PATTERNS,
    "exclude": _PATTERNS,
    "origin": expecting('false or an address like "https://example.org/"', lambda url: url is not False and _url(url)),
    "listing": expecting('"safe", "linked" or "all"', lambda value: text(value, "(?i)safe|linked|all").lower()),
    "url_prefix": expecting('a path like "/static/"', _url_prefix),
    "negotiate": flag,
    "allow": _NETWORKS,
    "tokens": expecting("a list of tokens in ASCII, without spaces", list_of(lambda value: text(value, r"[!-~]+"))),
    "trusted_proxies": _NETWORKS,
}
KEYS = (*_CHECKS, *ANALYSIS_KEYS)
