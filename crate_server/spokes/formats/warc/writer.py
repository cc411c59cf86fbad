"""Captures as WARC records: a response or a revisit for each, and each file's CRATE as a metadata record."""

import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from http import HTTPStatus
from itertools import chain
from typing import NamedTuple

from crate_server import __version__
from crate_server.crate import MEDIA_TYPE
from crate_server.crate.times import timestamp
from crate_server.hub import StoredFile, new_identifier
from crate_server.spokes.captures.capture import EMPTY_SHA256, WebCapture, exact_date
from crate_server.spokes.captures.held import HeldCaptures, root_of, url_of
from crate_server.spokes.captures.table import CaptureTable
from crate_server.spokes.export import Export
from crate_server.spokes.formats import origin
from crate_server.spokes.formats.warc.headers import digest_label, header_bytes
from crate_server.spokes.formats.warc.own_fields import ALL_VERSIONS, CRATE_ALIAS, FILE_COUNT, MODS_TYPE
from crate_server.spokes.formats.warc.selection import all_captures, snapshot_captures
from crate_server.spokes.sources import digests_of
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import INDEX_NAMES, UNFILED
from crate_server.webcontent.urls import parse_address

_HTTP = "application/http; msgtype=response"
_PROFILES = "http://netpreserve.org/warc/1.1/revisit/"
_HEADER_LINE = re.compile(r"^([A-Za-z0-9-]+):(.*)$", re.MULTILINE)
# These told of the transfer, and the stored bytes are decoded and whole.
_OF_TRANSFER = ("content-length", "content-encoding", "transfer-encoding", "content-range", "connection", "keep-alive")
_PHRASES = {status.value: status.phrase for status in HTTPStatus}
Chunks = Callable[[], Iterable[bytes]]


class OutgoingRecord(NamedTuple):
    """A record to write. One that a replay tool is to find has its `capture`, and `file` if that is a new version."""

    fields: Mapping[str, str]
    block: Chunks
    capture: WebCapture | None = None
    file: StoredFile | None = None

    def gzipped(self) -> Iterator[bytes]:
        """One gzip member. The block is read twice, as its length and digest come first."""
        size = 0

        def counted() -> Iterator[bytes]:
            nonlocal size
            for chunk in self.block():
                size += len(chunk)
                yield chunk

        digest = digest_label(digests_of(counted(), ["sha1"])["sha1"])
        fields = {**self.fields, "WARC-Block-Digest": digest, "Content-Length": str(size)}
        compressor = zlib.compressobj(wbits=31)
        for chunk in chain([header_bytes("WARC/1.1", fields.items())], self.block(), [b"\r\n\r\n"]):
            yield compressor.compress(chunk)
        yield compressor.flush()


def export_records(export: Export) -> Iterator[OutgoingRecord]:
    snapshot = export.snapshot
    head = snapshot.head
    info = {
        "software": f"crate-server {__version__}",
        "format": "WARC File Format 1.1",
        "isPartOf": head.objid,
        **({ALL_VERSIONS: "true"} if export.all_versions else {FILE_COUNT: str(len(snapshot.site_paths()))}),
        origin.LABEL: origin.origin_note(export),
    }
    info_block = header_bytes("", info.items()).strip() + b"\r\n"
    yield OutgoingRecord(_fields("warcinfo", None, timestamp(), "application/warc-fields"), lambda: [info_block])
    (folder := export.scratch / "captures").mkdir()
    with closing(CaptureTable(folder)) as table:
        held = HeldCaptures(table, snapshot.package)
        writer = _CaptureWriter(export, table, held)
        chosen = all_captures(table, held) if export.all_versions else snapshot_captures(snapshot, table, held)
        for capture, version in chosen:
            yield from writer.records(capture, version)
    # Last, so that a file which was cut between two records can be told from a whole one.
    mods = _fields("metadata", snapshot.summary.event, head.mods.created, MODS_TYPE)
    yield OutgoingRecord(mods, lambda: [head.mods.xml.encode()])


class _CaptureWriter:
    """Makes the records of each capture, and remembers which payloads it has written."""

    def __init__(self, export: Export, table: CaptureTable, held: HeldCaptures) -> None:
        self._export = export
        self._package = export.snapshot.package
        self._root = root_of(export.snapshot)
        self._table = table
        self._held = held
        table.database.execute("CREATE TABLE originals (sha256, url, id, date, digest, PRIMARY KEY (sha256, url))")

    def records(self, capture: WebCapture, version: StoredFile | None) -> Iterator[OutgoingRecord]:
        file = version or (self._held.with_bytes(capture.sha256) if capture.sha256 else None)
        if capture.kind == "continuation":  # It is not valid without the record that it continues.
            capture = capture._replace(kind="resource", url=url_of(capture.kept_as or "", self._root))
        elif not capture.url:
            capture = capture._replace(url=url_of(capture.kept_as or UNFILED, self._root))
        if capture.kind == "revisit" or (capture.sha256 and not file and capture.sha256 != EMPTY_SHA256):
            record = self._revisit_of_absent(capture)
        elif capture.kind == "response" and capture.status:
            record = self._response(capture, version, file)
        else:
            fields = _fields(
                capture.kind, capture.url, exact_date(capture.moment), capture.content_type or UNKNOWN_TYPE
            )
            record = OutgoingRecord(fields | _truncation(capture), self._content(file), capture, file)
        yield record
        if capture.method != "GET":
            yield _request(capture, record)
        if version:
            # Under the page's own address, replay tools could serve this in the page's place.
            fields = _fields("metadata", version.identifier, exact_date(capture.moment), MEDIA_TYPE)
            fields["WARC-Refers-To"] = record.fields["WARC-Record-ID"]
            yield OutgoingRecord(fields, partial(self._package.read, version.crate))
            yield from self._folder_alias(capture, version)
            self._export.advance()

    def _response(self, capture: WebCapture, version: StoredFile | None, file: StoredFile | None) -> OutgoingRecord:
        date = exact_date(capture.moment)
        header = self._http_header(capture, version, file)
        # In one snapshot every file is whole, so that the export of each stands alone.
        may_repeat = file and file.size and not capture.flaw and (self._export.all_versions or not version)
        if may_repeat and (original := self._original(capture)):
            fields = _fields("revisit", capture.url, date, _HTTP) | original
            if capture.status == 304:
                return OutgoingRecord(fields | {"WARC-Profile": f"{_PROFILES}server-not-modified"}, list, capture)
            return OutgoingRecord(fields, lambda: [header], capture, version)
        content = self._content(file)
        digest = digest_label(digests_of(content(), ["sha1"])["sha1"])
        fields = _fields("response", capture.url, date, _HTTP) | {"WARC-Payload-Digest": digest} | _truncation(capture)
        if capture.sha256 and not capture.flaw:
            row = (capture.sha256, capture.url, fields["WARC-Record-ID"], date, digest)
            self._table.database.execute("INSERT OR IGNORE INTO originals VALUES (?, ?, ?, ?, ?)", row)
        return OutgoingRecord(fields, lambda: chain([header], content()), capture, file)

    def _original(self, capture: WebCapture) -> dict[str, str] | None:
        """The fields by which a revisit names the record that has its payload."""
        query = "SELECT url, id, date, digest FROM originals WHERE sha256 = ?"
        row = self._table.value_row(f"{query} AND url = ?", capture.sha256, capture.url)
        names = ("WARC-Refers-To-Target-URI", "WARC-Refers-To", "WARC-Refers-To-Date", "WARC-Payload-Digest")
        row = row or self._table.value_row(query, capture.sha256)
        return row and dict(zip(names, row, strict=True)) | {"WARC-Profile": f"{_PROFILES}identical-payload-digest"}

    def _revisit_of_absent(self, capture: WebCapture) -> OutgoingRecord:
        """It goes out as it came, for whoever has the original."""
        algorithm, _, value = (capture.digest or "").partition(":")
        stated = {
            "WARC-Payload-Digest": digest_label(value) if algorithm == "sha1" and len(value) == 40 else capture.digest,
            "WARC-Refers-To": capture.original_id and f"<{capture.original_id}>",
            "WARC-Refers-To-Target-URI": capture.original_url,
            "WARC-Refers-To-Date": None if capture.original_moment is None else exact_date(capture.original_moment),
            "WARC-Profile": _PROFILES
            + ("server-not-modified" if capture.status == 304 else "identical-payload-digest"),
        }
        fields = _fields("revisit", capture.url, exact_date(capture.moment), _HTTP)
        block = [self._http_header(capture, None, None)] if capture.status not in (0, 304) else []
        return OutgoingRecord(fields | {name: value for name, value in stated.items() if value}, lambda: block, capture)

    def _folder_alias(self, capture: WebCapture, version: StoredFile) -> Iterator[OutgoingRecord]:
        parent, slash, name = version.path.rpartition("/")
        if name not in INDEX_NAMES or "?" in parent or not capture.is_file:
            return
        shown = self._export.snapshot.linked_file(parent + slash)
        if (shown.path if shown else version.path) == version.path and (original := self._original(capture)):
            alias = capture._replace(url=capture.url.rpartition("/")[0] + "/")
            header = self._http_header(capture, version, version)
            fields = _fields("revisit", alias.url, exact_date(capture.moment), _HTTP) | original
            yield OutgoingRecord(fields | {CRATE_ALIAS: "index"}, lambda: [header], alias)

    def _http_header(self, capture: WebCapture, version: StoredFile | None, file: StoredFile | None) -> bytes:
        """Only a capture that became a file still has all its headers."""
        headers = self._held.headers(version) if version else None
        fields = [(name, value.strip()) for name, value in _HEADER_LINE.findall(headers.text if headers else "")]
        status = 200 if capture.is_file and capture.status in (206, 304) else capture.status
        line = f"HTTP/1.1 {status} {_PHRASES.get(status, 'Unknown')}"
        if capture.flaw:
            return header_bytes(line, fields)
        served = next((value for name, value in fields if name.lower() == "content-type"), "")
        media_type = served if bare_type(served) == bare_type(capture.content_type) else capture.content_type
        replaced = (*_OF_TRANSFER, "content-type", *(["location"] if capture.location else []))
        made = {
            "Content-Type": media_type,
            "Location": capture.location,
            "Content-Length": None if capture.kind == "revisit" else str(file.size if file else 0),
        }
        kept = [(name, value) for name, value in fields if name.lower() not in replaced]
        return header_bytes(line, [*((name, value) for name, value in made.items() if value), *kept])

    def _content(self, file: StoredFile | None) -> Chunks:
        return partial(self._package.read, file) if file else list


def _request(capture: WebCapture, response: OutgoingRecord) -> OutgoingRecord:
    """It keeps a replay tool from showing the answer to a POST as the page. The body was not kept."""
    fields = _fields("request", capture.url, exact_date(capture.moment), "application/http; msgtype=request")
    address = parse_address(capture.url)
    block = header_bytes(
        f"{capture.method} {address.target if address else '/'} HTTP/1.1", [("Host", address.host if address else "")]
    )
    return OutgoingRecord(fields | {"WARC-Concurrent-To": response.fields["WARC-Record-ID"]}, lambda: [block])


def _truncation(capture: WebCapture) -> dict[str, str]:
    return {"WARC-Truncated": "unspecified"} if capture.flaw == "partial" else {}


def _fields(kind: str, target: str | None, date: str, media_type: str) -> dict[str, str]:
    fields = {"WARC-Type": kind, "WARC-Record-ID": f"<{new_identifier()}>", "WARC-Date": date}
    return fields | ({"WARC-Target-URI": target} if target else {}) | {"Content-Type": media_type}
