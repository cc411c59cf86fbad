"""Having jpylyzer or JHOVE judge a result."""

import atexit
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO

from jpylyzer import boxvalidator, jpylyzer

from crate_server.analysis import Analyser, AnalysisSettings, Subject
from crate_server.migration.conversion import ConversionError
from crate_server.storage.digests import sha256_of

_JPYLYZER_OPTIONS = {"validationFormat": "jp2", "verboseFlag": False, "nullxmlFlag": False, "packetmarkersFlag": False}
_VERDICT = re.compile(rb"<reportingModule[^<>]*>([\w-]+)<.*?<status>([ -;=-~]+)</status>", re.DOTALL)
_MESSAGE = re.compile(rb"<message [^<>]*>")
_CODE = re.compile(rb' id="([A-Z\d-]+)"')
_CODESTREAM_START = b"\xff\x4f\xff\x51"


class InvalidTiffError(ConversionError):
    """JHOVE read the result, and found faults."""


@dataclass(frozen=True)
class Validation:
    """What a validator adds to a conversion's record. Nothing, if it is not installed."""

    software: tuple[tuple[str, str], ...] = ()
    checks: tuple[str, ...] = ()


def validate_jp2(path: Path) -> Validation:
    with path.open("rb") as file:
        try:
            result = boxvalidator.BoxValidator(_JPYLYZER_OPTIONS, "JP2", _FileSlice(file, 0, path.stat().st_size))
            result.validate()
        except Exception as error:  # Its own command treats every exception as a verdict too.
            raise ConversionError(f"jpylyzer cannot read the result ({type(error).__name__}: {error})") from error
    if not result.isValid:
        failed = dict.fromkeys(test.tag for test in result.tests.iter() if test.text is False)
        raise ConversionError(f"jpylyzer finds the result invalid ({', '.join(failed)})")
    return Validation((("jpylyzer", jpylyzer.__version__),), ("jpylyzer finds it a valid JP2.",))


def validate_tiff(path: Path, notes: list[str]) -> Validation:
    [tool] = _jhove().tools()
    if not tool.healthy:
        cure = f"run `{tool.install}`" if tool.install else tool.problem
        notes.append(f"JHOVE is not installed, so the TIFF's structure was not validated ({cure}).")
        return Validation()
    [description] = _jhove().describe(Subject(path, path.parent, "image/tiff", sha256_of(path)))
    # A file's own metadata can make the report too long to be whole, but the verdict comes first.
    report = description.data if isinstance(description.data, bytes) else b""
    verdict = _VERDICT.search(report)
    if not verdict:
        raise ConversionError(
            f"JHOVE gave no verdict on the result ({(description.error or 'no reason given').rstrip('.')})"
        )
    if verdict.groups() != (b"TIFF-hul", b"Well-Formed and valid"):
        messages = (message for message in _MESSAGE.findall(report) if b'severity="error"' in message)
        codes = dict.fromkeys(code for message in messages for code in _CODE.findall(message))
        raise InvalidTiffError(f"JHOVE finds the result invalid ({(b', '.join(codes) or verdict[2]).decode()})")
    version = description.version.removeprefix("JHOVE ")
    return Validation((("JHOVE", version),), ("JHOVE finds it a well-formed and valid TIFF.",))


@cache
def _jhove() -> Analyser:
    """One for the life of the process, so that Java starts once."""
    analyser = Analyser(AnalysisSettings.only("jhove", cache=False))
    atexit.register(analyser.close)
    return analyser


class _FileSlice:
    """A part of a file that is sliced like bytes. Given a map, jpylyzer would copy the whole codestream."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self._file = file
        self._start = start
        self._size = size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> "bytes | _FileSlice":
        start, stop, _ = part.indices(self._size)
        size = max(0, stop - start)
        if size > 2**16 and self[start : start + 4] == _CODESTREAM_START:
            return _FileSlice(self._file, self._start + start, size)
        return os.pread(self._file.fileno(), size, self._start + start)
