"""Events, their agents, and the items that deposits made."""

from collections.abc import Generator, Iterator

from pyoxigraph import NamedNode, Quad

from crate_server.hub import Agent, Event
from crate_server.linked_data.selection import Selection
from crate_server.linked_data.vocabulary import CRATE, DCTERMS, PREMIS, PROV, RDF, RDFS, XSD, Pair, about, typed
from crate_server.repositories.deposits import EVENT_TYPE as DEPOSIT

_AGENT_CLASSES = {"SOFTWARE": PREMIS.SoftwareAgent, "ORGANIZATION": PREMIS.Organization, "PERSON": PREMIS.Person}


class EventStatements:
    """The writer of one package's events, which describes each agent and item once."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._described: set[NamedNode] = set()

    def uri(self, identifier: str) -> NamedNode:
        return self._selection.uris[f"event/{identifier.removeprefix('urn:uuid:')}"]

    def of_package(self) -> Iterator[Quad]:
        """Those of the snapshot and its ancestors, then those that made no snapshot."""
        for event in (*self._selection.snapshot.whole_head.events, *self._selection.package.events()):
            yield from self.of_event(event)

    def of_event(self, event: Event) -> Iterator[Quad]:
        selection = self._selection
        pairs: list[Pair] = [
            (RDF.type, PREMIS.Event),
            (DCTERMS.identifier, event.identifier),
            (CRATE.eventType, event.type),
            (PROV.endedAtTime, typed(event.time, XSD.dateTime)),
            (PREMIS.outcome, CRATE[event.outcome]),
            (CRATE.concerns, selection.uris.package),
        ]
        if not selection.hides_files:
            pairs += [(PREMIS.note, event.detail), *((PREMIS.outcomeNote, note) for note in event.notes)]
        for agent in event.agents:
            pairs.append((PROV.wasAssociatedWith, (yield from self.of_agent(agent))))
        if event.type == DEPOSIT and event.outcome == "success":
            pairs.append((PROV.generated, (yield from self._of_item(event))))
        subject = self.uri(event.identifier)
        yield from about(subject, selection.archive_graph, *dict.fromkeys(pairs))
        for file in filter(None, map(selection.file, dict.fromkeys(event.linked("PATH")))):
            # By its path, an event may concern earlier bytes, so it is linked to the work.
            yield from about(subject, selection.archive_graph, (CRATE.concerns, selection.work_uri(file)))

    def of_agent(self, agent: Agent) -> Generator[Quad, None, NamedNode]:
        subject = self._selection.uris[f"agent/{agent.name}/{agent.version or ''}"]
        kind = _AGENT_CLASSES.get(agent.type.upper(), PREMIS.Agent)
        version = agent.version or None if kind == PREMIS.SoftwareAgent else None
        yield from self._once(subject, (RDF.type, kind), (RDFS.label, agent.name), (PREMIS.version, version))
        return subject

    def _of_item(self, deposit: Event) -> Generator[Quad, None, NamedNode | None]:
        roles = {link.role: link.value for link in deposit.links}
        if not roles.keys() >= {"repository", "item"}:
            return None  # It made a replica.
        uris = self._selection.uris
        subject = uris[f"item/{roles['repository'].removeprefix('urn:uuid:')}/{roles['item']}"]
        yield from self._once(
            subject,
            (RDF.type, CRATE.RepositoryObject),
            (DCTERMS.identifier, roles["item"]),
            (CRATE.holds, uris.work),
        )
        return subject

    def _once(self, subject: NamedNode, *pairs: Pair) -> Iterator[Quad]:
        if subject not in self._described:
            self._described.add(subject)
            yield from about(subject, self._selection.archive_graph, *pairs)
