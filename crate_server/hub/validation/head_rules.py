"""The rules for what a snapshot says about the whole package: its descriptive records and its representation."""

import hashlib

from lxml import etree

from crate_server.hub.mets import premis, profile
from crate_server.hub.mets.embedding import fingerprint
from crate_server.hub.mets.profile import ALTERNATE_DMDSEC, PRIMARY_DMDSEC, PRIMARY_REPRESENTATION
from crate_server.hub.mets.stream import M
from crate_server.hub.validation.aquifer import aquifer_faults
from crate_server.hub.validation.document import METADATA_SECTIONS, Document, Targets, place_of
from crate_server.hub.validation.sections import UNKNOWN_EVENT, SectionRules, category_of

_PROPERTY = premis.P + "significantProperties"


class HeadRules:
    """The checks on each dmdSec and amdSec. `records` are digests of the descriptive records, the primary first."""

    def __init__(self, document: Document, sections: SectionRules) -> None:
        self._document = document
        self._sections = sections
        self._primaries = self._representations = 0
        self.records: list[bytes] = []
        self.representation: str | None = None
        self.is_site = False

    def dmd_sec(self, section: etree._Element) -> None:
        document = self._document
        place = place_of(section)
        status = section.get("STATUS")
        record = self._sections.check(section)
        self.records.append(hashlib.sha256(ascii([*map(fingerprint, section)]).encode()).digest())
        self._primaries += status == PRIMARY_DMDSEC
        if status == PRIMARY_DMDSEC and record is not None and record.tag == f"{{{profile.MODS}}}mods":
            for rule, message in aquifer_faults(record):
                document.fault(rule, f"the primary MODS {message}")
        elif status != ALTERNATE_DMDSEC:
            document.fault("primary-dmdsec", "is neither an alternate nor a primary with inline MODS", section)
        if not section.get("CREATED"):
            document.fault("dmdsec-provenance", "lacks CREATED", section)

        def check_event(targets: Targets) -> None:
            wanted = ("digiprovMD METADATA_", f"digiprovMD {UNKNOWN_EVENT}")
            if not any(kind.startswith(wanted) for kind in targets.values()):
                document.fault("dmdsec-provenance", "links no METADATA_ event", place)

        document.follow(section, "ADMID", check_event)

    def amd_sec(self, group: etree._Element, path: str | None = None) -> None:
        """`path` is the file of the site that the group is about."""
        for section in group.iterchildren(*(M + name for name in METADATA_SECTIONS)):
            record = self._sections.check(section, path)
            if section.get("STATUS") == PRIMARY_REPRESENTATION:
                self._representation(section, record)

    def finish(self) -> None:
        document = self._document
        if self._primaries != 1:
            document.fault("primary-dmdsec", f"it has {self._primaries} sections marked {PRIMARY_DMDSEC}, not one")
        if (count := self._representations) != 1:
            document.fault("representation", f"it has {count} sections marked {PRIMARY_REPRESENTATION}, not one")
        self._sections.finish()

    def _representation(self, section: etree._Element, record: etree._Element | None) -> None:
        self._representations += 1
        self.representation = section.get("ID")
        identifiers = {node.text for node in section.iter(premis.P + "objectIdentifierValue")}
        if category_of(record) != "representation" or self._document.objid not in identifiers:
            self._document.fault("representation", "does not hold a representation object with the OBJID", section)
        if left_out := sorted(self._document.former_ids - identifiers):
            self._document.fault("former-identifiers", f"lacks the former identifier {left_out[0]!r}", section)
        properties = {
            pair.findtext(f"{_PROPERTY}Type"): pair.findtext(f"{_PROPERTY}Value") for pair in section.iter(_PROPERTY)
        }
        self.is_site = "site" in properties
        self._document.check_date(section, properties.get("captured"))
