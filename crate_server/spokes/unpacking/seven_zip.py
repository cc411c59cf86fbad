"""Unpacking a 7z, with the optional py7zr. That only decompresses: it never chooses a name or makes a file."""

import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from crate_server.errors import CrateServerError
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.unpacking.tree import UnpackedTree, UnpackReport, damaged, needs_extra, set_modified, unpacking

_MARK = b"7z\xbc\xaf\x27\x1c"


def is_7z(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(len(_MARK)) == _MARK


def unpack_7z(path: Path, folder: Path, max_size: int | None = None, report: UnpackReport | None = None) -> None:
    """Like `unpack_zip`."""
    try:
        import py7zr
    except ImportError:
        raise needs_extra("A 7z archive", "py7zr") from None
    # Given an open file, py7zr works in this thread alone.
    with unpacking("7z", path, folder, max_size, report) as tree, path.open("rb") as stream:
        try:
            with py7zr.SevenZipFile(stream) as archive:
                _extract(archive, tree)
        except py7zr.PasswordRequired:
            raise InvalidSourceError("the 7z is encrypted") from None
        except py7zr.UnsupportedCompressionMethodError:
            raise InvalidSourceError(
                "the 7z uses a method that py7zr cannot read, such as the BCJ2 filter for programs; "
                "unpack it with 7-Zip and import the folder"
            ) from None
        except (CrateServerError, OSError):
            raise
        except Exception:  # py7zr passes on whatever its parser and its many decompressors raise.
            raise damaged(tree.current) from None


@dataclass
class _Member:
    """A file of the archive: where it goes, what its header states, and what has arrived."""

    name: str
    target: Path
    entry: Any
    size: int = 0
    checksum: int = 0


def _extract(archive: Any, tree: UnpackedTree) -> None:
    entries = list(archive.files)
    tree.reserve(sum(entry.uncompressed for entry in entries), len(entries))
    members = {}
    for entry in entries:
        if entry.is_symlink or entry.is_junction or not (entry.is_directory or entry.is_file):
            tree.add_link(entry.filename)
        elif entry.is_directory:
            tree.add_folder(entry.filename)
        elif target := tree.place_file(entry.filename):
            members[Path(entry.filename)] = _Member(tree.current, target, entry)
    tree.current = tree.where
    with ExitStack() as opened:
        wanted = {member.entry.filename for member in members.values()}
        archive.extract(targets=wanted, factory=_MemberWriter(members, tree, opened))
    for member in members.values():
        entry = member.entry
        if member.size != entry.uncompressed or entry.crc32 not in (None, member.checksum):
            raise damaged(member.name)
        set_modified(member.target, entry.lastwritetime.totimestamp() if entry.lastwritetime else None)


class _MemberWriter:
    """Both py7zr's factory of writers and the writer, as the files come one after another."""

    _member: _Member
    _file: BinaryIO

    def __init__(self, members: Mapping[Path, _Member], tree: UnpackedTree, opened: ExitStack) -> None:
        self._members = members
        self._tree = tree
        self._opened = opened

    def create(self, filename: str) -> "_MemberWriter":
        self.close()
        self._member = self._members[Path(filename)]
        self._tree.current = self._member.name
        self._file = self._opened.enter_context(self._member.target.open("wb"))
        return self

    def write(self, data: bytes) -> int:
        self._member.size += len(data)
        self._member.checksum = zlib.crc32(data, self._member.checksum)
        return self._file.write(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        """py7zr rewinds a file that it has finished."""
        return 0

    def close(self) -> None:
        self._opened.close()
