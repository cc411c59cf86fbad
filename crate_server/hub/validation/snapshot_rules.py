"""Validating one snapshot's METS, and through it every file that it refers to."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.hub.mets import premis
from crate_server.hub.mets.file_events import CHANGE_OF_EVENT
from crate_server.hub.mets.profile import (
    ALTERNATE_DMDSEC,
    FILE_SECTION_PREFIX,
    MODS,
    PRIMARY_DMDSEC,
    PRIMARY_REPRESENTATION,
    PROFILE,
)
from crate_server.hub.mets.snapshot_file import read_head
from crate_server.hub.mets.stream import M
from crate_server.hub.model import Event
from crate_server.hub.validation.aquifer import aquifer_faults
from crate_server.hub.validation.document import METADATA_SECTIONS, UNREADABLE, Document, Targets, place_of
from crate_server.hub.validation.files import Files
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.sections import Sections, category_of
from crate_server.hub.validation.structure import Structure


@dataclass(frozen=True)
class SnapshotFacts:
    """What the master and later snapshots are held against. `records` are digests of the descriptive records."""

    objid: str
    label: str
    created: str
    former_ids: frozenset[str]
    records: frozenset[bytes]
    parent: str | None
    made_by: Event | None
    changes: Counter[str]
    files: int
    size: int


def check_snapshot(holdings: PackageFiles, location: str, event: str | None, spool_dir: Path) -> SnapshotFacts | None:
    """`event` is the one that made it, according to the master. None if the METS cannot be read to its end."""
    return _Snapshot(Document(holdings, location, PROFILE), spool_dir).check(event)


class _Snapshot:
    def __init__(self, document: Document, spool_dir: Path) -> None:
        self._document = document
        self._sections, self._files = Sections(document), Files(document, spool_dir)
        self._structure = Structure(document)
        self._primaries = self._representations = 0
        self._records: set[bytes] = set()
        self._parent: str | None = None
        self._changes: Counter[str] = Counter()

    def check(self, event: str | None) -> SnapshotFacts | None:
        document, files, structure = self._document, self._files, self._structure
        handlers = {
            "dmdSec": self._descriptive,
            "amdSec": self._administrative,
            "file": files.entry,
            "structMap": structure.map,
            "div": structure.division,
            "fptr": structure.pointer,
            "smLink": structure.link,
        }
        if not document.read(handlers):
            return None
        if self._primaries != 1:
            document.fault("primary-dmdsec", f"it has {self._primaries} sections marked {PRIMARY_DMDSEC}, not one")
        if (count := self._representations) != 1:
            document.fault("representation", f"it has {count} sections marked {PRIMARY_REPRESENTATION}, not one")
        for part in (self._sections, files, structure):
            part.finish()
        try:
            head = read_head(document.holdings.folder / document.location)
            made_by = next((each for each in head.events if each.identifier == event), None)
        except (CrateServerError, OSError, *UNREADABLE):
            document.fault("readable", "its header, dmdSecs and first amdSec cannot be understood")
            made_by = None
        return SnapshotFacts(
            document.objid,
            document.label,
            document.created,
            frozenset(document.former_ids),
            frozenset(self._records),
            self._parent,
            made_by,
            self._changes if self._parent else Counter(added=files.count),
            files.count,
            files.size,
        )

    def _descriptive(self, section: etree._Element) -> None:
        document, place, status = self._document, place_of(section), section.get("STATUS")
        record = self._sections.check(section)
        self._records.add(hashlib.sha256(b"".join(etree.tostring(each, with_tail=False) for each in section)).digest())
        self._primaries += status == PRIMARY_DMDSEC
        if status == PRIMARY_DMDSEC and record is not None and record.tag == f"{{{MODS}}}mods":
            for rule, message in aquifer_faults(record):
                document.fault(rule, f"the primary MODS {message}")
        elif status != ALTERNATE_DMDSEC:
            document.fault("primary-dmdsec", "is neither an alternate nor a primary with inline MODS", section)
        if not section.get("CREATED"):
            document.fault("dmdsec-provenance", "lacks CREATED", section)

        def check_event(targets: Targets) -> None:
            if not any(kind.startswith("digiprovMD METADATA_") for kind in targets.values()):
                document.fault("dmdsec-provenance", "links no METADATA_ event", place)

        document.follow(section, "ADMID", check_event)

    def _administrative(self, group: etree._Element) -> None:
        path = self._files.about(group) if group.get("ID", "").startswith(FILE_SECTION_PREFIX) else None
        for section in group.iterchildren(*(M + name for name in METADATA_SECTIONS)):
            record = self._sections.check(section, path)
            if section.get("STATUS") == PRIMARY_REPRESENTATION:
                self._representation(section, record)
            if group.get("ID") is None and (kind := CHANGE_OF_EVENT.get(premis.text_of(section, "eventType") or "")):
                self._changes[kind] += 1

    def _representation(self, section: etree._Element, record: etree._Element | None) -> None:
        document = self._document
        self._representations += 1
        self._structure.representation = section.get("ID")
        identifiers = {node.text for node in section.iter(premis.P + "objectIdentifierValue")}
        if category_of(record) != "representation" or document.objid not in identifiers:
            document.fault("representation", "does not hold a representation object with the OBJID", section)
        if left_out := sorted(document.former_ids - identifiers):
            document.fault("former-identifiers", f"lacks the former identifier {left_out[0]!r}", section)
        self._parent = premis.text_of(section, "relatedObjectIdentifierValue")
        properties = section.iter(premis.P + "significantPropertiesType")
        self._structure.is_site = any(node.text == "site" for node in properties)
