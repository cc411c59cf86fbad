"""The folder that an archive is unpacked into. The rules that hold for every kind of archive are here."""

import errno
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.errors import UsageError
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import check_depth, inner_name, link_refused, some_names
from crate_server.spokes.scratch import expansion_limit, too_large

MAX_ENTRIES = 2_000_000
BLOCK = 2**18
log = logging.getLogger(__name__)


@dataclass
class UnpackReport:
    """What unpacking could not reproduce: the links and special files, by name, and a sentence for each guess."""

    links: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class UnpackedTree:
    """Takes an archive's entries, and makes only plain files and folders of them, and only within `folder`."""

    def __init__(self, kind: str, folder: Path, limit: int, report: UnpackReport | None) -> None:
        self.folder = folder
        self.where = f"the {kind}"
        self.current = self.where
        """What is being read, for an error to name."""
        self._limit = limit
        self._report = report
        self._spent = 0
        self._entries = 0
        self._mac_files = 0
        self._undecoded: list[str] = []

    def reserve(self, size: int, entries: int = 0) -> None:
        """Count bytes and entries before they are written."""
        self._spent += size
        self._entries += entries
        if self._spent > self._limit:
            raise too_large(self._limit)
        if self._entries > MAX_ENTRIES:
            raise InvalidSourceError(f"{self.where} has more than {MAX_ENTRIES:,} entries")

    def add_folder(self, name: str) -> None:
        if name.strip("/") not in ("", ".") and not _is_mac_folder(name):
            self._target(name).mkdir(parents=True, exist_ok=True)

    def place_file(self, name: str) -> Path | None:
        """Make an empty file for an entry. None for one that is skipped."""
        if _is_mac_folder(name):
            self._mac_files += 1
            return None
        target = self._target(name)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.touch(exist_ok=False)
        if any("\udc80" <= letter <= "\udcff" for letter in name):
            self._undecoded.append(name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace"))
        return target

    def add_file(self, name: str, chunks: Iterable[bytes], modified: float | None) -> Path | None:
        if target := self.place_file(name):
            with target.open("wb") as file:
                file.writelines(chunks)
            set_modified(target, modified)
        return target

    def add_link(self, name: str) -> None:
        """A link or special file is never made. It is reported, or refused if nobody takes a report."""
        name = inner_name(name, self.where)
        if self._report is None:
            raise link_refused(name)
        self._report.links.append(name)

    def drop_mac_file(self, file: Path) -> None:
        file.unlink()
        self._mac_files += 1

    def warn(self, sentence: str) -> None:
        if self._report is None:
            log.warning("%s", sentence)
        else:
            self._report.warnings.append(sentence)

    def finish(self) -> None:
        if self._mac_files:
            log.warning("Left out of %s: the macOS attributes of %s.", self.where, counted(self._mac_files, "file"))
        if self._undecoded:
            self.warn(f"Names in {self.where} are not UTF-8, and keep their bytes: {some_names(self._undecoded)}.")

    def _target(self, name: str) -> Path:
        self.current = inner_name(name, self.where)
        check_depth(self.current)
        return self.folder / self.current


@contextmanager
def unpacking(
    kind: str, archive: Path, folder: Path, max_size: int | None, report: UnpackReport | None
) -> Iterator[UnpackedTree]:
    """Names that the file system refuses become InvalidSourceError. A full disk and the like stay OSError."""
    folder.mkdir(parents=True, exist_ok=True)
    tree = UnpackedTree(kind, folder, expansion_limit(archive.stat().st_size, max_size), report)
    try:
        yield tree
    except (FileExistsError, NotADirectoryError):
        raise InvalidSourceError(f"{tree.where} has {tree.current} twice, or as both a file and a folder") from None
    except OSError as error:
        # The faults of bzip2 and gzip have no number, and a false offset is an invalid argument.
        if error.errno in (None, errno.EINVAL):
            raise damaged(tree.current, error.strerror or error) from None
        if error.errno not in (errno.ENAMETOOLONG, errno.EILSEQ):
            raise
        raise InvalidSourceError(f"{tree.current[:300]} cannot be unpacked ({error.strerror})") from None
    tree.finish()


def damaged(name: str, reason: object = None) -> InvalidSourceError:
    return InvalidSourceError(f"{name[:300]} is cut off or damaged" + (f" ({reason})" if reason else ""))


def needs_extra(what: str, library: str) -> UsageError:
    return UsageError(f"{what} needs {library}; install it with `pip install 'crate-server[7z]'`.")


def set_modified(file: Path, modified: float | None) -> None:
    """A date that no calendar has leaves the time of unpacking."""
    if modified is not None and -(2**31) <= modified < 2**37:
        with suppress(OverflowError):
            os.utime(file, (modified, modified))


def _is_mac_folder(name: str) -> bool:
    return name.removeprefix("./").partition("/")[0] == "__MACOSX"
