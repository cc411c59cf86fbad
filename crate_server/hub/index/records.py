"""The compact form in which the index and the staging area keep files and pages.

The next METS is written from these, and SQLite does not notice a changed byte, so each starts with a checksum.
"""

import hashlib
import json
import zlib
from typing import Any, NamedTuple

from crate_server.hub.model import (
    NO_CURATION,
    Access,
    Curation,
    Derivation,
    Findings,
    Migration,
    PageLinks,
    Stored,
    StoredFile,
    TechnicalRecord,
)

_to_json = json.JSONEncoder(
    default=lambda part: list(vars(part).values()), separators=(",", ":"), check_circular=False
).encode


class FileRow(NamedTuple):
    """An encoded file, with the fields that it is looked up and counted by. `page` is None until that is read."""

    version: str
    sha256: str
    media_type: str
    size: int
    file: str
    page: str | None = None


def row_of(file: StoredFile, page: PageLinks | None = None) -> FileRow:
    links = encode(page) if page else None
    return FileRow(version_of(file), file.sha256, file.media_type, file.size, encode(file), links)


def version_of(file: StoredFile) -> str:
    """The same in every snapshot that holds the file unchanged."""
    curation = "" if file.curation == NO_CURATION else _to_json(file.curation)
    return f"{file.identifier} {file.crate.location}{curation and ' ' + hashlib.sha256(curation.encode()).hexdigest()}"


def encode(value: StoredFile | PageLinks) -> str:
    text = _to_json(value)
    return _checksum(text) + text


def decode_file(text: str) -> StoredFile:
    path, identifier, media_type, content, crate, captured, capture, url, modified, found, *rest = _decode(text)
    puid, name, source, validity, note, views, technical = found
    ingested, content_type, derived_from, (access, series, mods) = rest
    return StoredFile(
        path,
        identifier,
        media_type,
        Stored(*content),
        Stored(*crate),
        captured,
        capture,
        url,
        modified,
        Findings(puid, name, source, validity, note, tuple(views), technical and TechnicalRecord(*technical)),
        ingested,
        content_type,
        derived_from and _derivation(*derived_from),
        NO_CURATION if access is series is mods is None else Curation(access and Access(*access), series, mods),
    )


def _derivation(path: str, identifier: str, sha256: str | None = None, made: Any = None) -> Derivation:
    if made is None:
        return Derivation(path, identifier, sha256)
    rule, time, software, settings, checks, notes, agency = made
    pairs = (tuple(map(tuple, software)), tuple(map(tuple, settings)))
    return Derivation(path, identifier, sha256, Migration(rule, time, *pairs, tuple(checks), tuple(notes), agency))


def decode_page(text: str) -> PageLinks:
    title, *identities = _decode(text)
    return PageLinks(title, *map(tuple, identities))


def is_whole_record(text: str) -> bool:
    return text[:8] == _checksum(text[8:])


def _decode(text: str) -> Any:
    if not is_whole_record(text):
        raise ValueError("a record does not match its checksum")
    return json.loads(text[8:])


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
