"""The default repository: one folder for each item, unpacked, under its escaped identifier."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from crate_server.errors import UsageError
from crate_server.repositories.interface import NoSuchItemError, Repository
from crate_server.repositories.items import as_zip, unpacked
from crate_server.storage import durable
from crate_server.storage.locks import lock_item

_MAX_NAME = 255


class FolderRepository(Repository):
    """A repository that is a folder on this machine."""

    def reserve(self, key: str, collection: str | None = None) -> str:
        collection = collection or self.settings.collection
        identifier = f"{collection}/{key}" if collection else key
        with self._locked(identifier) as folder:
            folder.mkdir(exist_ok=True)
            durable.flush(folder.parent)
        return identifier

    def put(self, identifier: str, item: Path) -> None:
        with self._existing(identifier) as folder, self.scratch() as scratch:
            new = unpacked(item, scratch / "new", self.settings.max_size)
            durable.flush_trees(scratch, [new.name])
            replaced = self._replaced(folder)
            durable.move(folder, replaced)
            durable.move(new, folder)
            durable.remove(replaced)

    def get(self, identifier: str, scratch: Path) -> Path:
        with self._existing(identifier) as folder:
            if not any(folder.iterdir()):
                raise NoSuchItemError(f"The item {identifier} of {self.name} is reserved, and holds nothing yet.")
            return as_zip(folder, scratch)

    def delete(self, identifier: str) -> None:
        with self._existing(identifier) as folder, self.scratch() as scratch:
            durable.move(folder, scratch / "deleted")
            durable.flush(folder.parent)

    @contextmanager
    def _existing(self, identifier: str) -> Iterator[Path]:
        with self._locked(identifier) as folder:
            if not folder.is_dir():
                raise self.no_such_item(identifier)
            yield folder

    @contextmanager
    def _locked(self, identifier: str) -> Iterator[Path]:
        name = quote(identifier, safe="")
        if name[:1] in ("", ".") or len(name) > _MAX_NAME:
            raise UsageError(f"{identifier!r} cannot name an item in a folder.")
        folder = self.settings.folder / name
        with lock_item(self.settings.lock_dir, name):
            self._recover(folder)
            try:
                yield folder
            finally:
                self._recover(folder)

    def _recover(self, folder: Path) -> None:
        """A put is two renames. Undo one that stopped between them, and finish one that stopped after."""
        replaced = self._replaced(folder)
        replaced.parent.mkdir(exist_ok=True)
        if replaced.exists() and not folder.exists():
            durable.move(replaced, folder)
        durable.remove(replaced)

    def _replaced(self, folder: Path) -> Path:
        return self.settings.state_dir / "replaced" / folder.name
