"""Bringing the catalog up to date with the disk."""

import os
import time
from collections.abc import Iterator
from typing import IO, NamedTuple

from crate_server.publisher.site.catalog import Catalog
from crate_server.publisher.site.entries import FileObservation
from crate_server.publisher.site.files import SOURCE, SiteFile, Unavailable, Unreadable, Verdict, Withheld, signature_of
from crate_server.publisher.site.origin import VERDICT_SECONDS, Origin, OriginFailed, OriginRefused
from crate_server.publisher.site.origin_alarm import lasting_refusals
from crate_server.publisher.site.relisting import Relisting
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import ClosedFolder, Folder, FolderListing, SiteTree, warn_once
from crate_server.storage.locks import LockHeldError, lock_file

REUSE_FACTOR = 10
CHEAP_SECONDS = 0.25
"""A scan as short as this is not worth any staleness."""
WAIT_SECONDS = 30
_BATCH = 2000


def scan_if_stale(settings: Settings, catalog: Catalog, origin: Origin | None) -> None:
    """Scan, unless the last scan ended less than ten times its own length ago. Raises Unavailable."""
    asked = time.time()

    def is_fresh(tree: SiteTree) -> bool:
        facts = catalog.facts()
        if facts.get("rules") != _rules(tree, origin) or facts["scan_end"] > time.time():
            return False
        length = facts["scan_end"] - facts["scan_start"]
        is_recent = length > CHEAP_SECONDS and asked - facts["scan_end"] < REUSE_FACTOR * length
        return bool(facts["scan_start"] >= asked or is_recent)

    if not is_fresh(SiteTree(settings)):
        with _scan_lock(settings):
            if not is_fresh(tree := SiteTree(settings)):
                _Scan(tree, catalog, origin).run()


def is_unmounted(catalog: Catalog, tree: SiteTree, name: bytes, real: bytes) -> bool:
    """Whether a folder is a bare mount point: empty, and not on the volume where it last held something."""
    try:
        with os.scandir(real) as entries:
            return not any(entries) and catalog.volume(name) not in (None, _volume(real, name == tree.top))
    except OSError:
        return False


class _Candidate(NamedTuple):
    """A file that may have changed. `signature` is the catalog's, if it holds the file as live."""

    name: bytes
    verdict: Verdict
    signature: str | None


class _Scan:
    """One pass over the site."""

    def __init__(self, tree: SiteTree, catalog: Catalog, origin: Origin | None) -> None:
        self._tree = tree
        self._catalog = catalog
        self._origin = origin
        facts = catalog.facts()
        self._is_first = "scan_end" not in facts
        self._same_rules = facts.get("rules") == _rules(tree, origin)
        self._seen: list[FileObservation] = []
        self._gone: list[bytes] = []
        self._volumes: list[tuple[bytes, str]] = []
        self._refused: list[SiteFile] = []
        self._relisting = Relisting(tree, catalog, origin)
        self._asked = self._confirmed = self._failed = 0

    def run(self) -> None:
        start = time.time()
        candidates = self._candidates()
        if self._origin:
            candidates = self._origin.prefetching(candidates, lambda candidate: candidate.verdict)
        for candidate in candidates:
            self._scan_file(*candidate)
        self._check_origin()
        if not os.path.isdir(self._tree.root):
            raise Unavailable("The site's root vanished during a scan.")
        self._store()
        if self._origin and (self._refused or self._gone):
            self._gone += lasting_refusals(self._refused, self._origin, self._catalog, self._tree, self._confirmed)
        self._catalog.update(gone=self._gone)
        end = time.time()  # Reading links is a cost that the next scan will not have.
        self._relisting.finish(_rules(self._tree, self._origin))
        # The first scan opens every file. The next will be far shorter, and should not be put off on that account,
        # unless it would have to ask the origin all over again.
        next_is_shorter = self._is_first and not (self._origin and end - start > VERDICT_SECONDS)
        facts = {
            "rules": _rules(self._tree, self._origin),
            "scan_start": end if next_is_shorter else start,
            "scan_end": end,
            "origin_alarm": "",
            "origin_confirmed": 0,
        }
        self._catalog.update(facts=facts)

    def _candidates(self) -> Iterator[_Candidate]:
        """Walks the site, and notes on the way what is no longer there."""
        unvisited = set(self._catalog.live_folders())
        unknown: list[bytes] = []
        for found in self._tree.walk():
            if isinstance(found, FolderListing):
                folder = found.folder
                if not (found.is_empty and is_unmounted(self._catalog, self._tree, folder.name, folder.real)):
                    unvisited.discard(folder.name)
                    yield from self._candidates_in(found)
                    continue
                found = ClosedFolder(folder.name, Unreadable("it seems to be unmounted"))
            if isinstance(found.refusal, Unreadable):
                if found.name == self._tree.top:
                    raise Unavailable(f"The site's root cannot be read: {found.refusal.reason}.")
                warn_once(found.name, found.refusal.reason)
                unknown.append(found.name)
        for name in unvisited:
            if not name.startswith(tuple(unknown)):
                self._gone += [name + leaf for leaf in self._catalog.signatures(name)]

    def _candidates_in(self, listing: FolderListing) -> Iterator[_Candidate]:
        folder = listing.folder
        known = self._catalog.signatures(folder.name)
        # Under the same rules, a file that is untouched since it was last found public still is.
        trusted = self._same_rules and not (self._origin or folder.htaccess_files or folder.target)
        self._note_volume(folder)
        self._relisting.note_folder(listing)
        for leaf in listing.leaves:
            signature = known.pop(leaf, None)
            try:
                if trusted and signature == signature_of(os.lstat(folder.real + leaf)):
                    continue
            except OSError:
                pass
            # A script in the catalog was linked when it was listed. The origin is never asked about any other.
            verdict = self._tree.file(folder, leaf, allow_source=bool(self._origin) and signature is not None)
            if signature is not None or not self._waits_for_link(folder.name + leaf, verdict):
                yield _Candidate(folder.name + leaf, verdict, signature)
        self._gone += [folder.name + leaf for leaf in known]

    def _waits_for_link(self, name: bytes, verdict: Verdict) -> bool:
        if verdict is SOURCE and self._origin:
            self._relisting.hold_back_source(name)
            return True
        try:
            return isinstance(verdict, SiteFile) and self._relisting.holds_back(verdict)
        except OSError as error:
            warn_once(name, error.strerror or str(error))
            return True

    def _scan_file(self, name: bytes, on_disk: Verdict, signature: str | None) -> None:
        verdict = self._confirmed_by_origin(on_disk)
        if isinstance(verdict, OriginRefused) and isinstance(on_disk, SiteFile) and signature is not None:
            self._refused.append(on_disk)
        elif isinstance(verdict, Withheld) and signature is not None:
            self._gone.append(name)
        elif isinstance(verdict, Unreadable):
            warn_once(name, verdict.reason)
        elif isinstance(verdict, SiteFile) and verdict.signature != signature:
            try:
                self._seen.append(self._observe(verdict, is_known=signature is not None))
            except OSError as error:
                warn_once(verdict.name, error.strerror or str(error))
        if len(self._seen) >= _BATCH:
            self._store()

    def _observe(self, file: SiteFile, is_known: bool) -> FileObservation:
        old = self._catalog.entry(file.name) if is_known else None
        if old and old.sha256 and old.size == file.size:
            settled = file.is_settled()
            return FileObservation(file, file.media_type(), file.sha256(), settled)
        return FileObservation(file, file.media_type())

    def _confirmed_by_origin(self, verdict: Verdict) -> Verdict:
        if self._origin and isinstance(verdict, SiteFile):
            verdict = self._origin.confirm(verdict)
            self._asked += 1
            self._confirmed += isinstance(verdict, SiteFile)
            self._failed += isinstance(verdict, OriginFailed)
        return verdict

    def _check_origin(self) -> None:
        if self._failed and not self._confirmed:
            raise Unavailable("The origin answers only with errors, so what is public cannot be told.")
        if self._asked and not self._confirmed:
            warn_once(
                b"Every file",
                "the origin sends none of them to an anonymous HEAD; check origin, base_url and url_prefix",
            )

    def _note_volume(self, folder: Folder) -> None:
        try:
            volume = _volume(folder.real, folder.name == self._tree.top)
        except OSError:
            return
        if volume != self._catalog.volume(folder.name):
            self._volumes.append((folder.name, volume))

    def _store(self) -> None:
        """Deletions are not stored as they are found, so that a scan that is cut short makes none."""
        if self._seen or self._volumes:
            self._catalog.update(self._seen, volumes=self._volumes, backdate=self._is_first)
        self._seen = []
        self._volumes = []


def _rules(tree: SiteTree, origin: Origin | None) -> str:
    return f"{tree.policy.fingerprint} {origin is not None}"


def _volume(real: bytes, is_root: bool) -> str:
    # The root is told by its inode too, which shows a bind mount that has gone.
    status = os.stat(real)
    return f"{status.st_dev} {status.st_ino}" if is_root else str(status.st_dev)


def _scan_lock(settings: Settings) -> IO[bytes]:
    try:
        return lock_file(settings.state_dir / "scan.lock", timeout=WAIT_SECONDS)
    except LockHeldError:
        raise Unavailable("The site is still being scanned.") from None
    except OSError as error:
        raise Unavailable(f"The state folder cannot be written: {error.strerror}.") from None
