"""A stretch of an open file, read by position so that nothing is copied or held."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

_CHUNK = 2**18
_FIRST_WINDOW = 2**9
_LONGEST_MATCH = 2**6


@dataclass(frozen=True)
class Block:
    """`size` bytes from `start`. The offsets that its methods take and give count from there."""

    descriptor: int
    start: int
    size: int

    @classmethod
    def of_file(cls, file: IO[bytes]) -> "Block":
        return cls(file.fileno(), 0, os.fstat(file.fileno()).st_size)

    def part(self, offset: int, size: int | None = None) -> "Block":
        """No more than there is."""
        offset = min(offset, self.size)
        rest = self.size - offset
        return Block(self.descriptor, self.start + offset, rest if size is None else min(size, rest))

    def read(self, offset: int, size: int) -> bytes:
        size = min(size, self.size - offset)
        return os.pread(self.descriptor, size, self.start + offset) if size > 0 else b""

    def chunks(self) -> Iterator[bytes]:
        return (self.read(offset, _CHUNK) for offset in range(0, self.size, _CHUNK))

    def find(self, pattern: re.Pattern[bytes], offset: int) -> int:
        """Where a short pattern next matches, or else `size`."""
        window = _FIRST_WINDOW
        while offset < self.size:
            if match := pattern.search(self.read(offset, window + _LONGEST_MATCH)):
                return offset + match.start()
            offset += window
            window = min(window * 4, _CHUNK)
        return self.size
