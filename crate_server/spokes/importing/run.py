"""Importing a source. All of it is read and checked before the hub is touched."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from crate_server.config.terminal import printable
from crate_server.errors import UsageError
from crate_server.hub import Hub, package_name
from crate_server.spokes.exporting.run import Progress
from crate_server.spokes.importing.embedded import carries_package
from crate_server.spokes.importing.ingest import Imported, ImportRun, holds_item, ingest
from crate_server.spokes.importing.returning import plan_bare_return, plan_return
from crate_server.spokes.model import InvalidSourceError, Item
from crate_server.spokes.registry import format_names, load_spoke, ranked_spokes
from crate_server.spokes.scratch import Scratch, expansion_limit, scratch_folder
from crate_server.spokes.sources import files_below, is_zip, unpack_zip

FALLBACK = "directory"
_ENDINGS = re.compile(r"(?<=.)(\.(zip|gz|xml|warc|crate))+$", re.IGNORECASE)
_MAX_WRAPPERS = 2


def import_source(
    hub: Hub,
    source: Path | str,
    *,
    format: str | None = None,
    package: str | None = None,
    default_package: str | None = None,
    accept: bool = False,
    site_moved: bool = False,
    max_size: int | None = None,
    whence: str | None = None,
    progress: Progress | None = None,
) -> list[Imported]:
    """Import each item of a folder, zip or file.

    `default_package` is like `package`, but not for an export of ours. `whence` names the source in events and errors.
    """
    path = Path(os.path.abspath(source))
    if not (path.is_file() or path.is_dir()):
        raise UsageError(f"There is no file or folder {source}; check the name.")
    if hub.folder.resolve().is_relative_to(path.resolve()):
        raise UsageError(f"{source} holds the hub itself; name a folder beside it.")
    packed = path.stat().st_size if path.is_file() else sum(file.stat().st_size for file in path.glob("*.gz"))
    work = hub.folder / "work"
    nearest = next(folder for folder in (work, *work.parents) if folder.is_dir())
    try:
        with scratch_folder(nearest) as folder, ExitStack() as cleanup:
            scratch = Scratch(folder, expansion_limit(packed, max_size))
            root = path
            if is_zip(path):
                root = scratch.new_folder()
                unpack_zip(path, root, max_size)
            elif path.is_dir():
                files_below(path)
            format, root = _recognised(root, format)
            shown = printable(whence or path.name)
            run = ImportRun(hub, format, shown, scratch, cleanup, accept, site_moved, progress)
            items = list(run.spoke.read(root, scratch))
            if not items:
                raise InvalidSourceError(f"it holds no {format} item")
            plans = []
            for number, item in enumerate(items, 1):
                suffix = f"-{number}" if len(items) > 1 else ""
                wanted = package and hub.package_folder(package + suffix).name
                default = default_package and hub.package_folder(default_package + suffix).name
                plans.append(_plan(run, item, wanted, default, item.label or _ENDINGS.sub("", path.name) + suffix))
            return [plan() for plan in plans]
    except InvalidSourceError as error:
        as_format = f" as {format}" if format else ""
        raise InvalidSourceError(f"Cannot import {whence or source}{as_format}: {error}.") from None


def _plan(run: ImportRun, item: Item, wanted: str | None, default: str | None, label: str) -> Callable[[], Imported]:
    if carries_package(item):
        return plan_return(run, item, wanted, label)
    if item.origin and (plan := plan_bare_return(run, item, wanted)):
        return plan
    name = wanted or default
    return lambda: ingest(run, item, name or run.free_name(package_name(label), lambda old: holds_item(old, item)))


def _recognised(root: Path, format: str | None) -> tuple[str, Path]:
    """The format, and where it starts: zips and deliveries often wrap it in a folder or two."""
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
        if len(inner) == 1:
            yield from _wrapped(inner[0])
