"""Setting and lifting restrictions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

from crate_server.errors import UsageError
from crate_server.hub.access import AccessPolicy, access_event
from crate_server.hub.maintenance.withdrawal import names_through_moves
from crate_server.hub.model import OPEN, Access, in_force, is_derivative_path, is_stricter
from crate_server.hub.package import Package
from crate_server.hub.writing.curation import checked_access
from crate_server.hub.writing.update import Update
from crate_server.webcontent.paths import display_path


@dataclass(frozen=True)
class AccessChange:
    """The result of setting or lifting a restriction. `snapshot` is None if it was so already.

    `paths` are the file's names, and empty for a package. `access` is what now holds for it.
    """

    package: str
    snapshot: int | None
    paths: tuple[str, ...]
    access: Access
    warnings: tuple[str, ...] = ()


def future_access(until: str | None) -> Access | None:
    access = checked_access(Access(True, until))
    if not in_force(access):
        raise UsageError(f"{until} is not in the future, so nothing would be closed; give a later day, or lift it.")
    return access


def change_access(update: Update, name: str | None, access: Access | None) -> AccessChange:
    """Commit the archivist's decision about a file or, without a name, the package. No access lifts a restriction."""
    package = update.package
    assert package is not None
    before = AccessPolicy(package)
    paths = [] if name is None else _names(package, name)
    if paths and not access and before.of_package:
        access = OPEN
    subjects: list[str | None] = [*paths] or [None]
    state_access(update, {path: access for path in subjects if before.stated.get(path) != access})
    snapshot = update.commit()
    package = snapshot.package if snapshot else package
    number = snapshot.number if snapshot else None
    after = AccessPolicy(package)
    restricted = after.restricted()
    if not paths:
        warnings = _package_warnings(after, restricted)
        return AccessChange(package.name, number, (), after.of_package or OPEN, warnings)
    result = next((restricted[path] for path in paths if path in restricted), OPEN)
    known = before.restricted()
    notes = [
        f"{display_path(path)} has the same bytes or address, so it is restricted too."
        for path in restricted
        if path not in paths and path not in known and not is_derivative_path(path)
    ]
    if is_stricter(result, access):
        cause = "the package is" if result == after.of_package else "a file with the same bytes or address is"
        notes.append(f"{display_path(paths[0])} is still {result}, because {cause}.")
    return AccessChange(package.name, number, tuple(paths), result, tuple(notes))


def state_access(update: Update, decisions: Mapping[str | None, Access | None]) -> None:
    """Record decisions about paths, which the snapshot need not hold, and under None about the package."""
    groups: dict[Access | None, list[str]] = defaultdict(list)
    for path, access in decisions.items():
        if path is not None:
            groups[access].append(path)
            if file := update.file(path):
                update.curate(path, replace(file.curation, access=access))
        elif access == (update.parent and update.parent.head.access):
            update.record(access_event(access))  # It overrules a snapshot that is not current.
        else:
            update.set_access(access)
    for access, paths in groups.items():
        update.record(access_event(access, paths))


def tighten_access(update: Update, stated: Mapping[str | None, Access | None]) -> None:
    """Take up those of a source's restrictions that are stricter than the package's. Nothing is opened."""
    if any(map(in_force, stated.values())):
        known = AccessPolicy(update.package).stated if update.package else {}
        news = {path: access for path, access in stated.items() if is_stricter(access, known.get(path))}
        state_access(update, news)


def _names(package: Package, name: str) -> list[str]:
    """The path that is meant, then those that the file had before or after a move."""
    path = package.identity(name)
    if path in package.withdrawn.paths:
        raise UsageError(f"{display_path(path)} is withdrawn from {package.name}, so nobody can see it.")
    return [path, *sorted(names_through_moves(package, path) - {path})]


def _package_warnings(policy: AccessPolicy, restricted: Mapping[str, Access]) -> tuple[str, ...]:
    if policy.of_package:
        count = sum(path is not None and access == OPEN for path, access in policy.stated.items())
        note = f"{count:,} file(s) were opened one by one, and stay open."
    else:
        count = len(restricted)
        note = f"{count:,} file(s) have restrictions of their own, which stay."
    return (note,) if count else ()
