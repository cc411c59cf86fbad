"""What a format implements, and the values that it hands to the hub."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from crate_server.crate import Description
from crate_server.errors import CrateServerError

if TYPE_CHECKING:
    from crate_server.hub import Snapshot
    from crate_server.spokes.export import Export
    from crate_server.spokes.outputs import Output
    from crate_server.spokes.scratch import Scratch


class InvalidSourceError(CrateServerError):
    """The message is a clause that names the file and the reason, such as "data/a.txt is missing"."""


@dataclass(frozen=True)
class Record:
    """A format's own record about a whole item. A `descriptive` one is kept as an alternate to the MODS."""

    name: str
    media_type: str
    data: bytes
    descriptive: bool = True


@dataclass(frozen=True)
class Arrival:
    """One file of an item. `crate` is a file with its CRATE, by reference; without one it is analysed.

    A `derived` file is one that a repository makes by itself, such as a thumbnail, and so is no change in custody.
    """

    file: Path
    media_type: str | None = None
    modified: datetime | None = None
    url: str | None = None
    descriptions: tuple[Description, ...] = ()
    crate: Path | None = None
    derived: bool = False

    @cached_property
    def sha256(self) -> str:
        with self.file.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Item:
    """What becomes one package. `files` go by identity, which for a plain name is `path_of_name(name)`."""

    label: str | None
    """The package's default name; None for that of the source."""
    files: Mapping[str, Arrival]
    records: tuple[Record, ...] = ()
    mods: str | None = None
    site_url: str | None = None
    absent: tuple[str, ...] = ()
    """A sentence for each file that the source names but does not hold in a usable form."""
    removed: tuple[str, ...] | None = None
    """Identities or URLs. Given, even empty, if the source is only part of a site: a package's other files stay."""
    earlier: Sequence["Item"] = ()
    """Former versions, oldest first."""
    origin: str | None = None
    """In an export of ours that does not carry the package: the event that made its snapshot."""
    view: Mapping[str, Arrival] | None = None
    """In one that has the site's files beside the package: those files, under `outgoing.site_names`."""


class Spoke(ABC):
    """A package format. Register an instance under the entry point group `crate_server.spokes`."""

    title = ""
    """A few words for a menu."""
    ending: str | None = None
    """Set if an export is one file, which `write` must name `export.name + ending`."""
    rank = 0
    """Recognition asks higher ranks first."""
    carries_package = True
    """Whether `write` uses `export.entries()`."""

    @abstractmethod
    def recognises(self, source: Path) -> bool:
        """Whether a file or folder is meant to be of this format, valid or not. A zip comes unpacked."""

    @abstractmethod
    def read(self, source: Path, scratch: "Scratch") -> Iterable[Item]:
        """Check all that the format lets one check. Raises InvalidSourceError. Fetches nothing."""

    @abstractmethod
    def write(self, export: "Export", output: "Output") -> None:
        """The caller makes the result appear whole or not at all."""

    def describe(self, snapshot: "Snapshot") -> Record | None:
        """The format's descriptive record, made from the MODS. `write` finds it in `export.record`."""
        return None

    def to_mods(self, data: bytes) -> str | None:
        """The way back from `describe`. It shows what an unedited record would say on its return."""
        return None
