"""Where an export's files go: a folder or a zip."""

import os
import stat
import time
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.sources import files_below

_ZIP_YEARS = range(1980, 2108)


class Output(ABC):
    """Where a format writes an export's files."""

    zip_stem: str | None = None
    """For a zip, its name without the ending; some formats put everything in one folder there."""

    @abstractmethod
    def write(
        self, name: str, chunks: Iterable[bytes], size: int | None = None, modified: datetime | None = None
    ) -> None:
        """Add a file. Give its size if it is known: a zip then uses ZIP64 only where it must."""

    @abstractmethod
    def add_folder(self, name: str) -> None:
        """Needed only for one that may stay empty."""

    def write_bytes(self, name: str, data: bytes) -> None:
        self.write(name, [data], len(data))


class FolderOutput(Output):
    """An export as a new folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._made: set[str] = set()
        folder.mkdir()

    def write(
        self, name: str, chunks: Iterable[bytes], size: int | None = None, modified: datetime | None = None
    ) -> None:
        self.add_folder(os.path.dirname(name))
        target = os.path.join(self._folder, name)
        with open(target, "xb") as file:
            file.writelines(chunks)
        if modified:
            os.utime(target, (modified.timestamp(),) * 2)

    def add_folder(self, name: str) -> None:
        if name not in self._made:
            (self._folder / name).mkdir(parents=True, exist_ok=True)
            self._made.add(name)


class ZipOutput(Output):
    """An export as a zip. Entries are not deflated, so that none of ours can pass a reader's limit on expansion."""

    def __init__(self, archive: zipfile.ZipFile, stem: str) -> None:
        self._archive = archive
        self.zip_stem = stem
        self._now = time.localtime()[:6]

    def write(
        self, name: str, chunks: Iterable[bytes], size: int | None = None, modified: datetime | None = None
    ) -> None:
        dated = time.localtime(modified.timestamp())[:6] if modified else self._now
        entry = zipfile.ZipInfo(name, dated if dated[0] in _ZIP_YEARS else self._now)
        entry.file_size = size or 0
        entry.external_attr = (stat.S_IFREG | 0o644) << 16
        with self._archive.open(entry, "w", force_zip64=size is None) as file:
            file.writelines(chunks)

    def add_folder(self, name: str) -> None:
        self._archive.mkdir(name, 0o755)


def write_file(output: Output, name: str, file: Path) -> None:
    output.write(name, FileContent(file).chunks(), file.stat().st_size)


def zip_folder(folder: Path, zip_path: Path) -> None:
    with zipfile.ZipFile(zip_path, "w") as archive:
        output = ZipOutput(archive, zip_path.stem)
        for name, file in files_below(folder).items():
            try:
                text = os.fsencode(name).decode()
            except UnicodeError:
                raise InvalidSourceError(f"the name {name} is not UTF-8") from None
            write_file(output, text, file)
