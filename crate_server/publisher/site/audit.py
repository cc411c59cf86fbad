"""Looking over a whole site without the catalog, for `crate check` and `crate warm`."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import NamedTuple

from crate_server.publisher.site.files import SOURCE, SiteFile, Unreadable, Verdict, Withheld, refusal_for
from crate_server.publisher.site.links import link_targets
from crate_server.publisher.site.listing import ListingRules, addresses_of, conceals_its_files, linked_names
from crate_server.publisher.site.origin import Origin, ServerHead, examine
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import FolderListing, SiteTree


class PublicFile(NamedTuple):
    """A file that visitors can get. `needs_link` says why it is listed only if a link leads to it."""

    media_type: str
    size: int
    needs_link: str | None


@dataclass
class Audit:
    """The state of every name. A closed folder stands for its files, and ends in a slash."""

    published: dict[bytes, PublicFile] = field(default_factory=dict)
    unlisted: dict[bytes, PublicFile] = field(default_factory=dict)
    withheld: dict[bytes, Withheld] = field(default_factory=dict)
    unreadable: dict[bytes, Unreadable] = field(default_factory=dict)
    unlinked: list[bytes] = field(default_factory=list)
    """Those of the published files that no link leads to."""
    linked_from: dict[bytes, bytes] = field(default_factory=dict)
    """A listed page for each address that one leads to."""


def verdicts(settings: Settings) -> Iterator[tuple[bytes, Verdict]]:
    """Every file and closed folder, by the rules alone."""
    tree = SiteTree(settings)
    for found in tree.walk():
        if isinstance(found, FolderListing):
            yield from ((found.folder.name + leaf, tree.file(found.folder, leaf)) for leaf in found.leaves)
        else:
            yield found.name, found.refusal


def audit_site(settings: Settings) -> Audit:
    """Raises Unavailable if the origin is down."""
    with ExitStack() as cleanup:
        origin = None
        if isinstance(settings.origin, str):
            origin = Origin(cleanup.enter_context(closing(ServerHead(settings.origin, settings.base_url, ""))))
        return _Auditor(settings, origin).run()


class _Auditor:
    """One audit in the making. It decides as a scan would, but reads the links of every page."""

    def __init__(self, settings: Settings, origin: Origin | None) -> None:
        self._origin = origin
        self._tree = SiteTree(settings)
        self._rules = ListingRules(settings)
        self._audit = Audit()
        self._targets_if_listed: dict[bytes, set[bytes]] = {}
        self._folder: tuple[bytes | None, bool] = (None, False)

    def run(self) -> Audit:
        audit = self._audit
        found = verdicts(self._tree.settings)
        for name, verdict in self._origin.prefetching(found, lambda pair: pair[1]) if self._origin else found:
            self._take(
                name, self._origin.confirm(verdict) if self._origin and isinstance(verdict, SiteFile) else verdict
            )
        scripts = {name for name, refusal in audit.withheld.items() if refusal is SOURCE and self._origin}
        # The empty name stands for all the pages that need no link.
        self._targets_if_listed[b""] = set(audit.linked_from)
        for name in sorted(
            linked_names(audit.unlisted.keys() | scripts, [b""], lambda page: self._targets_if_listed.get(page, ()))
        ):
            if name not in scripts:
                audit.published[name] = audit.unlisted.pop(name)
                self._note_links(name, self._targets_if_listed.get(name, set()))
            elif isinstance(file := examine(name, self._tree, self._origin, allow_source=True), SiteFile):
                del audit.withheld[name]
                audit.published[name] = PublicFile(file.media_type(), file.size, SOURCE.reason)
        audit.unlinked = [
            name
            for name in audit.published
            if audit.linked_from.keys().isdisjoint(addresses_of(name)) and not self._rules.is_well_known(name)
        ]
        return audit

    def _take(self, name: bytes, verdict: Verdict) -> None:
        if isinstance(verdict, SiteFile):
            try:
                return self._take_file(verdict)
            except OSError as error:
                verdict = refusal_for(error)
        if isinstance(verdict, Withheld):
            self._audit.withheld[name] = verdict
        else:
            self._audit.unreadable[name] = verdict
        return None

    def _take_file(self, file: SiteFile) -> None:
        media_type = file.media_type()
        targets = link_targets(file, media_type, self._tree.settings)
        if (folder := self._tree.real_folder(file.name)) != self._folder[0]:
            self._folder = (folder, conceals_its_files(folder))
        public = PublicFile(media_type, file.size, self._rules.needs_link(file.name, media_type, self._folder[1]))
        if public.needs_link:
            self._audit.unlisted[file.name] = public
            self._targets_if_listed[file.name] = targets
        else:
            self._audit.published[file.name] = public
            self._note_links(file.name, targets)

    def _note_links(self, page: bytes, targets: set[bytes]) -> None:
        for target in targets.difference(addresses_of(page)):
            self._audit.linked_from.setdefault(target, page)
