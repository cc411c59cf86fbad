"""The step of a scan that lists the files which links now lead to, and forgets those that no link leads to any more."""

import hashlib
import logging
from collections.abc import Iterable

from crate_server.publisher.site.catalog import Catalog
from crate_server.publisher.site.default_rules import CREDENTIALS, has_secret_name
from crate_server.publisher.site.entries import FileObservation
from crate_server.publisher.site.files import SiteFile, Verdict, Withheld
from crate_server.publisher.site.links import has_links, link_targets
from crate_server.publisher.site.listing import ListingRules, conceals_its_files, linked_names
from crate_server.publisher.site.origin import Origin, examine
from crate_server.publisher.site.tree import FolderListing, SiteTree, warn_once

_BATCH = 500

log = logging.getLogger(__name__)


class Relisting:
    """One scan's decisions on the files that need a link. Those that are not listed stay out of the catalog."""

    def __init__(self, tree: SiteTree, catalog: Catalog, origin: Origin | None) -> None:
        self._tree = tree
        self._catalog = catalog
        self._origin = origin
        self._rules = ListingRules(tree.settings)
        self._concealed: set[bytes] = set()
        self._waiting: dict[bytes, str] = {}
        """The files that wait for a link, each with its signature if it has links of its own."""
        self._read: list[tuple[bytes, str, set[bytes]]] = []

    def note_folder(self, listing: FolderListing) -> None:
        if self._rules.mode != "all" and conceals_its_files(listing.folder.real, listing.leaves):
            self._concealed.add(listing.folder.name)

    def holds_back(self, file: SiteFile) -> bool:
        """Whether a file that is not in the catalog must wait for a link. Raises OSError."""
        if self._rules.mode == "all" or not self._needs_link(file.name, media_type := file.media_type()):
            return False
        self._waiting[file.name] = file.signature if has_links(file.name, media_type) else ""
        return True

    def hold_back_source(self, name: bytes) -> None:
        self._waiting[name] = ""

    def finish(self, rules: str) -> None:
        """Call once the catalog has the scan's other changes. It reads no links if its last result still holds."""
        facts = self._catalog.facts()
        if facts.get("listing") != self._rules.mode:
            # Deleted records from a time with other rules may have names that were never meant to be listed.
            deleted = self._catalog.names(deleted=True)
            self._catalog.forget(
                [name for name, kind, _ in deleted if self._needs_link(name, kind) or self._is_secret(name)]
            )
        basis = hashlib.sha256(repr((rules, facts["changes"], sorted(self._concealed), self._waiting)).encode())
        if facts.get("listing_basis") == basis.hexdigest():
            # The origin may by now send a linked file that it refused.
            self._list(facts.get("newly_linked", b"").split(b"\0")[1:])
            return
        self._list(names := self._newly_linked())
        outcome = {"listing_basis": basis.hexdigest(), "newly_linked": b"\0".join([b"", *names])}
        self._catalog.update(facts={"listing": self._rules.mode, **outcome})

    def _newly_linked(self) -> list[bytes]:
        """The waiting files that a link leads to. Forgets the listed ones that have lost their last link."""
        listed: set[bytes] = set()
        pages = {name: signature for name, signature in self._waiting.items() if signature}
        for name, media_type, signature in self._catalog.names():
            if self._needs_link(name, media_type) or self._is_script(name):
                listed.add(name)
            if has_links(name, media_type):
                pages[name] = signature
        wanted = listed | self._waiting.keys()
        # The front page comes first, since the search ends as soon as every wanted name is found.
        sources = sorted(
            pages.keys() - wanted if wanted else (), key=lambda name: (name.count(b"/"), b"index." not in name)
        )
        linked = linked_names(wanted, sources, lambda name: self._targets(name, pages[name]) if name in pages else ())
        self._catalog.keep_links(self._read, only=pages.keys())
        self._catalog.forget(wanted - linked)
        unlisted = sum(not self._is_script(name) for name in wanted - linked)
        if unlisted != self._catalog.facts().get("unlisted", 0):
            log.warning(
                "Files that are unlisted because no link leads to them: %d. `crate check` names them.", unlisted
            )
            self._catalog.update(facts={"unlisted": unlisted})
        return sorted(linked - listed)

    def _list(self, names: list[bytes]) -> None:
        observations = []
        for name in names:
            try:
                if isinstance(file := self._examine(name), SiteFile):
                    observations.append(FileObservation(file, file.media_type()))
            except OSError as error:
                warn_once(name, error.strerror or str(error))
        if observations:
            self._catalog.update(observations, backdate="scan_end" not in self._catalog.facts())

    def _examine(self, name: bytes) -> Verdict:
        return examine(name, self._tree, self._origin, allow_source=True)

    def _is_secret(self, name: bytes) -> bool:
        if self._rules.mode == "all":
            return False
        return has_secret_name(self._tree.relative(name)) or self._tree.find(name) == Withheld(CREDENTIALS)

    def _is_script(self, name: bytes) -> bool:
        return self._origin is not None and self._tree.policy.is_source(self._tree.relative(name))

    def _needs_link(self, name: bytes, media_type: str) -> bool:
        return self._rules.needs_link(name, media_type, name[: name.rfind(b"/") + 1] in self._concealed) is not None

    def _targets(self, name: bytes, signature: str) -> Iterable[bytes]:
        version = f"{signature} {self._tree.settings.site_url}"
        cached_version, targets = self._catalog.links(name)
        if name in self._waiting or cached_version != version or not signature:
            file = self._examine(name) if name in self._waiting else self._tree.find(name)
            if not isinstance(file, SiteFile):
                # A page that is only out of reach keeps its links; one that the origin refuses leads nowhere.
                return () if name in self._waiting else targets
            try:
                targets = link_targets(file, file.media_type(), self._tree.settings)
            except OSError:
                return targets
            self._read.append((name, version, targets))
        if len(self._read) >= _BATCH:
            self._catalog.keep_links(self._read)
            self._read = []
        return targets
