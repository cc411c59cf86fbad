"""Exporting a package: whole or not at all, and recorded in the package's events."""

import hashlib
import logging
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Event, Hub, Link, Package, Snapshot, event_files, extract, layout
from crate_server.spokes.export import Export
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import Record
from crate_server.spokes.outputs import FolderOutput, ZipOutput
from crate_server.spokes.registry import load_spoke
from crate_server.storage import durable
from crate_server.storage.scratch import scratch_folder

Progress = Callable[[int, int | None], None]
_MAX_NOTE = 2**20
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Exported:
    """The result of an export. `files` counts those of `snapshot`; with `all_versions` it holds the others too."""

    package: str
    snapshot: int
    format: str
    destination: Path
    files: int
    all_versions: bool = False


def export_package(
    hub: Hub,
    name: str,
    destination: Path | str,
    format: str,
    *,
    current_only: bool = False,
    snapshot: int | None = None,
    all_versions: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Exported:
    """Write a snapshot, by default the current one, in a format. A destination that ends in .zip is a zip."""
    spoke = load_spoke(format)
    package = hub.package(name)
    chosen = package.snapshot(snapshot)
    is_alone = current_only or snapshot is not None
    if all_versions and is_alone:
        raise UsageError("--all-versions cannot be combined with --snapshot or --current-only; give one of them.")
    if all_versions and not (spoke.carries_package or spoke.writes_all_versions):
        raise UsageError(f"The format {format} holds only one snapshot; choose it with --snapshot, or use warc.")
    has_history = all_versions or (spoke.carries_package and not is_alone)
    target = Path(os.path.abspath(destination))
    _check_destination(target, hub, package, force)
    target.parent.mkdir(parents=True, exist_ok=True)
    with (
        scratch_folder(target.parent) as scratch,
        _exporting(chosen, spoke, format, has_history, scratch, progress) as export,
    ):
        made = scratch / "made"
        if target.suffix.lower() == ".zip":
            with zipfile.ZipFile(made, "x") as archive:
                stem = target.stem if target.stem.strip(".") and target.stem.isprintable() else name
                spoke.write(export, ZipOutput(archive, stem))
        else:
            spoke.write(export, FolderOutput(made))
            made = made / (name + spoke.ending) if spoke.ending else made
        if made.is_dir():
            durable.flush_trees(made.parent, [made.name])
        else:
            durable.flush(made)
        if event_files.withdrawn_by(package.withdrawals()) != package.withdrawn:
            raise CrateServerError(f"A file was withdrawn from {name} while it was being exported; try again.")
        _check_destination(target, hub, package, force)
        _put_in_place(made, target, scratch / "replaced")
    return Exported(name, chosen.number, format, Path(destination), len(chosen.paths()), has_history)


@contextmanager
def _exporting(
    snapshot: Snapshot, spoke: Spoke, format: str, has_history: bool, scratch: Path, progress: Progress | None
) -> Iterator[Export]:
    package = snapshot.package
    for folder in ("extract", "format"):
        (scratch / folder).mkdir()
    package.check_known()
    snapshot.check_mets()
    record = spoke.describe(snapshot)
    events = _events(snapshot, format, record, has_history)
    if not has_history and spoke.carries_package and len(package.snapshots) > 1:
        snapshot = extract(snapshot, scratch / "extract").current
    paths = event_files.event_paths(snapshot.package.folder)
    records = {name: _record_bytes(snapshot.package, name) for name in layout.records_in(snapshot.package.folder)}
    carried = list(event_files.chained_files(snapshot.package.folder, package.master.objid, events))
    for number, file in enumerate(carried, event_files.next_number(paths)):
        records[f"{layout.EVENTS}/{number:06}-{file.name}"] = file.data
    done = count(1)
    advance = (lambda: progress(next(done), None)) if progress else lambda: None
    yield Export(package.name, snapshot, record, scratch / "format", records, advance, has_history)
    try:
        # The hub keeps the very files that the copy has, so that it knows them if the copy comes back.
        is_same = snapshot.package is package
        for file in carried if is_same else event_files.chained_files(package.folder, package.master.objid, events):
            event_files.append(package.folder, file)
        package.remember()
    except OSError as error:
        log.warning("The export is whole, but the hub could not record it (%s).", error.strerror)


def _record_bytes(package: Package, location: str) -> bytes:
    for folder in filter(None, (package.folder, package.work_dir)):  # The work folder has spares of withdrawals.
        if layout.is_intact_record(folder, location):
            return (folder / location).read_bytes()
    log.warning("%s is damaged, and is exported as it is; run `crate hub repair`.", location)
    return package.locate(location).read_bytes()


def _events(snapshot: Snapshot, format: str, record: Record | None, has_history: bool) -> list[Event]:
    source = Link("URN", snapshot.summary.event, "source")
    extent = "with" if has_history else "without"
    detail = f"Exported snapshot {snapshot.number} as {format}, {extent} the package's history."
    events = [Event("DISSEMINATION", detail, links=(source,))]
    if record:
        detail = f"Made {record.name} for {format} from the MODS record of snapshot {snapshot.number}."
        outcome = Link("SHA-256", hashlib.sha256(record.data).hexdigest(), "outcome")
        notes = (record.data.decode(errors="replace"),) if 0 < len(record.data) < _MAX_NOTE else ()
        events.insert(0, Event("METADATA_TRANSFORMATION", detail, notes=notes, links=(source, outcome)))
    return events


def _check_destination(target: Path, hub: Hub, package: Package, force: bool) -> None:
    place = target.parent.resolve() / target.name
    home = hub.folder.resolve()
    is_within_hub = any(place.is_relative_to(home / part) for part in ("packages", "work", "hub.toml"))
    # The workbench keeps its downloads in the cache, where a withdrawal destroys them.
    is_cached = package.cache_dir is not None and package.cache_dir.resolve() in place.parents
    is_store = home / "repositories" in (place, place.parent)
    if home.is_relative_to(place) or is_store or (is_within_hub and not is_cached):
        raise UsageError(f"{target} would replace the hub or part of it; name a destination elsewhere.")
    if Path.cwd().is_relative_to(place):
        raise UsageError(f"{target} holds the working folder, so it cannot be replaced; name a new destination.")
    is_empty_folder = target.is_dir() and not target.is_symlink() and not any(target.iterdir())
    if os.path.lexists(target) and not (force or is_empty_folder):
        raise UsageError(f"{target} is already there; name another, or pass --force to replace it.")


def _put_in_place(made: Path, target: Path, aside: Path) -> None:
    """A file replaces a file in one step. Anything else is set aside first, and comes back if the move fails."""
    if os.path.lexists(target) and (made.is_dir() or target.is_dir()):
        os.rename(target, aside)
    try:
        durable.move(made, target)
    except BaseException:
        if os.path.lexists(aside) and not os.path.lexists(target):
            os.rename(aside, target)
        raise
