"""What a push keeps of the item that it replaces: the restrictions there, and what the repository's staff added."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from crate_server.hub import Access, in_force, layout, strictest
from crate_server.spokes.model import IncomingFile, Record


class Statement(NamedTuple):
    """One value in a format's descriptive record. `text` is how the format writes it.

    A field that `is_single` can have no second value.
    """

    key: str
    value: str
    text: str
    is_single: bool = False

    @property
    def fact(self) -> tuple[str, str]:
        return self.key, " ".join(self.value.split())


@dataclass(frozen=True)
class RetainedState:
    """What an export takes over from a repository's item.

    `record` replaces the format's own. `records` are the item's others, and `files` those that stay beside the package.
    """

    record: Record | None = None
    records: tuple[Record, ...] = ()
    files: Mapping[str, IncomingFile] = field(default_factory=dict)
    by_subject: Mapping[str, Access | None] = field(default_factory=dict)
    """The access of each file that is there, by `subject_of` its name."""
    by_digest: Mapping[str, Access | None] = field(default_factory=dict)
    of_new: Access | None = None
    """For a file that is not there yet."""

    @property
    def restricts_anything(self) -> bool:
        return any(map(in_force, (self.of_new, *self.by_subject.values())))

    def access_of(self, name: str, sha256: str | None = None) -> Access | None:
        by_name = self.by_subject.get(subject_of(name), self.of_new)
        return in_force(strictest((by_name, self.by_digest.get(sha256 or ""))))


def subject_of(name: str) -> str:
    """What all the versions of a site's file, and their CRATEs, have in common in an export."""
    folder, _, rest = name.partition("/")
    if layout.snapshot_number(name) is None or not rest:
        return name
    inner = rest.partition("/")[2]
    return f"{layout.CONTENT}/{inner.removesuffix(layout.CRATE_ENDING) if folder == layout.METADATA else inner}"


def merged(
    ours: Sequence[Statement], held: Sequence[Statement], earlier: Iterable[Statement], last: Iterable[Statement]
) -> tuple[list[Statement], list[str]]:
    """Our statements with the edits that others made to `held`, and the fields that these concern.

    `earlier` has all that the package ever said, and `last` what it said at the last push, if that is known.
    """
    current = {statement.fact for statement in ours}
    known = current | {statement.fact for statement in earlier}
    sent = {statement.fact for statement in last}
    edited = {statement.key for statement in held if statement.fact not in known}
    theirs: dict[str, list[Statement]] = defaultdict(list)
    for statement in held:
        if statement.key in edited and (statement.fact in current or statement.fact not in known):
            theirs[statement.key].append(statement)
    present = {statement.fact for statement in held}
    result = [statement for statement in ours if statement.key not in edited]
    result += (statement for statements in theirs.values() for statement in statements)
    result += (new for new in ours if new.key in edited and not (new.is_single or new.fact in present | sent))
    return result, sorted(edited)
