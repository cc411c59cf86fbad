"""Refusing an export that would let restricted files out as if they were open."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError
from crate_server.hub import Access, AccessPolicy, Metadata, Snapshot
from crate_server.spokes.interface import Spoke
from crate_server.spokes.names import some_names
from crate_server.webcontent.pages import read_page
from crate_server.webcontent.paths import display_path


class RestrictedError(CrateServerError):
    """An export or a push would not keep restricted files closed. `paths` are those files."""

    def __init__(self, reason: str, advice: str, paths: tuple[str, ...] = ()) -> None:
        super().__init__(reason, advice, paths)
        self.reason = reason
        self.advice = advice
        self.paths = paths

    def __str__(self) -> str:
        return f"{self.reason} {self.advice}"


@dataclass(frozen=True)
class Restrictions:
    """What is restricted in one export: the package's own records, and the files by path."""

    name: str
    package: Access | None
    files: Mapping[str, Access]

    def __bool__(self) -> bool:
        return bool(self.package or self.files)

    def __str__(self) -> str:
        names = some_names([display_path(path) for path in self.files])
        if self.package:
            return f"the package {self.name} is {self.package}{f', with {names}' if names else ''}"
        return f"{self.name} has {counted(len(self.files), 'restricted file')}: {names}"

    def refuse(self, obstacle: str, allow_restricted: bool) -> tuple[str, ...]:
        """Raise RestrictedError, or if they are allowed return a warning. `obstacle` is a sentence without its stop."""
        if self and not allow_restricted:
            advice = "Pass --allow-restricted only if the copy will be kept from the public."
            raise RestrictedError(f"{obstacle}, and {self}.", advice, tuple(self.files))
        return (f"{obstacle}, and {self}. Keep the copy from the public.",) if self else ()

    def check_format(self, spoke: Spoke, format: str, allow_restricted: bool) -> tuple[str, ...]:
        """Returns the warnings."""
        accesses = set(filter(None, (self.package, *self.files.values())))
        if not all(map(spoke.stated_access, accesses)):
            return self.refuse(f"The format {format} cannot keep a file closed", allow_restricted)
        if any(spoke.stated_access(access) != access for access in accesses):
            return (f"The format {format} cannot state the end of an embargo, so those files are closed without one.",)
        return ()


def front_page_warnings(
    snapshot: Snapshot, policy: AccessPolicy, spoke: Spoke, records: Iterable[Metadata]
) -> tuple[str, ...]:
    """A package takes its title and description from its front page, and a record is never closed."""
    if not (policy.restricts_anything and spoke.describe(snapshot)):
        return ()
    package = snapshot.package
    words = {text for record in records for text in (record.title, record.description)}
    shown: dict[str, None] = {}
    versions = {file.sha256: file for old in snapshot.lineage() if (file := old.linked_file(""))}
    for file in filter(policy.of_file, versions.values()):
        with suppress(OSError), package.open(file) as stream:
            page = read_page(stream, file.media_type, references=False)
            for key in ("title", "description"):
                if (value := getattr(page, key, None)) and value.strip() in words:
                    shown[key] = None
    if not shown:
        return ()
    return (
        f"The front page of {package.name} is restricted, but the record, which anyone may see, has its "
        f"{' and '.join(shown)}. To hide those words, run `crate hub describe {package.name}` with others.",
    )


def restrictions_in(snapshot: Snapshot, policy: AccessPolicy, *, has_history: bool) -> Restrictions:
    files = policy.restricted(None if has_history else snapshot.files())
    return Restrictions(snapshot.package.name, policy.of_package, files)
