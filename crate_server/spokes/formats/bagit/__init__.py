"""BagIt (RFC 8493): written as 1.0, read as 0.97 or 1.0. The payload is the package."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from crate_server import __version__
from crate_server.crate.times import timestamp
from crate_server.hub import Snapshot
from crate_server.spokes import sources
from crate_server.spokes.export import Export
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.bagit.archivematica import describe_aip
from crate_server.spokes.formats.bagit.reader import DECLARATION, INFO, PAYLOAD, Bag, is_bag, tags_of
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.names import is_clutter, some_names
from crate_server.spokes.outputs import Output, write_file
from crate_server.spokes.scratch import Scratch
from crate_server.storage.digests import sha256_of
from crate_server.webcontent.paths import path_of_name

_LABELS = {
    "Title": "title",
    "Creator": "contributor.author",
    "External-Description": "description.abstract",
    "Subject": "subject",
    "Rights": "rights",
    "Language": "language.iso",
    "Source-Organization": "publisher",
    "External-Identifier": "identifier",
    "Internal-Sender-Description": "description",
    "Bagging-Date": "date.accessioned",
}
_KEYS = {label.lower(): key for label, key in _LABELS.items()}
log = logging.getLogger(__name__)


class Bagit(Spoke):
    """The `bagit` format."""

    title = "BagIt 1.0 bag"
    rank = 10

    def recognises(self, source: Path) -> bool:
        return is_bag(source) or bool(_batch(source))

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        """Takes a bag, or a folder of nothing but bags."""
        if is_bag(source) or not (folders := _batch(source)):
            yield _item(source, None)
            return
        if clutter := sorted(entry.name for entry in source.iterdir() if is_clutter(entry.name)):
            log.warning("Left out, as no part of any bag: %s.", some_names(clutter))
        for folder in folders:
            try:
                yield _item(folder, folder.name)
            except InvalidSourceError as error:
                raise InvalidSourceError(f"in {folder.name}, {error}") from None

    def describe(self, snapshot: Snapshot) -> Record:
        labels = {key: label for label, key in _LABELS.items() if label != "Bagging-Date"}
        fields = [field for field in dublin_core.from_mods(snapshot.head.mods.xml) if field.key in labels]
        fields.append(dublin_core.field("identifier", snapshot.head.objid))
        lines = (f"{labels[field.key]}: {' '.join(field.value.split())}\n" for field in fields)
        return Record(INFO, "text/plain", "".join(lines).encode())

    def to_mods(self, data: bytes) -> str:
        return dublin_core.to_mods(_fields(data.decode()))

    def write(self, export: Export, output: Output) -> None:
        assert export.record is not None
        top = f"{output.zip_stem}/" if output.zip_stem else ""
        manifest = export.scratch / "manifest-sha256.txt"
        size = number = 0
        with manifest.open("w", encoding="ascii") as lines:
            for entry in export.entries():
                output.write(top + PAYLOAD + entry.name, entry.chunks(), entry.size)
                lines.write(f"{entry.sha256}  {PAYLOAD}{entry.name}\n")
                size += entry.size
                number += 1
        sources.warn_if_unreadable(manifest.name, manifest.stat().st_size)
        facts = f"Bag-Software-Agent: crate-server {__version__}\nBagging-Date: {timestamp()[:10]}\n"
        (export.scratch / INFO).write_bytes(export.record.data + f"{facts}Payload-Oxum: {size}.{number}\n".encode())
        (export.scratch / DECLARATION).write_bytes(b"BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
        tag_manifest = ""
        for file in sorted(export.scratch.iterdir()):
            write_file(output, top + file.name, file)
            tag_manifest += f"{sha256_of(file)}  {file.name}\n"
        output.write_bytes(f"{top}tagmanifest-sha256.txt", tag_manifest.encode())


def _batch(folder: Path) -> list[Path]:
    """Its bags, if it holds several and nothing else."""
    entries = sorted(entry for entry in folder.iterdir() if not is_clutter(entry.name)) if folder.is_dir() else []
    return entries if len(entries) > 1 and all(not entry.is_symlink() and is_bag(entry) for entry in entries) else []


def _item(folder: Path, label: str | None) -> Item:
    bag = Bag(folder)
    warnings = bag.check()
    aip = describe_aip(bag)
    files = {path_of_name(name.removeprefix(PAYLOAD)): IncomingFile(file) for name, file in bag.payload.items()}
    records = (Record(tag, "text/plain", sources.record_bytes(bag.files[tag]), tag == INFO) for tag in bag.tag_files())
    fields = [*aip.fields, *(_fields(bag.text(INFO)) if INFO in bag.files else ())]
    if aip.name and not any(field.key == "title" and field.value for field in fields):
        fields.append(dublin_core.field("title", aip.name))
    mods = dublin_core.to_mods(fields) if fields else None
    return Item(label, files, (*records, *aip.records), mods, warnings=(*warnings, *aip.warnings), access=aip.access)


def _fields(text: str) -> Iterator[Field]:
    for label, value in tags_of(text):
        if label in _KEYS:
            yield dublin_core.field(_KEYS[label], value)
        else:
            yield dublin_core.field_of_term(re.sub(r"^dc(terms)?[-.]", "", label), value)


spoke = Bagit()
