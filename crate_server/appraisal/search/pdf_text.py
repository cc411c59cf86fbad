"""The text of PDFs, read in a process of its own: a PDF can hang its reader, or unpack to any size."""

import json
import re
import time
from pathlib import Path

from crate_server.analysis.child import MemoryLimitError, TimeLimitError, ToolProcess, python_command
from crate_server.appraisal.search.file_text import PAGE_BREAK, PDF_MEMORY, PDF_SECONDS, FileText, Unread, file_text
from crate_server.errors import CrateServerError

_WORKER = "crate_server.appraisal.search.pdf_worker"
_START_SECONDS = 60
_LINE_END_HYPHEN = "\ufffe"
"""What PDFium puts for a hyphen at the end of a line, with the line break."""
_DIVIDED_WORD = re.compile(f"\\b(\\w+){_LINE_END_HYPHEN}(\\w+)")
_LEADER = re.compile(r"(?: ?\.){8,}")
"""The dots of a table of contents, which would fill an excerpt."""
_WORD = re.compile(f"[\\w{_LINE_END_HYPHEN}]+")


class PdfReader:
    """Starts its process for the first PDF, and again after one has ended it."""

    def __init__(self) -> None:
        self._process: ToolProcess | None = None

    def read(self, path: Path) -> FileText:
        process = self._process or self._start()
        process.output.clear()
        process.input.write(json.dumps(str(path)).encode() + b"\n")
        unread = None
        try:
            if not process.read_until(lambda: _has_ended(process.output), time.monotonic() + PDF_SECONDS):
                raise MemoryLimitError  # PDFium aborts when it is refused memory.
        except (TimeLimitError, MemoryLimitError) as error:
            unread = Unread.TIME_LIMIT if isinstance(error, TimeLimitError) else Unread.MEMORY_LIMIT
            self.close()
        messages = [json.loads(line) for line in process.output.split(b"\n")[:-1]]
        if not unread and messages[-1]["end"]:
            unread = Unread(messages[-1]["end"])
        pages = (_LEADER.sub(" …", " ".join(message["page"].split())) for message in messages if "page" in message)
        title = next((message["title"] for message in messages if "title" in message), "")
        return file_text(_rejoined(PAGE_BREAK.join(pages).rstrip()), title, unread)

    def close(self) -> None:
        if self._process:
            self._process.stop()
            self._process = None

    def _start(self) -> ToolProcess:
        command = python_command(_WORKER, str(PDF_SECONDS + 5), str(PDF_MEMORY))
        self._process = process = ToolProcess(command, "/", PDF_MEMORY)
        try:
            if process.read_until(lambda: b"\n" in process.output, time.monotonic() + _START_SECONDS):
                return process
            cause = process.errors.decode(errors="replace").strip().rpartition("\n")[2] or "it ended at once"
        except (TimeLimitError, MemoryLimitError):
            cause = "it did not answer"
        self.close()
        raise CrateServerError(f"The reader of PDFs cannot start: {cause}.")


def _has_ended(output: bytearray) -> bool:
    return output.endswith(b"\n") and output.startswith(b'{"end"', output.rfind(b"\n", 0, -1) + 1)


def _rejoined(text: str) -> str:
    """A hyphen at a line's end is the typesetter's, unless the text has both halves as words and never the whole."""
    if _LINE_END_HYPHEN not in text:
        return text
    words = {match[0].casefold() for match in _WORD.finditer(text)}

    def join(match: re.Match[str]) -> str:
        first, second = match[1].casefold(), match[2].casefold()
        is_compound = first + second not in words and {first, second} <= words and min(len(first), len(second)) > 2
        return f"{match[1]}{'-' if is_compound else ''}{match[2]}"

    return _DIVIDED_WORD.sub(join, text).replace(_LINE_END_HYPHEN, "\xad")
