"""Comparing the access that a returned copy states with the access that it left with."""

from collections.abc import Mapping
from dataclasses import dataclass

from crate_server.hub import OPEN, Access, Package, StoredFile, in_force, is_stricter, layout, strictest
from crate_server.spokes.importing.custody import Difference
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import Item
from crate_server.webcontent.paths import display_path


@dataclass(frozen=True)
class SentAccess:
    """The restrictions that an export left with: the package's, and by name those of the entries that differ."""

    package: Access | None
    entries: Mapping[str, Access | None]

    def of(self, name: str) -> Access | None:
        return self.entries.get(name, self.package)

    def by_path(self, package: Package) -> dict[str | None, Access | None]:
        """As `tighten_access` takes them."""
        stated: dict[str | None, Access | None] = {None: self.package}
        for file in _versions(package) if self.entries else ():
            if is_stricter(access := self.of(file.crate.location), self.package):
                stated[file.path] = strictest((access, stated.get(file.path)))
        return stated


def access_changes(
    item: Item, package: Package, sent: SentAccess, spoke: Spoke
) -> tuple[list[Difference], dict[str | None, Access | None]]:
    """The differences, and those among them that close something, by path or under None for the package."""
    stated = {name: file.access for name, file in item.files.items() if file.access and not file.derived}
    if not (item.access or sent.package or sent.entries or any(map(in_force, stated.values()))):
        return [], {}

    def change(name: str) -> tuple[Access, Access] | None:
        left = sent.of(name)
        before = in_force(spoke.stated_access(left) if left else None) or OPEN
        after = in_force(strictest((stated.get(name), item.access))) or OPEN
        return (before, after) if (name in stated or item.access) and before != after else None

    differences: dict[str, Difference] = {}
    closings: dict[str | None, Access | None] = {}

    def note(name: str, path: str | None, before: Access, after: Access) -> None:
        differences.setdefault(name, Difference("access", name, f"it was {before} and is {after}", path))

    files = {name: file for file in _versions(package) for name in (file.content.location, file.crate.location)}
    whole = change(layout.MASTER)
    is_all_closed = item.access or all(in_force(stated[name]) for name in files.keys() & stated.keys())
    if whole and is_stricter(whole[1], whole[0]) and not is_all_closed:
        whole = None  # Only some of the package's own records were closed.
    if whole:
        note("the package", None, *whole)
        closings[None] = whole[1] if is_stricter(whole[1], whole[0]) else None
    records = []
    for name in item.files:
        if (changed := change(name)) and changed != whole:
            before, after = changed
            if file := files.get(name):
                note(display_path(file.path), file.path, before, after)
                if is_stricter(after, before):
                    closings[file.path] = strictest((after, closings.get(file.path)))
            elif layout.snapshot_number(name) is not None or name == layout.MASTER:
                records.append((name, before, after))
    # The METS is closed along with any file, so it is news only by itself.
    for name, before, after in () if differences else records:
        note(display_path(name), None, before, after)
    return list(differences.values()), closings


def _versions(package: Package) -> list[StoredFile]:
    """Newest first, so that of the files that share their bytes the one that brought them comes last."""
    return [file for snapshot in reversed(package.snapshots) for file in snapshot.listed_files()]
