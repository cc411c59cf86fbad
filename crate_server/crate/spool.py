"""Receiving bytes of unknown length: measured as they arrive, in memory while small, then in a file."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pybase64

from crate_server.crate.model import BytesContent, Expression, FileContent

MAX_IN_MEMORY = 2**20
_WHITESPACE = str.maketrans("", "", " \t\r\n")


@dataclass(frozen=True)
class SpooledContent(FileContent):
    """A temporary file whose size and digest were taken as it was written. Its receiver may move or delete it."""


@dataclass(frozen=True, eq=False)
class MeasuredBytes(BytesContent):
    """Bytes whose size and digest were taken as they arrived."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BytesContent) and other.data == self.data

    def __hash__(self) -> int:
        return hash((self.data,))


class Spool:
    """A buffer that measures what is written to it, and moves it to a temporary file once it is large."""

    def __init__(self, folder: Path, max_in_memory: int = MAX_IN_MEMORY) -> None:
        self._folder = folder
        self._max_in_memory = max_in_memory
        self._pieces: list[bytes] = []
        self._file: IO[bytes] | None = None
        self._digest = hashlib.sha256()
        self.size = 0

    def write(self, data: bytes) -> None:
        self.size += len(data)
        self._digest.update(data)
        self._pieces.append(data)
        if self._file is None and self.size > self._max_in_memory:
            self._file = (self._folder / f"spool-{os.urandom(12).hex()}").open("xb")
        if self._file:
            self._file.writelines(self._pieces)
            self._pieces.clear()

    def finish(self, media_type: str) -> Expression:
        content: BytesContent | SpooledContent = MeasuredBytes(b"".join(self._pieces))
        if self._file:
            self._file.close()
            content = SpooledContent(Path(self._file.name))
        return Expression(media_type, content, self.size, self._digest.hexdigest())

    def discard(self) -> None:
        if self._file:
            Path(self._file.name).unlink(missing_ok=True)
            self._file.close()


class Base64Decoder:
    """A decoder for text that arrives in pieces of any length. Raises ValueError."""

    def __init__(self) -> None:
        self._pending = ""

    def decode(self, text: str) -> bytes:
        text = self._pending + text
        if "\n" in text or " " in text or "\t" in text or "\r" in text:
            text = text.translate(_WHITESPACE)
        whole = len(text) - len(text) % 4
        self._pending = text[whole:]
        return pybase64.b64decode(text[:whole], validate=True)

    def finish(self) -> None:
        pending, self._pending = self._pending, ""
        if pending:
            raise ValueError("base64 is cut short")


def discard(*expressions: Expression) -> None:
    """Delete the temporary file behind each expression, if there is one."""
    for expression in expressions:
        if isinstance(expression.content, SpooledContent):
            expression.content.path.unlink(missing_ok=True)
