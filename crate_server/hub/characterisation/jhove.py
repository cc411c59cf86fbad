"""JHOVE's status and technical facts, from its XML.

Reports are long and we need a few fields of each, so they are searched, not parsed. Only numbers, fixed terms and the
codes of messages are taken: the text of a message, a title or a camera's tags can quote the file.
"""

import re
from collections.abc import Iterator
from functools import cache

from crate_server.crate import Description
from crate_server.hub.characterisation.opinions import Opinion, media_types
from crate_server.hub.characterisation.records import AudioFacts, ImageFacts, Rational, TextFacts, charset_name
from crate_server.hub.characterisation.verdicts import ENDED

_SUMMARY_BYTES = 4096
"""The module, version and status come within this many bytes of the module's element."""
_MODULE = re.compile(rb"<reportingModule[^>]{0,200}>([\w-]{1,30})<")
_MESSAGE = re.compile(rb"<message [^<>]{0,2000}>")
_CODE = re.compile(rb' id="([A-Z\d]{1,10}-[A-Z]{1,5}-\d{1,4})"')
_DETAIL = re.compile(rb' subMessage="([^"]*)"')
_DURATION = re.compile(rb'<aes:duration editRate="(\d{1,9})"[^<>]{0,200}>(\d{1,18})<')
_VERSION = re.compile(r"(?:X?HTML )?(\d\.\d\d?)", re.ASCII)
VALID = "well-formed and valid"
WELL_FORMED = "well-formed"
_FAULTY = ("well-formed, but not valid", "not well-formed")
TEXT_MODULES = {"UTF8-hul": "UTF-8", "ASCII-hul": "US-ASCII"}
_LINE_ENDS = {"CR": "CR", "LF": "LF", "CRLF": "CR/LF"}
_THUMBNAIL = re.compile(rb"<name>NewSubfileType</name>\s*<values[^<>]{0,100}>\s*<value>(?:reduced|transparency)")


class JhoveReport:
    """One JHOVE description. `module` is None if the tool failed or its output is not JHOVE's XML."""

    def __init__(self, description: Description, name: str) -> None:
        self.name = name
        self.description = description
        self._data = description.data if description.status in ENDED and isinstance(description.data, bytes) else b""
        found = _MODULE.search(self._data, 0, 2**16)
        self.module = found[1].decode() if found else None
        self._summary = self._data[found.end() : found.end() + _SUMMARY_BYTES] if found else b""
        status = (_text(self._summary, "status") or "").lower()
        self.status = status if status in (VALID, WELL_FORMED, *_FAULTY) else None
        self.is_well_formed = status in (VALID, WELL_FORMED, _FAULTY[0])

    def errors(self) -> Iterator[tuple[str, str]]:
        """The code and the detail of each of the first errors. A detail can quote the file, so it is never recorded."""
        for tag in _MESSAGE.findall(self._data, 0, 2**17):
            if b'severity="error"' in tag and (code := _CODE.search(tag)):
                detail = _DETAIL.search(tag)
                yield code[1].decode(), detail[1].decode("latin-1") if detail else ""

    def error_codes(self) -> list[str]:
        return sorted({code for code, _ in self.errors()})

    def opinions(self) -> list[Opinion]:
        """A module names its own format whatever the file is, so that counts only if the file is well-formed."""
        types = media_types(_text(self._data, "mimeType") or "") if self.is_well_formed else ()
        return [Opinion(types, guess=self.module in TEXT_MODULES)] if types else []

    def image(self) -> ImageFacts | None:
        """None where it is known to be wrong: PNG's polarity and samples, and a TIFF that may start with a preview."""
        mix = _inside(self._data, "mix:mix")
        if not mix or not (_text(self._data, "mimeType") or "").startswith("image/") or self.module == "PNG-gdm":
            return None
        if self.module == "TIFF-hul" and _THUMBNAIL.search(self._data):
            return None
        compression = _text(mix, "mix:compressionScheme")
        if self.module == "JPEG2000-hul":
            compression = "JPEG 2000"  # It calls every use of the reversible wavelet lossless, whatever was discarded.
        across = _rational(mix, "mix:xSamplingFrequency")
        down = _rational(mix, "mix:ySamplingFrequency")
        # The MIX of a GIF is about its first frame, which can be smaller than the picture.
        screen = self._values("LogicalScreenWidth") + self._values("LogicalScreenHeight")
        width, height = screen if len(screen) == 2 else (_text(mix, "mix:imageWidth"), _text(mix, "mix:imageHeight"))
        return ImageFacts(
            _whole(width),
            _whole(height),
            _text(mix, "mix:byteOrder"),
            None if compression == "Unknown" else compression,
            _text(mix, "mix:colorSpace"),
            tuple(int(bits) for bits in _pattern("mix:bitsPerSampleValue").findall(mix) if bits.isdigit()),
            _number(mix, "mix:samplesPerPixel"),
            _text(mix, "mix:bitsPerSampleUnit") == "floating point",
            _text(mix, "mix:samplingFrequencyUnit"),
            (across, down) if across and down else None,
        )

    def audio(self) -> AudioFacts | None:
        if not (aes := _inside(self._data, "aes:audioObject")):
            return None
        duration = _DURATION.search(aes)
        return AudioFacts(
            _text(aes, "aes:format"),
            _text(aes, "aes:audioDataEncoding"),
            _number(aes, "aes:bitDepth"),
            _number(aes, "aes:sampleRate"),
            _number(aes, "aes:numChannels"),
            int(duration[2]) / int(duration[1]) if duration and int(duration[1]) else None,
        )

    def text(self) -> TextFacts | None:
        """As far as the module tells: the one for HTML gives no encoding, and only those for plain text line ends."""
        if not self.is_well_formed:
            return None
        if self.module in TEXT_MODULES:
            ends = frozenset(_LINE_ENDS[name] for name in self._values("LineEndings") if name in _LINE_ENDS)
            return TextFacts(TEXT_MODULES[self.module], ends)
        markup = _text(self._summary, "format")
        version = _VERSION.fullmatch(_text(self._summary, "version") or "")
        if markup in ("HTML", "XHTML", "XML") and version:
            return TextFacts(charset_name(next(iter(self._values("Encoding")), None)), None, markup, version[1])
        return None

    def _values(self, name: str) -> list[str]:
        start = self._data.find(f"<name>{name}</name>".encode())
        values = _inside(self._data[start : start + _SUMMARY_BYTES], "values") if start >= 0 else b""
        return [value.decode() for value in _pattern("value").findall(values)]


@cache
def _pattern(tag: str) -> re.Pattern[bytes]:
    return re.compile(rb"<%b(?: [^<>]{0,200})?>([ -;=-~]{1,100})</" % tag.encode())


def _text(data: bytes, tag: str) -> str | None:
    found = _pattern(tag).search(data)
    return found[1].decode().strip() if found else None


def _number(data: bytes, tag: str) -> int | None:
    return _whole(_text(data, tag))


def _whole(text: str | None) -> int | None:
    whole = (text or "").partition(".")[0]
    return int(whole) if whole.isdigit() else None


def _rational(data: bytes, tag: str) -> Rational | None:
    inner = _inside(data, tag)
    numerator = _number(inner, "mix:numerator") if inner else None
    return (numerator, _number(inner, "mix:denominator") or 1) if numerator else None


def _inside(data: bytes, tag: str) -> bytes:
    """The first element of this name."""
    start = data.find(f"<{tag}".encode())
    end = data.find(f"</{tag}>".encode(), start) if start >= 0 else -1
    return data[start:end] if end >= 0 else b""
