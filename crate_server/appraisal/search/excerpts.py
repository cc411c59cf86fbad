"""The passage of a file that shows why it was found, as the file has it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crate_server.appraisal.search.folding import BREAK, UNSPACED_RUN, fold, fold_with_offsets, is_unspaced

LENGTH = 220
_LEAD = 70
_WINDOW = 2000
_WINDOWS_COMPARED = 20
"""After this many passages with some of the words, the best of them will do."""
_MARKS_COMPARED = 50
_LINE_ENDS = str.maketrans("\n\f", "  ", "\xad")
Span = tuple[int, int]


@dataclass(frozen=True)
class MarkedText:
    """Text, with the start and end of each part that matched."""

    text: str
    marks: tuple[Span, ...] = ()

    def pieces(self) -> Iterator[tuple[str, bool]]:
        """All of the text in order, and whether each piece is marked."""
        place = 0
        for start, end in self.marks:
            yield self.text[place:start], False
            yield self.text[start:end], True
            place = end
        yield self.text[place:], False


class Highlighter:
    """Finds a query's folded phrases in original text."""

    def __init__(self, phrases: Sequence[str]) -> None:
        self._patterns = [_pattern(phrase) for phrase in phrases]
        self._overlap = 200 + 2 * max(map(len, phrases))

    def marked(self, text: str) -> MarkedText:
        return _marked(text, [span for span, _ in self._spans(text)])

    def excerpt(self, text: str) -> tuple[MarkedText, int | None]:
        """The passage with most of the phrases, and where in the text its match is. With none, the text's start."""
        base = self._best_window(text)
        # The margin tells the start of a word from the middle, and gives a match its context.
        margin = min(base, _LEAD + 1)
        window = text[base - margin : base + _WINDOW + self._overlap + LENGTH]
        spans = [found for found in self._spans(window) if found[0][0] >= margin]

        def phrases_from(first: Span) -> int:
            return len(
                {phrase for (start, end), phrase in spans if start >= first[0] and end <= first[0] + LENGTH - _LEAD}
            )

        anchor = max((span for span, _ in spans[:_MARKS_COMPARED]), key=phrases_from, default=(margin, margin))
        start, end = _bounds(window, anchor)
        before = "…" if base - margin + start else ""
        after = "…" if base - margin + end < len(text) else ""
        shift = len(before) - start
        inside = [(first + shift, last + shift) for (first, last), _ in spans if first >= start and last <= end]
        return _marked(before + window[start:end] + after, inside), base - margin + anchor[0] if spans else None

    def _best_window(self, text: str) -> int:
        """Folding with offsets is slow, so a long text is first searched without them."""
        scores: dict[int, int] = {}
        for base in range(0, len(text), _WINDOW) if len(text) > _WINDOW else ():
            lead = fold(text[max(0, base - 8) : base])
            folded = lead + fold(text[base : base + _WINDOW + self._overlap])
            is_cut = base + _WINDOW + self._overlap < len(text)
            score = sum(
                any(start >= len(lead) and not (is_cut and end == len(folded)) for start, end in _find(pattern, folded))
                for pattern in self._patterns
            )
            if score:
                scores[base] = score
            if score == len(self._patterns) or len(scores) == _WINDOWS_COMPARED:
                break
        return max(scores, key=scores.__getitem__, default=0)

    def _spans(self, text: str) -> list[tuple[Span, int]]:
        """Each match in order, with the number of its phrase."""
        folded, offsets = fold_with_offsets(text)
        spans = []
        for number, pattern in enumerate(self._patterns):
            for start, end in _find(pattern, folded):
                # A match that ends within a ligature takes all of it.
                after = next(offsets[place] for place in range(end, len(offsets)) if offsets[place] > offsets[end - 1])
                spans.append(((offsets[start], after), number))
        return sorted(spans)


def _pattern(phrase: str) -> re.Pattern[str]:
    words = UNSPACED_RUN.sub(lambda run: f" {run[0].replace(' ', '')} ", phrase).replace(BREAK, " ").split()
    pattern = ""
    for before, word in zip(["", *words], words, strict=False):
        if before:
            pattern += f"[ {BREAK}]{'+' if is_unspaced(before) == is_unspaced(word) else '*'}"
        pattern += " *".join(word) if is_unspaced(word) else word
    return re.compile(pattern)


def _find(pattern: re.Pattern[str], folded: str) -> Iterator[Span]:
    place = 0
    while match := pattern.search(folded, place):
        if _is_word_edge(folded, match.start()) and _is_word_edge(folded, match.end()):
            yield match.span()
            place = match.end()
        else:
            place = match.start() + 1


def _is_word_edge(folded: str, place: int) -> bool:
    if place in (0, len(folded)):
        return True
    return any(character in (" ", BREAK) or is_unspaced(character) for character in folded[place - 1 : place + 1])


def _bounds(text: str, anchor: Span) -> Span:
    """Around the anchor, at spaces if there are any near."""
    start = max(0, anchor[0] - _LEAD)
    end = min(len(text), max(start + LENGTH, anchor[1]))
    spaced = text.replace("\n", " ").replace("\f", " ")
    if start and (space := spaced.find(" ", start - 1, min(start + 20, anchor[0]))) >= 0:
        start = space + 1
    if end < len(text) and (space := spaced.rfind(" ", max(end - 20, anchor[1]), end + 1)) >= 0:
        end = space
    return start, end


def _marked(text: str, spans: Sequence[Span]) -> MarkedText:
    """On one line, without soft hyphens, and with overlapping marks joined."""
    marks: list[Span] = []
    for span in spans:
        start, end = (place - text.count("\xad", 0, place) for place in span)
        if marks and start <= marks[-1][1]:
            start, previous_end = marks.pop()
            end = max(end, previous_end)
        marks.append((start, end))
    return MarkedText(text.translate(_LINE_ENDS), tuple(marks))
