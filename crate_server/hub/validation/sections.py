"""The rules for metadata sections and the PREMIS within them."""

from collections.abc import Callable

from lxml import etree

from crate_server.hub.mets import premis
from crate_server.hub.mets.file_sections import event_id, read_reference
from crate_server.hub.mets.premis import P
from crate_server.hub.mets.profile import EVENT_TYPES, HREF, TECHNICAL_ROOTS, XSI
from crate_server.hub.mets.stream import M
from crate_server.hub.validation.document import Document, name_of, place_of

UNKNOWN_EVENT = "unknown"
"""The type of an event in an earlier snapshot that cannot be read, or is not."""
EarlierType = Callable[[str], str | None]
"""Gives the type of the event with an identifier, if an ancestor of the snapshot has it."""
AGENT_TYPES = ("PERSON", "ORGANIZATION", "SOFTWARE")
_ALLOWED_IN = {
    P + "object": ("techMD",),
    P + "event": ("digiprovMD",),
    P + "agent": ("digiprovMD", "rightsMD"),
    P + "rights": ("rightsMD",),
    P + "rightsStatement": ("rightsMD",),
}
_IDENTIFIER_TYPES = [
    f"{P}{name}IdentifierType"
    for name in ("object", "event", "agent", "linkingObject", "linkingEvent", "linkingAgent", "relatedObject")
]


class SectionRules:
    """The checks on each metadata section of a document, and at its end on the links from events to agents."""

    def __init__(self, document: Document, earlier_type: EarlierType = lambda identifier: None) -> None:
        self._document = document
        self._earlier_type = earlier_type
        self._agent_sections: dict[str, str | None] = {}
        self._agent_links: dict[tuple[str, str | None], str] = {}

    def check(self, section: etree._Element, path: str | None = None) -> etree._Element | None:
        """Check one section, which may be about the site's file at `path`. Returns its inline record, if any."""
        document = self._document
        name = name_of(section)
        document.check_date(section, section.get("CREATED"))
        holders = list(section.iterchildren(M + "mdWrap", M + "mdRef"))
        if len(holders) != 1:
            document.fault("wrap-or-ref", "does not have exactly one mdWrap or mdRef", section)
        records: list[etree._Element] = []
        detail = ""
        for holder in holders:
            if holder.tag == M + "mdRef" and holder.get("MDTYPE") == "PREMIS:EVENT" and document.format > 1:
                detail = self._earlier_event(section, holder.get(HREF, ""))
            elif holder.tag == M + "mdRef":
                self._reference(section, holder, path)
            records += [record for data in holder.iterchildren(M + "xmlData") for record in data.iterchildren("*")]
        record = records[0] if records else None
        if record is not None and str(record.tag).startswith(P):
            if len(records) > 1 or record.tag not in _ALLOWED_IN:
                document.fault("one-entity", "does not hold exactly one bare PREMIS entity", section)
            else:
                detail = self._entity(section, record)
        kind = holders[0].get("LABEL", "").partition(" ")[0] if holders and name == "techMD" else ""
        if kind in TECHNICAL_ROOTS and (record is None or record.tag != TECHNICAL_ROOTS[kind]):
            document.fault("technical-metadata", f"is labelled {kind} but holds no such record", section)
        document.define(section, f"{name} {detail}")
        if name != "dmdSec" and section.get("ADMID"):
            document.follow(section, "ADMID")
        return record

    def finish(self) -> None:
        for (agent, section_id), place in self._agent_links.items():
            if section_id is None or self._agent_sections.get(agent) != section_id:
                self._document.fault("agent-link", f"does not name the section of its agent {agent!r}", place)

    def _reference(self, section: etree._Element, reference: etree._Element, path: str | None) -> None:
        try:
            self._document.package_files.check(read_reference(reference), self._document.location, path)
        except (LookupError, ValueError):
            self._document.fault("wrap-or-ref", "has an mdRef without an address, a size or a SHA-256 digest", section)

    def _earlier_event(self, section: etree._Element, identifier: str) -> str:
        kind = self._earlier_type(identifier)
        if kind is None or section.get("ID") != event_id(identifier):
            self._document.fault("earlier-event", "does not refer to its event in an earlier snapshot", section)
        return kind or UNKNOWN_EVENT

    def _entity(self, section: etree._Element, entity: etree._Element) -> str:
        """Returns an event's type, or an object's category."""
        document = self._document
        if name_of(section) not in _ALLOWED_IN[str(entity.tag)]:
            document.fault("entity-section", f"is no place for a PREMIS {name_of(entity)}", section)
        if any((node.text or "").strip().upper() in ("", "OTHER") for node in entity.iter(*_IDENTIFIER_TYPES)):
            document.fault("identifier-type", "has an identifier whose type is empty or OTHER", section)
        name = name_of(entity)
        if not name.startswith("rights") and not premis.text_of(entity, f"{name}IdentifierValue"):
            document.fault("identifier-type", f"has an {name} without an identifier", section)
        if name == "agent":
            self._agent(section, entity)
        return self._event(section, entity) if name == "event" else category_of(entity)

    def _agent(self, section: etree._Element, agent: etree._Element) -> None:
        identifier = premis.text_of(agent, "agentIdentifierValue") or ""
        if identifier in self._agent_sections:
            self._document.fault("agent-once", f"repeats the agent {identifier!r}", section)
        self._agent_sections.setdefault(identifier, section.get("ID"))
        if (kind := premis.text_of(agent, "agentType")) not in AGENT_TYPES:
            self._document.fault("agent-type", f"has an agent of the type {kind!r}", section)

    def _event(self, section: etree._Element, event: etree._Element) -> str:
        self._document.check_date(section, premis.text_of(event, "eventDateTime") or "")
        for link in event.iter(P + "linkingAgentIdentifier"):
            agent = premis.text_of(link, "linkingAgentIdentifierValue") or ""
            self._agent_links.setdefault((agent, link.get("LinkAgentXmlID")), place_of(section))
        if (kind := premis.text_of(event, "eventType") or "") not in EVENT_TYPES:
            self._document.fault("event-type", f"has an event of the type {kind!r}", section)
        return kind


def category_of(record: etree._Element | None) -> str:
    """`file` or `representation` for such a PREMIS object."""
    if record is None or record.tag != P + "object":
        return ""
    return record.get(f"{{{XSI}}}type", "").rpartition(":")[2]
