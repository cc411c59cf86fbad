"""Applying the policy to the disk: looking up one name, or walking the whole tree, by the same steps."""

import functools
import logging
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass, replace

from crate_server.config.terminal import printable
from crate_server.publisher.site.files import MISSING, SiteFile, Unavailable, Unreadable, Verdict, Withheld, refusal_for
from crate_server.publisher.site.policy import HtaccessRules, Policy, read_htaccess
from crate_server.publisher.site.settings import Settings

INDEX_FILES = (b"index.html", b"index.htm", b"index.xhtml")
MAX_DEPTH = 100
MAX_FOLDER_LINKS = 4
"""In one path. Folders that link to each other could otherwise multiply a site without bound."""
_OURS = Withheld("crate-server's own settings or state")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Folder:
    """A folder that may hold public files. `name` and `real` end in a slash, but the root's name is empty.

    One that was reached through a link has a `target`: itself under its true name, whose rules hold as well.
    """

    name: bytes
    real: bytes
    htaccess_files: tuple[HtaccessRules, ...] = ()
    above: tuple[bytes, ...] = ()
    target: "Folder | None" = None
    links: int = 0


@dataclass(frozen=True)
class Listing:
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


def text_of(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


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
        self._folders = {b"": self._with_htaccess(Folder(b"", self.root))}

    def find(self, name: bytes) -> Verdict:
        segments = name.split(b"/")
        if b"\0" in name or len(segments) > MAX_DEPTH + 1 or not {b"", b".", b".."}.isdisjoint(segments):
            return MISSING
        folder = self._folder(name[: -len(segments[-1])])
        return self.file(folder, segments[-1]) if isinstance(folder, Folder) else folder

    def file(self, folder: Folder, leaf: bytes) -> Verdict:
        name = folder.name + leaf
        real = folder.real + leaf
        text = text_of(name)
        if real in self._ours:
            return _OURS
        reason = self.policy.check_name(text, folder.htaccess_files)
        if not reason and folder.target:
            reason = self.policy.check_name(text_of(folder.target.name + leaf), folder.target.htaccess_files)
        if reason:
            return Withheld(reason)
        try:
            status = os.lstat(real)
            if stat.S_ISLNK(status.st_mode):
                return self._linked_file(name, real)
            if not stat.S_ISREG(status.st_mode):
                return MISSING if stat.S_ISDIR(status.st_mode) else Withheld("not a regular file")
            if not os.access(real, os.R_OK, effective_ids=True):
                return Unreadable("Permission denied")
            file = SiteFile(name, real, status)
            reason = self.policy.check_content(text, file)
        except OSError as error:
            return refusal_for(error)
        return Withheld(reason) if reason else file

    def walk(self) -> Iterator[Listing | ClosedFolder]:
        """Every folder, parents first and in the order of their names."""
        pending = [(b"", self._folders[b""])]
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
            yield Listing(folder, leaves, not leaves and not subfolders)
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
        if reason := self.policy.check_folder(text_of(name)):
            return Withheld(reason)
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
        target_name = self._resolve(name, real)
        target = self._folder(target_name and target_name + b"/") if isinstance(target_name, bytes) else target_name
        if not isinstance(target, Folder):
            return _through_link(target)
        links = parent.links + stat.S_ISLNK(mode)
        if target.real in above or links > MAX_FOLDER_LINKS:
            return _skipped(name, "link loop")
        return self._with_htaccess(Folder(name, target.real, parent.htaccess_files, above, target, links))

    def _with_htaccess(self, folder: Folder) -> Folder | Withheld | Unreadable:
        try:
            htaccess = read_htaccess(text_of(folder.name), folder.real)
        except OSError as error:
            return Unreadable(f"{error.strerror or error}, so its .htaccess cannot be checked")
        if not htaccess:
            return folder
        if self.policy.closes_folder(htaccess):
            return Withheld(f"restricted by {htaccess.folder}.htaccess")
        return replace(folder, htaccess_files=(*folder.htaccess_files, htaccess))

    def _linked_file(self, name: bytes, link: bytes) -> Verdict:
        target_name = self._resolve(name, link)
        target = self.find(target_name) if isinstance(target_name, bytes) else target_name
        return SiteFile(name, target.real, target.status) if isinstance(target, SiteFile) else _through_link(target)

    def _resolve(self, name: bytes, link: bytes) -> bytes | Withheld | Unreadable:
        """The true name of what a link leads to."""
        try:
            real = os.path.realpath(link, strict=True)
        except PermissionError as error:
            return refusal_for(error)
        except (OSError, RecursionError):
            return _skipped(name, "dangling link or link loop")
        return real[len(self.root) :] if (real + b"/").startswith(self.root) else _BadLink("link that leaves the root")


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
