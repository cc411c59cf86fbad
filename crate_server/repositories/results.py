"""What a push reports."""

from dataclasses import dataclass, field
from typing import Literal

from crate_server.errors import CrateServerError


@dataclass(frozen=True)
class PushedObject:
    """One object of a series, and its item. `path` is its document's, or None if it is the whole series.

    One that has `left` the series is still in the repository. `reason` says why one was `refused`.
    """

    path: str | None
    objid: str
    identifier: str | None
    outcome: Literal["created", "updated", "unchanged", "refused", "left"]
    reason: str | None = None


@dataclass(frozen=True)
class Pushed:
    """The result of a push. `identifier` is the repository's name for the item, and `objid` the METS's.

    `restricted` counts the restricted files that were sent. `warnings` say what was kept, or could not be checked.
    For a series with an object for each document, `identifier` and `objid` are empty, and `objects` has them.
    """

    package: str
    snapshot: int
    repository: str
    identifier: str
    objid: str
    format: str
    restricted: int = 0
    warnings: tuple[str, ...] = field(default=(), compare=False)
    series: str | None = None
    objects: tuple[PushedObject, ...] = ()


class PartlyPushedError(CrateServerError):
    """Some documents of a series were refused. `pushed` has the outcome of each."""

    def __init__(self, pushed: Pushed) -> None:
        super().__init__(pushed)
        self.pushed = pushed

    def __str__(self) -> str:
        refused = [one for one in self.pushed.objects if one.outcome == "refused"]
        return f"{len(refused):,} document(s) of the series {self.pushed.series} were not sent. {refused[0].reason}"
