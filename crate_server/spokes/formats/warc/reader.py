"""Reading the records of WARC and ARC files into a table of captures."""

import re
import string
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from crate_server.config.sizes import counted
from crate_server.crate import MEDIA_TYPE, CrateError, read_crate
from crate_server.crate.times import now
from crate_server.spokes.captures.capture import (
    EMPTY_SHA256,
    MAX_URL,
    SECOND,
    Flaw,
    WebCapture,
    moment_of,
    unfiled_path,
)
from crate_server.spokes.captures.sentences import Sentences
from crate_server.spokes.captures.table import CaptureTable
from crate_server.spokes.formats import origin
from crate_server.spokes.formats.warc.codings import IncompleteBodyError, UndecodableError
from crate_server.spokes.formats.warc.headers import MAX_HEADER, split_header
from crate_server.spokes.formats.warc.http import RecordedResponse
from crate_server.spokes.formats.warc.methods import RequestMethods
from crate_server.spokes.formats.warc.own_fields import CRATE_ALIAS, MODS_TYPE
from crate_server.spokes.formats.warc.records import Loss, WarcRecord, read_records
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import MAX_RECORD, digests_of
from crate_server.webcontent.http import REDIRECT_STATUSES, parse_http_date
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import canonical_path, path_of_url
from crate_server.webcontent.urls import parse_address

_WITH_PAYLOAD = ("response", "resource", "conversion", "continuation")
_NOT_HEADER_TEXT = re.compile(r"[^ -~]")
_COARSE_DATE = re.compile(r"(\d{4})(?:-(\d\d))?|(\d{8})(\d{6})", re.ASCII)
_DAY = 86_400 * SECOND


class WarcReader:
    """Reads files into `table`, and gathers what else they say: about themselves, and about what was lost."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self.table = CaptureTable(scratch.new_folder())
        scratch.cleanup.callback(self.table.close)
        self._methods = RequestMethods(self.table)
        self.damaged = Sentences()
        self.absent = Sentences()
        self.info: bytes | None = None
        """The first warcinfo record."""
        self.origins: list[origin.ExportOrigin] = []
        """One for each export of ours."""
        self.mods: bytes | None = None
        self.table.database.execute("CREATE TABLE identities (id INTEGER PRIMARY KEY, path TEXT)")
        self._skipped: Counter[str] = Counter()
        self._doubts: dict[str, tuple[int, str]] = {}
        self._crawl_id: str | None = None
        self._last_moment = 0

    def read(self, files: Mapping[str, Path]) -> None:
        for name, file in files.items():
            self._crawl_id = None
            self._last_moment = int(file.stat().st_mtime) * SECOND
            for record in read_records(file, name, self._scratch):
                if isinstance(record, Loss):
                    self.damaged.add(record.sentence)
                else:
                    self._add(record)
        self._methods.apply()

    def warnings(self) -> Iterator[str]:
        for doubt, (count, first) in self._doubts.items():
            yield f"{first} {doubt}." + (f" So do {count - 1:,} more." if count > 1 else "")
        if self._skipped:
            kinds = ", ".join(counted(count, f"{kind} record") for kind, count in sorted(self._skipped.items()))
            yield f"Not imported: {kinds}. Keep the archive itself if you need them."

    def info_fields(self) -> list[tuple[str, str]]:
        return _fields_in(self.info or b"")

    def identity(self, number: int) -> str | None:
        """Of a capture that came with its CRATE."""
        path: str | None = self.table.value("SELECT path FROM identities WHERE id = ?", number)
        return path

    def _add(self, record: WarcRecord) -> None:
        media_type = bare_type(record.fields.get("content-type", ""))
        if record.kind == "warcinfo":
            self._add_info(record)
        elif record.kind == "metadata" and media_type == MODS_TYPE and self.origins and record.block.size <= MAX_RECORD:
            self.mods = b"".join(record.block.chunks())
        elif record.kind == "metadata" and media_type == MEDIA_TYPE:
            self._add_crate(record)
        elif record.kind == "revisit":
            if CRATE_ALIAS.lower() not in record.fields:
                self._add_revisit(record)
        elif record.kind in _WITH_PAYLOAD:
            self._add_payload(record)
        elif record.kind == "request":
            self._methods.note_request(record)
            self._skipped.update([] if self.origins else ["request"])
        else:
            self._skipped["metadata" if record.kind == "metadata" else "other"] += 1

    def _add_info(self, record: WarcRecord) -> None:
        self._crawl_id = _text(record, "warc-record-id")
        self._last_moment = _stated_moment(record.fields.get("warc-date", "")) or self._last_moment
        if "arc-filedesc" not in record.fields and record.block.size <= MAX_HEADER:
            info = record.block.read(0, MAX_HEADER)
            self.info = self.info or info
            if note := dict(_fields_in(info)).get(origin.LABEL):
                self.origins.append(origin.read_origin(note))

    def _add_revisit(self, record: WarcRecord) -> None:
        response = RecordedResponse(record.block)
        is_unmodified = record.fields.get("warc-profile", "").rstrip(">").endswith("server-not-modified")
        capture = self._capture(record, response)._replace(
            status=304 if is_unmodified else response.status,
            digest=record.digest("payload"),
            original_id=_text(record, "warc-refers-to"),
            original_url=record.url("warc-refers-to-target-uri") or None,
            original_moment=_stated_moment(record.fields.get("warc-refers-to-date", "")),
        )
        self._keep(record, capture, response)

    def _add_payload(self, record: WarcRecord) -> None:
        is_web = path_of_url(record.url(), "") is not None
        response = RecordedResponse(record.block, is_http=record.kind == "response")
        stated = None if record.is_partial or record.kind == "continuation" else record.digest("payload")
        if not response.has_digest(stated):
            self.damaged.add(f"{record.name} does not match its payload digest.")
            return
        capture = self._capture(record, response)
        if record.kind == "resource" and is_web:
            capture = capture._replace(status=200)
        sha256, flaw, reason = self._payload(record, response)
        is_whole_file = capture.status in (200, 203) and not flaw
        capture = capture._replace(
            sha256=sha256 if sha256 != EMPTY_SHA256 or is_whole_file else None,
            flaw=flaw,
            # In our exports it is that of the decoded body, which no crawler's revisit would name.
            digest=None
            if self.origins
            else stated or f"sha1:{digests_of(response.payload.chunks(), ['sha1'])['sha1']}",
        )
        if record.kind == "response" and is_web and not response.status:
            reason = "it is no HTTP response"
        if reason and capture.status in (0, 200):
            fate = f"is kept as {unfiled_path(capture)}" if capture.sha256 else "is left out"
            self.absent.add(f"A capture of {capture.url[:500]} {fate}, since {reason}.")
        self._keep(record, capture, response)

    def _payload(self, record: WarcRecord, response: RecordedResponse) -> tuple[str, Flaw | None, str | None]:
        """Keep it decoded, or else exactly as the record has it. Returns its digest, its flaw, and that in words."""
        flaw: Flaw = "partial"
        reason: str | None = "the crawler cut it short or split it over records"
        if response.status == 206 and not response.is_whole_range:
            flaw = "range"
        elif not record.is_partial:
            try:
                return self.table.keep_payload(response.content(self._scratch.spend)), None, None
            except UndecodableError as error:
                flaw = "partial" if isinstance(error, IncompleteBodyError) else "coded"
                reason = str(error)
        return self.table.keep_payload(response.payload.chunks()), flaw, reason

    def _capture(self, record: WarcRecord, response: RecordedResponse) -> WebCapture:
        is_own_type = not response.status and record.kind != "revisit"
        content_type = record.fields.get("content-type", "") if is_own_type else response.field("content-type")
        return WebCapture(
            record.url(),
            self._moment(record, response),
            response.status,
            record.kind,
            content_type=_NOT_HEADER_TEXT.sub("", content_type)[:255],
            location=_location(record, response),
            record_id=_text(record, "warc-record-id"),
            crawl_id=_text(record, "warc-warcinfo-id") or self._crawl_id,
        )

    def _moment(self, record: WarcRecord, response: RecordedResponse) -> int:
        moment = _stated_moment(record.fields.get("warc-date", ""))
        if moment is None and (served := parse_http_date(response.field("date"))):
            self._doubt(record, "has no valid date, and takes the one that the server sent")
            moment = moment_of(served)
        elif moment is None:
            self._doubt(record, "has no valid date, and takes that of the record before, or else of the file")
            moment = self._last_moment
        if moment > moment_of(now()) + _DAY:
            self._doubt(record, "has a date in the future, and will outrank every capture until then")
        self._last_moment = moment
        return moment

    def _keep(self, record: WarcRecord, capture: WebCapture, response: RecordedResponse) -> None:
        if record.is_remeasured:
            self._doubt(record, "has a wrong length, but its digest or HTTP length shows it whole")
        self._methods.note_response(record, self.table.add(capture, headers=response.header_text()))

    def _doubt(self, record: WarcRecord, doubt: str) -> None:
        count, first = self._doubts.get(doubt, (0, record.name))
        self._doubts[doubt] = (count + 1, first)

    def _add_crate(self, record: WarcRecord) -> None:
        """It gives the exact identity, and the descriptions unless the bytes have been altered since."""
        described = self.table.select("record_id = ? ORDER BY id DESC LIMIT 1", _text(record, "warc-refers-to"))
        for number, capture in list(described):
            try:
                resource = read_crate(record.block.chunks(), self._scratch.folder).resource
            except CrateError as error:
                self.damaged.add(f"{record.name} is no readable CRATE: {error}")
                return
            if resource and resource.path is not None:
                row = (number, canonical_path(resource.path))
                self.table.database.execute("INSERT OR REPLACE INTO identities VALUES (?, ?)", row)
                if resource.expressions[0].sha256 == (capture.sha256 or self._original_sha256(capture)):
                    with self.table.crate_file(number).open("wb") as file:
                        file.writelines(record.block.chunks())

    def _original_sha256(self, revisit: WebCapture) -> str:
        """In our exports, a revisit names an earlier record."""
        return self.table.value("SELECT sha256 FROM captures WHERE record_id = ?", revisit.original_id) or EMPTY_SHA256


def _location(record: WarcRecord, response: RecordedResponse) -> str | None:
    """As an absolute address, or else as it was sent."""
    if response.status not in REDIRECT_STATUSES or not (stated := response.field("location")[:MAX_URL]):
        return None
    base = parse_address(record.url())
    if target := base and base.join(stated):
        stated = f"{target}{''.join(stated.partition('#')[1:])}"
    return quote(stated, safe=string.punctuation, errors="surrogateescape")


def _fields_in(info: bytes) -> list[tuple[str, str]]:
    header = split_header(b"warcinfo\n" + info.strip() + b"\n\n")
    return [(name.lower(), value) for name, value in header.fields] if header else []


def _text(record: WarcRecord, field: str) -> str | None:
    """An identifier. Like addresses, they come with and without angle brackets."""
    return record.url(field)[:255] or None


def _stated_moment(text: str) -> int | None:
    """WARC 1.1 allows a bare year or month, and some writers use the 14 digits of ARC."""
    if match := _COARSE_DATE.fullmatch(text):
        text = f"{match[1]}-{match[2] or '01'}-01" if match[1] else f"{match[3]}T{match[4]}"
    with suppress(ValueError):
        return moment_of(text.upper())
    return None
