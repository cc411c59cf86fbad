"""PREMIS 3 objects, events and agents, under the prefix `premis`, each with the function that reads it back."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from lxml import etree

from crate_server.crate.xml_text import escape
from crate_server.hub.mets.profile import PREMIS
from crate_server.hub.model import Access, Agent, Event, Link, Stored

P = f"{{{PREMIS}}}"
_IDENTIFIER_TYPES = (("urn:", "URN"), ("hdl:", "HANDLE"), ("doi:", "DOI"), ("ark:", "ARK"), ("http", "URL"))


def leaf(name: str, text: object) -> str:
    return "" if text is None else f"<premis:{name}>{escape(str(text))}</premis:{name}>"


def group(name: str, *parts: str) -> str:
    return f"<premis:{name}>{''.join(parts)}</premis:{name}>"


def typed(name: str, kind: str, value: object, more: str = "") -> str:
    """The Type and Value pair that PREMIS uses for identifiers and properties."""
    if value is None:
        return ""
    return f"{_typed_start(name, kind)}{escape(str(value))}</premis:{name}Value>{more}</premis:{name}>"


@lru_cache(maxsize=64)
def _typed_start(name: str, kind: str) -> str:
    return f"<premis:{name}>{leaf(f'{name}Type', kind)}<premis:{name}Value>"


def typed_pairs(node: etree._Element, name: str) -> list[tuple[str, str]]:
    return [(pair[0].text or "", pair[1].text or "") for pair in node.iter(P + name)]


def typed_values(node: etree._Element, name: str) -> dict[str, str]:
    return dict(typed_pairs(node, name))


def properties(pairs: Iterable[tuple[str, object]]) -> str:
    """A significantProperties element for each value that is not None."""
    return "".join([typed("significantProperties", name, value) for name, value in pairs if value is not None])


def derivation(*identifiers: tuple[str, str | None]) -> str:
    """The relationship to the object that this one was made from."""
    related = (typed("relatedObjectIdentifier", kind, value) for kind, value in identifiers)
    kind = leaf("relationshipType", "derivation") + leaf("relationshipSubType", "has source")
    return group("relationship", kind, *related)


def rights_xml(access: Access, subject: str, since: str) -> str:
    """`subject` is the identifier of the package or the file, and `since` the time at which that was made."""
    term = group("termOfRestriction", leaf("startDate", since), leaf("endDate", access.until)) if access.until else ""
    restriction = leaf("restriction", "closed" if access.is_closed else "open")
    statement = group(
        "rightsStatement",
        typed("rightsStatementIdentifier", "LOCAL", f"{subject}#access"),
        leaf("rightsBasis", "other"),
        group("otherRightsInformation", leaf("otherRightsBasis", "policy")),
        group("rightsGranted", leaf("act", "disseminate"), restriction, term),
    )
    return group("rights", statement)


def read_access(node: etree._Element) -> Access:
    if (restriction := required(node, "restriction")) not in ("open", "closed"):
        raise ValueError(f"{restriction[:40]!r} is neither open nor closed")
    return Access(restriction == "closed", text_of(node, "endDate"))


def text_of(node: etree._Element, name: str) -> str | None:
    found = next(node.iter(P + name), None)
    return None if found is None else found.text or ""


def required(node: etree._Element, name: str) -> str:
    text = text_of(node, name)
    if text is None:
        raise KeyError(name)
    return text


def object_identifier(identifier: str) -> str:
    kind = next((kind for start, kind in _IDENTIFIER_TYPES if identifier.startswith(start)), "LOCAL")
    return typed("objectIdentifier", kind, identifier)


def object_xml(category: str, *parts: str) -> str:
    return f'<premis:object xsi:type="premis:{category}" version="3.0">{"".join(parts)}</premis:object>'


def characteristics(stored: Stored, media_type: str, *format_details: str) -> str:
    return group(
        "objectCharacteristics",
        "<premis:compositionLevel>0</premis:compositionLevel><premis:fixity>"
        "<premis:messageDigestAlgorithm>SHA-256</premis:messageDigestAlgorithm>"
        f"<premis:messageDigest>{stored.sha256}</premis:messageDigest></premis:fixity>"
        f"<premis:size>{stored.size}</premis:size>",
        group("format", group("formatDesignation", leaf("formatName", media_type)), *format_details),
    )


def read_stored(node: etree._Element, location: str) -> Stored:
    return checked_stored(location, required(node, "size"), required(node, "messageDigest"))


def checked_stored(location: str, size: str, sha256: str) -> Stored:
    if not re.fullmatch(r"[0-9a-f]{64}", sha256):
        raise ValueError(f"{sha256[:80]!r} is no SHA-256 digest")
    return Stored(location, int(size), sha256)


@lru_cache(maxsize=256)
def agent_id(agent: Agent) -> str:
    """The same for every role that an agent plays."""
    return "agent-" + hashlib.sha256(ascii((agent.name, agent.version, agent.type)).encode()).hexdigest()[:12]


def distinct_agents(agents: Iterable[Agent]) -> dict[str, str]:
    """The XML of each agent, by its ID."""
    return {
        agent_id(agent): group(
            "agent",
            typed("agentIdentifier", "LOCAL", agent_id(agent)),
            leaf("agentName", agent.name),
            leaf("agentType", agent.type),
            leaf("agentVersion", agent.version),
        )
        for agent in agents
    }


def read_agents(node: etree._Element) -> dict[str, etree._Element]:
    return {required(agent, "agentIdentifierValue"): agent for agent in node.iter(P + "agent")}


def event_xml(event: Event, *, in_mets: bool = True) -> str:
    agents = (
        "<premis:linkingAgentIdentifier"
        + (f' LinkAgentXmlID="{agent_id(agent)}">' if in_mets else ">")
        + f"{leaf('linkingAgentIdentifierType', 'LOCAL')}{leaf('linkingAgentIdentifierValue', agent_id(agent))}"
        + f"{leaf('linkingAgentRole', agent.role)}</premis:linkingAgentIdentifier>"
        for agent in event.agents
    )
    notes = (group("eventOutcomeDetail", leaf("eventOutcomeDetailNote", note)) for note in event.notes)
    return group(
        "event",
        typed("eventIdentifier", "URN", event.identifier),
        leaf("eventType", event.type),
        leaf("eventDateTime", event.time),
        group("eventDetailInformation", leaf("eventDetail", event.detail)),
        group("eventOutcomeInformation", leaf("eventOutcome", event.outcome), *notes),
        *agents,
        *(
            typed("linkingObjectIdentifier", kind, value, leaf("linkingObjectRole", role))
            for kind, value, role in event.links
        ),
    )


def read_notes(node: etree._Element) -> tuple[str, ...]:
    return tuple(note.text or "" for note in node.iter(P + "eventOutcomeDetailNote"))


def read_links(node: etree._Element) -> tuple[Link, ...]:
    return tuple(
        Link(link[0].text or "", link[1].text or "", text_of(link, "linkingObjectRole"))
        for link in node.iter(P + "linkingObjectIdentifier")
    )


def read_event(node: etree._Element, agents: Mapping[str, etree._Element]) -> Event:
    def agent(link: etree._Element) -> Agent:
        found = agents[required(link, "linkingAgentIdentifierValue")]
        name = required(found, "agentName")
        version = text_of(found, "agentVersion")
        return Agent(name, version, required(found, "agentType"), required(link, "linkingAgentRole"))

    return Event(
        type=required(node, "eventType"),
        detail=required(node, "eventDetail"),
        outcome=required(node, "eventOutcome"),
        notes=read_notes(node),
        links=read_links(node),
        agents=tuple(map(agent, node.iter(P + "linkingAgentIdentifier"))),
        time=required(node, "eventDateTime"),
        identifier=required(node, "eventIdentifierValue"),
    )
