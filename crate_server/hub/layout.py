"""The names within a hub and a package."""

import hashlib
import re
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub.model import Stored
from crate_server.storage.durable import UNFINISHED_ENDING

PACKAGES = "packages"
WORK = "work"
SHARED_CACHE = ".cache"
"""In work/, for anything computed from several packages. A withdrawal from any of them deletes it."""
SET_ASIDE = "set-aside"
APPRAISAL = "appraisal.toml"
SERIES_LIST = "series.xml"
"""The name of the attachment that lists a package's series."""
MASTER = "mastermets.xml"
CONTENT = "content"
METADATA = "metadata"
EVENTS = "events"
SIGNATURES = "signatures"
METS_PATTERN = "echodepmets_*.xml"
CRATE_ENDING = ".crate.xml"
SHORT_DIGEST = 16
_RECORD = re.compile(rf"(?:{EVENTS}/\d{{6,9}}-[a-z_]+-(\w{{16}})\.xml|{SIGNATURES}/[\w.-]+-(\w{{16}})\.sig)", re.ASCII)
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


def record_digest(location: str) -> str | None:
    """For an event or a signature, the start of its digest. No METS lists these records, so their names hold that."""
    match = _RECORD.fullmatch(location)
    return match and (match[1] or match[2])


def record_key(name: str) -> str:
    """What tells a record in every copy of a package, though an event's number may differ between them."""
    return name.rpartition("-")[2]


def records_in(folder: Path) -> list[str]:
    names = (f"{part}/{path.name}" for part in (EVENTS, SIGNATURES) for path in (folder / part).glob("*"))
    return sorted(filter(record_digest, names))


def record_keys_in(folder: Path) -> set[str]:
    return set(map(record_key, records_in(folder)))


def has_named_digest(measured: Stored | None) -> bool:
    """Whether an event or a signature is there, with the digest that its name gives."""
    return measured is not None and measured.sha256[:SHORT_DIGEST] == record_digest(measured.location)


def is_intact_record(folder: Path, location: str) -> bool:
    try:
        return has_named_digest(measure(folder, location))
    except OSError:
        return False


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
