"""What an HTML page or a style sheet says about itself and refers to, read in slices so that memory stays flat."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import webencodings
from selectolax.lexbor import LexborHTMLParser, LexborNode

HTML_TYPES = frozenset({"text/html", "application/xhtml+xml"})
CSS_TYPE = "text/css"
MAX_REFERENCES = 200_000
URL_PADDING = "".join(map(chr, range(0x21)))
"""What browsers drop from both ends of a reference. A no-break space stays."""
_SLICE = 2**20
# An HTML parser's time grows with the square of the nesting, so a slice with this many open tags is cut finer.
_MAX_OPEN_TAGS = 8_000
_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_DECLARED = re.compile(
    rb"""(?:<meta\s[^>]{0,300}?charset\s*=|<\?xml\s[^>]{0,100}?encoding\s*=|^@charset)\s*["']?([\w.:-]+)""", re.I
)
_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.S)
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.I)
CSS_REFERENCE = re.compile(
    r"""/\*.*?(?:\*/|\Z)|url\(\s*(?:"([^"\n]*)"|'([^'\n]*)'|([^\s"'()]+))\s*\)|@import\s*(?:"([^"\n]*)"|'([^'\n]*)')""",
    re.I | re.S,
)
_CSS_ESCAPE = re.compile(r"\\(?:([0-9a-fA-F]{1,6})\s?|(.))")
SRCSET_CANDIDATE = re.compile(r"[\s,]*(\S*[^\s,])(?:,+|[^,]*)")
_REFRESH = re.compile(r"""[\d.\s]*[;,]\s*(?:url\s*=\s*)?["']?([^"']+)""", re.I)
_REQUISITE_RELATIONS = {"stylesheet", "icon", "apple-touch-icon", "preload", "modulepreload", "manifest"}
_OTHER_NODES = (
    'title, base, meta, link, style, object, image, use, [src], [srcset], [poster], [background], [style*="url(" i]'
)
_NOT_FILES = ("data:", "javascript:", "mailto:", "tel:", "about:", "blob:")


@dataclass
class WebPage:
    """What a page or style sheet says. References are as written, without fragments, each once."""

    encoding: str
    title: str | None = None
    language: str | None = None
    description: str | None = None
    base: str | None = None
    links: list[str] = field(default_factory=list)
    requisites: list[str] = field(default_factory=list)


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
    """Read HTML or CSS; None for other types. Without `references`, only the start of the page is read."""
    kind = bare_type(media_type)
    if kind not in HTML_TYPES and kind != CSS_TYPE:
        return None
    head = stream.read(_SLICE if references else 2**16)
    page = WebPage(detect_encoding(head, media_type))
    for text in _slices(head, stream, page.encoding, "}" if kind == CSS_TYPE else "\n<"):
        if kind == CSS_TYPE:
            page.requisites += css_references(text)
        else:
            for part in _shallow_parts(text):
                _read_html(LexborHTMLParser(part), page)
        page.links = _distinct(page.links)
        page.requisites = _distinct(page.requisites)
        if not references:
            break
    return page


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


def css_references(text: str) -> list[str]:
    found = (match[match.lastindex] for match in CSS_REFERENCE.finditer(text) if match.lastindex)
    return [_CSS_ESCAPE.sub(_css_character, reference) for reference in found]


def _css_character(escape: re.Match[str]) -> str:
    if not escape[1]:
        return escape[2]
    point = int(escape[1], 16)
    return chr(point) if 0 < point <= 0x10FFFF and not 0xD800 <= point <= 0xDFFF else "\ufffd"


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


def _read_html(tree: LexborHTMLParser, page: WebPage) -> None:
    if tree.root and not page.language:
        page.language = _tidy(tree.root.attrs.get("lang") or tree.root.attrs.get("xml:lang"))
    page.links += [node.attrs.get("href") or "" for node in tree.css("a, area")]
    for node in tree.css(_OTHER_NODES):
        attributes = {name: value or "" for name, value in node.attributes.items()}
        _read_element(node, attributes, page)
        page.requisites += [attributes[name] for name in ("src", "poster", "background") if name in attributes]
        if "srcset" in attributes:
            page.requisites += SRCSET_CANDIDATE.findall(attributes["srcset"].rstrip(", \t\r\n\f"))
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
        case "image" | "use":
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


def _tidy(text: str | None) -> str | None:
    return " ".join((text or "").split())[:2000] or None


def _distinct(references: list[str]) -> list[str]:
    # Most repeats differ only in their fragments, so they are dropped before the dearer steps.
    padded = dict.fromkeys([reference.partition("#")[0] for reference in references])
    files = dict.fromkeys([reference.strip(URL_PADDING) for reference in padded])
    kept = [name for name in files if name and not (":" in name and name[:11].lower().startswith(_NOT_FILES))]
    return kept[:MAX_REFERENCES]
