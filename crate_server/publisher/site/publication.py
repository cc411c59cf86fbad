"""A site as it is published: the rules, the origin and the catalog, behind one object."""

import hmac
import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from wsgiref.types import WSGIApplication

from crate_server.publisher.site.catalog import Catalog
from crate_server.publisher.site.entries import CatalogEntry, FileObservation
from crate_server.publisher.site.files import CHANGING, MISSING, SOURCE, SiteFile, Unreadable, Verdict, refusal_for
from crate_server.publisher.site.listing import ListingRules
from crate_server.publisher.site.origin import Origin, OriginRefused, ServerHead, application_head, examine
from crate_server.publisher.site.origin_alarm import check_sample, lasting_refusals
from crate_server.publisher.site.policy import Restricted
from crate_server.publisher.site.scanning import is_unmounted, scan_if_stale
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import SiteTree
from crate_server.webcontent.paths import display_path

ATTEMPTS = 3
_CHEAP_TO_DIGEST = 16 * 2**20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SiteRecord:
    """An entry and the version that it stands for. Without a file it is deleted, or else has a `problem`."""

    entry: CatalogEntry
    file: SiteFile | None = None
    problem: str | None = None
    seen: float = 0.0


class Site:
    """A published site. Any method may raise Unavailable."""

    def __init__(self, settings: Settings, app: WSGIApplication | None = None) -> None:
        self.settings = settings
        self.catalog = Catalog(settings.state_dir)
        self._listing = ListingRules(settings)
        self.origin_token = hmac.digest(self.catalog.secret, b"origin", "sha256").hex()
        """Marks our questions to the origin, which may be a proxy that hands them back to our static server."""
        self.origin: Origin | None = None
        self._server = None
        if isinstance(settings.origin, str):
            self._server = ServerHead(settings.origin, settings.base_url, self.origin_token)
            self.origin = Origin(self._server)
        elif app and settings.origin is None:
            self.origin = Origin(application_head(app, settings.base_url))

    def close(self) -> None:
        self.catalog.close()
        if self._server:
            self._server.close()

    def scan_if_stale(self) -> None:
        scan_if_stale(self.settings, self.catalog, self.origin)

    def examine(self, name: bytes, tree: SiteTree) -> Verdict:
        verdict = examine(name, tree, self.origin, allow_source=False)
        if verdict is SOURCE and self.origin and (entry := self.catalog.entry(name)) and not entry.deleted:
            return examine(name, tree, self.origin, allow_source=True)
        return verdict

    def first_record(self, names: Iterable[bytes], *, digest: bool) -> SiteRecord | None:
        """The first of these files that is public now, or else the first that once was.

        With `digest`, the entry has the file's SHA-256.
        """
        tree = SiteTree(self.settings)
        deleted = None
        for name in names:
            record = self._record(name, self.catalog.entry(name), tree, digest)
            if record and not record.entry.deleted:
                return record
            deleted = deleted or record
        return deleted

    def refreshed(self, entry: CatalogEntry, tree: SiteTree, *, digest: bool) -> SiteRecord:
        return self._record(entry.name, entry, tree, digest) or SiteRecord(entry)

    def undelivered(self, entry: CatalogEntry, problem: str) -> SiteRecord:
        log.warning("%s cannot be handed out: %s.", display_path(entry.path), problem)
        self.catalog.mark_undelivered(entry.name)
        return SiteRecord(entry, problem=problem)

    def _record(self, name: bytes, entry: CatalogEntry | None, tree: SiteTree, digest: bool) -> SiteRecord | None:
        for _ in range(ATTEMPTS):
            verdict = self.examine(name, tree)
            if isinstance(verdict, SiteFile):
                try:
                    return SiteRecord(self._observed(verdict, entry, tree, digest), verdict, seen=time.monotonic())
                except OSError as error:
                    verdict = refusal_for(error)
            if verdict is not CHANGING:
                break
        if not entry or entry.deleted:
            return entry and SiteRecord(entry)
        if isinstance(verdict, Unreadable):
            return self.undelivered(entry, verdict.reason)
        if verdict is MISSING and self._is_below_unmounted(name, tree):
            return self.undelivered(entry, "its folder seems to be unmounted")
        if self.origin and isinstance(verdict, OriginRefused):
            file = tree.find(name, allow_source=True)
            if isinstance(file, SiteFile) and not lasting_refusals([file], self.origin, self.catalog, tree):
                return self.undelivered(entry, "the origin refused it a moment ago")
        if self.origin and isinstance(verdict, Restricted):
            check_sample(self.origin, self.catalog, tree)
        self.catalog.update(gone=[name])
        return SiteRecord((self.catalog.entry(name) or entry)._replace(deleted=True))

    def _observed(self, file: SiteFile, entry: CatalogEntry | None, tree: SiteTree, digest: bool) -> CatalogEntry:
        # A digest is what later tells a rebuild from a change, so one is taken whenever it costs little.
        digest = digest or file.size <= _CHEAP_TO_DIGEST or bool(entry and entry.sha256)
        is_same = entry and not entry.deleted and entry.settled and entry.signature == file.signature
        if entry and is_same and (entry.sha256 or not digest):
            return entry
        settled = file.is_settled() or not digest
        observation = FileObservation(file, file.media_type(), file.sha256() if digest else None, settled)
        # Only a scan knows the links, so until one has listed such a file it is given out but not recorded.
        needs_link = self._listing.needs_link_in(tree, file.name, observation.media_type)
        return self.catalog.record(observation, may_list=not (needs_link or file.is_source))

    def _is_below_unmounted(self, name: bytes, tree: SiteTree) -> bool:
        relative = name[len(tree.top) :]
        folders = [b"", *(relative[: end + 1] for end, byte in enumerate(relative) if byte == ord("/"))]
        return any(is_unmounted(self.catalog, tree, tree.top + folder, tree.root + folder) for folder in folders)
