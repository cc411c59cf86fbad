"""What a page, style sheet, script, SVG, feed or manifest refers to, read in slices so that memory stays flat."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import IO

import webencodings
from selectolax.lexbor import LexborHTMLParser, LexborNode

from crate_server.webcontent.css import CSS_REFERENCE as CSS_REFERENCE
from crate_server.webcontent.css import css_references as css_references
from crate_server.webcontent.image_attributes import (
    LAZY_ATTRIBUTE,
    LAZY_NODES,
    lazy_references,
    looks_like_file,
    srcset_references,
)
from crate_server.webcontent.image_attributes import SRCSET_CANDIDATE as SRCSET_CANDIDATE
from crate_server.webcontent.json_references import JSON_TYPES, ImportRule, import_rules, json_references
from crate_server.webcontent.scripts import SCRIPT_TYPES, script_imports
from crate_server.webcontent.xml_references import (
    FEED_TYPES,
    SVG_TYPE,
    FeedReader,
    Reference,
    is_feed,
    join_reference,
    svg_references,
)

HTML_TYPES = frozenset({"text/html", "application/xhtml+xml"})
CSS_TYPE = "text/css"
REFERRING_TYPES = frozenset({*HTML_TYPES, CSS_TYPE, SVG_TYPE, *SCRIPT_TYPES, *FEED_TYPES, *JSON_TYPES})
"""Those in which `read_page` looks for references."""
MAX_REFERENCES = 200_000
URL_PADDING = "".join(map(chr, range(0x21)))
"""What browsers drop from both ends of a reference. A no-break space stays."""
_SLICE = 2**20
_MAX_JSON = 4 * _SLICE
_MAX_SRCDOC_DEPTH = 4
# An HTML parser's time grows with the square of the nesting, so a slice with this many open tags is cut finer.
_MAX_OPEN_TAGS = 8_000
_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_DECLARED = re.compile(
    rb"""(?:<meta\s[^>]{0,300}?charset\s*=|<\?xml\s[^>]{0,100}?encoding\s*=|^@charset)\s*["']?([\w.:-]+)""", re.I
)
_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.S)
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.I)
_REFRESH = re.compile(r"""[\d.\s]*+[;,\s]?\s*+(?<=[;,\s])(?:url\s*=\s*)?+["']?([^"']+)""", re.I)
_REFRESH_HEADER = re.compile(rb"\nrefresh:[ \t]*([^\r\n]*)", re.I)
_REQUISITE_RELATIONS = {
    *("stylesheet", "preload", "modulepreload", "manifest"),
    *("icon", "mask-icon", "apple-touch-icon", "apple-touch-icon-precomposed"),
}
_PREVIEW_IMAGES = ("og:image", "og:image:url", "og:image:secure_url", "twitter:image")
_OTHER_NODES = (
    "title, base, meta, link, style, script, iframe, object, image, feImage, use, "
    '[src], [srcset], [poster], [background], [style*="url(" i], [style*="image-set(" i]'
)
_NOT_FILES = ("data:", "javascript:", "mailto:", "tel:", "about:", "blob:")


@dataclass
class WebPage:
    """What a page or other file says. References are as written, without fragments, each once.

    `imports` are module specifiers, which may need an import map to become addresses.
    """

    encoding: str
    title: str | None = None
    language: str | None = None
    description: str | None = None
    base: str | None = None
    links: list[str] = field(default_factory=list)
    requisites: list[str] = field(default_factory=list)
    imports: list[str] = field(default_factory=list)
    import_map: list[ImportRule] = field(default_factory=list)


def bare_type(media_type: str) -> str:
    return media_type.partition(";")[0].strip().lower()


def detect_encoding(head: bytes, media_type: str = "") -> str:
    """The Python codec for text that starts with `head`: by its mark, its header, its declaration, then its bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if (header := _CHARSET.search(media_type)) and (known := webencodings.lookup(header[1])):
        return str(known.codec_info.name) if known.name not in ("replacement", "x-user-defined") else "cp1252"
    declared = _DECLARED.search(_COMMENT.sub(b"", head[:8192]))
    known = webencodings.lookup(declared[1].decode()) if declared else None
    # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    if known and not known.name.startswith(("utf-16", "replacement", "x-user")):
        return str(known.codec_info.name)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_page(stream: IO[bytes], media_type: str, *, references: bool = True) -> WebPage | None:
    """None for a type that has no references, and for XML that is no feed.

    Without `references`, only HTML and CSS are read, and only their start.
    """
    kind = bare_type(media_type)
    if kind not in (REFERRING_TYPES if references else (*HTML_TYPES, CSS_TYPE)):
        return None
    head = stream.read(_SLICE if references else 2**16)
    page = WebPage(detect_encoding(head, media_type))
    if kind in FEED_TYPES and not is_feed(head[: 2**14].decode(page.encoding, "replace")):
        return None
    if kind in JSON_TYPES:
        # Longer JSON is data, and would have to be held whole.
        data = head + stream.read(_MAX_JSON - len(head) + 1)
        _take(page, json_references(data.decode(page.encoding, "replace")) if len(data) <= _MAX_JSON else ())
        return _tidied(page)
    slices = _slices(head, stream, page.encoding, "}" if kind == CSS_TYPE else "\n<")
    if kind in SCRIPT_TYPES:
        page.imports += islice(script_imports(slices), MAX_REFERENCES)
        return _tidied(page)
    feed = FeedReader()
    for text in slices:
        if kind == CSS_TYPE:
            page.requisites += css_references(text)
        elif kind in HTML_TYPES:
            _read_html(text, page)
        else:
            _take(page, svg_references(text) if kind == SVG_TYPE else feed.references(text))
        _tidied(page)
        if not references:
            break
    return page


def refresh_target(headers: bytes) -> str | None:
    """Where the Refresh header leads, among a response's status line and headers."""
    header = _REFRESH_HEADER.search(headers)
    target = header and _REFRESH.match(header[1].decode("utf-8", "replace"))
    return next(iter(_distinct([target[1]])), None) if target else None


def visible_text(stream: IO[bytes], media_type: str, limit: int) -> str:
    """The first `limit` characters that a reader would see in an HTML page or a text file."""
    head = stream.read(_SLICE)
    text = head.decode(detect_encoding(head, media_type), "replace")
    if bare_type(media_type) not in HTML_TYPES:
        return text[:limit].replace("\r\n", "\n")
    words: list[str] = []
    for part in _shallow_parts(text):
        tree = LexborHTMLParser(part)
        tree.strip_tags(["script", "style", "template"])
        words += tree.body.text(separator=" ").split()[:limit] if tree.body else []
    return " ".join(words[:limit])[:limit]


def _slices(data: bytes, stream: IO[bytes], encoding: str, boundary: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    text = decoder.decode(data)
    while data := stream.read(_SLICE):
        cuts = (text.rfind(mark, len(text) // 2) for mark in (boundary, boundary[-1]))
        cut = next((cut for cut in cuts if cut > 0), len(text))
        yield text[:cut]
        text = text[cut:] + decoder.decode(data)
    yield text + decoder.decode(b"", final=True)


def _shallow_parts(text: str) -> Iterator[str]:
    middle = text.find("<", len(text) // 2) if len(text) > 2 * _MAX_OPEN_TAGS else -1
    tags = text.count("<") if middle > 0 else 0
    if tags > _MAX_OPEN_TAGS and tags - 2 * text.count("</") > _MAX_OPEN_TAGS:
        yield from _shallow_parts(text[:middle])
        yield from _shallow_parts(text[middle:])
    else:
        yield text


def _read_html(text: str, page: WebPage, depth: int = 0) -> None:
    for part in _shallow_parts(text):
        tree = LexborHTMLParser(part)
        _read_tree(tree, page, depth)
        for node in tree.css(LAZY_NODES) if LAZY_ATTRIBUTE.search(part) else ():
            page.requisites += lazy_references(node.tag or "", node.attributes)


def _read_tree(tree: LexborHTMLParser, page: WebPage, depth: int) -> None:
    if tree.root and not page.language:
        page.language = _tidy(tree.root.attrs.get("lang") or tree.root.attrs.get("xml:lang"))
    page.links += [node.attrs.get("href") or node.attrs.get("xlink:href") or "" for node in tree.css("a, area")]
    for node in tree.css(_OTHER_NODES):
        attributes = {name: value or "" for name, value in node.attributes.items()}
        _read_element(node, attributes, page)
        page.requisites += [attributes[name] for name in ("src", "poster", "background") if name in attributes]
        if srcset := attributes.get("srcset") or attributes.get("imagesrcset"):
            page.requisites += srcset_references(srcset)
        if "srcdoc" in attributes and depth < _MAX_SRCDOC_DEPTH:
            _read_srcdoc(attributes["srcdoc"], page, depth + 1)
        if "style" in attributes:
            page.requisites += css_references(attributes["style"])


def _read_element(node: LexborNode, attributes: dict[str, str], page: WebPage) -> None:
    match node.tag:
        case "title" if not (node.parent and node.parent.tag == "svg"):
            page.title = page.title or _tidy(node.text())
        case "base":
            page.base = page.base or attributes.get("href", "").strip(URL_PADDING) or None
        case "style":
            page.requisites += css_references(node.text())
        case "object":
            page.requisites.append(attributes.get("data", ""))
        case "script" if not attributes.keys() & {"src", "href", "xlink:href"}:
            _read_inline_script(node.text(), bare_type(attributes.get("type", "")), page)
        case "image" | "feImage" | "use" | "script":
            page.requisites.append(attributes.get("href") or attributes.get("xlink:href", ""))
        case "link":
            needed = _REQUISITE_RELATIONS.intersection(attributes.get("rel", "").lower().split())
            (page.requisites if needed else page.links).append(attributes.get("href", ""))
        case "meta":
            name = (attributes.get("name") or attributes.get("http-equiv", "")).lower()
            content = attributes.get("content", "")
            if name == "description":
                page.description = page.description or _tidy(content)
            elif name == "content-language":
                page.language = page.language or _tidy(content)
            elif name == "refresh" and (target := _REFRESH.match(content)):
                page.links.append(target[1])
            elif (attributes.get("property") or name).lower() in _PREVIEW_IMAGES and looks_like_file(content):
                page.requisites.append(content)


def _read_inline_script(text: str, kind: str, page: WebPage) -> None:
    if kind == "importmap":
        page.import_map += import_rules(text)
    elif kind in ("", "module") or kind in SCRIPT_TYPES:
        page.imports += script_imports([text])


def _read_srcdoc(text: str, page: WebPage, depth: int) -> None:
    inner = WebPage(page.encoding)
    _read_html(text, inner, depth)
    page.links += [join_reference(inner.base or "", link) for link in _distinct(inner.links)]
    page.requisites += [join_reference(inner.base or "", file) for file in _distinct(inner.requisites)]
    page.imports += inner.imports
    page.import_map += inner.import_map


def _take(page: WebPage, references: Iterable[Reference]) -> None:
    for reference in references:
        (page.requisites if reference.is_requisite else page.links).append(reference.text)


def _tidied(page: WebPage) -> WebPage:
    page.links = _distinct(page.links)
    page.requisites = _distinct(page.requisites)
    page.imports = list(dict.fromkeys(page.imports))[:MAX_REFERENCES]
    del page.import_map[MAX_REFERENCES:]
    return page


def _tidy(text: str | None) -> str | None:
    return " ".join((text or "").split())[:2000] or None


def _distinct(references: list[str]) -> list[str]:
    # Most repeats differ only in their fragments, so they are dropped before the dearer steps.
    padded = dict.fromkeys([reference.partition("#")[0] for reference in references])
    files = dict.fromkeys([reference.strip(URL_PADDING) for reference in padded])
    kept = [name for name in files if name and not (":" in name and name[:11].lower().startswith(_NOT_FILES))]
    return kept[:MAX_REFERENCES]
