"""An export as a source for repairs."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub import Copy, Hub, LocalCopy, master_in
from crate_server.spokes.export import EXPORT_MANIFEST
from crate_server.spokes.importing.opening import opened_source, recognised
from crate_server.spokes.model import InvalidSourceError, Item
from crate_server.spokes.registry import load_spoke
from crate_server.spokes.sources import record_bytes

log = logging.getLogger(__name__)


@contextmanager
def copies_in(hub: Hub, source: Path) -> Iterator[list[tuple[str | None, Copy]]]:
    """Each item, with the name of the package that it carries. A damaged export may still have the right files."""
    with opened_source(hub, source, None) as (root, scratch):
        try:
            format, start = recognised(root, None)
            items = list(load_spoke(format).read(start, scratch))
            copies = [(_package_name(item), copy_of(item, source.name)) for item in items]
        except InvalidSourceError as error:
            if not root.is_dir():
                raise
            log.warning(
                "%s is itself damaged (%s), so only those of its files that are intact are used.", source, error
            )
            copies = [(None, LocalCopy.of_folder(source.name, root))]
        yield list(copies)


def copy_of(item: Item, label: str) -> LocalCopy:
    files = {f"site/{name}": incoming.file for name, incoming in (item.view or {}).items()}
    return LocalCopy(label, files | {name: incoming.file for name, incoming in item.files.items()})


def repair_from(hub: Hub, item: Item, label: str) -> dict[str, int]:
    """Mend each package that the item carries a copy of. Returns how many files were restored in each."""
    copy = copy_of(item, label)
    master = master_in(copy)
    names = hub.names_starting_with(master.snapshots[0].mets.sha256) if master else []
    return {name: repair_one(hub, name, copy) for name in names}


def repair_one(hub: Hub, name: str, copy: Copy) -> int:
    try:
        repair = hub.repair(name, [copy], takes_newer=False)
    except CrateServerError as error:
        log.warning("%s was not checked for damage. %s", name, error)
        return 0
    if repair.problems:
        log.warning("%s has damage that this copy does not mend; run `crate hub validate %s`.", name, name)
    return len(repair.restored)


def _package_name(item: Item) -> str | None:
    with suppress(CrateServerError, ValueError, LookupError, TypeError, RecursionError):
        name = json.loads(record_bytes(item.files[EXPORT_MANIFEST].file))["package"]
        return name if isinstance(name, str) else None
    return None
