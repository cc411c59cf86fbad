"""Unpacking a source, and telling its format."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import Hub, layout
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import InvalidSourceError, Item
from crate_server.spokes.names import is_clutter, link_refused, some_names
from crate_server.spokes.registry import format_names, load_spoke, ranked_spokes
from crate_server.spokes.scratch import Scratch, expansion_limit
from crate_server.spokes.sources import files_below
from crate_server.spokes.unpacking.seven_zip import is_7z, unpack_7z
from crate_server.spokes.unpacking.tars import TAR_NAME, is_tar, unpack_tar
from crate_server.spokes.unpacking.tree import UnpackReport
from crate_server.spokes.unpacking.zips import is_zip, unpack_zip
from crate_server.storage.scratch import scratch_folder

FALLBACK = "directory"
_MAX_WRAPPERS = 2
log = logging.getLogger(__name__)


@contextmanager
def opened_source(
    hub: Hub, source: Path | str, max_size: int | None, format: str | None = None
) -> Iterator[tuple[Path, Scratch]]:
    """The source as a file or folder, an archive unpacked, and scratch space on the hub's file system.

    Pass it to `recognised`, which refuses a folder with links, and then to `read_items`. `format` is the user's choice.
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
        scratch.is_format_named = format is not None
        root = path
        if unpack := _unpacker(path):
            root = scratch.new_folder()
            report = UnpackReport()
            unpack(path, root, max_size, report)
            scratch.warnings += (*report.warnings, *_links_left_out(report.links, root, format))
        with closing(scratch):
            yield root, scratch
        for sentence in scratch.warnings:  # No item took them.
            log.warning("%s", sentence)


def recognised(root: Path, format: str | None) -> tuple[str, Path]:
    """The format, and where it starts: archives and deliveries often wrap it in a folder or two."""
    format, place = _first_match(root, format)
    if root.is_dir() and not load_spoke(format).skips_links:
        files_below(root)
    wrappers = [root / parent for parent in place.relative_to(root).parents]
    clutter = [entry for wrapper in wrappers for entry in wrapper.iterdir() if is_clutter(entry.name)]
    if clutter:
        names = sorted(str(entry.relative_to(root)) for entry in clutter)
        log.warning("Left out, as no part of the package beside it: %s.", some_names(names))
    return format, place


def read_items(spoke: Spoke, start: Path, scratch: Scratch) -> list[Item]:
    """The source's items, each with the warnings about the source as a whole."""
    items = [replace(item, warnings=(*scratch.warnings, *item.warnings)) for item in spoke.read(start, scratch)]
    scratch.warnings.clear()
    return items


def _unpacker(file: Path) -> Callable[[Path, Path, int | None, UnpackReport], None] | None:
    # A tar starts with a file's name, which can look like the mark of anything else.
    if is_tar(file):
        return unpack_tar
    if is_7z(file):
        return unpack_7z
    return unpack_zip if is_zip(file) else None


def _links_left_out(links: list[str], root: Path, format: str | None) -> list[str]:
    """An archive's links were not made, but the format decides about them as it would in a folder."""
    if not links:
        return []
    if not load_spoke(format or _first_match(root, None)[0]).skips_links:
        raise link_refused(links[0])
    return [f"Links and special files were left out: {some_names(links)}."]


def _first_match(root: Path, format: str | None) -> tuple[str, Path]:
    spokes = {format: load_spoke(format)} if format else ranked_spokes()
    for place in islice(_wrapped(root), _MAX_WRAPPERS + 1):
        if found := next((name for name, spoke in spokes.items() if spoke.recognises(place)), None):
            return found, place
    is_named_archive = TAR_NAME.fullmatch(root.name) or root.suffix.lower() == ".7z"
    if is_named_archive and root.is_file() and format != FALLBACK:
        raise InvalidSourceError("it does not start as the archive that it is named as, so it is empty or damaged")
    if format or root.is_dir():
        return format or FALLBACK, root
    raise InvalidSourceError(f"it is in none of the formats {', '.join(format_names())}")


def _wrapped(place: Path) -> Iterator[Path]:
    yield place
    if place.is_dir():
        inner = list(islice((entry for entry in place.iterdir() if not is_clutter(entry.name)), 2))
        if len(inner) == 1 and not inner[0].is_symlink():
            yield from _wrapped(inner[0])
