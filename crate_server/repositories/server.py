"""A repository with an interface of its own, through which an item is read and changed piece by piece."""

import logging
from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path

from crate_server.hub import StoredFile
from crate_server.repositories.held import HeldItem
from crate_server.repositories.interface import Repository
from crate_server.spokes import Record
from crate_server.spokes.exporting.restrictions import Restrictions
from crate_server.spokes.registry import load_spoke

log = logging.getLogger(__name__)


class ServerRepository(Repository):
    """A repository whose `deposit` opens nothing that it sees closed there, and reads back what it stored."""

    keeps_other_files = True
    """Whether `deposit` leaves alone the files that lie outside the package's own folders."""
    unseen: tuple[str, ...] = ()
    """A sentence for each thing that a pull cannot read."""
    hides_access = False
    """Whether `deposit` replaces access rules that `inspect` cannot read, as with DSpace's policies."""

    @abstractmethod
    def inspect(self, identifier: str, scratch: Path) -> HeldItem:
        """The item's record and the names and digests of its files. `scratch` is an empty folder."""

    @abstractmethod
    def deposit(self, identifier: str, item: Path, last: Record | None) -> list[str]:
        """Store an item, and return the warnings. `last` is the record that the last push sent, if that is known."""

    def check_restrictions(self, restrictions: Restrictions, allow_restricted: bool) -> tuple[str, ...]:
        """Refuse a push before anything is sent, or return its warnings."""
        return restrictions.check_format(load_spoke(self.settings.format), self.settings.format, allow_restricted)

    def check_files(self, files: Iterable[StoredFile]) -> None:
        """Refuse a file that the repository would not take, before anything is sent."""

    def check_changeable(self, identifier: str) -> None:
        """Raise ClosedItemError if the item is known to be past changing."""

    def finish(self, identifier: str) -> None:
        """Do what follows the storing of an item. It may have been done before."""

    def put(self, identifier: str, item: Path) -> None:
        for warning in self.deposit(identifier, item, None):
            log.warning("%s", warning)
