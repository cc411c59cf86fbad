"""Which of a package's own files were altered or lost in a repository since the last push."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from crate_server.hub import Package, Snapshot, Stored, extract, layout
from crate_server.repositories.held import HeldFile, HeldItem, is_package_file
from crate_server.spokes.sources import digests_of


@dataclass(frozen=True)
class FileChanges:
    """By name in the item. `lost` has the SHA-256 of each file as it was sent."""

    altered: Mapping[str, HeldFile]
    lost: Mapping[str, str]


def file_changes(package: Package, sent: Snapshot | None, held: HeldItem, scratch: Path) -> FileChanges:
    """`sent` is the snapshot of the last finished push, if that is known."""
    files = {name: file for name, file in held.files.items() if layout.snapshot_number(name) is not None}
    has_history = any(map(layout.snapshot_number, files)) or len(package.snapshots) == 1
    unmatched = {name for name, file in files.items() if file.digest or file.local}
    named: set[str] = set()
    lost: dict[str, str] = {}
    is_carried = any(map(is_package_file, held.files))
    exports = _possible_exports(package, sent, held, has_history, scratch) if is_carried else ()
    for number, (source, expected) in enumerate(exports):
        if sent and number == 0:
            absent = (stored for name, stored in expected.items() if name not in files)
            lost = {one.location: one.sha256 for one in absent if _is_in(one, sent)}
        named |= expected.keys()
        unmatched -= {name for name in unmatched & expected.keys() if _matches(files[name], source, expected[name])}
        if not unmatched:
            break
    altered = {name: files[name] for name in sorted(unmatched & named)}
    return FileChanges(altered | dict(_altered_site_files(package, held)), lost)


def part_changes(states: Sequence[Snapshot], sent: Snapshot | None, held: HeldItem) -> FileChanges:
    """For an object of a series, which may be there in any of these `states`. Its METS follows today's restrictions."""
    versions: dict[str, list[tuple[Package, Stored]]] = defaultdict(list)
    for state in states:
        for file in state.files():
            for name, stored in ((file.content.location, file.content), (file.crate.location, file.crate)):
                versions[name].append((state.package, stored))
            versions[file.path].append((state.package, file.content))  # As a format without the package names it.
    known = ((name, file) for name, file in held.files.items() if name in versions and (file.digest or file.local))
    altered = {name: file for name, file in known if not any(_matches(file, *version) for version in versions[name])}
    is_carried = any(map(is_package_file, held.files))
    files = sent.files() if sent and is_carried else ()
    lost = {file.content.location: file.sha256 for file in files if file.content.location not in held.files}
    return FileChanges(altered, lost)


def holds_snapshot(held: HeldItem, snapshot: Snapshot, scratch: Path, *, has_history: bool) -> bool:
    """Whether the item has the same snapshots and files as an export would. Events are left out of account."""
    source = snapshot.package if has_history else _alone(snapshot, scratch)
    expected = _snapshot_files(source)
    names = {name for name in held.files if layout.snapshot_number(name) is not None}
    is_complete = layout.MASTER in held.files and names == expected.keys()
    return is_complete and all(_matches(held.files[name], source, expected[name]) for name in names)


def ever_current(snapshot: Snapshot) -> list[Snapshot]:
    """It, its ancestors, and those that an accepted copy displaced. Not a copy that was pulled and not accepted."""
    snapshots = [snapshot]
    while parent := snapshots[-1].parent:
        snapshots.append(parent)
    displaced = (old for old in snapshot.package.snapshots if old.head.commit and old.head.commit.current == old.number)
    return list(dict.fromkeys((*snapshots, *displaced)))


def _possible_exports(
    package: Package, sent: Snapshot | None, held: HeldItem, has_history: bool, scratch: Path
) -> Iterator[tuple[Package, dict[str, Stored]]]:
    """What a push may have left in the item, the likeliest first. An interrupted one may have sent a later snapshot."""
    if has_history:
        yield package, _snapshot_files(package)
    if has_history and layout.MASTER in held.files:
        return
    later = (old for old in ever_current(package.current) if sent is None or old.number > sent.number)
    # Only content is sure to be what an earlier release, which did not record the snapshot, wrote.
    folders = (f"{layout.CONTENT}/", f"{layout.METADATA}/") if sent else f"{layout.CONTENT}/"
    for snapshot in filter(None, (sent, *later)):
        source = _alone(snapshot, scratch)
        yield source, {name: stored for name, stored in _snapshot_files(source).items() if name.startswith(folders)}
    if not has_history and (sent is None or sent.number == 0 or layout.MASTER not in held.files):
        yield package, {name: stored for name, stored in _snapshot_files(package).items() if name.startswith(folders)}


def _altered_site_files(package: Package, held: HeldItem) -> Iterator[tuple[str, HeldFile]]:
    """Those that a format shows under the site's own names."""
    outside = {name: file for name, file in held.files.items() if not (is_package_file(name) or file.is_derived)}
    versions = (
        [file for snapshot in ever_current(package.current) for file in snapshot.listed_files()] if outside else []
    )
    paths = {file.path for file in versions} - package.withdrawn.paths
    digests = {file.sha256 for file in versions}
    for name, file in outside.items():
        if name in paths and file.local and file.local.sha256 not in digests:
            yield name, file


def _alone(snapshot: Snapshot, scratch: Path) -> Package:
    if len(snapshot.package.snapshots) == 1:
        return snapshot.package
    return extract(snapshot, Path(tempfile.mkdtemp(dir=scratch)))


def _snapshot_files(package: Package) -> dict[str, Stored]:
    return {one.location: one for one in package.stored() if layout.snapshot_number(one.location) is not None}


def _is_in(stored: Stored, sent: Snapshot) -> bool:
    return (layout.snapshot_number(stored.location) or 0) <= sent.number


def _matches(file: HeldFile, package: Package, stored: Stored) -> bool:
    if file.digest is None:
        return file.local is not None and file.local.sha256 == stored.sha256
    algorithm, value = file.digest
    if algorithm == "sha256":
        return value == stored.sha256
    return digests_of(package.read(stored), [algorithm])[algorithm] == value
