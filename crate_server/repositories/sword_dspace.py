"""DSpace over SWORD v2: a METS SIP goes in, and the files of the ORIGINAL bundle come out."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import quote

from lxml import etree

from crate_server.crate.xml_text import DECLARATION, element
from crate_server.errors import UsageError
from crate_server.hub import layout, mods
from crate_server.repositories import sword
from crate_server.repositories.held import HeldFile, HeldItem, compare, read_item
from crate_server.repositories.interface import ClosedItemError
from crate_server.repositories.items import ZIP_NAME, ZIP_TYPE, as_zip, unpacked, zip_listing
from crate_server.repositories.server import ServerRepository
from crate_server.repositories.session import RepositorySession
from crate_server.spokes import IncomingFile, Record
from crate_server.spokes.exporting.restrictions import Restrictions
from crate_server.spokes.formats import dim, dublin_core
from crate_server.spokes.formats.dspace_mets import spoke
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.importing.custody import field_values
from crate_server.spokes.names import some_names
from crate_server.spokes.sources import files_below
from crate_server.webcontent.paths import path_of_name

METS_SIP = "http://purl.org/net/sword/package/METSDSpaceSIP"
SIMPLE_ZIP = "http://purl.org/net/sword/package/SimpleZip"
DCTERMS = "http://purl.org/dc/terms/"
_ENTRY_TYPE = f"{sword.ATOM_TYPE};type=entry"
_FORMAT = "dspace-mets"
# Where DSpace's mapping for SWORD departs from the usual one.
_KEYS = {
    "accessRights": "rights",
    "rightsHolder": "rights",
    "dateSubmitted": "date.submitted",
    "medium": "format.medium",
    **{
        term: f"relation.{term.lower()}"
        for term in ("isReferencedBy", "isReplacedBy", "isRequiredBy", "replaces", "requires", "references")
    },
}
# A field that a push keeps must go back under the very key that DSpace has it under.
_STORED_KEYS = {**_KEYS, "language": "language", "modified": "date.modified", "dateAccepted": "date.accepted"}
_SHOWN_KEYS = ("description.abstract", "contributor.author", "date.created", "date.issued", "rights", "subject")
"""Of the fields that a SIP usually has, those that a stock receipt shows beside the title."""


class DSpaceRepository(ServerRepository):
    """A DSpace server."""

    keeps_other_files = False
    hides_access = True
    unseen = ("DSpace does not show access rules over SWORD, so none were read.",)

    def reserve(self, key: str, collection: str | None = None) -> str:
        collection = collection or self.settings.collection
        if not collection:
            raise UsageError(f"The repository {self.name} needs a collection; set it to a handle in hub.toml.")
        url = f"{self.settings.url}/collection/{quote(collection)}"
        with RepositorySession(self.settings, f"reserve an identifier in {collection}") as session:
            if identifier := sword.find_placeholder(sword.read_feed(session, url), key):
                return identifier
            title = element("title", sword.placeholder_title(key))
            entry = f'{DECLARATION}<entry xmlns="{sword.ATOM}">{title}<id>urn:uuid:{key}</id></entry>'
            headers = {"Content-Type": _ENTRY_TYPE, "In-Progress": "true"}
            return session.created(session.send("POST", url, headers, entry.encode()))

    def check_restrictions(self, restrictions: Restrictions, allow_restricted: bool) -> tuple[str, ...]:
        obstacle = (
            "DSpace keeps each SWORD deposit as one more file, which the rights in it do not close, "
            "unless swordv2-server.keep-original-package is false"
        )
        return restrictions.refuse(obstacle, allow_restricted)

    def inspect(self, identifier: str, scratch: Path) -> HeldItem:
        with RepositorySession(self.settings, f"send {identifier}", identifier) as session:
            return self._held(session, identifier, scratch)

    def deposit(self, identifier: str, item: Path, last: Record | None) -> list[str]:
        where = self.item_name(identifier)
        with RepositorySession(self.settings, f"store {identifier}", identifier) as session, self.scratch() as scratch:
            archive = as_zip(item, scratch)
            headers = sword.deposit_headers(archive, ZIP_TYPE, METS_SIP)
            # 405 says that the item has left the workspace, perhaps by a push whose last answer was lost.
            if session.send("PUT", self._url("edit-media", identifier), headers, archive, [405]).status_code == 405:
                stored = _package_files(self._download(session, identifier, scratch / "held.zip"))
                if not stored or stored != _package_files(archive):
                    raise self._submitted(identifier)
                return []
            # Before it is submitted, after which its depositor could not mend it.
            sent = read_item(archive, _FORMAT, scratch / "sent", self.settings.max_size)
            back = self._held(session, identifier, scratch)
            warnings = compare(sent, back, where)
            if not self.settings.in_progress:
                self._submit(session, identifier)
        if unconfirmed := _unconfirmed_fields(sent, back):
            warnings.append(f"{where} does not show these fields as they were sent: {some_names(unconfirmed)}.")
        warnings.append(f"{where} was read back as far as its receipt goes: the last value of the main fields.")
        if last:
            warnings.append(f"{where} was replaced, with any field that its SWORD receipt does not show.")
        return warnings

    def check_changeable(self, identifier: str) -> None:
        with RepositorySession(self.settings, f"store {identifier}", identifier) as session:
            if not self._is_in_workspace(session, identifier):
                raise self._submitted(identifier)

    def finish(self, identifier: str) -> None:
        with RepositorySession(self.settings, f"store {identifier}", identifier) as session:
            if not self.settings.in_progress and self._is_in_workspace(session, identifier):
                self._submit(session, identifier)

    def get(self, identifier: str, scratch: Path) -> Path:
        with RepositorySession(self.settings, f"send {identifier}", identifier) as session:
            archive = self._download(session, identifier, scratch / ZIP_NAME)
            if layout.MASTER in _package_files(archive):
                return archive
            receipt = session.read_xml(self._url("edit", identifier), _ENTRY_TYPE)
        return _described(unpacked(archive, scratch / "item", self.settings.max_size), receipt)

    def delete(self, identifier: str) -> None:
        with RepositorySession(self.settings, f"delete {identifier}", identifier) as session:
            session.send("DELETE", self._url("edit", identifier))

    def objid(self, identifier: str) -> str:
        return self._url("edit", identifier)

    def _is_in_workspace(self, session: RepositorySession, identifier: str) -> bool:
        """Also true if the statement names no state that is known here."""
        statement = session.read_xml(self._url("statement", f"{identifier}.atom"), f"{sword.ATOM_TYPE};type=feed")
        states = {node.get("term", "").rpartition("/")[2] for node in statement.iterfind(f"{{{sword.ATOM}}}category")}
        return not states & {"inreview", "archived", "withdrawn"}

    def _submit(self, session: RepositorySession, identifier: str) -> None:
        session.send("POST", self._url("edit", identifier), {"In-Progress": "false"}, b"")

    def _submitted(self, identifier: str) -> ClosedItemError:
        return ClosedItemError(f"{self.item_name(identifier)} is submitted, and cannot be changed.")

    def _held(self, session: RepositorySession, identifier: str, scratch: Path) -> HeldItem:
        receipt = session.read_xml(self._url("edit", identifier), _ENTRY_TYPE)
        fields = list(dict.fromkeys(_fields(receipt, _STORED_KEYS)))  # dc.rights is shown under three terms.
        archive = self._download(session, identifier, scratch / "held.zip")
        found = files_below(unpacked(archive, scratch / "held", self.settings.max_size)) if zip_listing(archive) else {}
        files = {path_of_name(name): HeldFile(local=IncomingFile(file)) for name, file in found.items()}
        record = spoke.record_of(map(dim.of_field, fields))
        return HeldItem(_FORMAT, files, (record,), dublin_core.to_mods(fields), seen=("title",), shows_last_values=True)

    def _download(self, session: RepositorySession, identifier: str, path: Path) -> Path:
        headers = {"Accept": ZIP_TYPE, "Accept-Packaging": SIMPLE_ZIP}
        with session.open("GET", self._url("edit-media", identifier), headers) as response:
            return session.save(response, path)

    def _url(self, service: str, identifier: str) -> str:
        return f"{self.settings.url}/{service}/{quote(identifier, safe='')}"


def _unconfirmed_fields(sent: HeldItem, back: HeldItem) -> list[str]:
    """No failure, as each DSpace can change what its receipts show."""
    own, shown = (field_values(item.mods or mods.EMPTY) for item in (sent, back))
    return [f"dc.{key}" for key in _SHOWN_KEYS if own[key] and not own[key] & shown[key]]


def _package_files(archive: Path) -> dict[str, tuple[int, int]]:
    """The size and CRC of a hub package's master, snapshots and files: what two exports of one state share."""
    listing = zip_listing(archive).items()
    return {name: facts for name, facts in listing if name == layout.MASTER or layout.snapshot_number(name) is not None}


def _fields(receipt: etree._Element, keys: Mapping[str, str] = _KEYS) -> Iterator[Field]:
    """The Dublin Core of a deposit receipt, which has only the fields that DSpace maps to DCMI terms."""
    terms = [(etree.QName(node).localname, node.text or "") for node in receipt.iterchildren(f"{{{DCTERMS}}}*")]
    if "title" not in dict(terms):
        terms.append(("title", receipt.findtext(f"{{{sword.ATOM}}}title") or ""))
    for term, text in terms:
        field = dublin_core.field(keys[term], text) if term in keys else dublin_core.field_of_term(term, text)
        if text.strip():
            yield field


def _described(folder: Path, receipt: etree._Element) -> Path:
    """SWORD gives an item's metadata apart from its files. The Simple Archive Format holds both."""
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    if {"contents", "dublin_core.xml", "handle"} & set(names) or not "".join(names).isprintable():
        return folder
    values = "".join(
        element("dcvalue", value, element=name, qualifier=qualifier) for name, qualifier, value, _ in _fields(receipt)
    )
    (folder / "dublin_core.xml").write_text(f"{DECLARATION}<dublin_core>{values}</dublin_core>\n", "utf-8")
    # As in DSpace's own exports, the handle file tells that the permissions are not shown.
    (folder / "handle").write_text("", "utf-8")
    (folder / "contents").write_text("".join(f"{name}\n" for name in names), "utf-8")
    return folder
