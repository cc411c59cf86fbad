"""What an image's header says, what is to be written into it, and how."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal, NamedTuple

from crate_server.crate.xml_text import FORBIDDEN
from crate_server.errors import CrateServerError

PALETTE = 3
"""A photometric interpretation."""
ImageKind = Literal["JP2", "TIFF", "JPEG"]
_TIFF_DAY = re.compile(r"^(\d{4}):(\d\d):(\d\d)")


class UnusableImageError(CrateServerError):
    """An image cannot be read, or cannot take its metadata. The message is a clause with the reason."""


@dataclass(frozen=True)
class Scan:
    """When, by whom and with what an image was made. `time` may lack a zone."""

    time: datetime | None = None
    artist: str | None = None
    make: str | None = None
    model: str | None = None

    def completed(self, other: "Scan") -> "Scan":
        return Scan(*(getattr(self, field.name) or getattr(other, field.name) for field in fields(self)))


@dataclass(frozen=True)
class ImageHeader:
    """The facts that the rules ask about. `compression` and `photometric` are TIFF's codes, as XMP has them.

    `photometric` is None for colours that have no such code. `resolution` is in pixels per inch, across and down.
    """

    kind: ImageKind
    width: int
    height: int
    bits: tuple[int, ...]
    compression: int
    photometric: int | None
    resolution: tuple[int, int] | None = None
    orientation: int = 1
    scan: Scan = Scan()
    source: str | None = None
    has_profile: bool = False
    palette_bits: int = 8
    has_more_images: bool = False
    is_big_tiff: bool = False
    is_reversible: bool = False
    layers: int = 1
    levels: int = 0

    @property
    def is_bitonal(self) -> bool:
        return self.bits == (1,)


@dataclass(frozen=True)
class Stamp:
    """What an exported copy says beyond the facts of its header. `source` is ID/filename."""

    source: str
    scan: Scan
    resolution: int | None


class Edit(NamedTuple):
    """Bytes that take the place of those from `start` up to `end`."""

    start: int
    end: int
    data: bytes = b""


def edited(chunks: Iterable[bytes], edits: Sequence[Edit]) -> Iterator[bytes]:
    """The stream with these edits, which must not overlap."""
    waiting = sorted(edits, key=lambda edit: edit[:2], reverse=True)
    position = kept_from = 0
    for chunk in chunks:
        end = position + len(chunk)
        while waiting and waiting[-1].start < end:
            edit = waiting.pop()
            yield chunk[max(kept_from - position, 0) : edit.start - position]
            yield edit.data
            kept_from = edit.end
        yield chunk[max(kept_from - position, 0) :]
        position = end
    yield from (edit.data for edit in reversed(waiting))


def read_time(text: str | None) -> datetime | None:
    """A day with its time, in the form of TIFF or of ISO 8601. None for anything else."""
    text = _TIFF_DAY.sub(r"\1-\2-\3", (text or "").strip())
    try:
        return datetime.fromisoformat(text).replace(microsecond=0) if ":" in text else None
    except ValueError:
        return None


def one_line(text: str | None) -> str | None:
    """As both XML and a TIFF tag can hold it."""
    return " ".join(FORBIDDEN.sub(" ", text or "").split()) or None


def per_inch(across: float, down: float, unit: object) -> tuple[int, int] | None:
    """`unit` is TIFF's code. The result is rounded, since JP2 and centimetres cannot state 300 exactly."""
    factor = {2: 1, 3: 2.54}.get(unit) if isinstance(unit, int) else None
    if not (factor and 0.5 < across < 1e6 and 0.5 < down < 1e6):
        return None
    return round(across * factor), round(down * factor)
