"""The lines and words that differ between two texts."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import Match, SequenceMatcher
from itertools import accumulate
from typing import Literal

CONTEXT_LINES = 3
_SHOWN_OF_UNCHANGED = 400
_MAX_PAIRS = 500_000
_LINE_END = re.compile(r"\r\n?|\n")
_WORD = re.compile(r"\w+|\s+|.")
Pieces = list[tuple[str, bool]]


@dataclass(frozen=True)
class DiffRow:
    """A line of a diff, with its numbers. Its text is in pieces, each marked as changed or not."""

    kind: Literal["same", "removed", "added", "gap"]
    old: int | None
    new: int | None
    pieces: Pieces


class _Matcher(SequenceMatcher[str]):
    """A matcher with a deadline, since matching can take cubic time. After it the diff is coarser but still true."""

    def __init__(self, old: Sequence[str], new: Sequence[str], deadline: float) -> None:
        super().__init__(None, old, new)
        self._deadline = deadline
        # One search looks at every pair of equal lines, so the commonest lines may extend a match but not start one.
        places: dict[str, list[int]] = vars(self)["b2j"]
        pairs = {line: count * len(places[line]) for line, count in Counter(old).items() if line in places}
        rarest_first = sorted(pairs, key=pairs.__getitem__)
        for line, total in zip(rarest_first, accumulate(map(pairs.__getitem__, rarest_first)), strict=True):
            if total > _MAX_PAIRS:
                del places[line]

    def find_longest_match(self, alo: int = 0, ahi: int | None = None, blo: int = 0, bhi: int | None = None) -> Match:
        if time.monotonic() > self._deadline:
            return Match(alo, blo, 0)
        return super().find_longest_match(alo, ahi, blo, bhi)


def lines_of(text: str) -> list[str]:
    lines = _LINE_END.split(text)
    return lines if lines[-1] else lines[:-1]


def diff_rows(old_text: str, new_text: str, seconds: float) -> Iterator[DiffRow]:
    """Nothing, if the texts differ only in their line endings."""
    old = lines_of(old_text)
    new = lines_of(new_text)
    deadline = time.monotonic() + seconds
    for kind, old_range, new_range in _blocks(old, new, deadline):
        if kind == "equal":
            before = CONTEXT_LINES if old_range.start or new_range.start else 0
            after = CONTEXT_LINES if (old_range.stop, new_range.stop) != (len(old), len(new)) else 0
            yield from _context(old, old_range, new_range.start - old_range.start, before, after)
            continue
        pairs = [_words(old[i], new[j], deadline) for i, j in zip(old_range, new_range, strict=False)]
        for n, i in enumerate(old_range):
            yield DiffRow("removed", i + 1, None, pairs[n][0] if n < len(pairs) else [(old[i], False)])
        for n, j in enumerate(new_range):
            yield DiffRow("added", None, j + 1, pairs[n][1] if n < len(pairs) else [(new[j], False)])


def _blocks(old: list[str], new: list[str], deadline: float) -> Iterator[tuple[str, range, range]]:
    """The common start and end are set aside first, which makes the usual small edit quick."""
    start = _common_length(old, new)
    end = _common_length(old[start:][::-1], new[start:][::-1])
    old_stop = len(old) - end
    new_stop = len(new) - end
    if start:
        yield "equal", range(start), range(start)
    for kind, i, i_stop, j, j_stop in _Matcher(old[start:old_stop], new[start:new_stop], deadline).get_opcodes():
        yield kind, range(start + i, start + i_stop), range(start + j, start + j_stop)
    if end:
        yield "equal", range(old_stop, len(old)), range(new_stop, len(new))


def _common_length(old: list[str], new: list[str]) -> int:
    return next((n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), min(len(old), len(new)))


def _context(lines: list[str], indexes: range, shift: int, before: int, after: int) -> Iterator[DiffRow]:
    def rows(shown: range) -> Iterator[DiffRow]:
        return (DiffRow("same", i + 1, i + 1 + shift, [(_shortened(lines[i]), False)]) for i in shown)

    if len(indexes) <= before + after:
        yield from rows(indexes)
        return
    yield from rows(indexes[:before])
    if before and after:
        yield DiffRow("gap", None, None, [])
    yield from rows(indexes[len(indexes) - after :])


def _words(old_line: str, new_line: str, deadline: float) -> tuple[Pieces, Pieces]:
    old = _WORD.findall(old_line)
    new = _WORD.findall(new_line)
    blocks = list(_blocks(old, new, deadline))
    if 4 * sum(len(words) for kind, words, _ in blocks if kind == "equal") < len(old) + len(new):
        return [(old_line, False)], [(new_line, False)]
    sides: tuple[Pieces, Pieces] = ([], [])
    for kind, *ranges in blocks:
        for pieces, words, span in zip(sides, (old, new), ranges, strict=True):
            if text := "".join(words[span.start : span.stop]):
                pieces.append((_shortened(text), False) if kind == "equal" else (text, True))
    return sides


def _shortened(text: str) -> str:
    half = _SHOWN_OF_UNCHANGED // 2
    return text if len(text) <= _SHOWN_OF_UNCHANGED else f"{text[:half]} […] {text[-half:]}"
