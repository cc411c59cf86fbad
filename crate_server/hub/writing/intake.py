"""Deciding whether a CRATE brings anything new, and storing it: the bytes once, the CRATE beside them."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain

from crate_server.crate import Crate, Description, Expression, Reference, Resource, read_crate
from crate_server.crate.spool import MeasuredBytes, Spool, SpooledContent, discard
from crate_server.crate.times import format_time, timestamp
from crate_server.crate.writer import crate_xml, refuse_torn
from crate_server.crate.xml_text import DECLARATION, FORBIDDEN
from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.index.database import Index
from crate_server.hub.index.records import row_of
from crate_server.hub.model import NO_CURATION, Provenance, Stored, StoredFile, derivative_prefix, new_identifier
from crate_server.hub.package import Snapshot
from crate_server.hub.writing.examiner import Examined, Examiner
from crate_server.hub.writing.restore import damaged_files, restore
from crate_server.hub.writing.workspace import Workspace
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.pages import WebPage
from crate_server.webcontent.paths import canonical_path, display_path

MAX_PATH = 16_384
log = logging.getLogger(__name__)


class UnusableCrateError(CrateServerError):
    """One CRATE cannot be stored, for the reason in this clause. The update can go on with others."""


class Intake:
    """The part of an update that receives CRATEs: it stages what is new and repairs what is damaged."""

    def __init__(
        self, workspace: Workspace, parent: Snapshot | None, site_url: str | None, activity: str, cleanup: ExitStack
    ) -> None:
        self._workspace = workspace
        self._staging = workspace.staging
        self._parent = parent
        self._activity = activity
        self._examiner = Examiner(workspace.folder, workspace.spool_dir, site_url, cleanup)
        self._left_unexamined = self._staging.unexamined_paths()
        self._package = parent.package if parent else None
        self._damaged: dict[str, list[StoredFile]] = {}
        self.event: str = workspace.facts.get("event", new_identifier())
        self.tools: dict[tuple[str, ...], None] = dict.fromkeys(map(tuple, workspace.facts.get("tools", ())))
        """The name and version of each tool that described a file."""
        self.kept_out = set(self._package.withdrawn.digests if self._package else ())
        self.repaired: list[StoredFile] = []

    def add(self, crate: Crate, refresh: bool, provenance: Provenance, page: WebPage | None) -> bool:
        if crate.resource is None or crate.resource.path is None or len(crate.resource.path) > MAX_PATH:
            raise UnusableCrateError(f"it has no resource with a path of at most {MAX_PATH} characters")
        path = crate.resource.path
        source = provenance.derived_from
        # Whatever else a site or an import calls a file, it cannot take a derivative's place.
        is_derivative = bool(source and source.migration and path.startswith(derivative_prefix(source.path)))
        path = path if is_derivative else canonical_path(path)
        self._staging.see(path)
        first, *others = crate.resource.expressions
        try:
            first = self._measured(first)
            if self._package and path in self._package.withdrawn.paths:
                return False
            if first.size and first.sha256 in self.kept_out and not self._held(path, first):
                log.warning("%s is left out, because it has the bytes of a withdrawn file.", display_path(path))
                self.remove(path)  # What the package holds there is no longer what the site has.
                return False
            self._repair(self._damaged.pop(first.sha256 or "", []), first)
            held = self._held(path, first)
            if held and is_derivative and held.derived_from != source:
                held = None
            renewed = self._renewed(held, crate.descriptions) if held and refresh else None
            if held and renewed is None and provenance.captured in (None, held.captured):
                self._workspace.unstage(path)
                return False
            resource = Resource((first, *others), path, crate.resource.url, crate.resource.modified)
            crate = crate if renewed is None else replace(crate, descriptions=renewed)
            self._stage(self._store(crate, resource, provenance), crate.descriptions, page)
            return True
        finally:
            discard(first, *others)

    def remove(self, path: str) -> None:
        self._workspace.unstage(path)
        if self._parent and self._parent.file(path):
            self._staging.put_removal(path)

    def find_damage(self) -> list[StoredFile]:
        damaged = list(damaged_files(self._package)) if self._package else []
        self._damaged = {}
        for file in damaged:
            self._damaged.setdefault(file.sha256, []).append(file)
        return damaged

    def finish(self) -> None:
        """Examine what is left, also of the run that this one resumed."""
        for file in filter(None, map(self._staging.file, self._left_unexamined)):
            with layout.resolve(self._workspace.folder, file.crate.location).open("rb") as stream:
                self._stage(file, read_crate(stream, self._workspace.spool_dir).descriptions)
        self._left_unexamined = []
        self._take(self._examiner.finish())

    def _measured(self, expression: Expression) -> Expression:
        """The expression with a size and a digest that we took ourselves, and content that cannot change under us."""
        content = expression.content
        if isinstance(content, Reference):
            raise UnusableCrateError(f"its content is only referred to, as {content.href}")
        if isinstance(content, SpooledContent | MeasuredBytes) and expression.sha256 and expression.size is not None:
            return expression
        spool = Spool(self._workspace.spool_dir)
        try:
            for chunk in content.chunks():
                spool.write(chunk)
            measured = spool.finish(expression.type)
            if expression.sha256 not in (None, measured.sha256) or expression.size not in (None, measured.size):
                raise UnusableCrateError("its content does not match its size and digest")
        except BaseException:
            spool.discard()
            raise
        return measured

    def _held(self, path: str, first: Expression) -> StoredFile | None:
        """The parent's file, if it has these bytes and this type."""
        old = self._parent.file(path) if self._parent else None
        return old if old and (old.sha256, old.media_type) == (first.sha256, _media_type(first.type)) else None

    def _renewed(self, old: StoredFile, offered: tuple[Description, ...]) -> tuple[Description, ...] | None:
        """The descriptions with which to store an unchanged file again, or None if that would add nothing."""
        assert self._package is not None
        if not layout.is_intact(self._package.folder, old.crate):
            return offered
        held = self._package.descriptions(old)
        try:
            if _tool_states(offered) <= _tool_states(held) and not self._examiner.would_correct(old, held):
                return None
        except FileNotFoundError:
            pass  # Storing it again restores its content.
        # The hub's own tools may have added some that the site does not offer.
        labels = {description.label for description in offered}
        return (*offered, *(description for description in held if description.label not in labels))

    def _repair(self, files: list[StoredFile], expression: Expression) -> None:
        if files and self._package and not isinstance(expression.content, Reference):
            restore(self._package, files, expression.content, self._activity)
            self.repaired += files

    def _already_stored(self, expression: Expression) -> Stored | None:
        sha256 = expression.sha256 or ""
        if staged := self._staging.with_digest(sha256):
            return staged.content
        if self._package is None:
            return None
        for file in self._whole_index.with_digest(sha256):
            if file.content.location not in self._package.withdrawn.locations:
                # The good bytes in hand are about to be dropped in favour of these.
                if not layout.is_intact(self._package.folder, file.content):
                    self._repair([file], expression)
                return file.content
        return None

    @cached_property
    def _whole_index(self) -> Index:
        assert self._package is not None
        for snapshot in self._package.snapshots:
            with suppress(CrateServerError):  # An old, damaged METS costs some sharing of bytes, not the harvest.
                snapshot.load()
        return self._package.index

    def _store(self, crate: Crate, resource: Resource, provenance: Provenance) -> StoredFile:
        path = resource.path or ""
        first, *others = resource.expressions
        identifier = new_identifier()
        media_type = _media_type(first.type)
        name = self._workspace.name(path)
        content = self._already_stored(first) or self._workspace.take(f"{layout.CONTENT}/{name}", first)
        location = f"{layout.METADATA}/{name}{layout.CRATE_ENDING}"
        first = Expression(
            first.type, Reference("../" * location.count("/") + content.location), first.size, first.sha256
        )
        url = resource.url or (crate.identifier if crate.identifier.startswith(("http://", "https://")) else None)
        kept = Crate(identifier, crate.descriptions, Resource((first, *others), path, url, resource.modified))
        document = chain([DECLARATION.encode()], crate_xml(kept, on_torn=refuse_torn), [b"\n"])
        stored_crate = self._workspace.write(location, document)
        self.tools.update(dict.fromkeys([(tool.label, tool.version) for tool in crate.descriptions]))
        modified = format_time(resource.modified) if resource.modified else None
        old = self._parent.file(path) if self._parent else None
        now = timestamp()
        file = StoredFile(
            path,
            identifier,
            media_type,
            content,
            stored_crate,
            provenance.captured or now,
            self.event,
            url,
            modified,
            ingested=now if provenance.captured else None,
            content_type=provenance.content_type and _media_type(provenance.content_type),
            derived_from=provenance.derived_from,
            curation=old.curation if old else NO_CURATION,
        )
        self._workspace.unstage(path)
        return file

    def _stage(self, file: StoredFile, descriptions: Sequence[Description], page: WebPage | None = None) -> None:
        row = row_of(file)
        self._staging.put(file.path, row)
        self._take(self._examiner.submit(row.file, descriptions, page))

    def _take(self, results: Iterable[Examined]) -> None:
        for result in results:
            self._staging.put_examined(result.version, result.path, result.file, result.page)
            self.tools.update(dict.fromkeys(result.tools))


def _media_type(stated: str) -> str:
    return " ".join(FORBIDDEN.sub("", stated).split())[:255] or UNKNOWN_TYPE


def _tool_states(descriptions: Iterable[Description]) -> set[tuple[str, ...]]:
    return {(tool.label, tool.exec, tool.version, tool.status) for tool in descriptions}
