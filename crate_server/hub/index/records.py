"""The compact form in which the index and the staging area keep files and pages.

The next METS is written from these, and SQLite does not notice a changed byte, so each starts with a checksum.
"""

import json
import zlib
from typing import Any

from crate_server.hub.model import Findings, PageLinks, Stored, StoredFile, TechnicalRecord


def encode(value: StoredFile | PageLinks) -> str:
    text = json.dumps(value, default=lambda part: list(vars(part).values()), separators=(",", ":"))
    return _checksum(text) + text


def decode_file(text: str) -> StoredFile:
    path, identifier, media_type, content, crate, captured, capture, url, modified, found = _decode(text)
    puid, name, source, validity, note, views, technical = found
    findings = Findings(puid, name, source, validity, note, tuple(views), technical and TechnicalRecord(*technical))
    return StoredFile(
        path, identifier, media_type, Stored(*content), Stored(*crate), captured, capture, url, modified, findings
    )


def decode_page(text: str) -> PageLinks:
    title, links, requisites = _decode(text)
    return PageLinks(title, tuple(links), tuple(requisites))


def _decode(text: str) -> Any:
    if text[:8] != _checksum(text[8:]):
        raise ValueError("a record does not match its checksum")
    return json.loads(text[8:])


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
