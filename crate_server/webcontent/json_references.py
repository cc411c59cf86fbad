"""The references in web app manifests, JSON feeds and import maps. JSON of any other shape has none."""

import json
from collections.abc import Iterator
from typing import Any, TypeGuard

from crate_server.webcontent.xml_references import Reference

JSON_TYPES = frozenset({"application/manifest+json", "application/feed+json", "application/json"})
ImportRule = tuple[str, str, str]
"""An entry of an import map, as written: its scope or "", the specifier or its prefix, and the address for it."""


def json_references(text: str) -> list[Reference]:
    document = _parsed(text) if '"icons"' in text or '"start_url"' in text or "jsonfeed.org" in text else {}
    if "jsonfeed.org" in str(document.get("version")):
        items = _objects(document, "items")
        files = [file for item in items for file in _objects(item, "attachments")]
        links = [document.get("next_url"), *(item.get("url") for item in items)]
        requisites = [*(item.get("image") for item in items), *(file.get("url") for file in files)]
    else:
        shortcuts = _objects(document, "shortcuts")
        images = [image for owner in (document, *shortcuts) for image in _objects(owner, "icons")]
        links = [document.get("start_url"), *(shortcut.get("url") for shortcut in shortcuts)]
        requisites = [image.get("src") for image in (*images, *_objects(document, "screenshots"))]
    found = ((url, is_requisite) for urls, is_requisite in ((links, False), (requisites, True)) for url in urls)
    return [Reference(url, is_requisite) for url, is_requisite in found if _is_text(url)]


def import_rules(text: str) -> Iterator[ImportRule]:
    document = _parsed(text)
    scopes = document.get("scopes")
    for scope, imports in (("", document.get("imports")), *(scopes.items() if isinstance(scopes, dict) else ())):
        for specifier, address in imports.items() if isinstance(imports, dict) else ():
            if all(map(_is_text, (scope, specifier, address))) and specifier.endswith("/") <= address.endswith("/"):
                yield scope, specifier, address


def _parsed(text: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _objects(owner: dict[str, Any], key: str) -> list[dict[str, Any]]:
    values = owner.get(key)
    return [value for value in values if isinstance(value, dict)] if isinstance(values, list) else []


def _is_text(value: object) -> TypeGuard[str]:
    """JSON can spell half a surrogate pair, which cannot be encoded."""
    return isinstance(value, str) and value.isprintable()
