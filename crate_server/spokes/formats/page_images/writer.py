"""Writing an object's files, and taking the MD5 of each as it is in the export."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from crate_server.hub import StoredFile
from crate_server.spokes.export import Export
from crate_server.spokes.formats.page_images import images
from crate_server.spokes.formats.page_images.images.model import Stamp, edited
from crate_server.spokes.formats.page_images.page_text import text_bytes
from crate_server.spokes.formats.page_images.pages import PageImage
from crate_server.spokes.outputs import Output


@dataclass(frozen=True)
class WrittenFile:
    """A file of the export, by its name within its object's folder."""

    name: str
    size: int
    md5: str


class ObjectWriter:
    """Writes into one folder of an output. `prefix` is empty, or ends in a slash."""

    def __init__(self, export: Export, output: Output, prefix: str = "") -> None:
        self._export = export
        self._package = export.snapshot.package
        self._output = output
        self._prefix = prefix
        self.written: list[WrittenFile] = []

    def image(self, name: str, page: PageImage, stamp: Stamp) -> WrittenFile:
        assert page.header is not None
        with self._package.open(page.file) as stream:
            edits = images.stamping_edits(stream, page.header, stamp)
        size = page.file.size + sum(len(edit.data) - (edit.end - edit.start) for edit in edits)
        return self.stream(name, edited(self._package.read(page.file), edits), size)

    def text(self, name: str, file: StoredFile) -> WrittenFile:
        return self.data(name, text_bytes(file, self._package))

    def data(self, name: str, data: bytes) -> WrittenFile:
        return self.stream(name, [data], len(data))

    def stream(self, name: str, chunks: Iterable[bytes], size: int) -> WrittenFile:
        digest = hashlib.md5(usedforsecurity=False)

        def digested() -> Iterator[bytes]:
            for chunk in chunks:
                digest.update(chunk)
                yield chunk

        self._output.write(self._prefix + name, digested(), size)
        self._export.advance()
        self.written.append(WrittenFile(name, size, digest.hexdigest()))
        return self.written[-1]

    def checksum_list(self) -> None:
        """Of all that was written so far, in the form of md5sum."""
        self.data("checksum.md5", "".join(f"{file.md5}  {file.name}\n" for file in self.written).encode())
