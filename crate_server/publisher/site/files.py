"""What looking for a file can find. Names are bytes, relative to the root, so the locale plays no part."""

import errno
import hashlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import IO

from crate_server.errors import CrateServerError
from crate_server.webcontent.media_types import HEAD_BYTES, read_name, type_of_content

INDEX_FILES = (b"index.html", b"index.htm", b"index.xhtml")
BLOCK = 3 * 2**18
_LAST_SECOND = 253_402_300_799


class Unavailable(CrateServerError):
    """The site cannot be seen at the moment, which says nothing about its files."""


class FileChanged(OSError):
    """The file is no longer the version that was looked up."""

    def __init__(self) -> None:
        super().__init__(errno.ESTALE, "it changed while it was being read")


@dataclass(frozen=True)
class Withheld:
    """A name that is not public, or not there: to the outside these are the same."""

    reason: str


@dataclass(frozen=True)
class Unreadable:
    """A name that cannot be checked now, and so is neither handed out nor marked deleted."""

    reason: str


MISSING = Withheld("missing")
SOURCE = Withheld("server-side source")
CHANGING = Unreadable("it keeps changing")


def refusal_for(error: OSError) -> Withheld | Unreadable:
    if isinstance(error, FileChanged):
        return CHANGING
    gone = error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)
    return MISSING if gone else Unreadable(error.strerror or str(error))


def text_of(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def signature_of(status: os.stat_result) -> str:
    """Differs whenever a file is written or replaced. Unlike its mtime, a file's ctime cannot be set back."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


@dataclass(frozen=True)
class SiteFile:
    """One version of a file. `real` is its absolute path, free of links."""

    name: bytes
    real: bytes
    status: os.stat_result
    origin_headers: tuple[tuple[str, str], ...] | None = None
    is_source: bool = False
    """Its name is a script's, so it is public only if it is linked and the origin sends it as it is."""

    @property
    def size(self) -> int:
        return self.status.st_size

    @property
    def signature(self) -> str:
        return signature_of(self.status)

    @property
    def modified(self) -> datetime:
        return datetime.fromtimestamp(min(max(int(self.status.st_mtime), 0), _LAST_SECOND), UTC)

    def is_settled(self) -> bool:
        """Whether the file system's clock has moved on, so that one more write would change the signature."""
        coarse = self.status.st_ctime_ns % 10**9 == 0
        return time.time() - self.status.st_ctime > (2 if coarse else 0.05)

    def open(self) -> IO[bytes]:
        """Open this very version, even if a link or a pipe has since been put in its place. Raises OSError."""
        descriptor = os.open(self.real, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            self._check(descriptor)
            if _true_path(descriptor) not in (None, self.real):
                raise FileChanged
        except OSError:
            os.close(descriptor)
            raise
        return open(descriptor, "rb", buffering=0)

    def read(self, stream: IO[bytes], start: int, stop: int) -> Iterator[bytes]:
        """Blocks of the opened file, each given out only once it is known to belong to this version."""
        while start < stop:
            block = os.pread(stream.fileno(), min(BLOCK, stop - start), start)
            self._check(stream.fileno())
            if not block:
                raise FileChanged
            start += len(block)
            yield block

    def chunks(self) -> Iterator[bytes]:
        with self.open() as stream:
            yield from self.read(stream, 0, self.size)

    def head(self, size: int = HEAD_BYTES) -> bytes:
        with self.open() as stream:
            return b"".join(self.read(stream, 0, min(size, self.size)))

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for block in self.chunks():
            digest.update(block)
        return digest.hexdigest()

    def media_type(self) -> str:
        return read_name(self.name).media_type or type_of_content(self.head())

    def _check(self, descriptor: int) -> None:
        now = os.fstat(descriptor)
        then = self.status
        # Unlinking a file moves its ctime, but those who have it open still read the same bytes.
        untouched = now.st_ctime_ns == then.st_ctime_ns or now.st_nlink == 0
        if not untouched or (now.st_ino, now.st_size, now.st_mtime_ns) != (then.st_ino, then.st_size, then.st_mtime_ns):
            raise FileChanged


Verdict = SiteFile | Withheld | Unreadable


def _true_path(descriptor: int) -> bytes | None:
    """Where the system says that an open file is, which shows up a folder that was swapped for a link."""
    try:
        return os.readlink(b"/proc/self/fd/%d" % descriptor)
    except OSError:
        return None
