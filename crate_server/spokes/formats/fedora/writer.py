"""Writing an archival group: each resource's content, and the JSON header by which Fedora knows it."""

import hashlib
import json
from uuid import uuid4

from crate_server.crate.times import timestamp
from crate_server.spokes.export import Export, ExportEntry, entry_of
from crate_server.spokes.formats.fedora import triples
from crate_server.spokes.formats.ocfl.writer import ObjectWriter
from crate_server.spokes.outputs import Output

HEADERS = ".fcrepo/"
ROOT_HEADER = f"{HEADERS}fcr-root.json"
CONTAINER_FILE = "fcr-container.nt"
BINARY = "http://www.w3.org/ns/ldp#NonRDFSource"
_CONTAINER = "http://www.w3.org/ns/ldp#BasicContainer"
_DESCRIPTION = "http://fedora.info/definitions/v4/repository#NonRdfSourceDescription"
_LAYOUT = "0004-hashed-n-tuple-storage-layout"


def group_id(name: str) -> str:
    return f"info:fedora/{name}"


def write_group(export: Export, output: Output) -> None:
    assert export.record is not None
    root = group_id(export.name)
    digest = hashlib.sha256(root.encode()).hexdigest()
    writer = ObjectWriter(root, f"{digest[:3]}/{digest[3:6]}/{digest[6:9]}/{digest}/", output, export.scratch)
    group = _ArchivalGroup(root, writer, export.record.data)
    for entry in export.entries():
        group.add_binary(entry)
    writer.end_version(timestamp(), f"Snapshot {export.snapshot.number} of {export.name}", is_head=True)
    layout = {"extension": _LAYOUT, "description": "Folders are named after the SHA-256 digest of an identifier."}
    settings = {"digestAlgorithm": "sha256", "tupleSize": 3, "numberOfTuples": 3, "shortObjectRoot": False}
    output.write_bytes("0=ocfl_1.1", b"ocfl_1.1\n")
    output.write_bytes("ocfl_layout.json", json.dumps(layout).encode())
    output.write_bytes(f"extensions/{_LAYOUT}/config.json", json.dumps({"extensionName": _LAYOUT, **settings}).encode())


class _ArchivalGroup:
    """Writes the resources of one group, each with its header."""

    def __init__(self, root: str, writer: ObjectWriter, description: bytes) -> None:
        self._root = root
        self._writer = writer
        self._time = timestamp()
        self._folders = {""}
        self._add(ROOT_HEADER, root, _CONTAINER, _rdf(CONTAINER_FILE, description))

    def add_binary(self, entry: ExportEntry) -> None:
        name = entry.name
        folder, _, filename = name.rpartition("/")
        self._add_folder(folder)
        about = {"mimeType": entry.media_type, "filename": filename, "contentSize": entry.size}
        self._add(f"{HEADERS}{name}.json", f"{self._root}/{name}", BINARY, entry, **about)
        described = f"{self._root}/{name}/fcr:metadata"
        self._add(f"{HEADERS}{name}~fcr-desc.json", described, _DESCRIPTION, _rdf(f"{name}~fcr-desc.nt"))

    def _add_folder(self, folder: str) -> None:
        if folder not in self._folders:
            self._add_folder(folder.rpartition("/")[0])
            self._folders.add(folder)
            content = _rdf(f"{folder}/{CONTAINER_FILE}")
            self._add(f"{HEADERS}{folder}.json", f"{self._root}/{folder}", _CONTAINER, content)

    def _add(self, header_name: str, identifier: str, model: str, content: ExportEntry, **more: object) -> None:
        is_root = identifier == self._root
        header = {
            "headersVersion": "1.0",
            "id": identifier,
            "parent": identifier.rpartition("/")[0],
            **({} if is_root else {"archivalGroupId": self._root}),
            "stateToken": uuid4().hex.upper(),
            "interactionModel": model,
            **dict.fromkeys(("createdDate", "lastModifiedDate", "mementoCreatedDate"), self._time),
            "contentPath": content.name,
            "digests": [f"urn:sha512:{self._writer.add(content.name, content)}"],
            "archivalGroup": is_root,
            "objectRoot": is_root,
            "deleted": False,
            **more,
        }
        self._writer.add(header_name, entry_of(header_name, json.dumps(header).encode(), "application/json"))


def _rdf(name: str, data: bytes = b"") -> ExportEntry:
    return entry_of(name, data, triples.MEDIA_TYPE)
