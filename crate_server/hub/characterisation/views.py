"""Setting the views of a file's format side by side."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from crate_server.hub.characterisation.formats import conflict, usual_name
from crate_server.hub.characterisation.opinions import Opinion


class View(NamedTuple):
    """What the server, one tool or the bytes say that a file is. `source` is a tool's name and version."""

    label: str
    opinions: Sequence[Opinion]
    source: str = ""
    has_newest_signatures: bool = False


def disagreement(views: Sequence[View]) -> tuple[str, ...]:
    """Every view if any two conflict, else nothing. Guesses are listed, but conflict with nothing.

    PRONOM identifiers are not compared: a tool with older signatures, or one that reads less of the file, gives that
    of a more general format or another version.
    """
    types = {
        tuple([name for opinion in view.opinions if not opinion.guess for name in opinion.types]) for view in views
    }
    if any(
        all(conflict(one, other) for one in first for other in second)
        for first, second in combinations(filter(None, types), 2)
    ):
        return tuple(f"{view.label}: {' or '.join(map(_opinion_text, view.opinions)) or 'unknown'}" for view in views)
    return ()


def identification(views: Sequence[View], stated: str) -> tuple[Opinion, View] | None:
    """The best PRONOM identifier: a signature before a guess, then the newest signatures, then the stated type."""
    candidates = [
        (opinion, view)
        for view in views
        for opinion in view.opinions
        if opinion.puid and not (opinion.guess and len(view.opinions) > 1)
    ]

    def rank(candidate: tuple[Opinion, View]) -> tuple[bool, ...]:
        opinion, view = candidate
        return opinion.guess, not view.has_newest_signatures, not stated.startswith(opinion.types)

    return min(candidates, key=rank, default=None)


def without_type(views: Sequence[View], media_type: str) -> list[View]:
    """The views without their opinions that the file is of this type."""
    return [
        view._replace(
            opinions=[opinion for opinion in view.opinions if media_type not in map(usual_name, opinion.types)]
        )
        for view in views
    ]


def _opinion_text(opinion: Opinion) -> str:
    details = ", ".join(filter(None, (opinion.puid, "a guess" if opinion.guess else None)))
    name = opinion.types[0] if opinion.types else opinion.name or "no media type"
    return f"{name} ({details})" if details else name
