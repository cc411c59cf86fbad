"""What the tools said of a file, each in a graph of its own."""

import gc
import re
from collections.abc import Iterator
from pathlib import Path

from pyoxigraph import NamedNode, Quad

from crate_server.crate import Description
from crate_server.hub import Agent, StoredFile, layout
from crate_server.hub.characterisation.reports import Reports
from crate_server.linked_data.event_statements import EventStatements
from crate_server.linked_data.selection import Selection
from crate_server.linked_data.vocabulary import CRATE, EXIFTOOL, PRONOM, RDF, RDFS, Pair, about
from crate_server.webcontent.paths import display_path

_MAX_NAMED_DAMAGE = 20
_TAG = re.compile(r"^(?:\[([\w-]{1,80})\] +)?(\w[\w /-]{0,120}?) *: (.*\S)", re.MULTILINE | re.ASCII)
"""A line of ExifTool's output, with or without its options -G1 and -s."""


class ToolStatements:
    """The writer of one package's tool graphs."""

    def __init__(self, selection: Selection, events: EventStatements, spool_dir: Path) -> None:
        self._selection = selection
        self._events = events
        self._spool_dir = spool_dir
        self._graphs: dict[str, NamedNode] = {}

    def of_file(self, file: StoredFile) -> Iterator[Quad]:
        selection = self._selection
        subject = selection.file_uri(file)
        # An XML parser is a cycle that holds its CRATE, and thousands would gather before Python looked for them.
        gc.collect(0)
        try:
            descriptions = selection.package.crate(file, self._spool_dir).descriptions
        except layout.DamagedPackageError as error:
            self._note_damage(file, error)
            yield from about(subject, selection.archive_graph, (CRATE.unread, error.cause))
            return
        for description in descriptions:
            graph = selection.uris[f"graph/tool/{description.label}"]
            if self._graphs.setdefault(description.label, graph) is graph:
                label = (RDFS.label, description.label)
                yield from about(graph, selection.archive_graph, (RDF.type, CRATE.ToolGraph), label)
            agent = yield from self._events.of_agent(Agent(description.label, description.version))
            run = (CRATE.analysedBy if description.status == "ok" else CRATE.analysisFailedIn, agent)
            yield from about(subject, graph, run, *dict.fromkeys(_said(description, agent)))

    def _note_damage(self, file: StoredFile, error: layout.DamagedPackageError) -> None:
        damage = self._selection.damage
        if len(damage) < _MAX_NAMED_DAMAGE:
            damage.append(f"The tools' statements on {display_path(file.path)} are left out. {error}")
        elif len(damage) == _MAX_NAMED_DAMAGE:
            damage.append(f"More files of {self._selection.package.name} are damaged in that way.")


def _said(description: Description, agent: NamedNode) -> Iterator[Pair]:
    reports = Reports([description])
    for opinion in (opinion for view in reports.views for opinion in view.opinions):
        predicate = CRATE.guessedType if opinion.guess else CRATE.identifiedType
        yield from ((predicate, media_type) for media_type in opinion.types)
        if opinion.puid:
            yield CRATE.guessedFormat if opinion.guess else CRATE.identifiedFormat, PRONOM[opinion.puid]
    if reports.jhove:
        yield CRATE.reportedStatus, reports.jhove.status
    if "exiftool" in reports.of and description.status == "ok" and (tags := _TAG.findall(description.text)):
        yield CRATE.embeddedMetadataReadBy, agent
        for group, name, value in tags:
            tag = name.replace(" ", "").replace("/", "")
            yield EXIFTOOL[f"{group}.{tag}" if group else tag], value.strip()
