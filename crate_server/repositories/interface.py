"""What every repository can do. An item travels in the repository's own form, as a folder, a zip or one file."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crate_server.errors import CrateServerError, UsageError
from crate_server.repositories.settings import RepositorySettings
from crate_server.storage.scratch import scratch_folder

MAX_IDENTIFIER = 500


class NoSuchItemError(CrateServerError):
    """The repository has nothing under that identifier."""


class ClosedItemError(CrateServerError):
    """The item is there, and the repository lets nobody change it any more."""


class UnusableItemError(CrateServerError):
    """What was handed to `put` is not an item of this repository's form."""


class NotOfferedError(CrateServerError):
    """The repository is not set up for this action."""


class Repository(ABC):
    """A place that stores items. It holds no connection or other state, so threads may share one."""

    def __init__(self, settings: RepositorySettings) -> None:
        self.settings = settings
        self.name = settings.name

    @abstractmethod
    def reserve(self, key: str, collection: str | None = None) -> str:
        """Make an empty item and return its identifier. Asked again with the same key, a UUID, it makes no other."""

    @abstractmethod
    def put(self, identifier: str, item: Path) -> None:
        """Replace all that an existing item holds. After a failure it holds what it did before."""

    @abstractmethod
    def get(self, identifier: str, scratch: Path) -> Path:
        """Fetch an item into an empty folder, and return where it lies."""

    @abstractmethod
    def delete(self, identifier: str) -> None:
        """Remove an item."""

    def objid(self, identifier: str) -> str:
        """How the METS names an item."""
        return identifier

    def identifier(self, text: str) -> str:
        """The identifier that a person means by it, or by the item's OBJID."""
        return checked_identifier(text.strip().removeprefix(self.objid("")))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder that lasts for the block."""
        self.settings.state_dir.mkdir(parents=True, exist_ok=True)
        with scratch_folder(self.settings.state_dir) as folder:
            (folder / "files").mkdir()
            yield folder / "files"

    def item_name(self, identifier: str) -> str:
        """The start of a sentence about an item."""
        return f"The item {identifier} of {self.name}"

    def no_such_item(self, identifier: str) -> NoSuchItemError:
        return NoSuchItemError(f"The repository {self.name} has no item {identifier}.")


def checked_identifier(text: str) -> str:
    """Identifiers become parts of URLs, where a dot segment would name something else."""
    has_dot_segment = {".", ".."} & set(text.split("/"))
    if len(text) > MAX_IDENTIFIER or not text.isprintable() or has_dot_segment or not text.strip("/"):
        raise UsageError(f"{text[:MAX_IDENTIFIER]!r} cannot be the identifier of an item or a collection.")
    return text
