"""A survey's result: the totals by folder and type, and how the site compares with its package."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from crate_server.harvesting.exclusions import remembered_exclusions
from crate_server.harvesting.result import Failure
from crate_server.harvesting.survey.inventory import Inventory, SurveyedFile
from crate_server.hub import Package
from crate_server.webcontent.paths import INDEX_NAMES

MAX_FOLDER_DEPTH = 20
"""A file that lies deeper counts only in the folders down to this depth."""


@dataclass
class Tally:
    """The files of a type, or in and below a folder. `size` lacks the `unsized` ones. `new` are not in the package."""

    name: str
    files: int = 0
    size: int = 0
    unsized: int = 0
    new: int = 0

    def add(self, file: SurveyedFile, is_new: bool) -> None:
        self.files += 1
        self.size += file.size or 0
        self.unsized += file.size is None
        self.new += is_new


@dataclass(frozen=True)
class Comparison:
    """The site against a snapshot, as lists of identities. A change that keeps a file's size is not seen.

    `not_seen` are held files that the survey did not meet, or None if it is not complete. `excluded` counts the
    site's files that the package's exclusions or withdrawals keep out; they are not `new`.
    """

    snapshot: int
    new: list[str]
    resized: list[str]
    not_seen: list[str] | None
    new_folders: list[str]
    excluded: int
    patterns: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    """What a site has. `method` would collect it into `package`. The first of the `folders` is the root."""

    url: str
    site_url: str
    method: str
    package: str
    complete: bool
    files: int
    size: int
    unsized: int
    folders: list[Tally]
    types: list[Tally]
    limits_hit: Mapping[str, int]
    disallowed: int
    failures: list[Failure]
    comparison: Comparison | None


def summarise(url: str, inventory: Inventory, package: Package | None) -> Survey:
    is_complete = not (inventory.limits_hit or inventory.failures)
    comparison = _compare(inventory, package, is_complete) if package else None
    new = set(comparison.new if comparison else ())
    folders = {"": Tally("")}
    types: dict[str, Tally] = {}
    for path, file in inventory.files.items():
        for tallies, name in ((types, file.media_type), *((folders, folder) for folder in _folders_of(path))):
            tallies.setdefault(name, Tally(name)).add(file, path in new)
    return Survey(
        url=url,
        site_url=inventory.site_url,
        method=inventory.method,
        package=inventory.package,
        complete=is_complete,
        files=folders[""].files,
        size=folders[""].size,
        unsized=folders[""].unsized,
        folders=sorted(folders.values(), key=lambda folder: folder.name.split("/")),
        types=sorted(types.values(), key=lambda tally: (-tally.files, tally.name)),
        limits_hit=inventory.limits_hit,
        disallowed=inventory.disallowed,
        failures=inventory.failures,
        comparison=comparison,
    )


def main_folders(survey: Survey, limit: int) -> list[Tally]:
    """At most `limit` folders, in order: the shallowest first, and among those the ones with the most files."""
    ranked = sorted(survey.folders, key=lambda folder: (folder.name.count("/"), -folder.files))
    chosen = {folder.name for folder in ranked[:limit]}
    return [folder for folder in survey.folders if folder.name in chosen]


def _compare(inventory: Inventory, package: Package, is_complete: bool) -> Comparison:
    held = {file.path: file.size for file in package.current.site_files()}
    exclusions = remembered_exclusions(package)
    held_folders = {folder for path in held for folder in _folders_of(path)}
    new = []
    resized = []
    seen = set()
    excluded = 0
    for path, file in sorted(inventory.files.items()):
        names = [path, *(path + name for name in INDEX_NAMES if path[-1:] in ("", "/"))]
        name = next((name for name in names if name in held), path)
        seen.add(name)
        if any(exclusions.matches(alias) or alias in package.withdrawn.paths for alias in (name, *names[:2])):
            excluded += 1
        elif name not in held:
            new.append(path)
        elif file.size not in (None, held[name]):
            resized.append(name)
    # What an import brought from other hosts is not the site's to have.
    not_seen = [path for path in held if path not in seen and not path.startswith("//")] if is_complete else None
    new_folders = sorted({folder for path in new for folder in _folders_of(path)} - held_folders - {""})
    return Comparison(
        package.current.number, new, sorted(resized), not_seen, new_folders, excluded, exclusions.patterns
    )


def _folders_of(path: str) -> Iterator[str]:
    """The root, and each folder down to the file's. A file outside the root starts with its host's folder."""
    name = path.partition("?")[0]
    yield ""
    end = 1 if name.startswith("//") else -1
    for _ in range(MAX_FOLDER_DEPTH):
        if (end := name.find("/", end + 1)) < 0:
            return
        yield name[: end + 1]
