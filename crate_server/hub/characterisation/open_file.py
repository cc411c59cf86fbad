"""A file while it is being examined."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO

from crate_server.hub.characterisation import formats
from crate_server.hub.characterisation.local_text import text_facts
from crate_server.hub.characterisation.records import TextFacts
from crate_server.hub.model import Agent

_BLOCK = 2**20


@dataclass
class OpenFile:
    """A file being examined. `sniffed` is the type that its first bytes show; `tools` are those run on it here."""

    path: Path
    stream: IO[bytes]
    head: bytes
    stated: str
    sniffed: str | None
    tools: list[Agent] = field(default_factory=list)

    @property
    def size(self) -> int:
        return os.fstat(self.stream.fileno()).st_size

    @cached_property
    def text(self) -> TextFacts:
        return text_facts(self.stream, self.head, self.stated)

    def is_other_than(self, *media_types: str) -> bool:
        """Whether its first bytes are clearly those of another format. A damaged signature is not."""
        return self.sniffed not in (None, formats.BINARY, formats.TEXT, *media_types)

    def read_at(self, offset: int, size: int) -> bytes:
        self.stream.seek(offset)
        return self.stream.read(size)

    def contains(self, wanted: bytes) -> bool:
        return any(wanted in self.read_at(start, _BLOCK + len(wanted)) for start in range(0, self.size, _BLOCK))
