"""Applying the policy to the disk: looking up one name, or walking the whole tree, by the same steps."""

import functools
import logging
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass, replace

from crate_server.config.terminal import printable
from crate_server.publisher.site.files import (
    MISSING,
    SOURCE,
    SiteFile,
    Unavailable,
    Unreadable,
    Verdict,
    Withheld,
    refusal_for,
    text_of,
)
from crate_server.publisher.site.policy import HtaccessRules, Policy
from crate_server.publisher.site.settings import Settings

MAX_DEPTH = 100
MAX_FOLDER_LINKS = 4
"""In one path. Folders that link to each other could otherwise multiply a site without bound."""
_OURS = Withheld("crate-server's own settings or state")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Folder:
    """A folder that may hold public files. `name` and `real` end in a slash, but the site's top has the empty name.

    One that was reached through a link has a `target`: itself under its true name, whose rules hold as well.
    """

    name: bytes
    real: bytes
    htaccess_files: tuple[HtaccessRules, ...] = ()
    above: tuple[bytes, ...] = ()
    target: "Folder | None" = None
    links: int = 0


@dataclass(frozen=True)
class FolderListing:
    """A folder with the names in it that are not folders."""

    folder: Folder
    leaves: list[bytes]
    is_empty: bool


@dataclass(frozen=True)
class ClosedFolder:
    """A folder that is withheld or unreadable as a whole."""

    name: bytes
    refusal: Withheld | Unreadable


class _BadLink(Withheld):
    """A refusal whose reason already names a symbolic link."""


class SiteTree:
    """One look at the site. It remembers what it learns about folders, so keep it only for a moment."""

    def __init__(self, settings: Settings) -> None:
        try:
            self.root = _real(settings.root).rstrip(b"/") + b"/"
            os.stat(self.root)
            self.policy = Policy(settings, self.root)
        except OSError as error:
            raise Unavailable(f"The site's root or its robots.txt cannot be read: {error.strerror or error}.") from None
        self._ours = {_real(path) for path in (settings.state_dir, settings.config) if path}
        self.settings = settings
        self.top = settings.top_folder
        self._folders = {self.top: self._with_htaccess(Folder(self.top, self.root))}

    def relative(self, name: bytes) -> str:
        """A name as the rules see it: below the root, without any `url_prefix`."""
        return text_of(name[len(self.top) :])

    def real_folder(self, name: bytes) -> bytes:
        """The folder on the disk in which a name lies, with its final slash."""
        return self.root + name[len(self.top) : name.rfind(b"/") + 1]

    def holds(self, name: bytes) -> bool:
        """Whether anything has this name on the disk, public or not."""
        return name.startswith(self.top) and b"\0" not in name and os.path.lexists(self.root + name[len(self.top) :])

    def find(self, name: bytes, *, allow_source: bool = False) -> Verdict:
        segments = name.removeprefix(self.top).split(b"/")
        if b"\0" in name or len(segments) > MAX_DEPTH + 1 or not {b"", b".", b".."}.isdisjoint(segments):
            return MISSING
        folder = self._folder(name[: -len(segments[-1])]) if name.startswith(self.top) else MISSING
        return self.file(folder, segments[-1], allow_source=allow_source) if isinstance(folder, Folder) else folder

    def file(self, folder: Folder, leaf: bytes, *, allow_source: bool = False) -> Verdict:
        """With `allow_source`, a script's name is no reason to withhold it; the caller must ask the origin."""
        name = folder.name + leaf
        real = folder.real + leaf
        text = self.relative(name)
        if real in self._ours:
            return _OURS
        refusal = self.policy.check_name(text, folder.htaccess_files, allow_source)
        if not refusal and (target := folder.target):
            refusal = self.policy.check_name(self.relative(target.name + leaf), target.htaccess_files, False)
        if refusal:
            return refusal
        try:
            status = os.lstat(real)
            if stat.S_ISLNK(status.st_mode):
                return SOURCE if allow_source and self.policy.is_source(text) else self._linked_file(name, real)
            if not stat.S_ISREG(status.st_mode):
                return MISSING if stat.S_ISDIR(status.st_mode) else Withheld("not a regular file")
            if not os.access(real, os.R_OK, effective_ids=True):
                return Unreadable("Permission denied")
            file = SiteFile(name, real, status, is_source=allow_source and self.policy.is_source(text))
            return self.policy.check_content(text, file) or file
        except OSError as error:
            return refusal_for(error)

    def walk(self) -> Iterator[FolderListing | ClosedFolder]:
        """Every folder, parents first and in the order of their names."""
        pending = [(self.top, self._folders[self.top])]
        while pending:
            name, folder = pending.pop()
            if not isinstance(folder, Folder):
                yield ClosedFolder(name, folder)
                continue
            try:
                leaves, subfolders = _list(folder.real)
            except OSError as error:
                yield ClosedFolder(name, refusal_for(error))
                continue
            yield FolderListing(folder, leaves, not leaves and not subfolders)
            pending += [(name + leaf + b"/", self._subfolder(folder, leaf)) for leaf in reversed(subfolders)]

    def _folder(self, name: bytes) -> Folder | Withheld | Unreadable:
        if name not in self._folders:
            head, slash, leaf = name[:-1].rpartition(b"/")
            parent = self._folder(head + slash)
            self._folders[name] = self._subfolder(parent, leaf) if isinstance(parent, Folder) else parent
        return self._folders[name]

    def _subfolder(self, parent: Folder, leaf: bytes) -> Folder | Withheld | Unreadable:
        name = parent.name + leaf + b"/"
        real = parent.real + leaf
        above = (*parent.above, parent.real)
        if refusal := self.policy.check_folder(self.relative(name)):
            return refusal
        if real in self._ours:
            return _OURS
        if len(above) > MAX_DEPTH:
            return Withheld(f"more than {MAX_DEPTH} folders deep")
        try:
            mode = os.lstat(real).st_mode
        except OSError as error:
            return refusal_for(error)
        if not stat.S_ISLNK(mode) and not parent.target:
            return (
                self._with_htaccess(Folder(name, real + b"/", parent.htaccess_files, above))
                if stat.S_ISDIR(mode)
                else MISSING
            )
        target_name = self._resolve(name, real, b"/")
        target = self._folder(target_name) if isinstance(target_name, bytes) else target_name
        if not isinstance(target, Folder):
            return _through_link(target)
        links = parent.links + stat.S_ISLNK(mode)
        if target.real in above or links > MAX_FOLDER_LINKS:
            return _skipped(name, "link loop")
        return self._with_htaccess(Folder(name, target.real, parent.htaccess_files, above, target, links))

    def _with_htaccess(self, folder: Folder) -> Folder | Withheld | Unreadable:
        try:
            htaccess = self.policy.read_htaccess(self.relative(folder.name), folder.real)
        except OSError as error:
            return Unreadable(f"{error.strerror or error}, so its .htaccess cannot be checked")
        if not isinstance(htaccess, HtaccessRules):
            return htaccess or folder
        return replace(folder, htaccess_files=(*folder.htaccess_files, htaccess))

    def _linked_file(self, name: bytes, link: bytes) -> Verdict:
        target_name = self._resolve(name, link)
        target = self.find(target_name) if isinstance(target_name, bytes) else target_name
        return SiteFile(name, target.real, target.status) if isinstance(target, SiteFile) else _through_link(target)

    def _resolve(self, name: bytes, link: bytes, ending: bytes = b"") -> bytes | Withheld | Unreadable:
        """The true name of what a link leads to."""
        try:
            real = os.path.realpath(link, strict=True)
        except PermissionError as error:
            return refusal_for(error)
        except (OSError, RecursionError):
            return _skipped(name, "dangling link or link loop")
        if not (real + b"/").startswith(self.root):
            return _BadLink("link that leaves the root")
        return self.top + (real + ending)[len(self.root) :]


@functools.lru_cache(maxsize=4096)
def warn_once(name: bytes, reason: str) -> None:
    """Scans repeat, and the log should not."""
    log.warning("%s is skipped: %s.", printable(name.decode("utf-8", "backslashreplace")) or "The root", reason)


def _skipped(name: bytes, reason: str) -> Withheld:
    warn_once(name, reason)
    return _BadLink(reason)


def _through_link(refusal: Withheld | Unreadable) -> Withheld | Unreadable:
    if isinstance(refusal, Unreadable | _BadLink):
        return refusal
    return _BadLink(f"link to what is withheld ({refusal.reason})")


def _real(path: os.PathLike[str]) -> bytes:
    return os.path.realpath(os.fsencode(path))


def _list(folder: bytes) -> tuple[list[bytes], list[bytes]]:
    leaves: list[bytes] = []
    subfolders: list[bytes] = []
    with os.scandir(folder) as entries:
        for entry in entries:
            is_folder = os.path.isdir(entry.path) if entry.is_symlink() else entry.is_dir()
            (subfolders if is_folder else leaves).append(entry.name)
    return sorted(leaves), sorted(subfolders)
