"""Letting a library read the header of a file, within bounds."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

MAX_READ = 16 * 2**20
"""Bytes that a library may read of one file, and so about all that it can hold in memory."""


class _CappedFile(io.BufferedReader):
    """A file that raises OSError once more than MAX_READ bytes have been read."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._left = MAX_READ

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(self._left + 1 if size is None or not 0 <= size <= self._left else size)
        self._left -= len(data)
        if self._left < 0:
            raise OSError("The header is too large.")
        return data


@contextmanager
def header_reading(path: Path) -> Iterator[BinaryIO]:
    """The block ends quietly at any exception, as damaged files make the libraries raise anything at all."""
    with _CappedFile(path) as stream, warnings.catch_warnings(action="ignore"), suppress(Exception):
        yield stream
