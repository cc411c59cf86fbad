"""Descriptive records. Ours are divided among the levels; an imported one is kept as its source said it."""

import re
from collections.abc import Iterator

from lxml import etree
from pyoxigraph import NamedNode, Quad

from crate_server.appraisal.inheritance import description_in
from crate_server.crate.xml_stream import parse_small
from crate_server.errors import CrateServerError
from crate_server.hub import StoredFile, layout
from crate_server.linked_data.selection import Selection
from crate_server.linked_data.source_records import RECORD_TYPES, SourceTriple, field_pair, source_triples
from crate_server.linked_data.vocabulary import CRATE, DCTERMS, PROV, RDF, RDFS, XSD, about, typed
from crate_server.spokes.formats import dublin_core

_OF_CARRIER = re.compile(r"format(\..*)?|date\.(accessioned|available)|description\.provenance")
"""The fields that tell of the stored copy and its custody, not of the work."""


def package_records(selection: Selection) -> Iterator[Quad]:
    if selection.is_closed:
        return
    uris = selection.uris
    record = selection.snapshot.head.mods
    created = (DCTERMS.created, typed(record.created, XSD.dateTime))
    yield from about(uris.record, selection.archive_graph, created)
    # These two are taken from the front page.
    hidden = (DCTERMS.title, DCTERMS.abstract) if selection.hides_front_page else ()
    quads = _mods(selection, uris.record, record.xml, uris.work, uris.package)
    yield from (quad for quad in quads if quad.predicate not in hidden)
    yield from _imported_records(selection)


def file_record(selection: Selection, file: StoredFile) -> Iterator[Quad]:
    if file.curation.mods:
        record = selection.uris[f"record/{file.path}"]
        yield from about(record, selection.archive_graph, (CRATE.aboutPath, file.path))
        yield from _mods(selection, record, file.curation.mods, selection.work_uri(file), selection.file_uri(file))


def series_record(selection: Selection, series: NamedNode, name: str, xml: str) -> Iterator[Quad]:
    return _mods(selection, selection.uris[f"series-record/{name}"], xml, series, series)


def _mods(selection: Selection, record: NamedNode, xml: str, work: NamedNode, carrier: NamedNode) -> Iterator[Quad]:
    root = parse_small(xml.encode())
    etree.strip_elements(root, "{*}dateCaptured")  # The crosswalk would take it for the work's date.
    fields = dublin_core.from_mods(etree.tostring(root, encoding="unicode"))
    graph = selection.uris["graph/records"]
    subjects = [carrier if _OF_CARRIER.fullmatch(field.key) else work for field in fields]
    described = ((CRATE.describes, subject) for subject in dict.fromkeys([work, *subjects]))
    yield from about(record, selection.archive_graph, (RDF.type, CRATE.Record), (CRATE.graph, graph), *described)
    hidden = DCTERMS.abstract if _inherits_hidden_abstract(selection, xml) else None
    for subject, field in zip(subjects, fields, strict=True):
        predicate, value = field_pair(field)
        if predicate != hidden and not selection.names_hidden_file(field.value):
            yield from about(subject, graph, (predicate, value))


def _inherits_hidden_abstract(selection: Selection, xml: str) -> bool:
    """The records of a series and of its files repeat the package's."""
    if not (selection.is_closed or selection.hides_front_page):
        return False
    return any(value.field == "description" and value.level == "site" for value in description_in(xml, "", "").values)


def _imported_records(selection: Selection) -> Iterator[Quad]:
    uris = selection.uris
    archive = selection.archive_graph
    items: set[NamedNode] = set()
    alternates = (attachment for attachment in selection.snapshot.head.attachments if attachment.event)
    for number, attachment in enumerate(record for record in alternates if record.media_type in RECORD_TYPES):
        item = uris["item/source"]
        triples: list[SourceTriple] = []
        unread = None
        if selection.hides_files:
            name = str(number)
            unread = "it may name a file that is restricted or withdrawn"
        else:
            name = attachment.name
            try:
                data = b"".join(selection.package.read(attachment.stored))
                item, triples = source_triples(name, attachment.media_type, data, item, uris[f"part/{name}/"].value)
            except layout.DamagedPackageError as error:
                unread = error.cause
                selection.damage.append(f"The imported record {name} is left out. {error}")
            except CrateServerError as error:
                unread = str(error).rstrip(".")
                selection.warnings.append(f"An imported record of {selection.package.name} is left out: {unread}.")
        record = uris[f"imported-record/{name}"]
        graph = uris[f"graph/imported/{name}"]
        subjects = dict.fromkeys([item, *(subject for subject, _, _ in triples)])
        yield from about(
            record,
            archive,
            (RDF.type, CRATE.Record),
            (RDFS.label, None if selection.hides_files else name),
            (CRATE.graph, graph if triples else None),
            (CRATE.unread, unread),
            *((CRATE.describes, subject) for subject in subjects),
        )
        yield from about(uris.record, archive, (PROV.wasDerivedFrom, record))
        if item not in items:
            items.add(item)
            yield from about(item, archive, (RDF.type, CRATE.RepositoryObject), (CRATE.holds, uris.work))
        yield from (Quad(*triple, graph) for triple in triples)
