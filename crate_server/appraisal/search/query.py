"""What a person asks for: words and phrases, and filters."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from crate_server.appraisal.search.extraction import KINDS, kind_of_text
from crate_server.appraisal.search.folding import fold, tokenise
from crate_server.errors import UsageError
from crate_server.webcontent.pages import bare_type

MAX_QUERY_CHARACTERS = 1000
_QUOTES = '"“”„«»「」『』＂'
_PART = re.compile(f"[{_QUOTES}]([^{_QUOTES}]*)[{_QUOTES}]|([^\\s{_QUOTES}]+)")


@dataclass(frozen=True)
class SearchQuery:
    """A file matches if it has all the `phrases`, which are folded. A single word is a phrase too.

    `ignored` is what was typed but has no letter or digit. `type` is one of KINDS, or a media type.
    """

    phrases: tuple[str, ...]
    ignored: tuple[str, ...] = ()
    series: str | None = None
    type: str | None = None


def parse_query(text: str, *, series: str | None = None, file_type: str | None = None) -> SearchQuery:
    """Quotation marks make a phrase. Nothing else has a meaning, and a mark without its partner has none."""
    if len(text) > MAX_QUERY_CHARACTERS:
        raise UsageError(f"A search can have up to {MAX_QUERY_CHARACTERS:,} characters; this has {len(text):,}.")
    parts = [" ".join((quoted or word).split()) for quoted, word in _PART.findall(text)]
    ignored = [part for part in parts if not tokenise(fold(part)).strip()]
    phrases = dict.fromkeys(fold(part) for part in parts if part not in ignored)
    if not phrases:
        raise UsageError("Give a word to search for: only letters and digits are indexed.")
    return SearchQuery(tuple(phrases), tuple(filter(None, ignored)), series or None, _checked_type(file_type))


def query_text(arguments: Iterable[str]) -> str:
    """The shell has taken the quotation marks from an argument that holds several words, so they are put back."""
    return " ".join(
        f'"{argument}"' if len(argument.split()) > 1 and set(_QUOTES).isdisjoint(argument) else argument
        for argument in arguments
    )


def _checked_type(file_type: str | None) -> str | None:
    if not file_type:
        return None
    name = bare_type(file_type)
    if name not in KINDS and (not kind_of_text(name) or "*" in name):
        choices = f"{', '.join(KINDS)}, or a media type of theirs such as text/csv"
        raise UsageError(f"Files of the type {file_type!r} are not searched; choose from {choices}.")
    return name
