"""The list of sites, from TOML or from a spreadsheet."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crate_server.config.spreadsheet import column_filter, read_rows, refuse_own_format
from crate_server.config.user_files import checked_keys, parse_toml, read_text, suggestion
from crate_server.config.values import any_text, checked, list_of
from crate_server.errors import UsageError
from crate_server.harvesting.crawler.options import CRAWL_KEYWORDS, checked_user_agent
from crate_server.harvesting.exclusions import checked_patterns
from crate_server.harvesting.origins import TOKEN_VARIABLE, Origins, checked_url
from crate_server.hub import METADATA_KEYS, Hub, Metadata, metadata_from

METHODS = ("harvest", "crawl")
KEYS = (
    *("url", "package", "method", "every", "set", "allow_hosts", "exclude", "token_env", "notes", "requisites"),
    *CRAWL_KEYWORDS,
    *METADATA_KEYS,
)
OTHER_NAMES = {
    "address": "url",
    "how_often": "every",
    "frequency": "every",
    "creators": "creator",
    "subject": "subjects",
    "allow_host": "allow_hosts",
}
_LISTS = ("creator", "subjects", "allow_hosts", "exclude")
_YES_OR_NO = {"yes": True, "true": True, "x": True, "1": True, "no": False, "false": False, "0": False, "": False}
_DAY = 86_400
_UNITS = {"minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY, "month": 30 * _DAY, "year": 365 * _DAY}
_SHORT_UNITS = {"min": "minute", "h": "hour", "d": "day", "w": "week", "y": "year"}
_PERIODS = {
    "always": "0 days",
    "hourly": "hour",
    "daily": "day",
    "weekly": "week",
    "monthly": "month",
    "quarterly": "3 months",
    "yearly": "year",
    "annually": "year",
}


@dataclass(frozen=True)
class ListedSite:
    """One entry of the list. `every` is in seconds; with 0 the site is due at each run."""

    url: str
    package: str | None = None
    method: str = "harvest"
    every: float = 0
    set_spec: str | None = None
    allow_hosts: tuple[str, ...] = ()
    token_env: str | None = None
    metadata: Metadata = field(default_factory=Metadata)
    exclude: tuple[str, ...] | None = None
    """None leaves the patterns that the package remembers."""
    options: tuple[tuple[str, str | bool], ...] = ()
    """Further keywords of `harvest` or `crawl`, only those that are set."""


def read_sites(path: Path, hub: Hub) -> list[ListedSite]:
    """Raises UsageError for the first mistake, naming its place."""
    refuse_own_format(str(path))
    text = read_text(path)
    tables = _toml_tables if path.suffix.lower() == ".toml" or text.lstrip().startswith("[") else _csv_tables
    sites: dict[tuple[object, ...], tuple[ListedSite, str]] = {}
    for place, table in tables(text, str(path)):
        site = _site(table, f"{place} of {path}", hub, path.absolute().parent)
        key = (site.url.rstrip("/"), site.package, site.set_spec)
        if key in sites:
            raise UsageError(f"{site.url} is in both {sites[key][1]} and {place} of {path}; remove one.")
        sites[key] = site, place
    if not sites:
        raise UsageError(f"{path} lists no site; add a row, or in TOML a [[site]], with a url.")
    return [site for site, _ in sites.values()]


def parse_period(text: str) -> float:
    """Seconds for "daily", "12 hours" or "2w"."""
    words = " ".join(text.lower().split()).removeprefix("every ")
    match = re.fullmatch(r"(\d{1,6}(?:[.,]\d{1,2})?)? ?([a-z]+?)s?", _PERIODS.get(words, words))
    unit = _UNITS.get(_SHORT_UNITS.get(match[2], match[2])) if match else None
    if not (match and unit):
        raise UsageError(f'{text[:60]!r} is not a period; write one such as "daily", "12 hours" or "2 weeks".')
    return float((match[1] or "1").replace(",", ".")) * unit


def _toml_tables(text: str, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    document = checked_keys(parse_toml(text, name), ("defaults", "site"), name)
    defaults = document.get("defaults", {})
    tables = document.get("site", [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in (defaults, *tables))):
        raise UsageError(f"In {name}, write [[site]] above each site, and [defaults] above what they share.")
    defaults = _with_standard_keys(defaults, f"[defaults] of {name}")
    for number, table in enumerate(tables, 1):
        own = _with_standard_keys(table, f"site {number} of {name}")
        is_crawl = str((defaults | own).get("method")).strip().lower() == "crawl"
        shared = {key: value for key, value in defaults.items() if is_crawl or key not in CRAWL_KEYWORDS}
        yield f"site {number}", shared | own


def _csv_tables(text: str, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    is_ours = column_filter((*KEYS, *OTHER_NAMES), name)
    for line, row in read_rows(text, name, ("url", "address")):
        table = _with_standard_keys({key: cell for key, cell in row.items() if is_ours(key)}, f"line {line} of {name}")
        for key in table.keys() & _LISTS:
            table[key] = [item.strip() for item in re.split(r"[;|\n]", table[key]) if item.strip()]
        yield f"line {line}", table


def _with_standard_keys(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    known: dict[str, Any] = {}
    for given, value in checked_keys(table, (*KEYS, *OTHER_NAMES), where).items():
        key = OTHER_NAMES.get(given, given)
        if key in known:
            raise UsageError(f"The setting {key!r} is given under two names in {where}; remove one.")
        known[key] = value
    return known


def _site(table: Mapping[str, Any], where: str, hub: Hub, folder: Path) -> ListedSite:
    metadata = metadata_from(table, where)
    try:
        url = _text(table, "url")
        package = _text(table, "package")
        token_env = _text(table, "token_env")
        if url is None:
            raise UsageError("The url is missing.")
        if package:
            hub.package_folder(package)
        # A list is edited by many hands, and must not be able to send a site just any secret.
        if token_env and not re.fullmatch(rf"{TOKEN_VARIABLE}\w*", token_env):
            raise UsageError(f"token_env must name a variable that starts with {TOKEN_VARIABLE}, not hold the token.")
        every = parse_period(_text(table, "every") or "always")
        url = checked_url(url)
        method = _method(table)
        set_spec = _text(table, "set")
        hosts = checked(table.get("allow_hosts", []), list_of(any_text), "allow_hosts")
        Origins(url, hosts)  # Refuses what is no host.
        exclude = (
            checked_patterns(checked(table["exclude"], list_of(any_text), "exclude")) if "exclude" in table else None
        )
        options = _options(table, method, folder)
        return ListedSite(url, package, method, every, set_spec, hosts, token_env, metadata, exclude, options)
    except UsageError as error:
        raise UsageError(f"In {where}: {error}") from None


def _options(table: Mapping[str, Any], method: str, folder: Path) -> tuple[tuple[str, str | bool], ...]:
    requisites = (_text(table, "requisites") or "").lower()
    if requisites not in ("", "any"):
        raise UsageError(f'requisites must be "any" or empty, not {requisites[:60]!r}.')
    cookies = _text(table, "cookies")
    values: dict[str, str | bool | None] = {
        "requisites": requisites,
        "browser": _flag(table, "browser"),
        "cookies": cookies and str(folder / cookies),
        "user_agent": checked_user_agent(_text(table, "user_agent") or ""),
        "ignore_robots": _flag(table, "ignore_robots"),
    }
    for key in CRAWL_KEYWORDS if method == "harvest" else ():
        if values[key]:
            raise UsageError(f"{key} is for a crawl, not for a harvest; remove it, or set method to crawl.")
    return tuple((key, value) for key, value in values.items() if value)


def _flag(table: Mapping[str, Any], key: str) -> bool:
    word = str(table.get(key, "")).strip().lower()
    if word not in _YES_OR_NO:
        raise UsageError(f"{key} must be yes or no (in TOML, true or false), not {word[:60]!r}.")
    return _YES_OR_NO[word]


def _text(table: Mapping[str, Any], key: str) -> str | None:
    return checked(table.get(key, ""), any_text, key, secret=True).strip() or None


def _method(table: Mapping[str, Any]) -> str:
    method = (_text(table, "method") or "harvest").lower()
    if method not in METHODS:
        raise UsageError(f"{method[:60]!r} is not a method; {suggestion(method, METHODS)}")
    for key in ("set", "token_env") if method == "crawl" else ():
        if table.get(key):
            raise UsageError(f"{key} is for a harvest, not for a crawl; remove it.")
    return method
