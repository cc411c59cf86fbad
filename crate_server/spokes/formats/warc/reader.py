"""The files of a site, gathered from WARC records."""

import json
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urljoin

from crate_server.crate import MEDIA_TYPE, Description, FileContent, read_crate
from crate_server.crate.times import parse_time
from crate_server.hub import REDIRECTS_NAME
from crate_server.spokes.formats import dublin_core, origin
from crate_server.spokes.formats.foreign_xml import parse_mods, reading_xml
from crate_server.spokes.formats.warc.http import RecordedResponse, UnusablePayloadError
from crate_server.spokes.formats.warc.records import (
    CRATE_ALIAS,
    FILE_COUNT,
    HEADERS_LABEL,
    MODS_TYPE,
    WarcRecord,
    matches,
    read_records,
    split_header,
)
from crate_server.spokes.formats.warc.writer import root_of_item
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import expanded, record_bytes
from crate_server.webcontent.http import REDIRECT_STATUSES, parse_http_date
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import canonical_path, path_of_url
from crate_server.webcontent.urls import parse_address

MAX_VERSIONS = 20
"""Snapshots from one import. Each lists the whole site, so one page that changes often must not make thousands."""
_UNFILED = "//unfiled.invalid/"
_WITH_PAYLOAD = ("response", "resource", "conversion", "continuation")
_INFO_KEYS = {"title": "title", "description": "description.abstract", "publisher": "publisher", "rights": "rights"}
_INFO_KEYS |= {"creator": "contributor.author", "subject": "subject", "ispartof": "relation.ispartof"}
log = logging.getLogger(__name__)


class _WarcCapture(NamedTuple):
    """One capture of an address. `path` is known in advance only where a CRATE came with the response."""

    url: str
    date: str
    incoming: IncomingFile
    path: str | None = None


def read_warcs(files: Iterable[Path], scratch: Scratch) -> Item:
    reader = _WarcReader(scratch)
    block = scratch.new_folder() / "block"
    for file in files:
        for record in read_records(expanded(file, scratch), file.name, block):
            reader.add(record)
    return reader.item()


class _WarcReader:
    """Collects WARC records into one item."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._captures: dict[str, _WarcCapture] = {}
        self._by_payload: dict[str, IncomingFile] = {}
        self._revisits: list[tuple[str, Mapping[str, str]]] = []
        self._redirects: dict[str, tuple[int, str]] = {}
        self._unfiled: dict[str, IncomingFile] = {}
        self._first_url: str | None = None
        self._absent: list[str] = []
        self._info: bytes | None = None
        self._origin: origin.ExportOrigin | None = None
        self._mods: bytes | None = None

    def add(self, record: WarcRecord) -> None:
        kind = record.fields.get("warc-type", "").lower()
        media_type = record.fields.get("content-type", "")
        is_web = path_of_url(record.target, "") is not None
        if kind == "warcinfo" and self._info is None:
            self._info = record_bytes(record.block)
            if note := dict(self._info_fields()).get(origin.LABEL):
                self._origin = origin.read_origin(note)
        elif kind == "metadata" and media_type == MODS_TYPE and self._origin:
            self._mods = record_bytes(record.block)
        elif kind == "metadata" and media_type == MEDIA_TYPE:
            self._add_crate(record)
        elif kind == "revisit" and is_web and CRATE_ALIAS.lower() not in record.fields:
            if RecordedResponse(record).status in (0, 200, 304):
                self._revisits.append((record.target, record.fields))
        elif kind in ("response", "resource") and (is_web or (self._origin and kind == "response")):
            try:
                (self._add_response if kind == "response" else self._add_resource)(record)
            except UnusablePayloadError as error:
                self._keep_unfiled(record, str(error))
        elif kind in _WITH_PAYLOAD:
            self._keep_unfiled(record)

    def item(self) -> Item:
        for url, fields in self._revisits:
            if original := self._by_payload.get(fields.get("warc-payload-digest", "")):
                capture = _WarcCapture(url, fields.get("warc-date", ""), replace(original, url=url))
                self._captures[f"revisit {len(self._captures)}"] = capture
            else:
                self._absent.append(f"{url[:500]} is a revisit of a capture that is not in this WARC.")
        if not (self._first_url or self._origin):
            raise InvalidSourceError("it holds no response with status 200")
        if self._origin and not self._mods and dict(self._info_fields()).get(FILE_COUNT) != str(len(self._captures)):
            raise InvalidSourceError("it is cut off before its last record")
        if self._origin:
            label, event, site_url = self._origin
        else:
            label = site_url = urljoin(self._first_url or "", "/")
            event = None
        root = site_url or root_of_item(label)
        versions = self._versions(root)
        if self._unfiled:
            log.warning("%d payload(s) that are no file of the site are kept under %s.", len(self._unfiled), _UNFILED)
        earlier = [Item(label, files, site_url=site_url, removed=()) for files in versions[:-1]]
        records, mods = self._records(root)
        files = versions[-1] | self._unfiled
        return Item(label, files, records, mods, site_url, tuple(self._absent), None if event else (), earlier, event)

    def _versions(self, root: str) -> list[dict[str, IncomingFile]]:
        """Version N has each address's Nth content, or else its last."""
        histories: dict[str, list[IncomingFile]] = {}
        for capture in sorted(self._captures.values(), key=lambda capture: capture.date):
            path = path_of_url(capture.url, root) if capture.path is None else capture.path
            if path is None:
                self._add_unfiled(capture.url, capture.incoming, "its address is not valid")
                continue
            history = histories.setdefault(path, [])
            if history and history[-1].sha256 == capture.incoming.sha256:
                history.pop()
            history.append(capture.incoming)
        # An export of ours is compared as one state.
        most = 1 if self._origin else MAX_VERSIONS
        for path, history in histories.items():
            for incoming in history[most - 1 : -1]:
                self._add_unfiled(incoming.url or path, incoming, "the address has too many different captures")
            del history[most - 1 : -1]
        return [
            {path: history[min(number, len(history) - 1)] for path, history in histories.items()}
            for number in range(max(map(len, histories.values()), default=1))
        ]

    def _records(self, root: str) -> tuple[tuple[Record, ...], str | None]:
        records = []
        mods = None
        if self._mods:
            mods = parse_mods(self._mods, "its MODS record")
            records.append(Record("mods.xml", "text/xml", self._mods))
        elif self._info:
            info = self._info_fields()
            known = [dublin_core.field(_INFO_KEYS[key], value) for key, value in info if key in _INFO_KEYS]
            mods = dublin_core.to_mods(known) if known else None
            records.append(Record("warcinfo.txt", "application/warc-fields", self._info))
        table = {}
        for url, (status, target) in self._redirects.items():
            path = path_of_url(url, root)
            to = path_of_url(target, root)
            if None not in (path, to) and path != to:
                table[path] = {"status": status, "to": to}
        if table:
            data = json.dumps(table, sort_keys=True).encode()
            records.append(Record(REDIRECTS_NAME, "application/json", data, descriptive=False))
        return tuple(records), mods

    def _info_fields(self) -> list[tuple[str, str]]:
        header = split_header(b"warcinfo\n" + (self._info or b"").strip() + b"\n\n")
        return [(name.lower(), value) for name, value in header[1]] if header else []

    def _add_response(self, record: WarcRecord) -> None:
        response = RecordedResponse(record)
        if not record.is_partial:
            response.check_payload()
        if response.status in REDIRECT_STATUSES:
            address = parse_address(record.target)
            if target := address and address.join(response.field("location")):
                self._redirects[record.target] = (response.status, str(target))
        if response.status != 200:
            self._keep_unfiled(record)
            return
        self._first_url = self._first_url or record.target
        modified = parse_http_date(response.field("last-modified"))
        incoming = self._stored(record, response.content(self._scratch), response.field("content-type"))
        self._keep(record, replace(incoming, modified=modified, descriptions=(_headers(record, response),)))

    def _add_resource(self, record: WarcRecord) -> None:
        self._first_url = self._first_url or record.target
        content = FileContent(record.block)
        if not record.is_partial and not matches(record.fields.get("warc-payload-digest", ""), content.chunks()):
            raise InvalidSourceError(f"{record.name} does not match its payload digest")
        self._keep(record, self._stored(record, content.chunks(), record.fields.get("content-type", "")))

    def _stored(self, record: WarcRecord, chunks: Iterable[bytes], media_type: str) -> IncomingFile:
        if record.is_partial:
            raise UnusablePayloadError("the crawler cut it short or split it over records")
        file = self._scratch.keep(path_of_url(record.target, "") or "file", chunks)
        return IncomingFile(file, bare_type(media_type) or None, url=record.target)

    def _keep(self, record: WarcRecord, incoming: IncomingFile) -> None:
        key = record.fields.get("warc-record-id", "")
        key = key if key not in self._captures else f"unnamed {len(self._captures)}"
        self._captures[key] = _WarcCapture(record.target, record.fields.get("warc-date", ""), incoming)
        if digest := record.fields.get("warc-payload-digest"):
            self._by_payload[digest] = incoming

    def _keep_unfiled(self, record: WarcRecord, reason: str | None = None) -> None:
        """The payload exactly as the record has it. The headers say how it is coded."""
        response = RecordedResponse(record)
        is_http = response.status and record.fields.get("warc-type", "").lower() == "response"
        file = self._scratch.keep("payload", response.as_sent() if is_http else FileContent(record.block).chunks())
        if reason or file.stat().st_size:
            headers = (_headers(record, response),) if is_http else ()
            incoming = IncomingFile(file, UNKNOWN_TYPE, url=record.target or None, descriptions=headers)
            self._add_unfiled(record.target, incoming, reason)

    def _add_unfiled(self, url: str, incoming: IncomingFile, reason: str | None) -> None:
        """The digest in the name keeps a later import from replacing it."""
        name = re.sub(r"[^A-Za-z0-9.-]+", "_", url)[:100]
        path = f"{_UNFILED}{name}-{incoming.sha256[:16]}"
        self._unfiled[path] = replace(incoming, crate=None)
        if reason:
            self._absent.append(f"A capture of {url[:500]} is kept as {path}, since {reason}.")

    def _add_crate(self, record: WarcRecord) -> None:
        """It gives the exact identity, and the descriptions unless the bytes have been altered since."""
        key = record.fields.get("warc-refers-to", "")
        if not (capture := self._captures.get(key)):
            return
        with reading_xml(record.name):
            resource = read_crate(FileContent(record.block).chunks(), record.block.parent).resource
        if resource and resource.path is not None:
            first = resource.expressions[0]
            incoming = capture.incoming
            if first.sha256 == incoming.sha256:
                crate = record.block.rename(self._scratch.place(f"{resource.path}.crate.xml"))
                incoming = IncomingFile(incoming.file, first.type, crate=crate)
            self._captures[key] = capture._replace(incoming=incoming, path=canonical_path(resource.path))


def _headers(record: WarcRecord, response: RecordedResponse) -> Description:
    lines = (f"{name}: {value}\n" for name, value in response.fields if not name.lower().startswith("set-cookie"))
    text = f"{response.line}\n{''.join(lines)}".encode(errors="surrogateescape")
    try:
        date = parse_time(record.fields.get("warc-date", ""))
    except ValueError:
        date = None
    return Description(HEADERS_LABEL, "built in", "WARC record", text, date=date)
