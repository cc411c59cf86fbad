"""The text that a reader sees in an HTML page, read as a stream."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lxml import etree

from crate_server.appraisal.search.file_text import MAX_CHARACTERS, FileText, Unread, file_text

_UNSEEN = frozenset(["script", "style", "template", "iframe", "noembed", "noframes"])
# A word may go on through these. Any other element ends it.
_INLINE = frozenset(
    """a abbr acronym b bdi bdo big blink cite code data del dfn em font i ins kbd mark nobr q rb rp rt ruby s samp
    script small span strike strong style sub template time tspan tt u var wbr""".split()  # noqa: SIM905
)
_WITHIN_PARAGRAPH = frozenset(["br", "sup", "img"])
_PARAGRAPH_END = "\0"
_SLICE = 2**14
# The parser's time grows with the square of the nesting, so it is started afresh where tags are never closed.
_RESTART_DEPTH = 500
_MAX_DEPTH = 20_000


class _OpenElement(NamedTuple):
    """`target` is where its text goes, or None if that is not seen."""

    tag: str
    target: list[str] | None


class _TextCollector:
    """A target for lxml's parser, which then builds no tree."""

    def __init__(self) -> None:
        self.body: list[str] = []
        self.title: list[str] = []
        self.readings: list[str] = []
        """Ruby text, kept apart so that it does not divide the word that it explains."""
        self.open = [_OpenElement("", self.body)]
        self.length = 0
        self._follows_link = False

    def start(self, tag: str, attributes: object) -> None:
        target = None if tag in _UNSEEN else self.open[-1].target
        if target is None:
            pass
        elif tag == "title":  # That of a drawing is a tooltip.
            target = None if self.title or any(element.tag == "svg" for element in self.open) else self.title
        elif tag in ("rt", "rp"):
            target = self.readings
        elif tag == "a" and self._follows_link:  # Menus leave the gap to their style sheet.
            target.append(" ")
        self._divide(tag)
        self.open.append(_OpenElement(tag, target))

    def end(self, tag: str) -> None:
        if len(self.open) > 1:
            self.open.pop()
        self._follows_link = tag == "a"
        self._divide(tag)
        if tag == "ruby":
            self.readings.append(_PARAGRAPH_END)

    def data(self, text: str) -> None:
        self._follows_link = False
        if (target := self.open[-1].target) is not None:
            target.append(text)
            self.length += len(text)

    def close(self) -> None:
        del self.open[1:]

    def _divide(self, tag: str) -> None:
        if tag not in _INLINE and (target := self.open[-1].target) and target[-1] != _PARAGRAPH_END:
            target.append(" " if tag in _WITHIN_PARAGRAPH else _PARAGRAPH_END)
            self.length += 1


def read_html(decoded: Iterable[str]) -> FileText:
    collector = _TextCollector()
    try:
        unread = _parse(decoded, collector)
    except etree.LxmlError:
        unread = Unread.MALFORMED
    paragraphs = "".join([*collector.body, _PARAGRAPH_END, *collector.readings]).split(_PARAGRAPH_END)
    text = "\n".join(filter(None, (" ".join(paragraph.split()) for paragraph in paragraphs)))
    return file_text(text, "".join(collector.title).replace(_PARAGRAPH_END, " "), unread)


def _parse(decoded: Iterable[str], collector: _TextCollector) -> Unread | None:
    parser = etree.HTMLParser(target=collector, encoding="utf-8", huge_tree=True)  # type: ignore[call-overload]
    parser.feed(b"<!---->")  # It refuses to close without any input.
    for text in _slices(decoded):
        if len(collector.open) > _RESTART_DEPTH and collector.open[-1].target is not None and text.startswith("<"):
            parser.close()
        parser.feed(text.encode(errors="replace"))
        # Indentation has yet to be dropped, hence the allowance.
        if collector.length > 2 * MAX_CHARACTERS:
            return Unread.TOO_LONG
        if len(collector.open) > _MAX_DEPTH:
            return Unread.MALFORMED
    # The parser, unlike a browser, ignores the end of a template in which something was left open.
    is_cut_short = any(element.tag == "template" for element in collector.open)
    parser.close()
    return Unread.MALFORMED if is_cut_short else None


def _slices(decoded: Iterable[str]) -> Iterator[str]:
    """Cut before a tag where there is one."""
    for text in decoded:
        start = 0
        while (end := text.find("<", start + _SLICE)) > 0:
            yield text[start:end]
            start = end
        yield text[start:]
