"""Which of JHOVE's errors in HTML 3.2 and 4 are certain.

Its tables lack elements and many attributes (`iframe`, `dir`, `bgcolor` on `body`), it misreads scripts and single
quotes, and one misreading makes it report sound nesting as faulty. So an error counts only if no DTD of these versions
allows what it names, and a second parser finds the same in the page.
"""

import re
from contextlib import suppress
from html.parser import HTMLParser

from crate_server.hub.characterisation.jhove import JhoveReport
from crate_server.hub.characterisation.open_file import OpenFile

_ELEMENT_NAMES = (
    "a abbr acronym address applet area b base basefont bdo big blockquote body br button caption center cite code "
    "col colgroup dd del dfn dir div dl dt em fieldset font form frame frameset h1 h2 h3 h4 h5 h6 head hr html i "
    "iframe img input ins isindex kbd label legend li link listing map menu meta noframes noscript object ol optgroup "
    "option p param plaintext pre q s samp script select small span strike strong style sub sup table tbody td "
    "textarea tfoot th thead title tr tt u ul var xmp"
)
_ATTRIBUTE_NAMES = (
    "abbr accept accept-charset accesskey action align alink alt archive axis background bgcolor border cellpadding "
    "cellspacing char charoff charset checked cite class classid clear code codebase codetype color cols colspan "
    "compact content coords data datafld dataformatas datapagesize datasrc datetime declare defer dir disabled "
    "enctype event face for frame frameborder headers height href hreflang hspace http-equiv id ismap label lang "
    "language link longdesc marginheight marginwidth maxlength media method multiple name nohref noresize noshade "
    "nowrap object onblur onchange onclick ondblclick onfocus onkeydown onkeypress onkeyup onload onmousedown "
    "onmousemove onmouseout onmouseover onmouseup onreset onselect onsubmit onunload profile prompt readonly rel rev "
    "rows rowspan rules scheme scope scrolling selected shape size span src standby start style summary tabindex "
    "target text title type usemap valign value valuetype version vlink vspace width"
)
_ELEMENTS = frozenset(_ELEMENT_NAMES.split())
_ATTRIBUTES = frozenset(_ATTRIBUTE_NAMES.split())
_REQUIRED_IN_HTML_4 = {
    "area": {"alt"},
    "form": {"action"},
    "img": {"alt", "src"},
    "map": {"name"},
    "meta": {"content"},
    "script": {"type"},
    "style": {"type"},
    "textarea": {"cols", "rows"},
}
_UNKNOWN_ELEMENT = "HTML-HUL-6"
_UNKNOWN_ATTRIBUTE = "HTML-HUL-7"
_MISSING_ATTRIBUTE = "HTML-HUL-9"
_SUBJECT = re.compile(r"(?:Name|Tag) = ([^\s,]+)(?:, Attribute = ([^\s,]+))?")
_BLOCK = 2**16
_MAX_BYTES = 2**22


def certain_errors(report: JhoveReport, file: OpenFile) -> set[str]:
    """Their codes. The page is parsed only if JHOVE names something that may be certain."""
    required = {} if b"dtd html 3.2" in file.head.lower() else _REQUIRED_IN_HTML_4
    suspected = {code for code, detail in report.errors() if _is_forbidden(code, detail, required)}
    finder = _FaultFinder(required)
    with suppress(AssertionError):  # The parser's answer to a marked section that it does not know.
        for offset in range(0, min(file.size, _MAX_BYTES), _BLOCK):
            if suspected <= finder.codes:
                break
            finder.feed(file.read_at(offset, _BLOCK).decode("latin-1"))
    return suspected & finder.codes


def _is_forbidden(code: str, detail: str, required: dict[str, set[str]]) -> bool:
    if not (subject := _SUBJECT.match(detail)):
        return False
    element = subject[1].lower()
    attribute = (subject[2] or "").lower()
    if code == _UNKNOWN_ELEMENT:
        return element not in _ELEMENTS
    if code == _UNKNOWN_ATTRIBUTE:
        return attribute not in _ATTRIBUTES
    return code == _MISSING_ATTRIBUTE and attribute in required.get(element, ())


class _FaultFinder(HTMLParser):
    """A parser that collects JHOVE's codes for the faults in a page's start tags."""

    def __init__(self, required: dict[str, set[str]]) -> None:
        super().__init__(convert_charrefs=False)
        self._required = required
        self.codes: set[str] = set()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag not in _ELEMENTS:
            self.codes.add(_UNKNOWN_ELEMENT)
        # A word alone can be a value whose attribute is implied, as in <td center>.
        if any(value is not None and name not in _ATTRIBUTES for name, value in attrs):
            self.codes.add(_UNKNOWN_ATTRIBUTE)
        if self._required.get(tag, set()).difference(name for name, _ in attrs):
            self.codes.add(_MISSING_ATTRIBUTE)
