"""Fedora 6: the package as one archival group, in an OCFL storage root laid out as Fedora's own."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from crate_server.hub import Snapshot, in_force
from crate_server.spokes import sources
from crate_server.spokes.export import Export
from crate_server.spokes.formats.fedora import acls, triples, writer
from crate_server.spokes.formats.fedora.writer import BINARY, CONTAINER_FILE, HEADERS, ROOT_HEADER
from crate_server.spokes.formats.ocfl.reader import is_ocfl, object_folders, read_objects
from crate_server.spokes.interface import MergingSpoke
from crate_server.spokes.kept import Statement
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.names import inner_name
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch
from crate_server.webcontent.paths import path_of_name


class Fedora(MergingSpoke):
    """The `fedora` format."""

    title = "Fedora 6 archival group in OCFL"
    rank = 5

    def recognises(self, source: Path) -> bool:
        first = next(object_folders(source), None) if is_ocfl(source) else None
        return (source / ROOT_HEADER).is_file() or (first is not None and any(first.glob(f"v*/*/{ROOT_HEADER}")))

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        """Takes a storage root, one object, or the files of an object's version."""
        if (source / ROOT_HEADER).is_file():
            yield _item({name: IncomingFile(file) for name, file in sources.files_below(source).items()})
            return
        for found in read_objects(source):
            *earlier, head = map(_item, found.versions)
            records = (*head.records, *found.extras)
            yield replace(head, earlier=earlier, records=records, warnings=(*found.warnings, *head.warnings))

    def describe(self, snapshot: Snapshot) -> Record:
        data = triples.description(writer.group_id(snapshot.package.name), snapshot.head.mods.xml)
        return Record(CONTAINER_FILE, triples.MEDIA_TYPE, data)

    def to_mods(self, data: bytes) -> str:
        return triples.to_mods(data)

    def statements(self, records: Sequence[Record]) -> list[Statement]:
        own = (record for record in records if record.name == CONTAINER_FILE)
        return [statement for record in own for statement in triples.statements(record.data)]

    def record_of(self, statements: Iterable[Statement]) -> Record:
        return Record(CONTAINER_FILE, triples.MEDIA_TYPE, "".join(f"{one.text}\n" for one in statements).encode())

    def write(self, export: Export, output: Output) -> None:
        writer.write_group(export, output)


def _item(state: Mapping[str, IncomingFile]) -> Item:
    """Binaries are the files. RDF that says anything is kept as records, and a file that no header claims as a file."""
    if ROOT_HEADER not in state:
        raise InvalidSourceError(f"an object has no {ROOT_HEADER}")
    paths = {name: incoming.file for name, incoming in state.items()}
    unclaimed = {name: incoming for name, incoming in state.items() if not name.startswith(HEADERS)}
    files = {}
    records = []
    absent = []
    lists = {}
    for header_name in (name for name in state if name.startswith(HEADERS)):
        header = _header(paths[header_name], header_name)
        if url := header.get("externalUrl"):
            absent.append(f"{header['id']} is external content, and {str(url)[:500]} was not fetched.")
        if header.get("deleted") or url or not header.get("contentPath"):
            continue
        name = inner_name(str(header["contentPath"]), header_name)
        file = sources.listed_file(paths, name, header_name)
        unclaimed.pop(name, None)
        if name.endswith(acls.ACL_ENDING):
            holder = header_name.removeprefix(HEADERS).removesuffix("~fcr-acl.json")
            lists["" if holder == "fcr-root" else path_of_name(holder)] = sources.record_bytes(file)
        describes_root = header_name in (ROOT_HEADER, f"{HEADERS}fcr-root~fcr-desc.json")
        if header.get("interactionModel") == BINARY:
            sources.check_digests(file, _digests(header), name, header_name)
            files[path_of_name(name)] = IncomingFile(file, str(header.get("mimeType") or "") or None)
        elif describes_root or file.stat().st_size:
            records.append(Record(name, triples.MEDIA_TYPE, sources.record_bytes(file), describes_root))
    files |= {path_of_name(name): incoming for name, incoming in unclaimed.items()}
    root = _header(paths[ROOT_HEADER], ROOT_HEADER)
    label = str(root["id"]).removeprefix("info:fedora").strip("/") or "fedora-root"
    mods = triples.to_mods(b"\n".join(record.data for record in records if record.descriptive))
    files = {path: replace(file, access=acls.access_of(path, lists)) for path, file in files.items()}
    is_closed = "" in lists and all(in_force(file.access) for file in files.values())
    access = acls.granted(lists[""], is_inherited=True) if is_closed else None
    return Item(label, files, tuple(records), mods, absent=tuple(absent), access=in_force(access))


def _header(file: Path, name: str) -> dict[str, Any]:
    try:
        header = json.loads(sources.record_bytes(file))
    except (ValueError, RecursionError):
        header = None
    if not (isinstance(header, dict) and "id" in header and isinstance(header.get("digests") or [], list)):
        raise InvalidSourceError(f"{name} is not a Fedora resource header")
    return header


def _digests(header: Mapping[str, Any]) -> dict[str, str]:
    pairs = (str(digest).removeprefix("urn:").partition(":") for digest in header.get("digests") or ())
    return {algorithm: digest for name, _, digest in pairs if (algorithm := sources.known_algorithm(name))}


spoke = Fedora()
