"""Which responses answer another method than GET. Only the request record says so, wherever it stands."""

import re
from typing import NamedTuple

from crate_server.spokes.captures.table import CaptureTable
from crate_server.spokes.formats.warc.records import WarcRecord

_REQUEST_LINE = re.compile(rb"\s*([A-Z][A-Z_-]{0,19}) ")
_IDENTIFIER = re.compile(r"[^\0- ,<>\x7f-\U0010ffff]{1,255}")
_SCHEMA = """
CREATE TABLE requests (identifier TEXT, url TEXT, method TEXT);
CREATE TABLE answers (identifier TEXT, url TEXT, capture INTEGER);
CREATE INDEX answers_by_identifier ON answers (identifier);
CREATE TABLE neighbours (identifier TEXT, method TEXT, capture INTEGER);
"""
_NEIGHBOURS = "SELECT method, capture FROM neighbours WHERE identifier NOT IN (SELECT identifier FROM answers)"
_LINKED = "SELECT method, capture FROM requests JOIN answers USING (identifier, url)"


class _Request(NamedTuple):
    url: str
    method: str
    identifier: str


class RequestMethods:
    """Pairs requests with responses: by WARC-Concurrent-To in either, or else as neighbours with one address."""

    def __init__(self, table: CaptureTable) -> None:
        self._table = table
        self._lone_request: _Request | None = None
        self._lone_response: tuple[str, int] | None = None
        table.database.executescript(_SCHEMA)

    def note_request(self, record: WarcRecord) -> None:
        line = _REQUEST_LINE.match(record.block.read(0, 64))
        method = line[1].decode() if line else "GET"
        rows = ((identifier, record.url(), method) for identifier in _identifiers(record))
        self._table.database.executemany("INSERT INTO requests VALUES (?, ?, ?)", rows)
        request = _Request(record.url(), method, next(iter(_identifiers(record)), ""))
        self._pair(request if _is_unlinked(record) else None, self._lone_response, is_request=True)

    def note_response(self, record: WarcRecord, number: int) -> None:
        rows = ((identifier, record.url(), number) for identifier in _identifiers(record))
        self._table.database.executemany("INSERT INTO answers VALUES (?, ?, ?)", rows)
        self._pair(self._lone_request, (record.url(), number) if _is_unlinked(record) else None, is_request=False)

    def apply(self) -> None:
        """Call it when all the records are read. A link outranks being neighbours, so it comes second."""
        for pairs in (_NEIGHBOURS, _LINKED):
            rows = self._table.database.execute(pairs)
            self._table.database.executemany("UPDATE captures SET method = ?1 WHERE id = ?2 AND method != ?1", rows)

    def _pair(self, request: _Request | None, response: tuple[str, int] | None, *, is_request: bool) -> None:
        if request and response and request.url == response[0]:
            row = (request.identifier, request.method, response[1])
            self._table.database.execute("INSERT INTO neighbours VALUES (?, ?, ?)", row)
            request = response = None
        self._lone_request = request if is_request else None
        self._lone_response = None if is_request else response


def _identifiers(record: WarcRecord) -> list[str]:
    return _IDENTIFIER.findall(
        f"{record.fields.get('warc-record-id', '')} {record.fields.get('warc-concurrent-to', '')}"
    )


def _is_unlinked(record: WarcRecord) -> bool:
    return not record.fields.get("warc-concurrent-to")
