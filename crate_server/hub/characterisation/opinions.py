"""What Siegfried, DROID, ExifTool and `file` say that a file is. Their output is untrusted."""

import csv
import json
import re
from functools import lru_cache
from typing import NamedTuple

from crate_server.crate import Description
from crate_server.hub.characterisation.formats import TEXT
from crate_server.webcontent.pages import bare_type

_MAX_OUTPUT = 2**16
_MAX_CANDIDATES = 20
_PUID = re.compile(r"(?:x-)?fmt/\d{1,6}", re.ASCII)
_MEDIA_TYPE = re.compile(r"[a-z0-9][\w.+-]{0,30}/[a-z0-9][\w.+-]{0,100}", re.ASCII)
_EXIFTOOL_TYPE = re.compile(rb"^(?:\[File\] +)?MIME ?Type +: (\S+)", re.M)
_FILE_WORDS = {
    "JPEG image": "image/jpeg",
    "PNG image": "image/png",
    "GIF image": "image/gif",
    "TIFF image": "image/tiff",
    "PDF document": "application/pdf",
    "RIFF (little-endian) data, WAVE": "audio/wav",
    "RIFF (little-endian) data, Web/P": "image/webp",
    "FLAC audio": "audio/flac",
    "Ogg data": "application/ogg",
    # Its guesses at the kind of a text are too loose to raise an alarm.
    **dict.fromkeys(("HTML document", "XML 1.0 document", "ASCII text", "Unicode text", "ISO-8859 text"), TEXT),
}
_TOOL_WORDS = {
    **{tool: tool for tool in ("jhove", "siegfried", "droid", "exiftool", "jpylyzer", "mediainfo", "verapdf")},
    "nu html checker": "vnu",
    "vnu ": "vnu",
}
_FILE_START = re.compile("|".join(map(re.escape, _FILE_WORDS)).encode())


class Opinion(NamedTuple):
    """One format that a file may have. A `guess` rests on the file's name, or only on its being text."""

    types: tuple[str, ...]
    puid: str | None = None
    name: str | None = None
    guess: bool = False


@lru_cache(maxsize=256)
def tool_of(label: str, version: str) -> str | None:
    """Which of the tools that we understand made a description, whatever the webmaster labelled it."""
    words = f"{label} {version}".lower()
    known = next((tool for word, tool in _TOOL_WORDS.items() if word in words), None)
    return known or ("file" if label.lower() == "file" or version.startswith("file-") else None)


@lru_cache(maxsize=1024)
def tidy(text: str) -> str:
    """A name from a tool, as one short line that XML can carry."""
    return " ".join("".join(char if char.isprintable() else " " for char in text[:120]).split())


@lru_cache(maxsize=1024)
def media_types(text: str) -> tuple[str, ...]:
    names = (bare_type(name) for name in text.split(",")[:_MAX_CANDIDATES])
    return tuple(name for name in names if _MEDIA_TYPE.fullmatch(name))


def read_opinions(tool: str, description: Description) -> list[Opinion] | None:
    """The tool's candidates, which may be none. None if it failed, or its output is not what we know."""
    if description.status != "ok" or not isinstance(description.data, bytes):
        return None
    try:
        return _READERS[tool](description.data[:_MAX_OUTPUT])[:_MAX_CANDIDATES]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error):
        return None


def _pronom(puid: str, types: str, name: str, version: str, guess: bool) -> Opinion:
    full_name = name if version in name else f"{name} {version}"
    return Opinion(media_types(types[:500]), puid, tidy(full_name[:120]) or None, guess)


def _siegfried(data: bytes) -> list[Opinion]:
    return [
        _pronom(match["id"], match["mime"], match["format"], match["version"], _is_guess(match["basis"]))
        for match in json.loads(data.decode("utf-8", "replace"))["files"][0]["matches"]
        if _PUID.fullmatch(match["id"])
    ]


def _is_guess(basis: str) -> bool:
    return not ("byte match" in basis or "container" in basis or "xml match" in basis or "fourCC" in basis)


def _droid(data: bytes) -> list[Opinion]:
    header, *rows = csv.reader(data.decode("utf-8", "replace").strip().split("\n"))
    columns = ("PUID", "MIME_TYPE", "FORMAT_NAME", "FORMAT_VERSION", "METHOD")
    puid, types, name, version, method = map(header.index, columns)
    return [
        _pronom(row[puid], row[types], row[name], row[version], row[method] == "Extension")
        for row in rows
        if _PUID.fullmatch(row[puid])
    ]


def _exiftool(data: bytes) -> list[Opinion]:
    found = _EXIFTOOL_TYPE.search(data)
    return [Opinion(types)] if found and (types := media_types(found[1][:200].decode())) else []


def _file(data: bytes) -> list[Opinion]:
    # With -z it describes what is inside an archive first.
    found = _FILE_START.match(data.partition(b": ")[2])
    is_packed = b" compressed data" in data or b" archive data" in data or b"(Zip " in data
    return [Opinion((_FILE_WORDS[found[0].decode()],))] if found and not is_packed else []


_READERS = {"siegfried": _siegfried, "droid": _droid, "exiftool": _exiftool, "file": _file}
IDENTIFIERS = frozenset(_READERS)
