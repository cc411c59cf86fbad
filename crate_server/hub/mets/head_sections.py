"""What a snapshot says about the package as a whole: its header, its dmdSecs and its first amdSec."""

from collections.abc import Iterable, Iterator

from lxml import etree

from crate_server.crate.xml_text import attributes
from crate_server.hub.layout import mets_name, snapshot_number
from crate_server.hub.mets import premis
from crate_server.hub.mets.file_sections import event_id, read_reference, reference_xml, standalone_xml
from crate_server.hub.mets.profile import (
    ALTERNATE_DMDSEC,
    METS,
    PACKAGE_SECTION,
    PRIMARY_DMDSEC,
    PRIMARY_REPRESENTATION,
    PROFILE,
)
from crate_server.hub.mets.sections import header_fields, opening, wrapped
from crate_server.hub.model import OUR_AGENT, Attachment, Head, ModsRecord

REPRESENTATION_ID = "representation"
_SITE = "site"


def descriptive_ids(head: Head) -> list[str]:
    count = 1 + len(head.superseded) + sum(1 for attachment in head.attachments if attachment.event)
    return [f"dmd-{number}" for number in range(count)]


def head_xml(head: Head) -> Iterator[str]:
    yield opening(head, PROFILE)
    ids = iter(descriptive_ids(head))
    for record in (head.mods, *head.superseded):
        status = PRIMARY_DMDSEC if record is head.mods else ALTERNATE_DMDSEC
        more = {"STATUS": status, "CREATED": record.created, "ADMID": event_id(record.event)}
        yield wrapped("dmdSec", next(ids), 'MDTYPE="MODS"', record.xml, **more)
    for each in head.attachments:
        if each.event:
            more = {"ID": next(ids), "STATUS": ALTERNATE_DMDSEC, "CREATED": each.created, "ADMID": event_id(each.event)}
            yield f"<dmdSec{attributes(**more)}>{_reference(each)}</dmdSec>\n"
    yield f'<amdSec ID="{PACKAGE_SECTION}">\n'
    yield wrapped(
        "techMD", REPRESENTATION_ID, 'MDTYPE="PREMIS:OBJECT"', _representation(head), STATUS=PRIMARY_REPRESENTATION
    )
    for number, each in enumerate(each for each in head.attachments if not each.event):
        yield f"<sourceMD{attributes(ID=f'source-{number}', CREATED=each.created)}>{_reference(each)}</sourceMD>\n"
    agents = (OUR_AGENT, *(agent for event in head.events for agent in event.agents))
    for section_id, xml in premis.distinct_agents(agents).items():
        yield wrapped("digiprovMD", section_id, 'MDTYPE="PREMIS:AGENT"', xml)
    for event in head.events:
        yield wrapped("digiprovMD", event_id(event.identifier), 'MDTYPE="PREMIS:EVENT"', premis.event_xml(event))
    yield "</amdSec>\n"


def read_head(sections: Iterable[etree._Element]) -> Head:
    """Reads no further than the package's own amdSec."""
    remaining = iter(sections)
    objid, label, created, modified, former_ids = header_fields(next(remaining))
    records: list[ModsRecord] = []
    attachments: list[Attachment] = []
    while (section := next(remaining)).tag == f"{{{METS}}}dmdSec":
        event = "urn:uuid:" + section.attrib["ADMID"].removeprefix(event_id(""))
        if section[0].tag == f"{{{METS}}}mdRef":
            attachments.append(_attachment(section, event))
        else:
            records.append(ModsRecord(standalone_xml(section[0][0][0]), section.attrib["CREATED"], event))
    attachments += [_attachment(source, None) for source in section.iter(f"{{{METS}}}sourceMD")]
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
    return premis.object_xml(
        "representation",
        *(
            premis.typed("objectIdentifier", premis.identifier_type(each), each)
            for each in (head.objid, *head.former_ids)
        ),
        premis.typed("significantProperties", _SITE, head.site_url),
        parent,
    )


def _reference(attachment: Attachment) -> str:
    return reference_xml(attachment.stored, attachment.media_type, "ORIGINAL", attachment.name)


def _attachment(section: etree._Element, event: str | None) -> Attachment:
    node = section[0]
    return Attachment(
        node.attrib["LABEL"], node.attrib["MIMETYPE"], read_reference(node), section.attrib["CREATED"], event
    )
