"""The differences between two snapshots."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping

from crate_server.hub.index.database import Index
from crate_server.hub.model import CHANGE_KINDS, Change, StoredFile, Summary


def same_content(old: StoredFile, new: StoredFile) -> bool:
    return (old.sha256, old.media_type) == (new.sha256, new.media_type)


def changes_between(index: Index, old: int | None, new: int, withdrawn: Container[str]) -> Iterator[Change]:
    """In the order of the new paths, then the removals. The same bytes gone here and new there have moved."""
    new_paths = [path for path in index.differing_paths(new, old) if path not in withdrawn]
    gone: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for path in sorted(set(index.differing_paths(old, new)).difference(new_paths), reverse=True):
        if path not in withdrawn and (file := index.file(old, path)):
            gone[_move_key(file)].append(path)
    for path in new_paths:
        before = index.file(old, path)
        after = index.file(new, path)
        assert after is not None
        if before:
            yield Change("redescribed" if same_content(before, after) else "changed", before, after)
        elif after.size and gone.get(_move_key(after)):
            yield Change("moved", index.file(old, gone[_move_key(after)].pop()), after)
        else:
            yield Change("added", None, after)
    for path in sorted(path for paths in gone.values() for path in paths):
        yield Change("removed", index.file(old, path), None)


def _move_key(file: StoredFile) -> tuple[str, bool]:
    """A derivative never becomes a file of the site, nor the other way round."""
    return file.sha256, file.is_derivative


def changes_in_words(summary: Summary) -> str:
    """Such as "1 changed; derivatives: 1 removed"."""
    of_site = [summarised(summary.site_changes)] if summary.site_changes or not summary.derived_changes else []
    derived = [f"derivatives: {summarised(summary.derived_changes)}"] if summary.derived_changes else []
    return "; ".join(of_site + derived)


def summarised(counts: Mapping[str, int]) -> str:
    """Such as "3 added, 1 removed"."""
    return ", ".join(f"{counts[kind]:,} {kind}" for kind in CHANGE_KINDS if counts.get(kind)) or "no file changed"
