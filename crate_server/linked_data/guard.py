"""Admitting only SPARQL that reads the store.

The engine sends a request for SERVICE, and has no switch against it. Its parser also finds keywords where a scanner of
ours would not, as in `?s ?p trueSERVICE:a{}`. So the parser itself is asked: a word is misspelt wherever it occurs, and
if the query still parses, the word was only ever part of a literal, an IRI, a name or a comment.
"""

import re
from typing import Literal, NamedTuple

from pyoxigraph import QueryBoolean, QuerySolutions, Store

from crate_server.errors import UsageError
from crate_server.linked_data.functions import FUNCTIONS
from crate_server.linked_data.vocabulary import PREFIXES

QueryForm = Literal["select", "ask", "construct"]
_ESCAPE = re.compile(r"\\\\|\\(?:u|U0000)(00[4-7][0-9A-Fa-f])")
_SERVICE = re.compile(r"service(?:(?:\s|#[^\n\r]*+)*+silent)?", re.IGNORECASE | re.ASCII)
_UPDATE = re.compile(
    r"(?:\s|#[^\n\r]*+|<[^>]*+>|base|prefix|(?<=[\sx])[\w.-]*+:)*+(load|insert|delete|clear|drop|create|add|move|copy|with)",
    re.IGNORECASE,
)
_SPARE_LETTERS = "jkqwxyz"
"""None makes a keyword, an escape or a hexadecimal digit."""


class CheckedQuery(NamedTuple):
    """A query that is safe to run. It `names_graphs` if it has FROM."""

    text: str
    form: QueryForm
    variables: tuple[str, ...]
    names_graphs: bool


def checked_query(text: str, name: str) -> CheckedQuery:
    """Parsing can take any time and stack, so call this in the worker. `name` starts the sentence of an error."""
    text = _ESCAPE.sub(_plain_letter, text)
    try:
        result = _parsed(_misspelt(text, "service", name))
    except SyntaxError as error:
        raise UsageError(f"{name} {_refusal(text, error)}.") from None
    # From here on the text is known to have no SERVICE.
    names_graphs = not _parses(_misspelt(text, "from", name))
    if isinstance(result, QuerySolutions) and isinstance(result := _parsed(text), QuerySolutions):
        return CheckedQuery(text, "select", tuple(variable.value for variable in result.variables), names_graphs)
    return CheckedQuery(text, "ask" if isinstance(result, QueryBoolean) else "construct", (), names_graphs)


def _plain_letter(escape: re.Match[str]) -> str:
    """SPARQL lets a keyword be written in escapes."""
    return letter if escape[1] and (letter := chr(int(escape[1], 16))).isalpha() else escape[0]


def _misspelt(text: str, word: str, name: str) -> str:
    """With the word's third letter changed, so that names which differed still do, and an error's place stays."""
    for letter in _SPARE_LETTERS:
        if f"{word[:2]}{letter}{word[3:]}" not in text.lower():
            break
    else:
        raise UsageError(f"{name} has too many words like {word!r} to be checked.")
    third = re.compile(f"(?<={word[:2]}){word[2]}(?={word[3:]})", re.IGNORECASE | re.ASCII)
    return third.sub(lambda match: letter.upper() if match[0].isupper() else letter, text)


def _refusal(text: str, error: SyntaxError) -> str:
    """Only the wording depends on this."""
    if update := _UPDATE.match(text):
        return f"uses {update[1].upper()}, which is refused: it may only read the hub"
    local = _SERVICE.sub("graph", text)
    if local != text and _parses(_misspelt(local, "service", "It")):
        return "uses SERVICE, which is refused: it may only read the hub"
    return f"is not valid SPARQL: {' '.join(str(error).split())[:200]}"


def _parsed(text: str) -> object:
    return Store().query(text, prefixes=PREFIXES, custom_functions=FUNCTIONS)


def _parses(text: str) -> bool:
    try:
        _parsed(text)
    except SyntaxError:
        return False
    return True
