"""DSpace over SWORD v2: a METS SIP goes in, and the files of the ORIGINAL bundle come out."""

import zipfile
from pathlib import Path
from urllib.parse import quote

from lxml import etree

from crate_server.crate.xml_text import DECLARATION, element
from crate_server.errors import UsageError
from crate_server.hub import layout
from crate_server.repositories import sword
from crate_server.repositories.interface import ClosedItemError, Repository
from crate_server.repositories.items import ZIP_NAME, ZIP_TYPE, as_zip, unpacked
from crate_server.repositories.session import RepositorySession

METS_SIP = "http://purl.org/net/sword/package/METSDSpaceSIP"
SIMPLE_ZIP = "http://purl.org/net/sword/package/SimpleZip"
DCTERMS = "http://purl.org/dc/terms/"
_ENTRY_TYPE = f"{sword.ATOM_TYPE};type=entry"
# DCMI terms that DSpace keeps as qualified fields. Any other term is taken as an element.
_FIELDS = {
    "abstract": ("description", "abstract"),
    "alternative": ("title", "alternative"),
    "available": ("date", "available"),
    "created": ("date", "created"),
    "creator": ("contributor", "author"),
    "issued": ("date", "issued"),
}


class DSpaceRepository(Repository):
    """A DSpace server."""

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

    def put(self, identifier: str, item: Path) -> None:
        with RepositorySession(self.settings, f"store {identifier}", identifier) as session, self.scratch() as scratch:
            archive = as_zip(item, scratch)
            headers = sword.deposit_headers(archive, ZIP_TYPE, METS_SIP)
            # 405 says that the item has left the workspace, perhaps by a push whose last answer was lost.
            if session.send("PUT", self._url("edit-media", identifier), headers, archive, [405]).status_code == 405:
                stored = _package_files(self._download(session, identifier, scratch / "held.zip"))
                if not stored or stored != _package_files(archive):
                    raise ClosedItemError(f"The item {identifier} of {self.name} is submitted, and cannot be changed.")
            elif not self.settings.in_progress:
                session.send("POST", self._url("edit", identifier), {"In-Progress": "false"}, b"")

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

    def _download(self, session: RepositorySession, identifier: str, path: Path) -> Path:
        headers = {"Accept": ZIP_TYPE, "Accept-Packaging": SIMPLE_ZIP}
        with session.open("GET", self._url("edit-media", identifier), headers) as response:
            return session.save(response, path)

    def _url(self, service: str, identifier: str) -> str:
        return f"{self.settings.url}/{service}/{quote(identifier, safe='')}"


def _package_files(archive: Path) -> dict[str, tuple[int, int]]:
    """The size and CRC of a hub package's master, snapshots and files: what two exports of one state share."""
    try:
        with zipfile.ZipFile(archive) as opened:
            return {
                entry.filename: (entry.file_size, entry.CRC)
                for entry in opened.infolist()
                if not entry.is_dir()
                and (entry.filename == layout.MASTER or layout.snapshot_number(entry.filename) is not None)
            }
    except zipfile.BadZipFile:
        return {}


def _described(folder: Path, receipt: etree._Element) -> Path:
    """SWORD gives an item's metadata apart from its files. The Simple Archive Format holds both."""
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    if (folder / "contents").exists() or (folder / "dublin_core.xml").exists() or not "".join(names).isprintable():
        return folder
    terms = [(etree.QName(node).localname, node.text) for node in receipt.iterchildren(f"{{{DCTERMS}}}*")]
    if "title" not in dict(terms):
        terms.append(("title", receipt.findtext(f"{{{sword.ATOM}}}title")))
    values = ""
    for term, text in terms:
        name, qualifier = _FIELDS.get(term, (term, "none"))
        values += element("dcvalue", text, element=name, qualifier=qualifier)
    (folder / "dublin_core.xml").write_text(f"{DECLARATION}<dublin_core>{values}</dublin_core>\n", "utf-8")
    (folder / "contents").write_text("".join(f"{name}\n" for name in names), "utf-8")
    return folder
