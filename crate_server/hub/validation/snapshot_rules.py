"""Validating one snapshot's METS, and through it every file that it refers to."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.hub.mets import premis, profile
from crate_server.hub.mets.file_events import CHANGE_OF_EVENT
from crate_server.hub.mets.profile import ALTERNATE_DMDSEC, FILE_SECTION_PREFIX, PRIMARY_DMDSEC, PRIMARY_REPRESENTATION
from crate_server.hub.mets.snapshot_file import read_head
from crate_server.hub.mets.stream import M
from crate_server.hub.model import Event
from crate_server.hub.validation.aquifer import aquifer_faults
from crate_server.hub.validation.document import METADATA_SECTIONS, UNREADABLE, Document, Targets, place_of
from crate_server.hub.validation.files import FileRules
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.sections import SectionRules, category_of
from crate_server.hub.validation.structure import StructureRules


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


class SnapshotRules:
    """The checks on one snapshot's METS, in one pass over it."""

    def __init__(self, package_files: PackageFiles, location: str, spool_dir: Path) -> None:
        self._document = Document(package_files, location, profile.PROFILE)
        self._sections = SectionRules(self._document)
        self._files = FileRules(self._document, spool_dir)
        self._structure = StructureRules(self._document)
        self._primaries = self._representations = 0
        self._records: set[bytes] = set()
        self._parent: str | None = None
        self._changes: Counter[str] = Counter()

    def check(self, event: str | None) -> SnapshotFacts | None:
        """`event` is the one that made it, according to the master. None if the METS cannot be read to its end."""
        document = self._document
        handlers = {"dmdSec": self._dmd_sec, "amdSec": self._amd_sec, "file": self._files.entry}
        if not document.read({**handlers, **self._structure.handlers()}):
            return None
        if self._primaries != 1:
            document.fault("primary-dmdsec", f"it has {self._primaries} sections marked {PRIMARY_DMDSEC}, not one")
        if (count := self._representations) != 1:
            document.fault("representation", f"it has {count} sections marked {PRIMARY_REPRESENTATION}, not one")
        for part in (self._sections, self._files, self._structure):
            part.finish()
        try:
            head = read_head(document.package_files.folder / document.location)
            made_by = next((candidate for candidate in head.events if candidate.identifier == event), None)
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
            self._changes if self._parent else Counter(added=self._files.count),
            self._files.count,
            self._files.size,
        )

    def _dmd_sec(self, section: etree._Element) -> None:
        document = self._document
        place = place_of(section)
        status = section.get("STATUS")
        record = self._sections.check(section)
        self._records.add(hashlib.sha256(b"".join(etree.tostring(node, with_tail=False) for node in section)).digest())
        self._primaries += status == PRIMARY_DMDSEC
        if status == PRIMARY_DMDSEC and record is not None and record.tag == f"{{{profile.MODS}}}mods":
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

    def _amd_sec(self, group: etree._Element) -> None:
        path = self._files.about(group) if group.get("ID", "").startswith(FILE_SECTION_PREFIX) else None
        for section in group.iterchildren(*(M + name for name in METADATA_SECTIONS)):
            record = self._sections.check(section, path)
            if section.get("STATUS") == PRIMARY_REPRESENTATION:
                self._representation(section, record)
            if group.get("ID") is None and (kind := CHANGE_OF_EVENT.get(premis.text_of(section, "eventType") or "")):
                self._changes[kind] += 1

    def _representation(self, section: etree._Element, record: etree._Element | None) -> None:
        self._representations += 1
        self._structure.representation = section.get("ID")
        identifiers = {node.text for node in section.iter(premis.P + "objectIdentifierValue")}
        if category_of(record) != "representation" or self._document.objid not in identifiers:
            self._document.fault("representation", "does not hold a representation object with the OBJID", section)
        if left_out := sorted(self._document.former_ids - identifiers):
            self._document.fault("former-identifiers", f"lacks the former identifier {left_out[0]!r}", section)
        self._parent = premis.text_of(section, "relatedObjectIdentifierValue")
        properties = section.iter(premis.P + "significantPropertiesType")
        self._structure.is_site = any(node.text == "site" for node in properties)
