"""What a webmaster can tell the catalog: to forget names, and that a change at the origin is meant."""

import os
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from urllib.parse import unquote_to_bytes

from crate_server.errors import UsageError
from crate_server.publisher.site.addresses import names_for_url
from crate_server.publisher.site.catalog import CATALOG_NAME, Catalog
from crate_server.publisher.site.files import SiteFile
from crate_server.publisher.site.listing import ListingRules
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import SiteTree
from crate_server.webcontent.paths import path_of_name
from crate_server.webcontent.urls import parse_address


@dataclass
class ForgetResult:
    """The identities that were dropped, those of them that a scan may list again, and what named nothing."""

    forgotten: list[str] = field(default_factory=list)
    still_public: list[str] = field(default_factory=list)
    not_found: list[str] = field(default_factory=list)


def forget(settings: Settings, paths: Sequence[str]) -> ForgetResult:
    """Each path is a file or a folder: as a plain name, percent-encoded, as a URL, or as a path on the disk."""
    result = ForgetResult()
    tree = SiteTree(settings)
    rules = ListingRules(settings)
    with closing(_existing_catalog(settings)) as catalog:
        known = {name: media_type for name, media_type, _ in chain(catalog.names(), catalog.names(deleted=True))}
        names: set[bytes] = set()
        for path in paths:
            readings = (_at_or_below(reading, known) for reading in _readings(path, settings))
            if found := next(filter(None, readings), None):
                names.update(found)
            else:
                result.not_found.append(path)
        catalog.forget(names)
    for name in sorted(names):
        result.forgotten.append(path_of_name(name))
        if isinstance(tree.find(name), SiteFile) and not rules.needs_link_in(tree, name, known[name]):
            result.still_public.append(path_of_name(name))
    return result


def confirm_origin_change(settings: Settings) -> str | None:
    """Let the next scan record what the origin refuses. Returns the refusal, or None if no scan is held up."""
    with closing(_existing_catalog(settings)) as catalog:
        alarm: str | None = catalog.facts().get("origin_alarm") or None
        if alarm:
            catalog.update(facts={"origin_confirmed": time.time(), "rules": ""})
        return alarm


def _existing_catalog(settings: Settings) -> Catalog:
    if not (settings.state_dir / CATALOG_NAME).is_file():
        raise UsageError(f"There is no catalog in {settings.state_dir}; give the server's --config, --root or --state.")
    return Catalog(settings.state_dir)


def _readings(path: str, settings: Settings) -> list[bytes]:
    if address := parse_address(path):
        return names_for_url(path, settings.site_url or str(address.at("/")))[:1]
    given = os.fsencode(path)
    root = os.path.join(os.fsencode(settings.root), b"")
    name = given.removeprefix(b"./").removeprefix(b"/")
    on_disk = [settings.top_folder + given[len(root) :]] if given.startswith(root) else []
    return [*on_disk, name, unquote_to_bytes(name), settings.top_folder + name]


def _at_or_below(name: bytes, known: dict[bytes, str]) -> list[bytes]:
    """The site's top is not taken as a folder, so that a slip cannot forget everything."""
    folder = name.rstrip(b"/") + b"/"
    return [name] if name in known else [other for other in known if other.startswith(folder)]
