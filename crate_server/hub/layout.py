"""The names within a package."""

import hashlib
import re
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub.model import Stored
from crate_server.storage.durable import UNFINISHED_ENDING

MASTER = "mastermets.xml"
CONTENT = "content"
METADATA = "metadata"
EVENTS = "events"
CRATE_ENDING = ".crate.xml"
_LOCATION = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*", re.ASCII)
_NUMBERED = re.compile(rf"echodepmets_(\d+)\.xml|(?:{CONTENT}|{METADATA})/(\d+)(?:/.*)?", re.ASCII)


def mets_name(number: int) -> str:
    return f"echodepmets_{number}.xml"


def snapshot_names(number: int) -> list[str]:
    """All that a snapshot writes: its two folders, then its METS."""
    return [f"{CONTENT}/{number}", f"{METADATA}/{number}", mets_name(number)]


def snapshot_number(location: str) -> int | None:
    """The snapshot that wrote a file or folder."""
    match = _NUMBERED.fullmatch(location)
    return int(match[1] or match[2]) if match else None


def is_uncommitted(location: str, snapshot_count: int) -> bool:
    """Whether an interrupted run can have left this. It is not damage, and the next run reclaims it."""
    number = snapshot_number(location)
    return location.endswith(UNFINISHED_ENDING) if number is None else number == snapshot_count


def resolve(folder: Path, location: str) -> Path:
    """A package may come from anywhere, so its references are held to the names that we write."""
    if not _LOCATION.fullmatch(location):
        raise CrateServerError(f"The package {folder.name} refers to {location!r}, which is no name within a package.")
    return folder / location


def measure(folder: Path, location: str) -> Stored:
    with resolve(folder, location).open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        return Stored(location, file.tell(), sha256)


def is_intact(folder: Path, stored: Stored) -> bool:
    try:
        return measure(folder, stored.location) == stored
    except OSError:
        return False


class DamagedPackageError(CrateServerError):
    """Part of a package is missing or unreadable. `cause` is a clause that names the file."""

    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(folder, cause)
        self.folder = folder
        self.cause = cause

    def __str__(self) -> str:
        return f"In the package {self.folder.name}, {self.cause}; run `crate hub validate` to see all the damage."
