"""Following a snapshot's files from its parent's. Hashes stand in for names, to save memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from crate_server.hub.model import Link

Files = dict[int, int]
"""The `version` of each file, by the hash of its path."""
_SIZE_BITS = 80
_SIZE_MASK = (1 << _SIZE_BITS) - 1


class FileEvent(NamedTuple):
    """The files that an event takes away and brings, each as the hashes of its path and identifier."""

    source: tuple[int, int] | None
    outcome: tuple[int, int] | None


def version(identifier: str, size: int) -> int:
    return hash(identifier) << _SIZE_BITS | size & _SIZE_MASK


def total_size(files: Files) -> int:
    return sum(held & _SIZE_MASK for held in files.values())


def file_event(links: Sequence[Link]) -> FileEvent:
    values = {(link.role, link.type): hash(link.value) for link in links}

    def side(role: str) -> tuple[int, int] | None:
        return (values[role, "PATH"], values.get((role, "URN"), 0)) if (role, "PATH") in values else None

    return FileEvent(side("source"), side("outcome"))


def replay(files: Files, events: Sequence[FileEvent], listed: Files, *, is_incremental: bool) -> Iterator[str]:
    """Turn the parent's `files` into those of the snapshot, and yield what does not fit."""
    for path, identifier in filter(None, (event.source for event in events)):
        if path not in files or files.pop(path) >> _SIZE_BITS != identifier:
            yield "an event changes or removes a version of a file that the parent does not have"
    outcomes = dict(filter(None, (event.outcome for event in events)))
    for path, identifier in outcomes.items():
        if path in files:
            yield "an event adds a file that the parent has already"
        if path in listed and listed[path] >> _SIZE_BITS == identifier:
            files[path] = listed[path]
        else:
            yield "an event brings a version of a file that is not listed"
    if not (listed.keys() <= outcomes.keys() if is_incremental else files == listed):
        yield "a file differs from the parent's, and no event says so"
    if not is_incremental:
        files.clear()
    files.update(listed)
