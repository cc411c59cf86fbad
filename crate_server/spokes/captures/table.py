"""The captures of one import or export, in a scratch database, so that memory does not grow with their number."""

import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import Any

from crate_server.spokes.captures.capture import EMPTY_SHA256, WebCapture

_COLUMNS = ", ".join(WebCapture._fields)
_SCHEMA = f"""
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
CREATE TABLE captures (id INTEGER PRIMARY KEY, source INTEGER, {_COLUMNS});
CREATE INDEX by_address ON captures (url, moment);
CREATE INDEX by_moment ON captures (moment);
CREATE INDEX originals_by_digest ON captures (digest) WHERE kind != 'revisit';
CREATE INDEX originals_by_address ON captures (url, moment) WHERE kind != 'revisit';
CREATE INDEX by_payload ON captures (sha256);
CREATE INDEX by_record ON captures (record_id);
CREATE TABLE headers (id INTEGER PRIMARY KEY, text BLOB);
"""
_BATCH = 500


class CaptureSource(IntEnum):
    """Where a capture in the table comes from."""

    NEW = 0
    """The archive that is being imported."""
    LOGGED = 1
    """An archive that the package took in before."""
    DIRECT = 2
    """A harvest, a crawl or any other snapshot that gave the whole site at once."""


class CaptureTable:
    """Captures by number, with the headers and payloads of the new ones. `folder` is empty, and becomes its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.database = sqlite3.connect(folder / "captures.sqlite")
        self.database.executescript(_SCHEMA)

    def close(self) -> None:
        self.database.close()

    def add(self, capture: WebCapture, source: CaptureSource = CaptureSource.NEW, headers: bytes | None = None) -> int:
        marks = ", ".join("?" * len(capture))
        number = self.database.execute(f"INSERT INTO captures VALUES (NULL, ?, {marks})", (source, *capture)).lastrowid
        assert number is not None
        if headers:
            self.database.execute("INSERT INTO headers VALUES (?, ?)", (number, headers))
        return number

    def get(self, number: int) -> WebCapture:
        return WebCapture._make(self.value_row(f"SELECT {_COLUMNS} FROM captures WHERE id = ?", number))

    def change(self, number: int, **values: object) -> None:
        settings = ", ".join(f"{name} = :{name}" for name in values)
        self.database.execute(f"UPDATE captures SET {settings} WHERE id = :id", values | {"id": number})

    def select(self, condition: str, *values: object) -> Iterator[tuple[int, WebCapture]]:
        """`condition` follows WHERE. Do not change the table while reading from this; see `select_to_change`."""
        rows = self.database.execute(f"SELECT id, {_COLUMNS} FROM captures WHERE {condition}", values)
        return ((row[0], WebCapture._make(row[1:])) for row in rows)

    def select_to_change(self, condition: str, *values: object) -> Iterator[tuple[int, WebCapture]]:
        last = 0
        while batch := list(self.select(f"id > {last} AND ({condition}) ORDER BY id LIMIT {_BATCH}", *values)):
            yield from batch
            last = batch[-1][0]

    def value_row(self, query: str, *values: object) -> Any:
        return self.database.execute(query, values).fetchone()

    def value(self, query: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        row = self.value_row(query, *values)
        return row[0] if row else None

    def headers(self, number: int) -> bytes | None:
        text: bytes | None = self.value("SELECT text FROM headers WHERE id = ?", number)
        return text

    def keep_payload(self, chunks: Iterable[bytes]) -> str:
        """Returns its SHA-256."""
        digest = hashlib.sha256()
        with (incoming := self._folder / "incoming").open("wb") as file:
            for chunk in chunks:
                digest.update(chunk)
                file.write(chunk)
        target = self._payload_file(digest.hexdigest())
        target.parent.mkdir(exist_ok=True)
        os.replace(incoming, target)
        return digest.hexdigest()

    def copy_payload(self, sha256: str, target: Path) -> bool:
        """False unless a new capture brought these bytes."""
        if sha256 == EMPTY_SHA256:
            target.touch()
        elif (payload := self._payload_file(sha256)).exists():
            try:
                os.link(payload, target)
            except OSError:
                shutil.copyfile(payload, target)
        return target.exists()

    def crate_file(self, number: int) -> Path:
        """It exists if an export of ours brought the capture's CRATE."""
        return self._folder / f"{number}.crate.xml"

    def _payload_file(self, sha256: str) -> Path:
        return self._folder / sha256[:2] / sha256
