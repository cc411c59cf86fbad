"""Fetching content that a CRATE only refers to. What has arrived outlives a broken connection and a killed run."""

import hashlib
import os
import re
import shutil
from io import BufferedRandom
from pathlib import Path

from crate_server.config.sizes import format_size
from crate_server.crate import Expression
from crate_server.crate.spool import SpooledContent
from crate_server.crate_files.oai_response import MAX_RECORD
from crate_server.harvesting.client import Client, FetchError, Response, TransientError

_MIN_PROGRESS = 2**16
"""A download that has grown by this much since it last gave up gets a new round of retries."""


def download(client: Client, url: str, expression: Expression, parts_dir: Path, spool_dir: Path) -> Expression:
    """The expression with its content in `spool_dir`, checked against its size and digest. Raises FetchError."""
    sha256 = expression.sha256 or ""
    if not re.fullmatch("[0-9a-f]{64}", sha256):
        raise FetchError(url, "its reference has no SHA-256 digest to check it by")
    parts_dir.mkdir(parents=True, exist_ok=True)
    part = parts_dir / sha256
    with part.open("a+b") as file:
        missing = (expression.size or 0) - file.tell()
        free = shutil.disk_usage(parts_dir).free
        if missing > free:
            raise FetchError(url, f"it needs {format_size(missing)}, and the hub's disk has {format_size(free)} free")
        transfer = _Transfer(file, sha256, expression.size)
        while not transfer.is_whole():
            furthest = transfer.furthest
            try:
                client.fetch(url, transfer.receive, headers=transfer.headers)
            except TransientError:
                if transfer.furthest < furthest + _MIN_PROGRESS:
                    raise
        size = file.tell()
    spooled = spool_dir / f"download-{os.urandom(12).hex()}"
    os.replace(part, spooled)
    return Expression(expression.type, SpooledContent(spooled), size, sha256)


class _Transfer:
    """A download into a file that may hold its beginning already."""

    def __init__(self, file: BufferedRandom, sha256: str, size: int | None) -> None:
        self._file = file
        self._sha256 = sha256
        self._size = size
        file.seek(0)
        self._digest = hashlib.file_digest(file, "sha256")
        self.furthest = file.tell()

    def is_whole(self) -> bool:
        return self._digest.hexdigest() == self._sha256 and self._size in (None, self._file.tell())

    def headers(self) -> dict[str, str]:
        # The digest does the work of If-Range, and does it across runs.
        rest = {"Range": f"bytes={self._file.tell()}-"} if self._file.tell() else {}
        return {"Accept-Encoding": "identity", **rest}

    def receive(self, response: Response) -> None:
        resumed = response.status == 206 and self._file.tell() > 0
        continues = response.headers.get("content-range", "").startswith(f"bytes {self._file.tell()}-")
        if response.status == 416 or (resumed and not continues):
            self._start_over()
            raise TransientError(response.url, "the server does not go on from where the download broke off")
        if not resumed:
            if response.status != 200:
                raise response.refusal()
            self._start_over()
        limit = MAX_RECORD if self._size is None else self._size
        for chunk in response.chunks():
            if self._file.tell() + len(chunk) > limit:
                self._start_over()
                raise FetchError(response.url, f"it is longer than {limit:,} bytes")
            self._file.write(chunk)
            self._digest.update(chunk)
            self.furthest = max(self.furthest, self._file.tell())
        if self._size and self._file.tell() < self._size:
            raise TransientError(response.url, f"it ends after {self._file.tell():,} of {self._size:,} bytes")
        if not self.is_whole():
            self._start_over()
            # After a resumption the fault may lie in the part that we kept.
            raise (TransientError if resumed else FetchError)(response.url, "it does not match its digest")

    def _start_over(self) -> None:
        self._file.seek(0)
        self._file.truncate()
        self._digest = hashlib.sha256()
