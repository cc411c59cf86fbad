"""What a snapshot says about the package as a whole: its header, its dmdSecs and its first amdSec."""

from collections.abc import Iterable, Iterator

from lxml import etree

from crate_server.crate.xml_text import attributes
from crate_server.hub.layout import mets_name, snapshot_number
from crate_server.hub.mets import premis, profile
from crate_server.hub.mets.file_sections import event_id, read_reference, reference_xml, standalone_xml
from crate_server.hub.mets.sections import header_fields, header_xml, premis_section, wrapped
from crate_server.hub.mets.stream import M
from crate_server.hub.model import OUR_AGENT, Attachment, Head, ModsRecord

REPRESENTATION_ID = "representation"
_SITE = "site"


def descriptive_ids(head: Head) -> list[str]:
    count = 1 + len(head.superseded) + sum(1 for attachment in head.attachments if attachment.event)
    return [f"dmd-{number}" for number in range(count)]


def head_xml(head: Head) -> Iterator[str]:
    yield header_xml(head, profile.PROFILE)
    ids = iter(descriptive_ids(head))
    for record in (head.mods, *head.superseded):
        status = profile.PRIMARY_DMDSEC if record is head.mods else profile.ALTERNATE_DMDSEC
        more = {"STATUS": status, "CREATED": record.created, "ADMID": event_id(record.event)}
        yield wrapped("dmdSec", next(ids), 'MDTYPE="MODS"', record.xml, **more)
    for source in head.attachments:
        if source.event:
            more = {"STATUS": profile.ALTERNATE_DMDSEC, "CREATED": source.created, "ADMID": event_id(source.event)}
            yield f"<dmdSec{attributes(ID=next(ids), **more)}>{_reference(source)}</dmdSec>\n"
    yield f'<amdSec ID="{profile.PACKAGE_SECTION}">\n'
    yield premis_section("OBJECT", REPRESENTATION_ID, _representation(head), STATUS=profile.PRIMARY_REPRESENTATION)
    for number, source in enumerate(attachment for attachment in head.attachments if not attachment.event):
        yield f"<sourceMD{attributes(ID=f'source-{number}', CREATED=source.created)}>{_reference(source)}</sourceMD>\n"
    agents = (OUR_AGENT, *(agent for event in head.events for agent in event.agents))
    for section_id, xml in premis.distinct_agents(agents).items():
        yield premis_section("AGENT", section_id, xml)
    for event in head.events:
        yield premis_section("EVENT", event_id(event.identifier), premis.event_xml(event))
    yield "</amdSec>\n"


def read_head(sections: Iterable[etree._Element]) -> Head:
    """Reads no further than the package's own amdSec."""
    remaining = iter(sections)
    objid, label, created, modified, former_ids = header_fields(next(remaining))
    records: list[ModsRecord] = []
    attachments: list[Attachment] = []
    while (section := next(remaining)).tag == M + "dmdSec":
        event = "urn:uuid:" + section.attrib["ADMID"].removeprefix(event_id(""))
        if section[0].tag == M + "mdRef":
            attachments.append(_attachment(section, event))
        else:
            records.append(ModsRecord(standalone_xml(section[0][0][0]), section.attrib["CREATED"], event))
    attachments += [_attachment(source, None) for source in section.iter(M + "sourceMD")]
    agents = premis.read_agents(section)
    return Head(
        objid,
        label,
        created,
        modified,
        mods=records[0],
        site_url=premis.typed_values(section[0], "significantProperties").get(_SITE),
        parent=snapshot_number(premis.text_of(section[0], "relatedObjectIdentifierValue") or ""),
        former_ids=former_ids,
        superseded=tuple(records[1:]),
        attachments=tuple(attachments),
        events=tuple(premis.read_event(node, agents) for node in section.iter(premis.P + "event")),
    )


def _representation(head: Head) -> str:
    parent = ""
    if head.parent is not None:
        parent = premis.group(
            "relationship",
            premis.leaf("relationshipType", "derivation"),
            premis.leaf("relationshipSubType", "has source"),
            premis.typed("relatedObjectIdentifier", "URL", mets_name(head.parent)),
        )
    identifiers = map(premis.object_identifier, (head.objid, *head.former_ids))
    site = premis.typed("significantProperties", _SITE, head.site_url)
    return premis.object_xml("representation", *identifiers, site, parent)


def _reference(attachment: Attachment) -> str:
    return reference_xml(attachment.stored, attachment.media_type, "ORIGINAL", attachment.name)


def _attachment(section: etree._Element, event: str | None) -> Attachment:
    stated = section[0].attrib
    return Attachment(stated["LABEL"], stated["MIMETYPE"], read_reference(section[0]), section.attrib["CREATED"], event)
