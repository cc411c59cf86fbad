"""Turning untrusted identities into file names that stay inside a folder and never collide."""

import hashlib
import logging
import os
import re
import tempfile
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from urllib.parse import quote

from crate_server.config.terminal import printable
from crate_server.errors import UsageError
from crate_server.webcontent.paths import INDEX_NAMES, display_path, name_segments

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_FEDORA_NAMES = {"fcr-root", "fcr-container.nt"}
_NOT_PORTABLE = re.compile(r"[^A-Za-z0-9._-]")
_NOT_LOCAL = re.compile(r"[\x00/]")

log = logging.getLogger(__name__)


def fold_case_and_form(name: str) -> str:
    return name.lower() if name.isascii() else unicodedata.normalize("NFD", name).casefold()


class NamePlanner:
    """An allocator of relative file names. It gives none twice, and none that it gave to a folder.

    `clean` makes one segment acceptable; `fold` maps the names that the destination cannot tell apart to one key.
    """

    def __init__(self, clean: Callable[[str], str], fold: Callable[[str], str], max_folder_bytes: int) -> None:
        self._clean = clean
        self._fold = fold
        self._max_folder_bytes = max_folder_bytes
        self._taken: set[str] = set()
        self._folders: dict[tuple[str, str], str] = {}

    def assign(self, path: str) -> str:
        return self._claim(self.reserve_folder(path), wanted_segments(path)[-1], path)

    def reserve_folder(self, path: str) -> str:
        """The folder for a file, with its final slash. Files assigned later yield their names to it."""
        parent = ""
        for segment in wanted_segments(path)[:-1]:
            if (parent, segment) not in self._folders:
                if len(os.fsencode(parent + self._clean(segment))) > self._max_folder_bytes:
                    break
                self._folders[parent, segment] = self._claim(parent, segment, segment) + "/"
            parent = self._folders[parent, segment]
        return parent

    def _claim(self, parent: str, wanted: str, identity: str) -> str:
        cleaned = name = self._clean(wanted)
        while self._fold(parent + name) in self._taken:
            identity += "/"
            name = _tagged(cleaned, identity, 200)
        self._taken.add(self._fold(parent + name))
        return parent + name


def wanted_segments(path: str) -> list[str]:
    """Where a file belongs: a folder's page in index.html, a query escaped into the name, a host as a folder."""
    segments = [os.fsdecode(segment) for segment in name_segments(path.removeprefix("//"))]
    _, mark, query = path.partition("?")
    segments[-1] = (segments[-1] or INDEX_NAMES[0]) + quote(mark + query, safe="=&%")
    return segments


def portable_planner(reserved_endings: tuple[str, ...] = ()) -> NamePlanner:
    """Short ASCII names that Linux, macOS, Windows and every export format can hold."""

    def clean(segment: str) -> str:
        name = _portable(segment)
        return name + "_" if name.lower().endswith(reserved_endings) else name

    return NamePlanner(clean, str.lower, max_folder_bytes=100)


def local_planner(fold: Callable[[str], str] = str) -> NamePlanner:
    """True names, changed only where a POSIX file system cannot hold them."""
    return NamePlanner(_local, fold, max_folder_bytes=2048)


def plan_names(paths: Iterable[str], planner: NamePlanner) -> dict[str, str]:
    """Name a whole site. Folders come first, then real files, then folder pages and queries."""
    ordered = sorted(paths, key=lambda path: ("?" in path or path[-1:] in ("", "/") or path[0] == "/", path))
    for path in ordered:
        planner.reserve_folder(path)
    return {path: planner.assign(path) for path in ordered}


def open_destination(folder: Path) -> NamePlanner:
    """Make sure of an empty folder, and return a planner that knows which names its file system confuses."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is already there and is not an empty folder; name a new one.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as probe:
        base = os.fsencode(probe) + b"/"
        os.mkdir(base + "A\u00e9".encode())
        folds = any(os.path.exists(base + twin.encode()) for twin in ("a\u00e9", "Ae\u0301"))
    return local_planner(fold_case_and_form if folds else str)


def warn_if_renamed(path: str, name: str) -> None:
    # A name within a zip is UTF-8 whatever the locale.
    wanted = wanted_segments(path)
    if name.split("/") != wanted and name.encode("utf-8", "surrogateescape").split(b"/") != [*map(os.fsencode, wanted)]:
        log.warning("%s cannot have that name here, so it is written as %s.", display_path(path), printable(name))


def _tagged(name: str, identity: str, max_bytes: int) -> str:
    """The name with a short digest before its extension, cut to fit."""
    stem, extension = os.path.splitext(name)
    if len(os.fsencode(extension)) > 12:
        stem = name
        extension = ""
    tail = f"-{hashlib.sha256(identity.encode('utf-8', 'surrogateescape')).hexdigest()[:8]}{extension}"
    stem = stem[:max_bytes]
    while len(os.fsencode(stem + tail)) > max_bytes:
        stem = stem[:-1]
    return stem + tail


def _local(segment: str) -> str:
    if segment in ("", ".", ".."):
        return segment.replace(".", "%2E") or "_"
    name = _NOT_LOCAL.sub(lambda match: f"%{ord(match[0]):02X}", segment)
    return name if len(os.fsencode(name)) <= 255 else _tagged(name, segment, 200)


def _portable(segment: str) -> str:
    name = segment
    if not name.isascii():
        name = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    name = _NOT_PORTABLE.sub("_", name)
    if name[:1] in ("", ".", "-") or _WINDOWS_DEVICES.fullmatch(name) or name.lower() in _FEDORA_NAMES:
        name = "_" + name
    if name.endswith("."):
        name += "_"
    return name if len(name) <= 60 else _tagged(name, segment, 60)
