"""A repository with an interface of its own, through which an item is read and changed piece by piece."""

import logging
from abc import abstractmethod
from pathlib import Path

from crate_server.repositories.held import HeldItem
from crate_server.repositories.interface import Repository
from crate_server.spokes import Record
from crate_server.spokes.exporting.run import ExportPlan

log = logging.getLogger(__name__)


class ServerRepository(Repository):
    """A repository whose `deposit` opens nothing that is closed there, and reads back what it stored."""

    keeps_other_files = True
    """Whether `deposit` leaves alone the files that lie outside the package's own folders."""
    unseen: tuple[str, ...] = ()
    """A sentence for each thing that a pull cannot read."""

    @abstractmethod
    def inspect(self, identifier: str, scratch: Path) -> HeldItem:
        """The item's record and the names of its files. `scratch` is an empty folder."""

    @abstractmethod
    def deposit(self, identifier: str, item: Path, last: Record | None) -> list[str]:
        """Store an item, and return the warnings. `last` is the record that the last push sent, if that is known."""

    def check(self, plan: ExportPlan, allow_restricted: bool) -> tuple[str, ...]:
        """Refuse a push before anything is sent, or return its warnings."""
        return plan.restrictions.check_format(plan.spoke, self.settings.format, allow_restricted)

    def put(self, identifier: str, item: Path) -> None:
        for warning in self.deposit(identifier, item, None):
            log.warning("%s", warning)
