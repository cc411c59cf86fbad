"""Writing an OCFL object version by version. The inventory is put together on the disk."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.hub import OUR_AGENT
from crate_server.spokes.export import ExportEntry
from crate_server.spokes.outputs import Output
from crate_server.spokes.sources import warn_if_unreadable

INVENTORY = "inventory.json"
MAX_INTERIM_INVENTORY = 32 * 2**20
"""Each version's own inventory repeats all before it. They are optional, and left out once they pass this size."""
_USER = {"name": f"{OUR_AGENT.name} {OUR_AGENT.version}", "address": "urn:crate-server"}


class ObjectWriter:
    """Writes one object, storing equal bytes once. `top` is its folder in the output, with the final slash."""

    def __init__(self, identifier: str, top: str, output: Output, scratch: Path) -> None:
        self._identifier = identifier
        self._top = top
        self._output = output
        self._manifest = scratch / "manifest"
        self._versions = scratch / "versions"
        self._manifest.touch()
        self._versions.touch()
        self._number = 1
        self._sha512: dict[bytes, bytes] = {}
        self._unflushed: list[str] = []
        self._state: dict[bytes, list[str]] = {}
        output.write_bytes(f"{top}0=ocfl_object_1.1", b"ocfl_object_1.1\n")

    def add(self, logical_path: str, entry: ExportEntry) -> str:
        """Returns the SHA-512 digest. New bytes are stored under the entry's own name."""
        key = bytes.fromhex(entry.sha256)
        if key not in self._sha512:
            location = f"v{self._number}/content/{entry.name}"
            digest = self._write(location, entry.chunks(), entry.size)
            self._unflushed.append(f'{"," if self._sha512 else ""}\n"{digest.hex()}": [{json.dumps(location)}]')
            self._sha512[key] = digest
            if len(self._unflushed) >= 1000:
                self._flush_manifest()
        self._state.setdefault(self._sha512[key], []).append(logical_path)
        return self._sha512[key].hex()

    def end_version(self, created: str, message: str, *, is_head: bool) -> None:
        self._flush_manifest()
        about = json.dumps({"created": created, "message": message, "user": _USER}).removesuffix("}")
        with self._versions.open("a", encoding="ascii") as file:
            file.write(f'{"," if self._number > 1 else ""}\n"v{self._number}": {about}, "state": {{')
            for position, (digest, paths) in enumerate(self._state.items()):
                file.write(f'{"," if position else ""}\n"{digest.hex()}": {json.dumps(paths)}')
            file.write("}}")
        if is_head or self._versions.stat().st_size < MAX_INTERIM_INVENTORY:
            self._write_inventory(f"v{self._number}/")
        else:
            self._output.add_folder(f"{self._top}v{self._number}")
        if is_head:
            self._write_inventory("")
            warn_if_unreadable(INVENTORY, sum(map(len, self._inventory())))
        self._number += 1
        self._state = {}

    def _flush_manifest(self) -> None:
        with self._manifest.open("a", encoding="ascii") as file:
            file.writelines(self._unflushed)
        self._unflushed.clear()

    def _write_inventory(self, folder: str) -> None:
        digest = self._write(folder + INVENTORY, self._inventory(), sum(map(len, self._inventory())))
        self._output.write_bytes(f"{self._top}{folder}{INVENTORY}.sha512", f"{digest.hex()} {INVENTORY}\n".encode())

    def _inventory(self) -> Iterator[bytes]:
        about = {
            "id": self._identifier,
            "type": "https://ocfl.io/1.1/spec/#inventory",
            "digestAlgorithm": "sha512",
            "head": f"v{self._number}",
        }
        yield json.dumps(about).removesuffix("}").encode() + b',\n"manifest": {'
        yield from FileContent(self._manifest).chunks()
        yield b'},\n"versions": {'
        yield from FileContent(self._versions).chunks()
        yield b"}}\n"

    def _write(self, name: str, chunks: Iterable[bytes], size: int) -> bytes:
        digest = hashlib.sha512()

        def measured() -> Iterator[bytes]:
            for chunk in chunks:
                digest.update(chunk)
                yield chunk

        self._output.write(self._top + name, measured(), size)
        return digest.digest()
