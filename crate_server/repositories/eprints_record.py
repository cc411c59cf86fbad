"""One record of an EPrints server: reading it as far as the account may, and the requests that change it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from urllib.parse import urlsplit

from lxml import etree

from crate_server.crate.xml_text import DECLARATION, element
from crate_server.hub import OPEN, Access
from crate_server.repositories import sword
from crate_server.repositories.session import RepositorySession
from crate_server.spokes.export import ExportEntry
from crate_server.spokes.formats.eprints import documents
from crate_server.spokes.formats.eprints.reader import NAMESPACE as EP3
from crate_server.spokes.formats.foreign_xml import text_of
from crate_server.spokes.sources import digests_of

EP3_TYPE = "application/vnd.eprints.data+xml; charset=utf-8"
ATOM_FIELDS = {"title": "title", "abstract": "summary"}
"""The fields that an account which is not of the staff can read, and their names in Atom."""
_A = f"{{{sword.ATOM}}}"
_EMPTY_MD5 = digests_of([], ["md5"])["md5"]
_MD5 = re.compile(r"[0-9a-f]{32}")


@dataclass
class RemoteFile:
    """A file of a document."""

    number: str
    md5: str | None = None


@dataclass
class Document:
    """A document of the record. `access` is None if it is for some audience of its own, or cannot be read.

    `terms` is what its citation says of access and licence, for an account that sees no more than that.
    """

    number: str
    access: Access | None
    files: dict[str, RemoteFile] = field(default_factory=dict)
    main: str = ""
    terms: str = ""
    stated: Access | None = None
    """The access as an import would read it."""
    made_from: str | None = None
    """The document of which it is a thumbnail or the like."""


@dataclass
class RecordState:
    """The record's fields as an EP3 element, which `is_whole` for staff, and its documents."""

    eprint: etree._Element
    documents: list[Document]
    is_whole: bool


class RemoteRecord:
    """The record at `url`, on the server at `base`."""

    def __init__(self, session: RepositorySession, base: str, url: str, scratch: Path) -> None:
        self._session = session
        self._base = base
        self._url = url
        self._scratch = scratch

    def read(self) -> RecordState:
        """A stock EPrints gives its own XML only to staff, and Atom to the depositor."""
        with self._session.open("GET", self._url, {"Accept": EP3_TYPE}, also=[403]) as response:
            root = self._session.parsed(response) if response.is_success else None
        if root is None:
            return self._read_atom()
        if (eprint := next(root.iter("{*}eprint"), None)) is None:
            raise self._session.error("it answered with no eprint; check url in hub.toml")
        return RecordState(eprint, list(map(_document, eprint.iterfind("{*}documents/{*}document"))), is_whole=True)

    def replace(self, record: Path) -> None:
        self._session.send("PUT", self._url, sword.deposit_headers(record, EP3_TYPE, EP3), record)

    def set_fields(self, xml: str) -> None:
        """PUT would empty the record first, and no account can read all its fields to send them again."""
        self._send("PATCH", self._url, "eprints", [f"<eprint>{xml}</eprint>".encode()])

    def add_document(self, access: Access | None) -> Document:
        xml = f"<document><format>other</format>{documents.terms_xml(access)}</document>"
        location = self._send("POST", f"{self._url}/contents", "documents", [xml.encode()])
        if not (match := re.search(r"/document/(\d+)", location)):
            raise self._session.error("it named no new document")
        return Document(match[1], access or OPEN)

    def edit_document(self, document: Document, xml: str) -> None:
        self._send(
            "PATCH", self._of("document", document.number), "documents", [f"<document>{xml}</document>".encode()]
        )

    def terms_of(self, access: Access) -> str:
        """What the citation of a document with this access says, in whatever language the server speaks."""
        document = self.add_document(access)
        try:
            return _cited(self._session.read_xml(self._of("document", document.number), sword.ATOM_TYPE), ())[1]
        finally:
            self.delete("document", document.number)

    def add_files(self, document: Document, entries: Iterable[ExportEntry]) -> None:
        chunks = chain.from_iterable(map(documents.file_xml, entries))
        self._send("POST", f"{self._of('document', document.number)}/contents", "files", chunks)

    def delete(self, kind: str, number: str) -> None:
        self._session.send("DELETE", self._of(kind, number))

    def _of(self, kind: str, number: str) -> str:
        if not (number.isascii() and number.isdigit()):
            raise self._session.error(f"it lists a {kind} without a number")
        return f"{self._base}/id/{kind}/{number}"

    def _send(self, method: str, url: str, root: str, chunks: Iterable[bytes]) -> str:
        """Returns the Location of what it made."""
        body = self._scratch / "request.xml"
        with body.open("wb") as file:
            file.writelines(chain([f'{DECLARATION}<{root} xmlns="{EP3}">'.encode()], chunks, [f"</{root}>".encode()]))
        response = self._session.send(method, url, sword.deposit_headers(body, EP3_TYPE, EP3), body, also=[405, 501])
        if not response.is_success:
            raise self._session.error(f"it does not take {method}; changing a record needs EPrints 3.4.2 or later")
        return str(response.headers.get("Location", ""))

    def _read_atom(self) -> RecordState:
        entry = self._session.read_xml(self._url, sword.ATOM_TYPE)
        texts = {name: " ".join(_lines(entry.find(_A + term))) for name, term in ATOM_FIELDS.items()}
        xml = "".join(element(name, text or None) for name, text in texts.items())
        found = []
        for about in sword.read_feed(self._session, f"{self._url}/contents"):
            listed = sword.read_feed(self._session, f"{self._of('document', _number(about))}/contents")
            files = {text_of(file.find(f"{_A}title")): self._atom_file(file) for file in listed}
            main, terms = _cited(about, files)
            access = None if terms else OPEN
            found.append(Document(_number(about), access, files, main, terms, stated=access))
        return RecordState(etree.fromstring(f'<eprint xmlns="{EP3}">{xml}</eprint>'), found, is_whole=False)

    def _atom_file(self, entry: etree._Element) -> RemoteFile:
        link = entry.find(f"{_A}link[@rel='alternate']")
        if link is None:
            return RemoteFile(_number(entry))
        # Only the path is taken from the link, so that the password goes to no other server.
        url = urlsplit(self._base)._replace(path=urlsplit(link.get("href", "")).path).geturl()
        response = self._session.send("HEAD", url, also=range(300, 600))
        match = _MD5.search(response.headers.get("ETag", "")) if response.is_success else None
        return RemoteFile(_number(entry), match[0] if match else None)


def _document(node: etree._Element) -> Document:
    def text(parent: etree._Element, name: str) -> str:
        return text_of(parent.find(f"{{*}}{name}"))

    files = {}
    for file in node.iterfind("{*}files/{*}file"):
        md5 = text(file, "hash").lower() if text(file, "hash_type").upper() == "MD5" else None
        md5 = _EMPTY_MD5 if text(file, "filesize") == "0" else md5  # EPrints stores no digest for those.
        files[text(file, "filename")] = RemoteFile(text(file, "fileid"), md5)
    stated, _ = documents.read_access(node)
    access = {"public": OPEN, "": OPEN, "staffonly": stated}.get(text(node, "security"))
    source = documents.generated_from(node)
    made_from = None if source is None else source.rpartition("/")[2]
    return Document(text(node, "docid"), access, files, text(node, "main"), stated=stated, made_from=made_from)


def _number(entry: etree._Element) -> str:
    return text_of(entry.find(f"{_A}id")).rpartition("/")[2]


def _cited(entry: etree._Element, names: Iterable[str]) -> tuple[str, str]:
    """The main file and the terms in a document's citation. Its lines are the format, that file, and any terms."""
    # A document's entry has no namespace when it comes by itself.
    _, *lines = [*_lines(entry.find("{*}summary"))] or [""]
    main = next((name for name in names if lines and f"{lines[0]} ".startswith(f"{name} ")), "")
    return main, " ".join(lines[1:] if main else lines)


def _lines(node: etree._Element | None) -> Iterator[str]:
    text = "" if node is None else "\n".join(node.xpath(".//text()"))
    return (" ".join(line.split()) for line in text.split("\n") if line.strip())
