"""What a format implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

from crate_server.hub import Access, Snapshot
from crate_server.spokes.export import Export
from crate_server.spokes.kept import Statement
from crate_server.spokes.model import Item, Record
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch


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
    writes_all_versions = False
    """Whether `write` heeds `export.all_versions`. A format that carries the package has them all anyway."""
    item_folder = ""
    """The folder, with its slash, that `write` puts an item in. Among a series' objects it takes the object's name."""
    skips_links = False
    """Whether `read` passes over symbolic links and special files. Otherwise a folder that has one is refused."""

    @abstractmethod
    def recognises(self, source: Path) -> bool:
        """Whether a file or folder is meant to be of this format, valid or not. An archive comes unpacked."""

    @abstractmethod
    def read(self, source: Path, scratch: Scratch) -> Iterable[Item]:
        """Check all that the format lets one check. Raises InvalidSourceError. Fetches nothing."""

    @abstractmethod
    def write(self, export: Export, output: Output) -> None:
        """The caller makes the result appear whole or not at all."""

    def describe(self, snapshot: Snapshot) -> Record | None:
        """The format's descriptive record, made from the MODS. `write` finds it in `export.record`."""
        return None

    def to_mods(self, data: bytes) -> str | None:
        """The way back from `describe`. It shows what an unedited record would say on its return."""
        return None

    def stated_access(self, access: Access) -> Access | None:
        """What `write` says of a file with this restriction, in a way that the format's readers enforce.

        None if it cannot say it, and then such an export is refused.
        """
        return None


class MergingSpoke(Spoke):
    """A format whose record can be taken apart, so that a push keeps the fields that a repository's staff edited."""

    @abstractmethod
    def statements(self, records: Sequence[Record]) -> list[Statement]:
        """The values in a record from `describe`, or in the same record among an item's."""

    @abstractmethod
    def record_of(self, statements: Iterable[Statement]) -> Record:
        """The way back from `statements`."""


class ModsSpoke(Spoke):
    """A format whose descriptive record is the MODS itself, which events call `record_name`."""

    record_name: str

    def describe(self, snapshot: Snapshot) -> Record:
        return Record(self.record_name, "text/xml", snapshot.head.mods.xml.encode())

    def to_mods(self, data: bytes) -> str:
        return data.decode()
