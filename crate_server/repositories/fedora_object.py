"""Between the `fedora` format and the resources that travel over HTTP."""

import json
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from crate_server.repositories.interface import UnusableItemError
from crate_server.spokes import InvalidSourceError, Scratch
from crate_server.spokes.formats.fedora import spoke
from crate_server.spokes.formats.fedora.acls import ACL_ENDING
from crate_server.spokes.formats.fedora.writer import BINARY, CONTAINER_FILE, HEADERS, ROOT_HEADER
from crate_server.webcontent.media_types import UNKNOWN_TYPE


@dataclass(frozen=True)
class Binary:
    """A file in Fedora's sense."""

    file: Path
    media_type: str


def read_resources(folder: Path, scratch: Path) -> dict[str, bytes | Binary]:
    """By path within the group, parents first. A container is its N-Triples, and the group's own path is empty."""
    try:
        items = list(spoke.read(folder, Scratch(scratch))) if spoke.recognises(folder) else []
    except InvalidSourceError as error:
        raise UnusableItemError(f"The item is refused: {error}.") from None
    if len(items) != 1:
        raise UnusableItemError("An item for Fedora must be one archival group in the fedora format.")
    resources: dict[str, bytes | Binary] = {}
    for path, incoming in items[0].files.items():
        for parent in PurePosixPath(unquote(path)).parents[:-1]:
            resources[str(parent)] = b""
        resources[unquote(path)] = Binary(incoming.file, incoming.media_type or UNKNOWN_TYPE)
    for record in items[0].records:
        container, _, name = record.name.rpartition("/")
        if name == CONTAINER_FILE:
            resources[container] = record.data
    return {"": b"", **dict(sorted(resources.items()))}


class VersionWriter:
    """Writes the files of one version of an object, with as much of each header as an import reads."""

    def __init__(self, folder: Path, identifier: str) -> None:
        self._folder = folder
        self._root = f"info:fedora/{identifier}"

    def place(self, name: str) -> Path:
        (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self._folder / name

    def add_container(self, name: str, triples: bytes) -> None:
        content = f"{name}/{CONTAINER_FILE}" if name else CONTAINER_FILE
        self.place(content).write_bytes(triples)
        self._add_header(name, contentPath=content)

    def add_binary(self, name: str, media_type: str) -> None:
        """Its bytes are at `place(name)` already."""
        self._add_header(name, contentPath=name, interactionModel=BINARY, mimeType=media_type)

    def add_description(self, name: str, triples: bytes) -> None:
        self.place(f"{name}~fcr-desc.nt").write_bytes(triples)
        self._add_header(f"{name}~fcr-desc", id=f"{self._root}/{name}/fcr:metadata", contentPath=f"{name}~fcr-desc.nt")

    def add_acl(self, name: str, triples: bytes, *, is_binary: bool) -> None:
        holder = name if is_binary else f"{name}/fcr-container".lstrip("/")
        self.place(holder + ACL_ENDING).write_bytes(triples)
        identifier = f"{self._root}/{name}".rstrip("/") + "/fcr:acl"
        self._add_header(f"{name or 'fcr-root'}~fcr-acl", id=identifier, contentPath=holder + ACL_ENDING)

    def _add_header(self, name: str, **facts: str) -> None:
        header = {"id": f"{self._root}/{name}".rstrip("/"), **facts}
        self.place(f"{HEADERS}{name}.json" if name else ROOT_HEADER).write_text(json.dumps(header), "ascii")
