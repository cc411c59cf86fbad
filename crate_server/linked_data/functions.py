"""The comparisons that SPARQL lacks, for rules and queries."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

from pyoxigraph import Literal, NamedNode

from crate_server.hub.characterisation.formats import conflict
from crate_server.linked_data.vocabulary import CRATE


def names_agree(one: Literal, other: Literal) -> Literal:
    """Whether all the words of one name are in the other, whatever their order, case, accents and initials."""
    first = _words(one.value)
    second = _words(other.value)
    return Literal(bool(first and second) and (first <= second or second <= first))


def types_conflict(one: Literal, others: Literal) -> Literal:
    """Whether a media type fits none of the others, which have commas between them."""

    return Literal(all(conflict(one.value, other.strip()) for other in others.value.split(",")))


def _words(name: str) -> set[str]:
    plain = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    # Han characters count singly, since such a name is written with or without a space.
    words = re.findall(r"[\u3400-\u9fff]|[^\W\d_\u3400-\u9fff]+", plain)
    whole = [word for word in words if not (word.isupper() and len(word) == 1)]
    return {word.casefold() for word in whole or words}


FUNCTIONS: dict[NamedNode, Callable[..., Any]] = {CRATE.namesAgree: names_agree, CRATE.typesConflict: types_conflict}
