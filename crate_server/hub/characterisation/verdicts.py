"""Weighing the validators' verdicts on one file."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from crate_server.crate import Description
from crate_server.hub.model import Validity

ENDED = ("ok", "truncated")
"""The cap on output cuts only the tail of a report, and the verdict stands at its start."""
_MAX_CODES = 5
_WEIGHTS: tuple[Validity, ...] = ("invalid", "valid", "not checked")


class Verdict(NamedTuple):
    """What one validator says of a file. `note` names the tool, and says what it covered or why it could not tell.

    `is_gap` marks a check that was due and was not made, which is worth saying whatever other tools conclude.
    """

    validity: Validity
    note: str
    is_gap: bool = False


def weighed(verdicts: Sequence[Verdict]) -> tuple[Validity, list[str]]:
    """Each tool covers only a part of what can be wrong, so one fault outweighs any number of passes."""
    ordered = sorted(verdicts, key=lambda verdict: _WEIGHTS.index(verdict.validity))
    validity = ordered[0].validity if ordered else "not checked"
    if validity != "not checked":
        ordered = [verdict for verdict in ordered if verdict.validity != "not checked" or verdict.is_gap]
    return validity, list(dict.fromkeys(verdict.note for verdict in ordered))


def unfinished(name: str, description: Description) -> Verdict | None:
    """The verdict of a tool that did not get to the end."""
    if description.status in ENDED:
        return None
    if description.status == "timeout":
        return Verdict("not checked", f"{name} ran out of time (its timeout can be raised)", is_gap=True)
    return Verdict("not checked", f"{name} did not finish", is_gap=True)


def with_codes(note: str, codes: Iterable[str]) -> str:
    distinct = sorted(set(codes))
    more = f" and {len(distinct) - _MAX_CODES} more" if len(distinct) > _MAX_CODES else ""
    return f"{note} ({', '.join(distinct[:_MAX_CODES])}{more})" if distinct else note
