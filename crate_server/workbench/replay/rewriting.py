"""Pointing the references of a page or style sheet into the replay, and leaving all else as it was written.

This makes a site work. It is not what makes it safe: the browser's sandbox does that, whatever is missed here.
"""

import html
import re
from dataclasses import dataclass

from crate_server.webcontent.pages import CSS_REFERENCE, SRCSET_CANDIDATE, css_references
from crate_server.webcontent.urls import parse_address
from crate_server.workbench.replay.addresses import ReplayedSite

# Every branch matches to the end of the text if it is left open, so that no text is scanned twice.
_ATTRIBUTES = r"""(?:[^>=]++|=\s*+(?:"[^"]*+"?|'[^']*+'?|[^\s>]*+))*+"""
_MARKUP = re.compile(
    rf"""<!--.*?(?:-->|\Z)
    | <(?P<raw>script|style|textarea|title|xmp)(?=[\s/>])(?P<raw_attributes>{_ATTRIBUTES})
      (?P<body>(?<=/)>|.*?(?=</(?P=raw)|\Z))
    | <(?P<tag>[a-z][^\s/>]*+)(?P<attributes>{_ATTRIBUTES})""",
    re.I | re.S | re.X,
)
_ATTRIBUTE = re.compile(r"""([^\s=/]++)(?:\s*+=\s*+(?:"([^"]*+)"?|'([^']*+)'?|(\S*+)))?""")
# In an attribute, `&copy=1` is a query and not a copyright sign.
_ENTITY = re.compile(r"&(?:#[0-9]{1,8}|#[xX][0-9a-fA-F]{1,8}|\w{1,32});")
_IS_REFRESH = re.compile(r"""http-equiv\s*=\s*["']?refresh""", re.I)
_REFRESH = re.compile(r"""(\s*[\d.]+\s*[;,]\s*(?:url\s*=\s*)?)["']?([^"']+).*""", re.I | re.S)
_IS_IMPORT_MAP = re.compile(r"""type\s*=\s*["']?importmap""", re.I)
_MAPPED_URL = re.compile(r'(:\s*+")((?:https?:)?/[^"\\]*+)(?=")')
# In image-set() a bare string is an address. It comes first, or after the resolution or type of the one before.
_BEFORE_IMAGE = re.compile(r"""(?:image-set\(|(?:\d(?:x|dppx|dpi)|type\([^)]*+\))\s*+,)\s*+\Z""", re.I)
_PROLOGUE = re.compile(r"(?:\s++|<!--.*?-->|<[!?][^>]*+>|<(?:html|head)(?:\s[^>]*+)?>)*+", re.I | re.S)
_REFERRING = frozenset({"href", "src", "poster", "background", "action", "formaction", "xlink:href"})
# A digest would not fit a rewritten style sheet, and the sandbox opens no other window.
_DISABLED = frozenset({"integrity", "ping", "target"})


def rewrite_css(text: str, site: ReplayedSite, base: str) -> str:
    def rewritten(match: re.Match[str]) -> str:
        if match.lastindex:
            references = css_references(match[0])
        elif match[0][0] in "\"'" and _BEFORE_IMAGE.search(text, max(0, match.start() - 60), match.start()):
            references = css_references(f"url({match[0]})")
        else:
            references = []
        address = _address(references[0], site, base) if references else None
        if address is None:
            return match[0]
        quoted = re.sub(r"""["\\<>&\s]""", lambda character: f"\\{ord(character[0]):x} ", address)
        return f'@import url("{quoted}")' if match[0].startswith("@") else f'url("{quoted}")'

    return CSS_REFERENCE.sub(rewritten, text)


def rewrite_markup(text: str, site: ReplayedSite, url: str) -> str:
    """For HTML, XHTML and SVG."""
    return _MARKUP.sub(_MarkupRewriter(site, url).rewritten, text)


def with_first_element(text: str, element: str) -> str:
    """The page with `element` before anything that can run, but after the doctype, which must stay first."""
    prologue = _PROLOGUE.match(text)
    assert prologue is not None
    return prologue[0] + element + text[prologue.end() :]


def _address(reference: str, site: ReplayedSite, base: str) -> str | None:
    return None if reference.strip()[:1] in ("", "#") else site.resolve(reference, base)


@dataclass
class _MarkupRewriter:
    """The rewriting of one page, tag by tag. Its first `<base>` element changes `base`."""

    site: ReplayedSite
    base: str
    has_base: bool = False
    is_srcdoc: bool = False

    def rewritten(self, match: re.Match[str]) -> str:
        name = match["raw"] or match["tag"]
        if not name:
            return match[0]
        tag = name.lower()
        attributes = match["raw_attributes"] or match["attributes"] or ""
        body = match["body"] or ""
        if tag == "style":
            body = rewrite_css(body, self.site, self.base)
        if tag == "script" and _IS_IMPORT_MAP.search(attributes):
            body = _MAPPED_URL.sub(lambda url: url[1] + (self._address(url[2]) or url[2]), body)
        if tag == "meta" and _IS_REFRESH.search(attributes):
            tag = "refresh"
        if "=" in attributes:
            attributes = _ATTRIBUTE.sub(lambda attribute: self._attribute(tag, attribute), attributes)
        return f"<{name}{attributes}{body}"

    def _attribute(self, tag: str, match: re.Match[str]) -> str:
        name = match[1].lower()
        value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), match[2] or match[3] or match[4] or "")
        if name in _DISABLED or (name == "http-equiv" and value.lower() == "content-security-policy"):
            return f"data-archived-{match[0]}"
        new = self._value(tag, name, value)
        return match[0] if new in (None, value) else f'{match[1]}="{html.escape(str(new))}"'

    def _value(self, tag: str, name: str, value: str) -> str | None:
        if name in _REFERRING or (tag, name) == ("object", "data"):
            address = self._address(value)
            if tag == "base" and not self.has_base:
                page = parse_address(self.base)
                self.base = str((page and page.join(value, self.site.encoding)) or self.base)
                self.has_base = True
            return address
        if name in ("srcset", "imagesrcset"):
            return SRCSET_CANDIDATE.sub(self._candidate, value.rstrip(", \t\r\n\f"))
        if name == "srcdoc" and not self.is_srcdoc:
            return _MARKUP.sub(_MarkupRewriter(self.site, self.base, is_srcdoc=True).rewritten, value)
        if name == "style":
            return rewrite_css(value, self.site, self.base)
        if (tag, name) == ("refresh", "content") and (refresh := _REFRESH.match(value)):
            return refresh[1] + (self._address(refresh[2]) or refresh[2])
        return None

    def _candidate(self, match: re.Match[str]) -> str:
        return match[0].replace(match[1], self._address(match[1]) or match[1], 1)

    def _address(self, reference: str) -> str | None:
        return _address(reference, self.site, self.base)
