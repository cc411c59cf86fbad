"""What a snapshot says about the package as a whole: its header, its dmdSecs and its first amdSecs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, takewhile

from lxml import etree

from crate_server.crate.xml_text import attributes
from crate_server.hub.layout import mets_name, snapshot_number
from crate_server.hub.mets import premis, profile
from crate_server.hub.mets.capture_facts import capture_properties, read_capture_facts
from crate_server.hub.mets.embedding import embeddable, standalone_xml, without_ids
from crate_server.hub.mets.file_sections import event_id, read_reference, reference_xml
from crate_server.hub.mets.sections import Header, header_xml, premis_section, read_header, wrapped
from crate_server.hub.mets.stream import M
from crate_server.hub.model import OUR_AGENT, Attachment, Commit, Event, Head, ModsRecord

REPRESENTATION_ID = "representation"
EVENTS_PER_SECTION = 1000
"""A reader holds one amdSec in memory."""


def descriptive_ids(head: Head) -> list[str]:
    return [f"dmd-{number}" for number in range(len(record_events(head)))]


def record_events(head: Head) -> list[str]:
    """The identifier of the event that made each descriptive record."""
    records: list[ModsRecord | Attachment] = [head.mods, *head.superseded, *head.attachments]
    return [record.event for record in records if record.event]


def made_by(head: Head) -> Event:
    """The event that made the snapshot. In format 1 it stands before the last one that wrote a structMap."""
    if head.commit:
        return next(event for event in head.events if event.identifier == head.commit.event)
    mappings = [number for number, event in enumerate(head.events) if event.type.startswith("STRUCTMAP_")]
    return head.events[mappings[-1] - 1]


def agents_of(head: Head) -> dict[str, str]:
    """The XML of each agent in the package's amdSec, by its ID."""
    return premis.distinct_agents((OUR_AGENT, *(agent for event in head.events for agent in event.agents)))


def head_xml(head: Head) -> Iterator[str]:
    assert head.commit is not None
    kind = profile.INCREMENTAL if head.commit.is_incremental else profile.WHOLE
    yield header_xml(head, f"{profile.PROFILE}{profile.FORMAT}", kind)
    ids = iter(descriptive_ids(head))
    for record in (head.mods, *head.superseded):
        status = profile.PRIMARY_DMDSEC if record is head.mods else profile.ALTERNATE_DMDSEC
        more = {"STATUS": status, "CREATED": record.created, "ADMID": event_id(record.event)}
        yield wrapped("dmdSec", next(ids), 'MDTYPE="MODS"', embeddable(without_ids(record.xml)), **more)
    for source in head.attachments:
        if source.event:
            more = {"STATUS": profile.ALTERNATE_DMDSEC, "CREATED": source.created, "ADMID": event_id(source.event)}
            yield f"<dmdSec{attributes(ID=next(ids), **more)}>{_reference(source)}</dmdSec>\n"
    yield f'<amdSec ID="{profile.PACKAGE_SECTION}">\n'
    representation = _representation(head, head.commit)
    yield premis_section("OBJECT", REPRESENTATION_ID, representation, STATUS=profile.PRIMARY_REPRESENTATION)
    if head.access:
        yield premis_section("RIGHTS", "access", premis.rights_xml(head.access, head.objid, head.created))
    for number, source in enumerate(attachment for attachment in head.attachments if not attachment.event):
        yield f"<sourceMD{attributes(ID=f'source-{number}', CREATED=source.created)}>{_reference(source)}</sourceMD>\n"
    for section_id, xml in agents_of(head).items():
        yield premis_section("AGENT", section_id, xml)
    for number, event in enumerate(head.events):
        if number and number % EVENTS_PER_SECTION == 0:
            yield f'</amdSec>\n<amdSec ID="{profile.PACKAGE_SECTION}-{number // EVENTS_PER_SECTION}">\n'
        yield premis_section("EVENT", event_id(event.identifier), premis.event_xml(event))
    yield "</amdSec>\n"


def is_package_section(section: etree._Element) -> bool:
    return section.get("ID", "").startswith(profile.PACKAGE_SECTION)


def read_head(sections: Iterable[etree._Element]) -> Head:
    """Reads one part beyond the package's own amdSecs."""
    remaining = iter(sections)
    header = read_header(next(remaining))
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
    properties = premis.typed_pairs(section[0], "significantProperties")
    parent = premis.typed_values(section[0], "relatedObjectIdentifier")
    access = next(map(premis.read_access, section.iter(M + "rightsMD")), None)
    groups = chain([section], takewhile(is_package_section, remaining) if header.format > 1 else ())
    return Head(
        header.objid,
        header.label,
        header.created,
        header.modified,
        mods=records[0],
        site_url=dict(properties).get("site"),
        parent=snapshot_number(parent.get("URL", "")),
        former_ids=header.former_ids,
        superseded=tuple(records[1:]),
        attachments=tuple(attachments),
        events=tuple(premis.read_event(node, agents) for group in groups for node in group.iter(premis.P + "event")),
        commit=_commit(header, properties, parent.get("SHA-256")) if header.format > 1 else None,
        access=access,
        software=header.software,
        **read_capture_facts(properties),
    )


def _representation(head: Head, commit: Commit) -> str:
    parent = ""
    if head.parent is not None:
        parent = premis.derivation(("URL", mets_name(head.parent)), ("SHA-256", commit.parent_sha256))
    identifiers = map(premis.object_identifier, (head.objid, *head.former_ids))
    own = {"site": head.site_url, "event": commit.event, "current": commit.current, "latest-event": commit.latest_event}
    properties = premis.properties(chain(own.items(), capture_properties(head)))
    return premis.object_xml("representation", *identifiers, properties, parent)


def _commit(header: Header, properties: Sequence[tuple[str, str]], parent_sha256: str | None) -> Commit:
    if header.kind not in (profile.WHOLE, profile.INCREMENTAL):
        raise ValueError("it is neither whole nor incremental")
    stated = dict(properties)
    is_incremental = header.kind == profile.INCREMENTAL
    return Commit(stated["event"], int(stated["current"]), is_incremental, parent_sha256, stated.get("latest-event"))


def _reference(attachment: Attachment) -> str:
    return reference_xml(attachment.stored, attachment.media_type, "ORIGINAL", attachment.name)


def _attachment(section: etree._Element, event: str | None) -> Attachment:
    stated = section[0].attrib
    return Attachment(stated["LABEL"], stated["MIMETYPE"], read_reference(section[0]), section.attrib["CREATED"], event)
