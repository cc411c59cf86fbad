"""Where an import puts what it unpacks, and the limit on what a source expands to."""

from collections.abc import Iterable
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from crate_server.config.sizes import format_size
from crate_server.spokes.model import InvalidSourceError
from crate_server.storage.safe_names import portable_planner

ALWAYS_ALLOWED = 512 * 2**20
MAX_RATIO = 200


def expansion_limit(packed_size: int, max_size: int | None) -> int:
    return max(ALWAYS_ALLOWED, MAX_RATIO * packed_size) if max_size is None else max_size


def too_large(limit: int) -> InvalidSourceError:
    return InvalidSourceError(f"it expands past the limit of {format_size(limit)}, which --max-size can raise")


class Scratch:
    """Where a format puts the files that it decodes. They last until the import ends."""

    def __init__(self, folder: Path, limit: int = ALWAYS_ALLOWED) -> None:
        self.folder = folder
        self.limit = limit
        self._spent = 0
        self._numbers = count()
        self._planner = portable_planner()
        self.cleanup = ExitStack()
        """For what a format opens and the import goes on using."""
        self.warnings: list[str] = []
        """What unpacking guessed or left out. It concerns every item of the source."""
        self.is_format_named = False
        """Whether the user chose the format, rather than leaving it to detection."""

    def close(self) -> None:
        self.cleanup.close()

    def new_folder(self) -> Path:
        folder = self.folder / str(next(self._numbers))
        folder.mkdir()
        return folder

    def place(self, path: str) -> Path:
        """A free name that resembles this identity, since some analysers go by a file's name."""
        target = self.folder / "files" / self._planner.assign(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        return target

    def keep(self, path: str, chunks: Iterable[bytes]) -> Path:
        target = self.place(path)
        with target.open("xb") as file:
            file.writelines(chunks)
        return target

    def spend(self, size: int) -> None:
        """Count bytes that came out of a decompressor."""
        self._spent += size
        if self._spent > self.limit:
            raise too_large(self.limit)
