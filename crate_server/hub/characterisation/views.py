"""Setting the views of a file's format side by side."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from crate_server.hub.characterisation.formats import conflict
from crate_server.hub.characterisation.opinions import Opinion


class View(NamedTuple):
    """What the server, one tool or the bytes say that a file is. `source` is a tool's name and version."""

    label: str
    opinions: Sequence[Opinion]
    source: str = ""


def disagreement(views: Sequence[View]) -> tuple[str, ...]:
    """Every view if any two conflict, else nothing. Guesses are listed, but conflict with nothing."""
    types = set()
    puids = set()
    for view in views:
        firm = [opinion for opinion in view.opinions if not opinion.guess]
        types.add(tuple([name for opinion in firm for name in opinion.types]))
        puids.add(frozenset([opinion.puid for opinion in firm if opinion.puid]))
    if any(
        all(conflict(one, other) for one in first for other in second)
        for first, second in combinations(filter(None, types), 2)
    ) or any(first.isdisjoint(second) for first, second in combinations(filter(None, puids), 2)):
        return tuple(f"{view.label}: {' or '.join(map(_opinion_text, view.opinions)) or 'unknown'}" for view in views)
    return ()


def identification(views: Sequence[View], stated: str) -> tuple[Opinion, View] | None:
    """The best PRONOM identifier: a signature before a guess, then the stated type, then the earlier view."""
    candidates = [
        (opinion, view)
        for view in views
        for opinion in view.opinions
        if opinion.puid and not (opinion.guess and len(view.opinions) > 1)
    ]
    return min(candidates, key=lambda pair: (pair[0].guess, not stated.startswith(pair[0].types)), default=None)


def _opinion_text(opinion: Opinion) -> str:
    details = ", ".join(filter(None, (opinion.puid, "a guess" if opinion.guess else None)))
    name = opinion.types[0] if opinion.types else opinion.name or "no media type"
    return f"{name} ({details})" if details else name
