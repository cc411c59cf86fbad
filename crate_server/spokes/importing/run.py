"""Importing a source. All of it is read and checked before the hub is touched."""

import os
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.config.terminal import printable
from crate_server.errors import UsageError
from crate_server.hub import Hub, Snapshot, package_name
from crate_server.spokes.formats.warc.job_folders import ARCHIVE_NAME
from crate_server.spokes.importing.embedded import carries_package
from crate_server.spokes.importing.history import import_history
from crate_server.spokes.importing.ingest import Imported, ImportRun, holds_item, ingest
from crate_server.spokes.importing.opening import FALLBACK, opened_source, read_items, recognised
from crate_server.spokes.importing.returning import plan_bare_return, plan_return
from crate_server.spokes.model import InvalidSourceError, Item
from crate_server.spokes.names import some_names
from crate_server.spokes.unpacking.zips import is_zip
from crate_server.webcontent.paths import display_path

_ENDINGS = re.compile(r"(?<=.)(\.(zip|gz|bz2|xz|tar|tgz|tbz2?|txz|7z|xml|warc|arc|wacz|crate))+$", re.IGNORECASE)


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
    if format is None and path.suffix.lower() == ".wacz" and is_zip(path):
        format = "wacz"  # A damaged one must not pass as a plain zip.
    try:
        with opened_source(hub, source, max_size, format) as (root, scratch), ExitStack() as cleanup:
            format, root = recognised(root, format)
            shown = printable(whence or path.name)
            run = ImportRun(hub, format, shown, scratch, cleanup, accept, site_moved, progress)
            items = read_items(run.spoke, root, scratch)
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
    if run.format == FALLBACK and not run.scratch.is_format_named:
        item = _with_archives_noted(item, run.hub.package(name).current if name and name in run.hub else None)
    if item.captures:
        return lambda: import_history(run, item, name, label)
    return lambda: ingest(run, item, name or run.free_name(package_name(label), lambda old: holds_item(old, item)))


def _with_archives_noted(item: Item, current: Snapshot | None) -> Item:
    """A folder of plain files replaces what its package holds, which would be a heavy price for a wrong guess."""
    if not (paths := [path for path in item.files if ARCHIVE_NAME.search(path)]):
        return item
    names = some_names([display_path(path) for path in paths])
    if current and current.head.site_url and not any(map(current.file, paths)):
        raise UsageError(
            f"The folder has {names} among other files. Pass --format warc to add the sites that they hold to "
            f"{current.package.name}, or --format directory to replace its files with the folder's."
        )
    warning = f"Stored as plain files: {names}. To import the sites that they hold, pass --format warc."
    return replace(item, warnings=(warning, *item.warnings))
