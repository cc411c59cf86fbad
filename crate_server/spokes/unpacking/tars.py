"""Unpacking a tar, plain or compressed with gzip, bzip2 or xz."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from crate_server.crate import FileContent
from crate_server.crate.xml_stream import blocks
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import inner_name
from crate_server.spokes.unpacking.tree import BLOCK, UnpackedTree, UnpackReport, damaged, unpacking

MAX_HEADER = 2**20
"""Bytes in the headers of one entry, which are held whole."""
TAR_NAME = re.compile(r".*\.(tar(\.(gz|bz2|xz))?|tgz|tbz2?|txz)", re.IGNORECASE | re.DOTALL)
_USUAL_HEADER = 8 * tarfile.BLOCKSIZE
_MAX_PADDING = 2**24
_END = bytes(tarfile.BLOCKSIZE)
# Before Python 3.11.10, the time that tarfile takes over a header grows with the square of such a run.
_DIGIT_RUN = re.compile(rb"(?<!\d)\d{256}")
_STREAM_ERRORS = (zlib.error, lzma.LZMAError, EOFError)
_Opener = Callable[[Path], io.BufferedIOBase]
_OPENERS: tuple[tuple[bytes, _Opener], ...] = (
    (b"", lambda file: file.open("rb")),
    (b"\x1f\x8b", gzip.GzipFile),
    (b"BZh", bz2.BZ2File),
    (b"\xfd7zXZ\0", lzma.LZMAFile),
)


def is_tar(file: Path) -> bool:
    """Goes by the checksum of the first header, which a WARC that holds a tar does not have."""
    return file.is_file() and _opener(file) is not None


def unpack_tar(tar_path: Path, folder: Path, max_size: int | None = None, report: UnpackReport | None = None) -> None:
    """Like `unpack_zip`. A hard link becomes a copy, since in a folder it is a file like any other."""
    if (opener := _opener(tar_path)) is None:
        raise damaged("the tar")
    with unpacking("tar", tar_path, folder, max_size, report) as tree, opener(tar_path) as expanded:
        stream = _TarStream(expanded)
        try:
            previous = None
            for entry, chunks in _entries(stream, tree):
                if previous and _holds_mac_attributes(previous, entry):
                    tree.drop_mac_file(previous)
                previous = _unpack(entry, chunks, tree)
            stream.check_end()
        except _STREAM_ERRORS as error:
            raise damaged(tree.current, error) from None
        except (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError):
            raise damaged(tree.current) from None


def _opener(file: Path) -> _Opener | None:
    with file.open("rb") as stream:
        head = stream.read(6)
    for mark, opener in _OPENERS:
        if head.startswith(mark):
            with suppress(OSError, tarfile.TarError, *_STREAM_ERRORS), opener(file) as expanded:
                tarfile.TarInfo.frombuf(expanded.read(tarfile.BLOCKSIZE), "utf-8", "surrogateescape")
                return opener
    return None


class _TarStream:
    """What tarfile reads from. It only goes forward, and shows what tarfile does not: why the entries ended."""

    def __init__(self, stream: io.BufferedIOBase) -> None:
        self._stream = stream
        self._position = 0
        self._last_read = b""
        self._header_end: int | None = None

    @contextmanager
    def reading_header(self, tree: UnpackedTree) -> Iterator[None]:
        start = self._position
        self._header_end = start + MAX_HEADER
        yield
        self._header_end = None
        tree.reserve(max(0, self._position - start - _USUAL_HEADER))

    def read(self, size: int) -> bytes:
        if size < 0:
            raise tarfile.ReadError
        if self._header_end is not None and self._position + size > self._header_end:
            raise InvalidSourceError(f"the tar has a header of more than {MAX_HEADER // 2**20} MiB")
        self._last_read = self._stream.read(size)
        self._position += len(self._last_read)
        if self._header_end is not None and size > tarfile.BLOCKSIZE and _DIGIT_RUN.search(self._last_read):
            raise tarfile.ReadError
        return self._last_read

    def tell(self) -> int:
        return self._position

    def seekable(self) -> bool:
        return True

    def seek(self, position: int) -> None:
        while position != self._position:
            if not self.read(min(BLOCK, position - self._position)):
                raise tarfile.ReadError

    def false_prefix(self) -> str:
        """GNU's incremental tars have a time where others have the start of the name, and tarfile takes it for that."""
        header = self._last_read
        is_gnu = header[257:265] == tarfile.GNU_MAGIC and header[345:346].isdigit()
        return header[345:500].partition(b"\0")[0].decode("ascii", "replace") + "/" if is_gnu else ""

    def check_end(self) -> None:
        """Reading on to the end also makes the decompressor compare its checksum."""
        if self._last_read != _END:
            place = self._position - len(self._last_read)
            raise damaged("the tar", f"it has neither an entry nor its end mark at byte {place:,}")
        end = self._position
        while block := self.read(BLOCK):
            if block.strip(b"\0") or self._position - end > _MAX_PADDING:
                raise InvalidSourceError("the tar goes on after its end mark, so it is damaged or several joined")


def _entries(stream: _TarStream, tree: UnpackedTree) -> Iterator[tuple[tarfile.TarInfo, Iterator[bytes]]]:
    def chunks(entry: tarfile.TarInfo) -> Iterator[bytes]:
        with archive.extractfile(entry) as content:
            yield from blocks(content)

    source: Any = stream
    with stream.reading_header(tree):
        archive: Any = tarfile.TarFile(fileobj=source, encoding="utf-8")
        entry = archive.next()
    while entry:
        if entry.size < 0:
            raise tarfile.ReadError
        # For a sparse file, tarfile can take the stand-ins that are meant for readers which know no sparse files.
        if entry.pax_headers.get("GNU.sparse.realsize", str(entry.size)) != str(entry.size):
            raise InvalidSourceError(f"{entry.name} is too large a sparse file; unpack the tar and import the folder")
        entry.name = entry.pax_headers.get("GNU.sparse.name") or entry.name.removeprefix(stream.false_prefix())
        tree.reserve(entry.size, 1)
        yield entry, chunks(entry)
        tree.current = tree.where
        archive.members.clear()  # It would keep every header.
        stream.seek(archive.offset)
        with stream.reading_header(tree):
            entry = archive.next()


def _unpack(entry: tarfile.TarInfo, chunks: Iterator[bytes], tree: UnpackedTree) -> Path | None:
    if entry.isdir() or entry.type == b"D":  # The second is a folder in one of GNU's incremental tars.
        tree.add_folder(entry.name)
    elif entry.isreg():
        return tree.add_file(entry.name, chunks, entry.mtime)
    elif entry.islnk() and (original := tree.folder / inner_name(entry.linkname, tree.where)).is_file():
        if original != tree.folder / inner_name(entry.name, tree.where):  # A file that tar was given twice.
            tree.reserve(original.stat().st_size)
            return tree.add_file(entry.name, FileContent(original).chunks(), entry.mtime)
    elif entry.type == b"M":
        raise InvalidSourceError(f"{entry.name} starts in an earlier volume of the tar")
    elif entry.type != b"V":  # That is the label of the volume.
        tree.add_link(entry.name)
    return None


def _holds_mac_attributes(file: Path, following: tarfile.TarInfo) -> bool:
    """The tar of macOS writes a file's attributes twice: in its header, and as `._NAME` just before it."""
    is_twin = file.name == "._" + following.name.rpartition("/")[2]
    return is_twin and any(key.startswith("LIBARCHIVE.xattr.com.apple.") for key in following.pax_headers)
