"""Finding the records of a WARC or ARC file, and going on after a damaged one.

warcio also carries on past damage, but does not say what was lost, and ends at a damaged gzip member.
"""

import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from crate_server.config.terminal import printable
from crate_server.spokes.captures.capture import MAX_URL
from crate_server.spokes.formats.warc.blocks import Block
from crate_server.spokes.formats.warc.headers import matches, parse_digest, read_header
from crate_server.spokes.formats.warc.http import RecordedResponse
from crate_server.spokes.formats.warc.members import GZIP_MAGIC, Region, expand_members, next_member
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import first_bytes

MAX_FAULTS = 10_000
"""Places in one file where the next record has to be searched for."""
WARC_START = re.compile(rb"WARC/[01]\.\d{1,2}\r{0,2}\n[\w-]{1,40}:")
ARC_START = b"filedesc://"
_ARC_LINE_START = re.compile(rb"(?<=\n)(?:https?|dns|ftp|filedesc):")
_ARC_DATE = re.compile(r"\d{12}(\d\d)?", re.ASCII)
_ARC_HOST = re.compile(r"[0-9A-Fa-f.:]+|-")
_LINE_END = re.compile(rb"\n")
_NOT_BLANK = re.compile(rb"[^\r\n]")
_LENGTH = re.compile(r"[0-9]{1,19}")
_UNFIT_FOR_URL = re.compile("[\0- \x7f-\x9f\udc80-\udcff\ufffe\uffff]")
_BOM = b"\xef\xbb\xbf"


@dataclass(frozen=True)
class WarcRecord:
    """One record, of an ARC too. `fields` have names in lower case; `block` lasts until the next file is read."""

    fields: Mapping[str, str]
    block: Block
    place: str = ""
    is_remeasured: bool = False
    """Whether its stated length was wrong, so that it was taken to end where the next begins."""

    @property
    def kind(self) -> str:
        return self.fields.get("warc-type", "").lower()

    @property
    def name(self) -> str:
        return f"{self.place} ({self.url()[:200]})" if self.url() else self.place

    @property
    def is_partial(self) -> bool:
        return "warc-truncated" in self.fields or "warc-segment-number" in self.fields

    @property
    def has_digest(self) -> bool:
        has_payload = self.kind in ("response", "resource") and not self.is_partial
        return bool(self.digest("block") or (has_payload and self.digest("payload")))

    def digest(self, part: str) -> str | None:
        if (part, self.kind) == ("block", "revisit"):
            return None  # Webrecorder gives a revisit the block digest of the response that it left out.
        return parse_digest(self.fields.get(f"warc-{part}-digest", ""))

    def url(self, field: str = "warc-target-uri") -> str:
        """Some writers put it in angle brackets, or leave spaces and raw bytes in it."""
        text = self.fields.get(field, "").removeprefix("<").removesuffix(">")
        return _UNFIT_FOR_URL.sub(lambda unfit: quote(unfit[0], errors="surrogateescape"), text[:MAX_URL])[:MAX_URL]


class Loss(NamedTuple):
    """A part of a file that cannot be read."""

    sentence: str


class _Frame(NamedTuple):
    """What a record's header says: its fields, where its block starts, and how long that is."""

    fields: dict[str, str]
    start: int
    length: int


class _Syntax(NamedTuple):
    """How to read a header, and what the search for one looks for."""

    frame: Callable[[Block], _Frame | None]
    start: re.Pattern[bytes]


def read_records(file: Path, name: str, scratch: Scratch) -> Iterator[WarcRecord | Loss]:
    """Each record is whole and matches its block digest."""
    head = first_bytes(file).removeprefix(_BOM).lstrip()
    is_arc = head.startswith(ARC_START) or (not WARC_START.match(head) and ".arc" in map(str.lower, file.suffixes))
    scanner = _Scanner(_ARC if is_arc else _WARC, printable(name))
    with file.open("rb") as stream:
        whole = Block.of_file(stream)
        if not scanner.is_gzipped(whole):
            yield from scanner.records(whole, Region(0, whole.size))
            return
        with tempfile.TemporaryFile(dir=scratch.folder) as plain:
            for region in expand_members(whole, plain, scanner.starts_record, scratch.spend):
                yield from scanner.records(Block(plain.fileno(), region.start, region.end - region.start), region)


class _Scanner:
    """Reads the regions of one file in order, and numbers their records."""

    def __init__(self, syntax: _Syntax, name: str) -> None:
        self._syntax = syntax
        self._name = name
        self._number = 0
        self._faults = 0

    def is_gzipped(self, whole: Block) -> bool:
        """Names mislead and the first bytes may be damaged, so the first record that can be found decides."""
        if self._syntax.frame(whole):
            return False
        member = next_member(whole, 0, self.starts_record)
        has_plain_record = whole.part(0, member).find(self._syntax.start, 0) < member
        return not has_plain_record and (member < whole.size or whole.read(0, len(GZIP_MAGIC)) == GZIP_MAGIC)

    def starts_record(self, head: bytes) -> bool:
        return self._syntax.start.search(b"\n" + head[:100].lstrip()) is not None

    def records(self, block: Block, region: Region) -> Iterator[WarcRecord | Loss]:
        has_loss = False
        offset = len(_BOM) if block.read(0, len(_BOM)) == _BOM else 0
        while (offset := block.find(_NOT_BLANK, offset)) < block.size:
            self._number += 1
            record, problem, size = self._next(block.part(offset), region)
            offset += size
            is_last = block.find(_NOT_BLANK, offset) == block.size
            # A digest does not cover the header, and the damage is likeliest to lie in what was expanded last.
            if region.fault == "corrupt" and (is_last or not (problem or record.has_digest)):
                problem = "is in a damaged gzip member"
            has_loss |= problem is not None
            yield Loss(f"{record.name} {problem}.") if problem else record
        if region.fault:
            self._count_fault()
        if region.fault and not has_loss:
            state = "cut off" if region.fault == "cut off" else f"damaged from byte {region.offset:,}"
            yield Loss(f"{self._name} is {state}, after record {self._number}.")

    def _next(self, rest: Block, region: Region) -> tuple[WarcRecord, str | None, int]:
        """The record at the start of `rest`, what is wrong with it, and how far on the next one is."""
        place = f"Record {self._number} of {self._name}"
        if (frame := self._syntax.frame(rest)) is None:
            size = self._search(rest, 1)
            is_cut = size == rest.size and (region.fault or self.starts_record(rest.read(0, 100)))
            return WarcRecord({}, rest, place), "is cut off" if is_cut else "has no readable header", size
        record = WarcRecord(frame.fields, rest.part(frame.start, frame.length), place)
        end = frame.start + frame.length
        if end > rest.size and region.fault:
            return record, "is cut off", rest.size
        is_followed = end <= rest.size and self._is_boundary(rest, end)
        if is_followed and not record.digest("block") and (whole := _with_final_newlines(record, rest, frame)):
            return whole, None, end
        is_closed = is_followed or rest.read(end, 4).startswith((b"\r\n\r\n", b"\n\n"))
        if is_closed and matches(record.digest("block"), record.block.chunks()):
            return record, None, end
        if is_followed:
            return record, "does not match its block digest", end
        following = self._search(rest, frame.start)
        if frame.fields.get("arc-filedesc"):  # Writers disagree on what its length counts.
            return record, None, following
        if end <= following and record.digest("block") and matches(record.digest("block"), record.block.chunks()):
            return record, None, end
        if remeasured := _remeasured(record, rest.part(frame.start, following - frame.start)):
            return remeasured, None, following
        is_cut = end > rest.size and following == rest.size
        return record, "is cut off" if is_cut else "does not end where its length says", following

    def _is_boundary(self, rest: Block, offset: int) -> bool:
        following = rest.part(rest.find(_NOT_BLANK, offset))
        return bool(following.size == 0 or WARC_START.match(following.read(0, 2**6)) or self._syntax.frame(following))

    def _search(self, rest: Block, offset: int) -> int:
        self._count_fault()
        while (offset := rest.find(self._syntax.start, max(offset - 1, 0))) < rest.size:
            if offset and self._syntax.frame(rest.part(offset)):
                break
            self._count_fault()
            offset += 2
        return offset

    def _count_fault(self) -> None:
        self._faults += 1
        if self._faults > MAX_FAULTS:
            raise InvalidSourceError(f"{self._name} is damaged in more than {MAX_FAULTS:,} places")


def _remeasured(record: WarcRecord, room: Block) -> WarcRecord | None:
    """The record as all that lies before the next one, if its digest or its HTTP length shows that to be right."""
    if record.digest("block"):
        block = room.part(0, max(room.size - len(b"\r\n\r\n"), 0))
        is_whole = matches(record.digest("block"), block.chunks())
    elif record.kind == "request":  # Only its first line is used.
        block = room
        is_whole = record.block.size < room.size
    else:
        response = RecordedResponse(room)
        block = room.part(0, room.size - response.payload.size + (response.stated_length or 0))
        has_payload = response.stated_length is not None and response.stated_length <= response.payload.size
        is_whole = has_payload and room.find(_NOT_BLANK, block.size) == room.size
    return replace(record, block=block, is_remeasured=True) if is_whole else None


def _with_final_newlines(record: WarcRecord, rest: Block, frame: _Frame) -> WarcRecord | None:
    """For a length that is short by line ends at the close of the payload, which pass for the gap between records."""
    size = rest.find(_NOT_BLANK, frame.start + frame.length) - frame.start - len(b"\r\n\r\n")
    whole = _remeasured(record, rest.part(frame.start, size)) if size > frame.length else None
    return whole if whole and whole.block.size > frame.length else None


def _warc_frame(block: Block) -> _Frame | None:
    header = read_header(block) if WARC_START.match(block.read(0, 2**6)) else None
    # A header that was cut short runs on into the next one.
    if header is None or sum(name.lower() == "warc-type" for name, _ in header.fields) != 1:
        return None
    fields = header.by_name()
    fields["warc-concurrent-to"] = header.joined("warc-concurrent-to")
    length = fields.get("content-length", "")
    return _Frame(fields, header.size, int(length)) if _LENGTH.fullmatch(length) else None


def _arc_frame(block: Block) -> _Frame | None:
    """One line: address, host, date and type, more fields in version 2, and the length. An address may have spaces."""
    size = block.part(0, 4 * MAX_URL).find(_LINE_END, 0) + 1
    words = block.read(0, size).decode("utf-8", "surrogateescape").rstrip().split(" ")
    dates = (n for n in range(2, len(words) - 2) if _ARC_DATE.fullmatch(words[n]) and _ARC_HOST.fullmatch(words[n - 1]))
    if (date := next(dates, None)) is None or ":" not in words[0] or not _LENGTH.fullmatch(words[-1]):
        return None
    url = " ".join(words[: date - 1])
    fields = {"warc-date": f"{words[date][:8]}T{words[date][8:]}Z", "content-type": words[date + 1]}
    if url.startswith(ARC_START.decode()):
        fields |= {"warc-type": "warcinfo", "warc-record-id": url, "arc-filedesc": "true"}
    else:
        fields |= {"warc-type": "response" if block.read(size, 5) == b"HTTP/" else "resource", "warc-target-uri": url}
    return _Frame(fields, size, int(words[-1]))


_WARC = _Syntax(_warc_frame, WARC_START)
_ARC = _Syntax(_arc_frame, _ARC_LINE_START)
