"""The compact form in which the index and the staging area keep files and pages."""

import json

from crate_server.hub.model import Findings, PageLinks, Stored, StoredFile, TechnicalRecord


def encode(value: StoredFile | PageLinks) -> str:
    return json.dumps(value, default=lambda each: list(vars(each).values()), separators=(",", ":"))


def decode_file(text: str) -> StoredFile:
    path, identifier, media_type, content, crate, captured, capture, url, modified, found = json.loads(text)
    puid, name, identified_by, validity, note, views, technical = found
    findings = Findings(
        puid, name, identified_by, validity, note, tuple(views), technical and TechnicalRecord(*technical)
    )
    return StoredFile(
        path, identifier, media_type, Stored(*content), Stored(*crate), captured, capture, url, modified, findings
    )


def decode_page(text: str) -> PageLinks:
    title, links, requisites = json.loads(text)
    return PageLinks(title, tuple(links), tuple(requisites))
