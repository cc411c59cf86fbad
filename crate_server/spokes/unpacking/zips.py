"""Unpacking a zip."""

import lzma
import stat
import struct
import time
import zipfile
import zlib
from contextlib import closing, suppress
from pathlib import Path

from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import some_names
from crate_server.spokes.unpacking.tree import UnpackedTree, UnpackReport, damaged, unpacking
from crate_server.spokes.unpacking.zip_methods import entry_chunks

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, ValueError, struct.error)
_UTF8_NAME = 0x800
_ENCRYPTED = 0x1
_UNIX = 3
_UNICODE_PATH = 0x7075


def is_zip(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(2) == b"PK" or file.suffix.lower() == ".zip"


def unpack_zip(zip_path: Path, folder: Path, max_size: int | None = None, report: UnpackReport | None = None) -> None:
    """Unpack into a new or empty folder. Raises InvalidSourceError.

    Without a `report` to fill, links are refused and warnings are logged.
    """
    guessed = []
    with unpacking("zip", zip_path, folder, max_size, report) as tree:
        try:
            with zipfile.ZipFile(zip_path) as archive:
                # No entry gives more than it declares, so the declared sizes can be judged in advance.
                entries = archive.infolist()
                tree.reserve(sum(entry.file_size for entry in entries), len(entries))
                for entry in entries:
                    name = _known_name(entry)
                    if name is None:
                        name = entry.orig_filename
                        guessed.append(name)
                    _unpack(archive, entry, name if entry.create_system == _UNIX else name.replace("\\", "/"), tree)
        except UnicodeDecodeError:
            raise InvalidSourceError("the zip marks a name as UTF-8 that is not") from None
        except ZIP_ERRORS as error:
            raise damaged(tree.current, error) from None
        if guessed:
            tree.warn(
                f"The zip does not say how its names are encoded, so code page 437 was assumed: {some_names(guessed)}. "
                "If these are garbled, unpack the zip with the right code page and import the folder."
            )


def _known_name(entry: zipfile.ZipInfo) -> str | None:
    """Unmarked names are UTF-8 from most programs and plain bytes from Unix. None for a code page of DOS or Windows."""
    if entry.flag_bits & _UTF8_NAME:
        return entry.orig_filename
    written = entry.orig_filename.encode("cp437")
    with suppress(UnicodeError):
        if unicode_path := _unicode_path(entry.extra, written):
            return unicode_path.decode()
    with suppress(UnicodeError):
        return written.decode("utf-8", "surrogateescape" if entry.create_system == _UNIX else "strict")
    return None


def _unicode_path(extra: bytes, written: bytes) -> bytes | None:
    """The name in UTF-8, which WinZip and Info-ZIP add. Its checksum shows whether the entry was renamed since."""
    start = 0
    while start + 4 <= len(extra):
        kind, length = struct.unpack_from("<HH", extra, start)
        data = extra[start + 4 : start + 4 + length]
        if kind == _UNICODE_PATH and data[:5] == struct.pack("<BI", 1, zlib.crc32(written)):
            return data[5:]
        start += 4 + length
    return None


def _unpack(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str, tree: UnpackedTree) -> None:
    # Zips of standard input mark their entry as a pipe.
    if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR, stat.S_IFIFO):
        tree.add_link(name)
    elif entry.flag_bits & _ENCRYPTED:
        raise InvalidSourceError(f"{name} is encrypted")
    elif name.endswith("/"):
        tree.add_folder(name)
    else:
        with closing(entry_chunks(archive, entry, name)) as chunks:
            tree.add_file(name, chunks, time.mktime((*entry.date_time, 0, 0, -1)))
