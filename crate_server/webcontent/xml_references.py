"""The references in SVG and in feeds. Many feeds are not well-formed, so tags are scanned and no tree is built."""

import html
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urljoin

from crate_server.webcontent.css import css_references

SVG_TYPE = "image/svg+xml"
FEED_TYPES = frozenset(
    {"application/rss+xml", "application/x-rss+xml", "application/atom+xml", "application/rdf+xml"}
    | {"application/xml", "text/xml"}
)
"""The types that feeds are served with, as much else is."""
_CDATA = r"<!\[CDATA\[.*?(?:\]\]>|\Z)"
# Every branch matches to the end of the text if it is left open, so that no text is scanned twice.
_ELEMENT = re.compile(
    rf"""<!--.*?(?:-->|\Z)|{_CDATA}
    |<(?P<name>\??[\w:.-]++)(?P<attributes>(?:[^>"']++|"[^"]*+"?|'[^']*+'?)*+)>?(?P<text>(?:[^<]++|{_CDATA})*+)""",
    re.S | re.X,
)
_ATTRIBUTE = re.compile(r"""([^\s=]++)(?:\s*+=\s*+(?:"([^"]*+)"?|'([^']*+)'?))?""")
_CHARACTERS = re.compile(r"<!\[CDATA\[(.*?)(?:\]\]>|\Z)|&(?:#[0-9]{1,8}|#x[0-9a-fA-F]{1,8}|\w{1,32});", re.S)
_SVG_EMBEDDING = frozenset({"image", "use", "feImage", "script", "pattern", "font-face-uri", "link"})
_FEED_FILES = {"enclosure": "url", "media:content": "url", "media:thumbnail": "url", "itunes:image": "href"}
# The others, such as "hub" and "edit", name services and not pages.
_FEED_PAGES = frozenset({"alternate", "related", "next", "previous", "prev", "prev-archive", "next-archive"})


class Reference(NamedTuple):
    """An address as it is written, and whether the document needs it or only links to it."""

    text: str
    is_requisite: bool


def svg_references(text: str) -> Iterator[Reference]:
    if not any(mark in text for mark in ("href", "src", "url(", "URL(", "@import")):
        return
    for element in _ELEMENT.finditer(text):
        name = (element["name"] or "").rpartition(":")[2]
        styles = [_unescaped(element["text"])] if name == "style" else []
        written = element["attributes"] or ""
        if "href" in written or "src" in written or "url(" in written.lower():
            for key, value in _attributes(element).items():
                key = key.rpartition(":")[2]
                if key == "href" and name == "a":
                    yield Reference(value, False)
                elif key == "src" or (key == "href" and (name in _SVG_EMBEDDING or name == "?xml-stylesheet")):
                    yield Reference(value, True)
                elif key in ("style", "fill", "stroke", "filter", "mask", "clip-path", "cursor"):
                    styles.append(value)
        yield from (Reference(url, True) for style in styles for url in css_references(style))


def is_feed(start: str) -> bool:
    names = (element["name"] for element in _ELEMENT.finditer(start) if element["name"])
    root = next((name for name in names if name[0] != "?"), "").rpartition(":")[2]
    return root in ("rss", "feed") or (root == "RDF" and "purl.org/rss/1.0" in start)


class FeedReader:
    """A reader of RSS or Atom, slice by slice. It remembers the `xml:base` of the feed and of the current entry."""

    def __init__(self) -> None:
        self._feed_base = ""
        self._base = ""

    def references(self, text: str) -> Iterator[Reference]:
        for element in _ELEMENT.finditer(text):
            name = re.sub(r"^(?:atom\d*|a10|rss\d*):", "", element["name"] or "")
            if name in ("feed", "rss", "entry", "item"):
                self._base = join_reference(self._feed_base, _attributes(element).get("xml:base", ""))
                if name in ("feed", "rss"):
                    self._feed_base = self._base
            elif (reference := _feed_reference(name, element)) and reference.text.strip():
                yield reference._replace(text=join_reference(self._base, reference.text.strip()))


def join_reference(base: str, reference: str) -> str:
    """A reference that does without its base, which may itself be relative."""
    if not base or not reference:
        return base or reference
    if reference.startswith("/") or ":" in base.partition("/")[0] or ":" in reference.partition("/")[0]:
        with suppress(ValueError):
            return urljoin(base, reference)
        return ""
    return base.partition("?")[0].rpartition("/")[0] + "/" + reference if "/" in base else reference


def _feed_reference(name: str, element: re.Match[str]) -> Reference | None:
    if name in _FEED_FILES:
        return Reference(_attributes(element).get(_FEED_FILES[name], ""), True)
    if name in ("url", "icon", "logo"):
        return Reference(_unescaped(element["text"]), True)
    if name in ("content", "?xml-stylesheet"):
        attributes = _attributes(element)
        return Reference(attributes.get("src") or attributes.get("href", ""), True)
    if name != "link":
        return None
    attributes = _attributes(element)
    relation = attributes.get("rel", "alternate")
    if relation != "enclosure" and relation not in _FEED_PAGES:
        return None
    return Reference(attributes.get("href") or _unescaped(element["text"]), relation == "enclosure")


def _attributes(element: re.Match[str]) -> dict[str, str]:
    return {name: _unescaped(double or single) for name, double, single in _ATTRIBUTE.findall(element["attributes"])}


def _unescaped(text: str) -> str:
    return _CHARACTERS.sub(lambda match: html.unescape(match[0]) if match[1] is None else match[1], text)
