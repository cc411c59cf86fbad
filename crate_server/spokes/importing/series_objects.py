"""An object of a series that comes back to the hub which has its package. It is a part, and never replaces that."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from crate_server.errors import UsageError
from crate_server.hub import (
    Access,
    AccessPolicy,
    Event,
    Link,
    Package,
    Snapshot,
    Source,
    StoredFile,
    is_stricter,
    strictest,
    tighten_access,
)
from crate_server.spokes.importing.custody import Difference
from crate_server.spokes.importing.ingest import Imported, ImportRun
from crate_server.spokes.model import Item


def whole_package(packages: Iterable[Package], first_event: str, wanted: str | None) -> Package | None:
    """The package that an object was taken from. Raises if the object is meant to go into it."""
    wholes = [package for package in packages if package.master.snapshots[0].event == first_event]
    if any(package.name == wanted for package in wholes):
        raise UsageError(f"This is one object of a series of {wanted}, and cannot replace it; name another package.")
    return next(iter(wholes), None)


def has_files_of(whole: Package, part: Snapshot) -> bool:
    """False if the object was made in a hub that knows more of the package."""

    def is_known(file: StoredFile) -> bool:
        versions = (snapshot.file(file.path) for snapshot in reversed(whole.snapshots))
        return file.path in whole.withdrawn.paths or any(old and old.sha256 == file.sha256 for old in versions)

    return all(map(is_known, part.files()))


def access_in(whole: Package, part: Snapshot) -> dict[str | None, Access | None]:
    """Today's restrictions on the object's files, which it may be too old to know."""
    policy = AccessPolicy(whole)
    return {None: policy.of_package, **{file.path: policy.of_file(file) for file in part.files()}}


def receive_object(
    run: ImportRun,
    item: Item,
    name: str,
    part: Snapshot,
    series: str,
    differences: Sequence[Difference],
    closings: Mapping[str | None, Access | None],
) -> Imported:
    """Record its return in the package `name`, and close there what was closed in custody. No file is stored."""
    if run.accept and differences:
        raise UsageError(
            f"This is one object of a series of {name}, so it cannot become that package's current snapshot. "
            "To keep it, name a package for it with --package."
        )
    package = run.hub.package(name)
    package.check_known()
    paths = [path for path in part.site_paths() if path not in package.withdrawn.paths]
    closed: dict[str | None, Access | None] = {
        path: strictest((closings.get(path), closings.get(None))) for path in paths
    }
    if stated := {path: access for path, access in closed.items() if is_stricter(access, None)}:
        source = Source(f"Took up the restrictions that were set on {run.whence}.", "METADATA_MODIFICATION")
        with run.hub.update(name, source) as update:
            tighten_access(update, stated)
            update.commit()
        package = run.hub.package(name)
    detail = (
        f"An object of the series {series} came back from {run.whence} as {run.format}, "
        f"with {len(differences)} change(s) in custody."
    )
    links = (Link("URN", part.head.objid, "source"), Link("LOCAL", series, "series"))
    notes = tuple(map(str, differences))
    package.record(Event("INGESTION", detail, "warning" if notes else "success", notes, links))
    restricted = AccessPolicy(package).restricted(part.files())
    result = Imported(name, package.current.number, True, False, run.format, True, tuple(differences), item.absent)
    return replace(result, warnings=item.warnings, damaged=item.damaged, restricted=len(restricted), series=series)
