"""The text of a file, and the reasons why some or all of it may be missing."""

from dataclasses import dataclass
from enum import StrEnum

MAX_CHARACTERS = 5_000_000
MAX_FILE_BYTES = 2**29
MAX_TITLE = 500
PDF_SECONDS = 60
PDF_MEMORY = 2**30
PAGE_BREAK = "\f"


class Unread(StrEnum):
    """Why a file is not searched, or not all of it. The values are stored, and printed in JSON."""

    ENCRYPTED = "encrypted"
    NO_TEXT = "no-text"
    SOME_SCANS = "partly-scanned"
    UNMAPPED = "unmapped-fonts"
    MALFORMED = "malformed"
    TIME_LIMIT = "time-limit"
    MEMORY_LIMIT = "memory-limit"
    TOO_LARGE = "too-large"
    TOO_LONG = "too-long"
    GUESSED = "encoding-guessed"
    UNDECODABLE = "encoding-wrong"
    DAMAGED = "damaged"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Unread.ENCRYPTED: "The PDF needs a password.",
    Unread.NO_TEXT: "The PDF has no text; it may be a scan.",
    Unread.SOME_SCANS: "Some pages of the PDF have pictures and no text; the others are searched.",
    Unread.UNMAPPED: "The PDF's fonts do not say which letters they show, so its words may be misread.",
    Unread.MALFORMED: "The file is malformed; whatever could be read is searched.",
    Unread.TIME_LIMIT: f"The PDF took over {PDF_SECONDS} seconds; the pages read by then are searched.",
    Unread.MEMORY_LIMIT: f"The PDF needed over {PDF_MEMORY >> 30} GiB, or crashed its reader; some pages are missed.",
    Unread.TOO_LARGE: f"The file is larger than {MAX_FILE_BYTES >> 20} MiB.",
    Unread.TOO_LONG: f"Only the first {MAX_CHARACTERS:,} characters are searched.",
    Unread.GUESSED: "The file declares no encoding and is not UTF-8, so it was read as Windows-1252.",
    Unread.UNDECODABLE: "Some bytes are not text in the file's encoding; the rest is searched.",
    Unread.DAMAGED: "The stored file is missing or damaged; run `crate hub validate`.",
}


@dataclass(frozen=True)
class FileText:
    """What a reader sees. Paragraphs end in a line feed, a PDF's pages in PAGE_BREAK, and other spaces are single."""

    text: str = ""
    title: str = ""
    unread: Unread | None = None


def file_text(text: str, title: str = "", unread: Unread | None = None) -> FileText:
    """Held to the limits."""
    if len(text) > MAX_CHARACTERS:
        unread = Unread.TOO_LONG
    return FileText(text[:MAX_CHARACTERS], " ".join(title.split())[:MAX_TITLE], unread)
