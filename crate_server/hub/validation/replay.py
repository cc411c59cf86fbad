"""Following a snapshot's files from its parent's. Hashes stand in for names, to save memory."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from crate_server.hub.model import Link, StoredFile, Totals

Files = dict[int, int]
"""The `version` of each file, by the hash of its path."""
_DERIVATIVE_BIT = 1 << 79
_SIZE_MASK = _DERIVATIVE_BIT - 1
_DIGEST_SHIFT = 80
_DIGEST_MASK = (1 << 64) - 1
_IDENTIFIER_SHIFT = 144


class FileEvent(NamedTuple):
    """The files that an event takes away and brings, each as the hashes of its path and identifier."""

    source: tuple[int, int] | None
    outcome: tuple[int, int] | None


def version(file: StoredFile) -> int:
    """Its identifier, digest, kind and size in one number. For a derivative the digest is its original's."""
    digest = file.derived_from.sha256 if file.is_derivative and file.derived_from else file.sha256
    hashes = hash(file.identifier) << _IDENTIFIER_SHIFT | (hash(digest) & _DIGEST_MASK) << _DIGEST_SHIFT
    return hashes | (_DERIVATIVE_BIT if file.is_derivative else 0) | file.size & _SIZE_MASK


def totals_of(files: Files) -> Totals:
    derived = [held & _SIZE_MASK for held in files.values() if held & _DERIVATIVE_BIT]
    return Totals(len(files), sum(held & _SIZE_MASK for held in files.values()), len(derived), sum(derived))


def count_stale(files: Files, originals: Mapping[int, int]) -> int:
    """How many derivatives lack their original, or have another version of it. `originals` maps their paths."""

    def digest(path: int) -> int | None:
        return files[path] >> _DIGEST_SHIFT & _DIGEST_MASK if path in files else None

    return sum(digest(path) != digest(original) for path, original in originals.items() if path in files)


def file_event(links: Sequence[Link]) -> FileEvent:
    values = {(link.role, link.type): hash(link.value) for link in links}

    def side(role: str) -> tuple[int, int] | None:
        return (values[role, "PATH"], values.get((role, "URN"), 0)) if (role, "PATH") in values else None

    return FileEvent(side("source"), side("outcome"))


def replay(files: Files, events: Sequence[FileEvent], listed: Files, *, is_incremental: bool) -> Iterator[str]:
    """Turn the parent's `files` into those of the snapshot, and yield what does not fit."""
    for path, identifier in filter(None, (event.source for event in events)):
        if path not in files or files.pop(path) >> _IDENTIFIER_SHIFT != identifier:
            yield "an event changes or removes a version of a file that the parent does not have"
    outcomes = dict(filter(None, (event.outcome for event in events)))
    for path, identifier in outcomes.items():
        if path in files:
            yield "an event adds a file that the parent has already"
        if path in listed and listed[path] >> _IDENTIFIER_SHIFT == identifier:
            files[path] = listed[path]
        else:
            yield "an event brings a version of a file that is not listed"
    if not (listed.keys() <= outcomes.keys() if is_incremental else files == listed):
        yield "a file differs from the parent's, and no event says so"
    if not is_incremental:
        files.clear()
    files.update(listed)
