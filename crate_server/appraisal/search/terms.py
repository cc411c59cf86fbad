"""The terms that FTS5 is given for a file, and the expressions that find them.

FTS5's own ranking reads every match of every word, so a common word would cost more the larger the package. Here a
word's weight in a file is decided when the file is indexed, and kept as further terms. A search asks for the heaviest
matches first, and stops when it has enough. The weights also mean the same in every package.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Iterator

from crate_server.appraisal.search.extraction import kind_of_text
from crate_server.appraisal.search.folding import fold, is_unspaced, split_tokens, tokenise
from crate_server.appraisal.search.query import SearchQuery

_MARK = "§"
"""No token has it, so no word that is typed can meet a term that does."""
_LEVELS = 6
"""A word reaches one more level each time its count doubles."""
_ORDINARY_LENGTH = 500
"""In words. In a longer file each occurrence counts for less."""
_TITLE_FACTOR = 4


def terms_of_file(title: str, text: str, media_type: str, series: str | None) -> str:
    """The same arguments must give the same terms, since FTS5 needs them again to delete the file."""
    title_tokens = tokenise(fold(title))
    tokens = tokenise(fold(text))
    counts = Counter(split_tokens(tokens))
    scale = math.sqrt(max(1, counts.total() / _ORDINARY_LENGTH))
    in_title = Counter(title_tokens.split())
    for token in in_title:
        counts[token] = (counts[token] + 1) * _TITLE_FACTOR
    characters = _count_characters(counts)
    keys = [_key("any", character) for character in characters]
    keys += [_key("title", token) for token in (*in_title, *_count_characters(in_title))]
    for token, count in (counts | characters).items():
        if count >= 2 * scale:
            keys += [_key(level, token) for level in range(1, min(_LEVELS, int(count / scale).bit_length() - 1) + 1)]
    keys += [_filter_key("type", media_type), _filter_key("type", kind_of_text(media_type) or "")]
    keys += [_filter_key("series", series)] if series else []
    return f"{title_tokens} {_MARK} {tokens} {' '.join(keys)}"


def match_expression(query: SearchQuery, series: Iterable[str]) -> str:
    """For the files that match, within any of these series if the query names one."""
    parts = [_phrase_expression(tokenise(phrase).split()) for phrase in query.phrases]
    if query.type:
        parts.append(_quoted(_filter_key("type", query.type)))
    if query.series:
        parts.append(f"({' OR '.join(_quoted(_filter_key('series', name)) for name in series)})")
    return " AND ".join(parts)


def rank_conditions(query: SearchQuery) -> Iterator[str]:
    """What to add to the match expression for each rank, the best first. The last adds nothing."""
    tokens = dict.fromkeys(token for phrase in query.phrases for token in _needed(tokenise(phrase).split()))

    def condition(weight: int | str) -> str:
        return "".join(f" AND {_quoted(_key(weight, token))}" for token in tokens) if weight else ""

    for in_title in (condition("title"), ""):
        yield from (in_title + condition(level) for level in range(_LEVELS, -1, -1))


def _count_characters(counts: Counter[str]) -> Counter[str]:
    """Of the scripts without spaces, in which one character can be a word."""
    characters: Counter[str] = Counter()
    for token, count in counts.items():
        if len(token) <= 2 and is_unspaced(token):
            characters[token[0]] += count
    return characters


def _needed(tokens: list[str]) -> list[str]:
    """A phrase's last character is in the pair before it, and in the file it may go on to make another pair."""
    return tokens[:-1] if len(tokens) > 1 and len(tokens[-2]) == 2 and is_unspaced(tokens[-2]) else tokens


def _phrase_expression(tokens: list[str]) -> str:
    tokens = _needed(tokens)
    if len(tokens[-1]) > 1 or not is_unspaced(tokens[-1]):
        return _quoted(" ".join(tokens))
    return _quoted(_key("any", tokens[0])) if len(tokens) == 1 else f"{_quoted(' '.join(tokens))} *"


def _key(weight: int | str, token: str) -> str:
    return f"{_MARK}{weight}{_MARK}{token}"


def _filter_key(name: str, value: str) -> str:
    return _key(name, hashlib.sha256(value.encode(errors="replace")).hexdigest()[:16])


def _quoted(tokens: str) -> str:
    """Folding has left only letters, digits and marks, so nothing needs escaping."""
    return f'"{tokens}"'
