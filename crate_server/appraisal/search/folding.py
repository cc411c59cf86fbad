"""Reducing text to the words that are compared: no case, no accents, one form for each letter.

SQLite's own tokenisers fold few scripts, and cannot divide those that are written without spaces.
"""

import operator
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain

BREAK = "."
"""What `fold` puts for all that is neither a letter, a digit nor a space within a paragraph."""
_UNSPACED = (
    "\u0e00-\u0fff"  # Thai, Lao, Tibetan
    "\u1000-\u109f\u1780-\u17ff\u1950-\u19df\u1a20-\u1aaf"  # Myanmar, Khmer, Tai
    "\u3005-\u3007\u3040-\u312f\u31f0-\u31ff"  # Kana, Bopomofo
    "\u3400-\ua4cf\uf900-\ufaff\U00020000-\U0003ffff"  # Han, Yi
    "\uac00-\ud7af"  # Korean has spaces, but not before its particles.
)
# A space within a run is ignored, because these scripts wrap their lines in the middle of a word.
UNSPACED_RUN = re.compile(f"([{_UNSPACED}][{_UNSPACED} ]*)")
# Other marks, such as the vowels of Thai and Hindi or the voicing of kana, make another word.
_ACCENT = re.compile(
    "[\u0300-\u036f\u0483-\u0489\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f"
    "\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7"  # Hebrew points
    "\u0610-\u061a\u0640\u064b-\u065f\u0670\u06d6-\u06dc"  # Arabic vowel signs, and the stretching stroke
    "\u180b-\u180d\ufe00-\ufe0f\U000e0100-\U000e01ef]"  # Variation selectors
)
# Unicode gives these no decomposition.
_PLAIN_LETTERS = str.maketrans(
    {"æ": "ae", "œ": "oe", "þ": "th", "ʼ": BREAK, "ʻ": BREAK, **dict(zip("øłđðħŧı", "olddhti", strict=True))}
)
_BLOCK = 2**16


class _FoldingTable(dict[int, str]):
    """A table for `str.translate` that works out each character when it first meets it."""

    def __missing__(self, point: int) -> str:
        self[point] = folded = _fold_character(chr(point))
        return folded


_TABLE = _FoldingTable()


def fold(text: str) -> str:
    """Letters and digits in their plainest form, with spaces and BREAKs between."""
    return unicodedata.normalize("NFC", text.translate(_TABLE))


def fold_with_offsets(text: str) -> tuple[str, list[int]]:
    """`fold(text)`, and for each of its characters and its end, the place in `text` that it comes from."""
    if text.isascii():
        return fold(text), list(range(len(text) + 1))
    starts = [place for place, character in enumerate(text) if not (place and _is_attached(character))]
    pieces = [fold(text[start:end]) for start, end in zip(starts, [*starts[1:], len(text)], strict=True)]
    offsets = [start for start, piece in zip(starts, pieces, strict=True) for _ in piece]
    return "".join(pieces), [*offsets, len(text)]


def tokenise(folded: str) -> str:
    """The tokens of folded text, divided by spaces.

    In a script without spaces each character gives one token: itself with the next, or alone if it is the last.
    So a word of any length is a phrase of such pairs, and no dictionary is needed.
    """
    if not folded.isascii():
        folded = UNSPACED_RUN.sub(lambda run: f" {' '.join(_pairs(run[0].replace(' ', '')))} ", folded)
    return folded.replace(BREAK, " ")


def is_unspaced(token: str) -> bool:
    return bool(UNSPACED_RUN.match(token))


def split_tokens(tokens: str) -> Iterator[str]:
    """As `str.split`, without holding a long document's words all at once."""
    return chain.from_iterable(block.split() for block in _blocks(tokens))


def _blocks(tokens: str) -> Iterator[str]:
    start = 0
    while (end := tokens.find(" ", start + _BLOCK)) > 0:
        yield tokens[start:end]
        start = end
    yield tokens[start:]


def _pairs(run: str) -> Iterator[str]:
    for start in range(0, len(run), _BLOCK):
        yield " ".join(map(operator.add, run[start : start + _BLOCK], run[start + 1 : start + _BLOCK + 1] + " "))


def _is_attached(character: str) -> bool:
    """Whether it is part of the letter before it: a mark, or the vowel or end of a Korean syllable."""
    folded = _TABLE[ord(character)]
    return not folded or unicodedata.category(folded[0])[0] == "M" or "\u1160" <= folded[0] <= "\u11ff"


def _fold_character(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Cf":  # Soft hyphens, joiners and marks of direction.
        return ""
    if category == "Zs":
        return " "
    letters = _unaccented(_unaccented(character).casefold()).translate(_PLAIN_LETTERS)
    folded = "".join(map(_letter_or_break, letters))
    # A trade mark sign or a footnote's number is no part of the word before it.
    is_sign = category[0] in "SP" or (category == "No" and not unicodedata.decomposition(character).startswith("<sub>"))
    if is_sign and not is_unspaced(folded):
        return f"{BREAK}{folded}{BREAK}" if folded.strip(BREAK) else BREAK
    return folded


def _unaccented(text: str) -> str:
    return _ACCENT.sub("", unicodedata.normalize("NFKD", text))


def _letter_or_break(character: str) -> str:
    if character.isdecimal():
        return str(unicodedata.decimal(character))
    return character if unicodedata.category(character)[0] in "LMN" else BREAK
