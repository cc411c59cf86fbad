"""A site as one nested CRATE. Saved OAI-PMH responses with CRATEs can be read too."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from urllib.parse import unquote, urljoin

from crate_server import __version__
from crate_server.crate import MEDIA_TYPE, Crate, CrateError, Description, Reference, iter_crates, write_crate
from crate_server.crate.nesting import site_crate
from crate_server.crate.spool import SpooledContent, discard
from crate_server.crate.writer import crate_xml, refuse_torn
from crate_server.crate.xml_text import DECLARATION
from crate_server.crate_files.oai_response import OaiResponse
from crate_server.crate_files.unpacking import local_content
from crate_server.errors import CrateServerError
from crate_server.spokes.export import Export
from crate_server.spokes.formats import origin
from crate_server.spokes.formats.foreign_xml import in_utf8, parse_mods, reading_xml
from crate_server.spokes.interface import ModsSpoke
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.names import inner_name
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import expanded, files_below, first_bytes
from crate_server.webcontent.paths import canonical_path, display_path, path_of_url

MODS_LABEL = "mods"
_ROOT = re.compile(rb"[^<]*(?:<[?!][^>]*>\s*)*<(?:\w+:)?(crate|OAI-PMH)[\s>]")
_WEB = ("http://", "https://")


class SiteCrate(ModsSpoke):
    """The `crate` format."""

    title = "One nested CRATE"
    ending = ".crate.xml"
    carries_package = False
    record_name = "the site's mods description"

    def recognises(self, source: Path) -> bool:
        if not source.is_dir():
            return _root_name(source) is not None
        return any(source.iterdir()) and all(_root_name(file) == b"OAI-PMH" for file in source.iterdir())

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        reader = _CrateReader(scratch)
        for file in files_below(source).values() if source.is_dir() else [source]:
            with reading_xml(file.name):
                (reader.read_response if _root_name(file) == b"OAI-PMH" else reader.read_crate)(file)
        yield reader.item()

    def write(self, export: Export, output: Output) -> None:
        snapshot = export.snapshot
        head = snapshot.head

        def files() -> Iterator[Crate]:
            for file in snapshot.site_files():
                yield snapshot.package.crate(file, export.scratch)
                export.advance()

        notes = ((MODS_LABEL, head.mods.xml), (origin.LABEL, origin.origin_note(export)))
        tool = f"crate-server {__version__}"
        about = tuple(Description(label, "built in", tool, text.encode()) for label, text in notes)
        site = replace(site_crate(head.site_url or head.objid, files()), descriptions=about)
        try:
            document = chain([DECLARATION.encode()], crate_xml(site, on_torn=refuse_torn), [b"\n"])
            output.write(f"{export.name}{self.ending}", document)
        except CrateError as error:
            raise CrateServerError(f"A file of {export.name} is damaged ({error}); run `crate hub validate`.") from None


class _CrateReader:
    """Collects CRATEs and OAI-PMH responses into one item."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._spool_dir = scratch.new_folder()
        self._files: dict[str, IncomingFile] = {}
        self._records: list[Record] = []
        self._absent: list[str] = []
        self._datestamps: dict[str, str] = {}
        self._paths: dict[str, str] = {}
        self._history: dict[str, list[tuple[str, IncomingFile]]] = defaultdict(list)
        self._deleted: set[str] | None = None
        self._site_url: str | None = None
        self._mods: str | None = None
        self._origin: origin.ExportOrigin | None = None

    def read_crate(self, file: Path) -> None:
        for depth, crate in iter_crates(in_utf8(expanded(file, self._scratch), file.name), self._spool_dir):
            if crate.resource:
                path, incoming = self._extract(crate, file)
                if path in self._files:
                    raise InvalidSourceError(f"{display_path(path)[:200]} is in {file.name} twice")
                if incoming:
                    self._files[path] = incoming
            elif crate.descriptions:
                self._keep_descriptions(crate, is_root=depth == 0)

    def read_response(self, file: Path) -> None:
        """Of several records for one address, the one with the latest datestamp counts, and the rest are history."""
        response = OaiResponse()
        self._deleted = self._deleted or set()
        for record in response.records(in_utf8(expanded(file, self._scratch), file.name), self._spool_dir):
            name = record.identifier[:500]
            if record.fault and not record.is_undelivered:
                raise InvalidSourceError(f"the record {name} in {file.name} is unusable, as {record.fault}")
            path, incoming = self._extract(record.crate, file) if record.crate and not record.fault else ("", None)
            if incoming:
                self._history[path].append((record.datestamp, incoming))
            if record.datestamp < self._datestamps.get(record.identifier, ""):
                continue
            self._datestamps[record.identifier] = record.datestamp
            if record.fault:
                self._absent.append(f"{name} has no content; {record.fault}.")
            elif record.crate:
                self._deleted.discard(record.identifier)
                self._paths[record.identifier] = path
                if incoming:
                    self._files[path] = incoming
            elif record.deleted:
                self._deleted.add(record.identifier)
                if record.identifier in self._paths:
                    self._files.pop(self._paths[record.identifier], None)
        if response.error_code not in (None, "noRecordsMatch"):
            raise InvalidSourceError(f"{file.name} holds the OAI-PMH error {response.error_code}")

    def item(self) -> Item:
        if not (self._files or self._absent or self._deleted or self._origin):
            raise InvalidSourceError("it holds no CRATE with a resource")
        removed = None if self._deleted is None else tuple(sorted(self._deleted))
        label, event, site_url, part_of = self._origin or (self._site_url, None, self._site_url, None)
        absent = tuple(self._absent)
        earlier = [Item(label, files, site_url=site_url, removed=()) for files in self._superseded()]
        records = tuple(self._records)
        return Item(label, self._files, records, self._mods, site_url, absent, removed, earlier, event, part_of=part_of)

    def _superseded(self) -> list[dict[str, IncomingFile]]:
        """Version N has each address's Nth content that a later record replaced or deleted."""
        versions: dict[int, dict[str, IncomingFile]] = defaultdict(dict)
        for path, history in self._history.items():
            contents = {incoming.sha256: incoming for _, incoming in sorted(history, key=lambda pair: pair[0])}
            if path in self._files:
                del contents[self._files[path].sha256]
            for number, incoming in enumerate(contents.values()):
                versions[number][path] = incoming
        return list(versions.values())

    def _keep_descriptions(self, crate: Crate, *, is_root: bool) -> None:
        labelled = {description.label: description for description in crate.descriptions} if is_root else {}
        if note := labelled.pop(origin.LABEL, None):
            self._origin = origin.read_origin(note.text)
        if note and (mods := labelled.pop(MODS_LABEL, None)):
            self._mods = parse_mods(mods.text.encode(), "its mods description")
            self._records.append(Record("mods.xml", "text/xml", mods.text.encode()))
        if labelled or not is_root:
            write_crate(crate, stream := io.BytesIO())
            self._records.append(Record(f"folder-{len(self._records)}.crate.xml", MEDIA_TYPE, stream.getvalue(), False))

    def _extract(self, crate: Crate, source: Path) -> tuple[str, IncomingFile | None]:
        assert crate.resource is not None
        path = self._identity(crate)
        first, *others = crate.resource.expressions
        content = first.content
        if isinstance(content, Reference) and content.href.startswith(_WEB):
            self._absent.append(f"{display_path(path)} is only referred to, and {content.href[:500]} was not fetched.")
            return path, None
        if isinstance(content, Reference):
            name = inner_name(unquote(content.href), source.name)
            is_inside = (source.parent / name).resolve() == source.parent.resolve() / name
            if not (is_inside and (found := local_content(source, content, first))):
                raise InvalidSourceError(f"{name}, to which {source.name} refers, is missing, a link or altered")
            content = found
        if isinstance(content, SpooledContent):
            file = content.path.rename(self._scratch.place(path))
        else:
            file = self._scratch.keep(path, content.chunks())
        by_reference = (replace(first, content=Reference(file.name)), *others)
        described = self._scratch.place(f"{path}.crate.xml")
        with described.open("xb") as stream:
            write_crate(replace(crate, resource=replace(crate.resource, expressions=by_reference)), stream)
        for expression in others:
            discard(expression)
        return path, IncomingFile(file, first.type, crate=described)

    def _identity(self, crate: Crate) -> str:
        """The site's root is taken from the first address."""
        assert crate.resource is not None
        path = crate.resource.path
        url = crate.resource.url or crate.identifier
        if self._site_url is None and path_of_url(url, "") is not None and not (path or "").startswith("//"):
            root = url.removesuffix(path) if path is not None and url.endswith(path) else ""
            self._site_url = root if root.endswith("/") else urljoin(url, "/")
        if path is None:
            with suppress(ValueError):
                path = path_of_url(url, self._site_url or "")
        return canonical_path(crate.identifier if path is None else path)


def _root_name(file: Path) -> bytes | None:
    match = _ROOT.match(first_bytes(file))
    return match[1] if match else None


spoke = SiteCrate()
