"""The process that reads PDFs. It takes a path on each line, and answers with lines of JSON.

Those are {"title"}, then {"page"} for each page, and last {"end"}, with the reason if something was not read.
"""

import json
import resource
import signal
import sys
from contextlib import closing, suppress

import pypdfium2
from pypdfium2 import raw

from crate_server.appraisal.search.file_text import MAX_CHARACTERS, Unread

_LOCKED = (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY)
_SAMPLE_STEP = 37


def main(seconds: str, memory: str) -> None:
    for limit, value in ((resource.RLIMIT_AS, int(memory)), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # Not every system has them, and the parent watches too.
            resource.setrlimit(limit, (value, value))
    _send(ready=True)
    for line in sys.stdin:
        signal.alarm(int(seconds))  # Ends a reader that hangs after its parent has gone.
        try:
            with closing(pypdfium2.PdfDocument(json.loads(line))) as document:
                unread = _read(document)
        except pypdfium2.PdfiumError as error:
            unread = Unread.ENCRYPTED if error.err_code in _LOCKED else Unread.MALFORMED
        except MemoryError:
            unread = Unread.MEMORY_LIMIT
        except OSError:
            unread = Unread.DAMAGED
        signal.alarm(0)
        _send(end=unread)


def _read(document: pypdfium2.PdfDocument) -> Unread | None:
    with suppress(UnicodeError):
        _send(title=document.get_metadata_value("Title"))
    length = 0
    unmapped = 0
    unread = None
    for number in range(len(document)):
        text = ""
        try:
            with closing(document[number]) as page, closing(page.get_textpage()) as characters:
                text = characters.get_text_range().strip()
                sample = range(0, characters.count_chars(), _SAMPLE_STEP)
                unmapped += _SAMPLE_STEP * sum(raw.FPDFText_HasUnicodeMapError(characters, at) == 1 for at in sample)
                if not text and any(page.get_objects([raw.FPDF_PAGEOBJ_IMAGE])):
                    unread = unread or Unread.SOME_SCANS
        except pypdfium2.PdfiumError:
            unread = Unread.MALFORMED
        _send(page=text[: MAX_CHARACTERS - length])
        length += len(text)
        if length > MAX_CHARACTERS:
            return Unread.TOO_LONG
    if not length and unread != Unread.MALFORMED:
        return Unread.NO_TEXT
    return unread or (Unread.UNMAPPED if unmapped > length / 4 else None)


def _send(**message: object) -> None:
    print(json.dumps(message), flush=True)
