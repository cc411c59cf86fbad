"""Where an export's files go: a folder, a zip or a tar."""

import os
import re
import stat
import tarfile
import tempfile
import time
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.crate.xml_stream import blocks
from crate_server.errors import CrateServerError
from crate_server.spokes.gzip_writer import BoundedGzipWriter
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.sources import files_below

_ZIP_YEARS = range(1980, 2108)
_ARCHIVE_NAME = re.compile(r"(.*)\.(zip|tar|tar\.gz|tgz)", re.IGNORECASE | re.DOTALL)


class Output(ABC):
    """Where a format writes an export's files."""

    zip_stem: str | None = None
    """For a zip or a tar, its name without the ending; some formats put everything in one folder there."""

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


class TarOutput(Output):
    """An export as a POSIX tar, whose bytes go to `send`. An entry of unknown size waits in `spool_dir`."""

    def __init__(self, send: Callable[[bytes], object], stem: str, spool_dir: Path) -> None:
        self._send = send
        self.zip_stem = stem
        self._spool_dir = spool_dir
        self._now = int(time.time())
        self._length = 0

    def write(
        self, name: str, chunks: Iterable[bytes], size: int | None = None, modified: datetime | None = None
    ) -> None:
        if size is None:  # A tar states each size before the bytes.
            with tempfile.TemporaryFile(dir=self._spool_dir) as spool:
                size = sum(map(spool.write, chunks))
                spool.seek(0)
                self.write(name, blocks(spool), size, modified)
            return
        entry = tarfile.TarInfo(name)
        entry.size = size
        entry.mtime = int(modified.timestamp()) if modified else self._now
        self._put_header(entry)
        start = self._length
        for chunk in chunks:
            self._put(chunk)
        if (written := self._length - start) != size:
            raise CrateServerError(f"The format announced {size} bytes for {name}, but gave {written}.")
        self._put(bytes(-size % tarfile.BLOCKSIZE))

    def add_folder(self, name: str) -> None:
        entry = tarfile.TarInfo(name)
        entry.type = tarfile.DIRTYPE
        entry.mode = 0o755
        entry.mtime = self._now
        self._put_header(entry)

    def finish(self) -> None:
        self._put(bytes(2 * tarfile.BLOCKSIZE))
        self._put(bytes(-self._length % tarfile.RECORDSIZE))

    def _put_header(self, entry: tarfile.TarInfo) -> None:
        self._put(entry.tobuf(tarfile.PAX_FORMAT, "utf-8", "surrogateescape"))

    def _put(self, data: bytes) -> None:
        self._send(data)
        self._length += len(data)


def open_archive(target: Path, made: Path, name: str) -> AbstractContextManager[Output] | None:
    """An output that writes at `made` the kind of archive that `target` is named as, or None if it names none.

    The package's `name` stands in for a stem that cannot be a folder's name.
    """
    if not (match := _ARCHIVE_NAME.fullmatch(target.name)):
        return None
    stem = match[1] if match[1].strip(".") and match[1].isprintable() else name
    ending = match[2].lower()
    return _open_zip(made, stem) if ending == "zip" else _open_tar(made, stem, is_gzipped=ending != "tar")


@contextmanager
def _open_zip(made: Path, stem: str) -> Iterator[Output]:
    with zipfile.ZipFile(made, "x") as archive:
        yield ZipOutput(archive, stem)


@contextmanager
def _open_tar(made: Path, stem: str, *, is_gzipped: bool) -> Iterator[Output]:
    with made.open("xb") as file:
        packer = BoundedGzipWriter(file) if is_gzipped else None
        output = TarOutput(packer.write if packer else file.write, stem, made.parent)
        yield output
        output.finish()
        if packer:
            packer.finish()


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
