"""Unpacking a source, and telling its format."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import Hub, layout
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.registry import format_names, load_spoke, ranked_spokes
from crate_server.spokes.scratch import Scratch, expansion_limit
from crate_server.spokes.sources import files_below, is_zip, unpack_zip
from crate_server.storage.scratch import scratch_folder

FALLBACK = "directory"
_MAX_WRAPPERS = 2


@contextmanager
def opened_source(hub: Hub, source: Path | str, max_size: int | None) -> Iterator[tuple[Path, Scratch]]:
    """The source as a file or folder, a zip unpacked, and scratch space on the hub's file system.

    Pass it to `recognised`, which refuses a folder with links.
    """
    path = Path(os.path.abspath(source))
    if not (path.is_file() or path.is_dir()):
        raise UsageError(f"There is no file or folder {source}; check the name.")
    if hub.folder.resolve().is_relative_to(path.resolve()):
        raise UsageError(f"{source} holds the hub itself; name a folder beside it.")
    files = [path] if path.is_file() else files_below(path, skip_links=True).values()
    packed = sum(file.stat().st_size for file in files)
    work = hub.folder / layout.WORK
    with scratch_folder(next(folder for folder in (work, *work.parents) if folder.is_dir())) as folder:
        scratch = Scratch(folder, expansion_limit(packed, max_size))
        root = path
        if is_zip(path):
            root = scratch.new_folder()
            unpack_zip(path, root, max_size)
        with closing(scratch):
            yield root, scratch


def recognised(root: Path, format: str | None) -> tuple[str, Path]:
    """The format, and where it starts: zips and deliveries often wrap it in a folder or two."""
    format, place = _first_match(root, format)
    if root.is_dir() and not load_spoke(format).skips_links:
        files_below(root)
    return format, place


def _first_match(root: Path, format: str | None) -> tuple[str, Path]:
    spokes = {format: load_spoke(format)} if format else ranked_spokes()
    for place in islice(_wrapped(root), _MAX_WRAPPERS + 1):
        if found := next((name for name, spoke in spokes.items() if spoke.recognises(place)), None):
            return found, place
    if format or root.is_dir():
        return format or FALLBACK, root
    raise InvalidSourceError(f"it is in none of the formats {', '.join(format_names())}")


def _wrapped(place: Path) -> Iterator[Path]:
    yield place
    if place.is_dir():
        inner = list(islice((entry for entry in place.iterdir() if entry.name != ".DS_Store"), 2))
        if len(inner) == 1 and not inner[0].is_symlink():
            yield from _wrapped(inner[0])
