"""A snapshot as a stream of statements: the package, its files, series and rights."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from pyoxigraph import NamedNode, Quad

from crate_server.appraisal.records import recorded_series
from crate_server.config.sizes import counted
from crate_server.hub import Access, StoredFile, migration_event
from crate_server.linked_data.event_statements import EventStatements
from crate_server.linked_data.record_statements import file_record, package_records, series_record
from crate_server.linked_data.selection import Selection
from crate_server.linked_data.tool_statements import ToolStatements
from crate_server.linked_data.vocabulary import (
    CRATE,
    DCMITYPE,
    DCTERMS,
    HASHES,
    PREMIS,
    PRONOM,
    PROV,
    RDF,
    XSD,
    about,
    iri_or_text,
    typed,
)
from crate_server.webcontent.paths import display_path


def statements(selection: Selection) -> Iterator[Quad]:
    """Only one file's are in memory at a time."""
    name = selection.package.name
    if selection.is_closed and next(selection.files(), None) is None:
        selection.warnings.append(
            f"{name} is {selection.policy.of_package}, so it is left out; see --allow-restricted."
        )
        return
    events = EventStatements(selection)
    yield from _package(selection)
    yield from package_records(selection)
    yield from events.of_package()
    series: set[str] = set()
    restricted = 0
    with tempfile.TemporaryDirectory() as spool_dir:
        tools = ToolStatements(selection, events, Path(spool_dir))
        for file in selection.snapshot.files():
            restricted += selection.policy.of_file(file) is not None
            if selection.shows(file):
                yield from _file(selection, events, file)
                yield from _work(selection, file)
                yield from tools.of_file(file)
                series.update(filter(None, [file.curation.series]))
    yield from _series(selection, series)
    selection.check_no_withdrawal()
    if restricted:
        fate = "included" if selection.allow_restricted else "left out; see --allow-restricted"
        selection.warnings.append(f"{name} has {counted(restricted, 'restricted file')}, {fate}.")
    if selection.hides_files:
        selection.warnings.append(
            f"The events' text and the imported records of {name} are left out, as they may name a file that is "
            "restricted or withdrawn. So is any value that names one."
        )
    if selection.hides_front_page:
        selection.warnings.append(f"The title and abstract of {name} are left out, with its front page.")


def _package(selection: Selection) -> Iterator[Quad]:
    uris = selection.uris
    snapshot = selection.snapshot
    head = snapshot.head
    yield from about(uris.work, selection.archive_graph, (RDF.type, PREMIS.IntellectualEntity))
    yield from about(
        uris.package,
        selection.archive_graph,
        (RDF.type, PREMIS.Representation),
        (RDF.type, CRATE.Package),
        (CRATE.name, selection.package.name),
        (CRATE.embodies, uris.work),
        (DCTERMS.identifier, head.objid),
        *((CRATE.formerIdentifier, former) for former in head.former_ids),
        (CRATE.url, iri_or_text(head.site_url) if head.site_url else None),
        (CRATE.snapshot, typed(snapshot.number, XSD.integer)),
        (CRATE.captured, typed(snapshot.captured, XSD.dateTime)),
    )
    yield from _rights(selection, uris.package, "rights", selection.policy.of_package)


def _file(selection: Selection, events: EventStatements, file: StoredFile) -> Iterator[Quad]:
    graph = selection.archive_graph
    subject = selection.file_uri(file)
    fixity = selection.uris[f"fixity/{file.sha256}/{file.path}"]
    found = file.findings
    source = file.derived_from and selection.file(file.derived_from.path)
    made_by = migration_event(file) if source else None
    yield from about(
        subject,
        graph,
        (RDF.type, PREMIS.File),
        (RDF.type, CRATE.Derivative if file.is_derivative else None),
        (DCTERMS.isPartOf, selection.uris.package),
        (CRATE.embodies, selection.work_uri(file)),
        (DCTERMS.identifier, file.identifier),
        (CRATE.path, file.path),
        (PREMIS.originalName, display_path(file.path)),
        (CRATE.url, iri_or_text(file.url) if file.url else None),
        (PREMIS.size, typed(file.size, XSD.nonNegativeInteger)),
        (PREMIS.fixity, fixity),
        (CRATE.statedType, file.media_type),
        (DCTERMS.format, PRONOM[found.puid] if found.puid else None),
        (CRATE.formatName, found.format_name),
        (CRATE.identifiedBy, found.identified_by),
        (CRATE.disagreement, "; ".join(found.disagreement) or None),
        (CRATE.validity, found.validity),
        (CRATE.verdict, found.validity_note),
        (DCTERMS.modified, typed(file.modified, XSD.dateTime)),
        (CRATE.captured, typed(file.captured, XSD.dateTime)),
        (PROV.wasGeneratedBy, events.uri(made_by.identifier if made_by else file.capture)),
        (PROV.wasDerivedFrom, selection.file_uri(source) if source else None),
    )
    yield from about(fixity, graph, (RDF.type, PREMIS.Fixity), (RDF.type, HASHES.sha256), (RDF.value, file.sha256))
    yield from _rights(selection, subject, f"rights/{file.path}", selection.policy.of_file(file))
    if made_by:
        yield from events.of_event(made_by)


def _work(selection: Selection, file: StoredFile) -> Iterator[Quad]:
    work = selection.work_uri(file)
    if file.is_derivative and work != selection.uris[f"work/{file.path}"]:
        return  # It is told with the original.
    record = list(file_record(selection, file))
    has_title = any(quad.predicate == DCTERMS.title for quad in record)
    series = file.curation.series
    yield from about(
        work,
        selection.archive_graph,
        (RDF.type, PREMIS.IntellectualEntity),
        (DCTERMS.isPartOf, selection.uris.work),
        (DCTERMS.isPartOf, selection.uris[f"series/{series}"] if series else None),
        (DCTERMS.title, None if has_title else selection.snapshot.page(file).title or None),
    )
    yield from record


def _rights(selection: Selection, subject: NamedNode, name: str, access: Access | None) -> Iterator[Quad]:
    """A restriction that is in force."""
    if access is None:
        return
    graph = selection.archive_graph
    status, basis, rule = (selection.uris[f"{part}-of-{name}"] for part in ("status", "basis", "rule"))
    until = (PREMIS.endDate, typed(access.until, XSD.date))
    yield from about(subject, graph, (PREMIS.rightsStatus, status), (DCTERMS.accessRights, str(access)))
    yield from about(status, graph, (RDF.type, PREMIS.RightsStatus), (PREMIS.basis, basis), until)
    yield from about(basis, graph, (RDF.type, PREMIS.RightsBasis), (PREMIS.governs, subject), (PREMIS.prohibits, rule))
    yield from about(rule, graph, (RDF.type, PREMIS.Rule), (PREMIS.act, CRATE.disseminate), until)


def _series(selection: Selection, used: set[str]) -> Iterator[Quad]:
    """Those with a file that is shown, and the series above them."""
    recorded = recorded_series(selection.snapshot) if used else {}
    pending = sorted(used)
    for name in pending:
        parent = recorded[name].parent if name in recorded else None
        if parent and parent not in pending:
            pending.append(parent)
        subject = selection.uris[f"series/{name}"]
        if name in recorded:
            yield from series_record(selection, subject, name, recorded[name].record)
        yield from about(
            subject,
            selection.archive_graph,
            (RDF.type, PREMIS.IntellectualEntity),
            (RDF.type, DCMITYPE.Collection),
            (CRATE.name, name),
            (DCTERMS.isPartOf, selection.uris[f"series/{parent}"] if parent else selection.uris.work),
        )
