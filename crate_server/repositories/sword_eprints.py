"""EPrints 3.4 over SWORD v2: EP3 XML with the files inside, in both directions."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote, unquote

from lxml import etree

from crate_server.config.sizes import format_size
from crate_server.crate import FileContent
from crate_server.crate.xml_text import DECLARATION, element
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import CLOSED, StoredFile, in_force, layout
from crate_server.repositories import sword
from crate_server.repositories.eprints_documents import DocumentUpdate
from crate_server.repositories.eprints_record import ATOM_FIELDS, EP3_TYPE, RecordState, RemoteRecord
from crate_server.repositories.held import HeldFile, HeldItem, NotStoredError, compare, is_package_file, read_item
from crate_server.repositories.interface import UnusableItemError
from crate_server.repositories.items import unpacked
from crate_server.repositories.server import ServerRepository
from crate_server.repositories.session import RepositorySession
from crate_server.spokes import Record
from crate_server.spokes.export import ExportEntry
from crate_server.spokes.formats.eprints import fields, spoke
from crate_server.spokes.formats.eprints.documents import encoded_size
from crate_server.spokes.formats.eprints.reader import NAMESPACE as EP3
from crate_server.spokes.formats.foreign_xml import parse_foreign, text_of
from crate_server.spokes.names import some_names
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.paths import display_path, path_of_name

SEARCHED_ITEMS = 500
_FORMAT = "eprints"


class EPrintsRepository(ServerRepository):
    """An EPrints server."""

    def reserve(self, key: str, collection: str | None = None) -> str:
        if collection:
            raise UsageError(f"The repository {self.name} has no collections.")
        url = f"{self.settings.url}/id/contents"
        with RepositorySession(self.settings, "reserve an identifier") as session:
            # The feed comes in pages, the most recently changed items first. Only administrators may ask for Atom by
            # name, and everyone gets it by default.
            seen = 0
            while seen < SEARCHED_ITEMS and (entries := sword.read_feed(session, f"{url}?indexOffset={seen}", "*/*")):
                if identifier := sword.find_placeholder(entries, key):
                    return identifier
                seen += len(entries)
            title = element("title", sword.placeholder_title(key))
            record = f'{DECLARATION}<eprints xmlns="{EP3}"><eprint>{title}</eprint></eprints>'
            # A record that is not in progress goes to review, where its depositor may no longer fill it.
            headers = {"Content-Type": EP3_TYPE, "Packaging": EP3, "In-Progress": "true"}
            return session.created(session.send("POST", url, headers, record.encode()))

    def check_files(self, files: Iterable[StoredFile]) -> None:
        self._check_sizes((display_path(file.path), file.size) for file in files)

    def inspect(self, identifier: str, scratch: Path) -> HeldItem:
        with RepositorySession(self.settings, f"send {identifier}", identifier) as session:
            return _held(self._record(session, identifier, scratch).read())

    def deposit(self, identifier: str, item: Path, last: Record | None) -> list[str]:
        where = self.item_name(identifier)
        with RepositorySession(self.settings, f"store {identifier}", identifier) as session, self.scratch() as scratch:
            xml, *others = (folder := unpacked(item, scratch / "item", self.settings.max_size)).iterdir()
            if others or not spoke.recognises(xml):
                raise UnusableItemError("An item for EPrints must be one file of EP3 XML.")
            sent = read_item(folder, _FORMAT, scratch / "sent", self.settings.max_size)
            entries = _entries(sent)
            self._check_sizes((entry.name, entry.size) for entry in entries)
            record = self._record(session, identifier, scratch)
            # Also because, for an administrator, PUT to a number that is not in use would make a record.
            state = record.read()
            own = _fields(sent.records)
            if not state.is_whole:
                _refuse_unconfirmable(own, where)
            is_empty = (
                text_of(state.eprint.find("{*}title")).startswith(sword.PLACEHOLDER_TITLE) and not state.documents
            )
            warnings = []
            if layout.MASTER not in sent.files or (is_empty and xml.stat().st_size <= self.settings.max_upload):
                record.replace(xml)
            else:
                update = DocumentUpdate(record, state.documents, entries, self.settings.max_upload)
                update.run(_mains(sent))
                warnings += _update_fields(record, state, own, last, where)
                if update.without_date:
                    names = some_names(update.without_date)
                    warnings.append(f"{where} has terms that an embargo might undo, so these have none: {names}.")
            try:
                warnings += compare(sent, _held(record.read()), where)
            except NotStoredError as error:
                raise NotStoredError(f"{error}{_character_advice(own.values())}") from None
        if not state.is_whole:
            if any(document.terms and not document.access for document in state.documents):
                warnings.append(f"{where} has a document with access rules or a licence of its own, which stay.")
            warnings.append(f"{where} shows this account only its title and abstract, so no other field was read back.")
        return warnings

    def get(self, identifier: str, scratch: Path) -> Path:
        session = RepositorySession(self.settings, f"send {identifier}", identifier)
        headers = {"Accept": f'{EP3_TYPE}; files="base64"'}
        with session, session.open("GET", self.objid(identifier), headers, also=[403]) as response:
            if "files=" not in response.headers.get("Content-Type", ""):
                raise session.error("it gives a record's files only to staff; use an editor's account")
            return session.save(response, scratch / "item.xml")

    def delete(self, identifier: str) -> None:
        with RepositorySession(self.settings, f"delete {identifier}", identifier) as session:
            session.send("DELETE", self.objid(identifier))

    def objid(self, identifier: str) -> str:
        return f"{self.settings.url}/id/eprint/{quote(identifier, safe='')}"

    def _record(self, session: RepositorySession, identifier: str, scratch: Path) -> RemoteRecord:
        return RemoteRecord(session, self.settings.url, self.objid(identifier), scratch)

    def _check_sizes(self, sizes: Iterable[tuple[str, int]]) -> None:
        limit = self.settings.max_upload
        if large := sorted({f"{name} ({format_size(size)})" for name, size in sizes if encoded_size(size) > limit}):
            raise CrateServerError(
                f"EPrints takes {format_size(limit)} in one request, and base64 adds a third to a file, so "
                f"{self.name} cannot take {some_names(large)}. Have its max_upload_filesize raised, and set max_upload "
                "in hub.toml to match; or pass --current-only, if that is an earlier version."
            )


def _held(state: RecordState) -> HeldItem:
    files: dict[str, HeldFile] = {}
    for document in state.documents:
        for name, file in document.files.items() if not document.made_from else ():
            path = path_of_name(name)
            # Of two files with one name, that in a public document is the one that matters.
            if path not in files or (is_package_file(path) and not in_force(document.stated)):
                files[path] = HeldFile(document.stated, ("md5", file.md5) if file.md5 else None)
    record = Record("eprint.xml", "text/xml", etree.tostring(state.eprint, encoding="utf-8"))
    seen = None if state.is_whole else ("title", "description.abstract")
    access = CLOSED if fields.is_retired(state.eprint) else None
    return HeldItem(_FORMAT, files, (record,), fields.to_mods(state.eprint), access, seen)


def _entries(sent: HeldItem) -> list[ExportEntry]:
    entries = []
    for path, file in ((path, held.local) for path, held in sent.files.items() if held.local):
        size = file.file.stat().st_size
        entry = ExportEntry(
            unquote(path), size, file.sha256, file.media_type or UNKNOWN_TYPE, FileContent(file.file).chunks
        )
        entries.append(replace(entry, access=in_force(file.access)))
    return entries


def _mains(sent: HeldItem) -> list[str]:
    eprint = parse_foreign(sent.records[0].data, sent.records[0].name)
    return list(map(text_of, eprint.iterfind("{*}documents/{*}document/{*}main")))


def _fields(records: Iterable[Record]) -> dict[str, str]:
    return fields.elements(spoke.statements(list(records)))


def _update_fields(
    record: RemoteRecord, state: RecordState, own: dict[str, str], last: Record | None, where: str
) -> list[str]:
    """Send the fields that differ. One that the account cannot read is sent only if it changed since the last push."""
    held = fields.elements(fields.statements(state.eprint))
    if not state.is_whole:
        held |= {name: xml for name, xml in _fields([last] if last else []).items() if name not in ATOM_FIELDS}
    names = [*own, *(name for name in fields.OWN if name in held and name not in own)]
    changed = [name for name in names if own.get(name, "").split() != held.get(name, "").split()]
    if changed:
        record.set_fields("".join(own.get(name, f"<{name}/>") for name in changed))
    unseen = [] if state.is_whole or not state.documents else [name for name in changed if name not in ATOM_FIELDS]
    warning = f"{where} does not show this account these fields, which were replaced: {some_names(unseen)}."
    return [warning] if unseen else []


def _refuse_unconfirmable(own: dict[str, str], where: str) -> None:
    for name, xml in own.items():
        if name not in ATOM_FIELDS and (advice := _character_advice([xml])):
            raise CrateServerError(f"{where} does not show this account its {name}, so a loss would go unseen.{advice}")


def _character_advice(texts: Iterable[str]) -> str:
    beyond = next((letter for text in texts for letter in text if letter > "\uffff"), None)
    if beyond is None:
        return ""
    return (
        f" A stock EPrints drops a record's fields if one has a character beyond U+FFFF, such as U+{ord(beyond):X}; "
        "take it out with `crate hub describe`, or have the tables converted to utf8mb4."
    )
