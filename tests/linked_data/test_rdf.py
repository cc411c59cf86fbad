import gc
import re
import shutil
import sys
from pathlib import Path

import pytest
import rdflib
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from rdflib import DC, DCMITYPE, DCTERMS, OWL, PROV, RDF, RDFS, Literal, URIRef

from crate_server import linked_data
from crate_server.appraisal.applying import appraise
from crate_server.cli.main import crate_command
from crate_server.crate import Description
from crate_server.crate.builder import CrateBuilder
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Event, Hub, Link, Metadata
from crate_server.linked_data import vocabulary
from crate_server.linked_data.statements import statements
from crate_server.spokes.formats import dublin_core
from tests.support.commands import run_crate
from tests.support.derivatives import derive
from tests.support.hubs import SITE
from tests.support.linked_data import (
    AS_JPEG,
    AS_TEXT,
    JPEG,
    exiftool,
    fedora_item,
    merged,
    parsed,
    rdf_text,
    selection_of,
)
from tests.support.reference import PROJECT, reference_data
from tests.support.repositories import hub_with

CRATE = rdflib.Namespace(vocabulary.CRATE.iri)
PREMIS = rdflib.Namespace("http://www.loc.gov/premis/rdf/v3/")
PREMIS_TERMS = set(
    re.findall(
        r"\w+",
        """
    Action Agent Bitstream Copyright Dependency EnvironmentCharacteristic Event File Fixity HardwareAgent Identifier
    Inhibitor InstitutionalPolicy IntellectualEntity License Object Organization OutcomeStatus Person PreservationPolicy
    Representation RightsBasis RightsStatus Rule Signature SignatureEncoding SignificantProperties SoftwareAgent Statute
    StorageLocation StorageMedium act allows basis characteristic citation compositionLevel dependency determinationDate
    documentation encoding endDate fixity governs identifier inhibitedBy inhibits jurisdiction key medium note
    originalName outcome outcomeNote policy prohibits purpose rationale relationship restriction rightsStatus signature
    size startDate storedAt terms validationRules version""",
    )
)
ODD_NAMES = ("a b|[c]%.txt", 'q"<>\\^`{}#?.txt', "é/名前.txt", "caf\udce9.txt", "line\nbreak.txt", "dot.")
ODD_TEXT = 'A "title" \\ with\nbreaks, \u2028, 😀 and """'
SERIES = """
[[series]]
name = "Papers"
package = "site"
paths = ["*.txt"]
[[series]]
name = "Notes | drafts"
parent = "Papers"
package = "site"
paths = ["notes.txt"]
subjects = ["Drought"]
"""


def add(hub, files, name="site"):
    with hub.update(name, SITE) as update:
        for file_name, data in files.items():
            update.add_file(file_name, data, descriptions=[AS_TEXT])
        update.commit()


def run(hub, *arguments):
    return CliRunner().invoke(crate_command, ["hub", *arguments, "--hub", str(hub.folder)], catch_exceptions=False)


@pytest.fixture(scope="module")
def full_hub(tmp_path_factory):
    """A package with something of everything."""
    folder = tmp_path_factory.mktemp("full")
    hub = hub_with(folder / "hub", shelf={"path": str(folder / "shelf")})
    with hub.update("site", SITE) as update:
        update.add_file("index.html", b"<title>Tides</title>", descriptions=[AS_TEXT])
        failed = Description("odd tool|1", "odd", "1 <beta>", b"", "timeout")
        update.add_file("photo.jpg", JPEG, descriptions=[AS_JPEG, exiftool(IFD0_Artist='A "B" \x01'), failed])
        for name in ("notes.txt", "closed.txt", *ODD_NAMES):
            update.add_file(name, ascii(name).encode(), "text/plain", [AS_TEXT])
        fields = [
            dublin_core.field(key, "2001") for key in ("contributor.author", "contributor", *dict(dublin_core._ROWS))
        ]
        update.replace_mods(dublin_core.to_mods(fields), Event("METADATA_MODIFICATION", ODD_TEXT))
        update.describe(Metadata(title=ODD_TEXT))
        update.commit()
    derive(hub, "notes.txt")
    (hub.folder / "appraisal.toml").write_text(SERIES)
    appraise(hub, ["site"])
    assert run(hub, "push", "site", "shelf").exit_code == 0
    hub.restrict("site", "closed.txt", until="2090-01-01")
    return hub


@pytest.fixture(scope="module")
def quads(full_hub):
    return parsed(rdf_text(full_hub, allow_restricted=True, inferred=True))


@pytest.fixture(scope="module")
def graph(quads):
    return merged(quads)


@pytest.fixture
def hub(tmp_path):
    return hub_with(tmp_path / "hub")


def file_named(graph, path):
    return graph.value(None, CRATE.path, Literal(path), any=False)


def test_turtle_has_the_same_statements_without_their_graphs(full_hub, graph):
    turtle = rdf_text(full_hub, syntax="turtle", allow_restricted=True, inferred=True)
    assert turtle.startswith("# Turtle has no graphs")
    assert set(merged(parsed(turtle, "turtle"))) == set(graph)
    assert len(set(graph.subjects(RDF.type, PREMIS.File))) == 5 + len(ODD_NAMES)
    assert Literal(ODD_TEXT) in set(graph.objects(None, DCTERMS.title))
    assert not any(isinstance(term, rdflib.BNode) for triple in graph for term in triple)


def test_every_term_is_in_its_vocabulary(graph):
    """Those of the source too, which the package may not have called for."""
    source = "".join(path.read_text() for path in Path(linked_data.__file__).parent.rglob("*.[pr][yq]"))
    written = {str(term) for triple in graph for term in triple if isinstance(term, URIRef)}
    for prefix, names in (("dc", DC), ("dcterms", DCTERMS), ("dcmitype", DCMITYPE), ("prov", PROV), ("premis", None)):
        start = vocabulary.PREFIXES[prefix]
        known = {term.removeprefix(start) for term in dir(names)} if names else PREMIS_TERMS
        used = {term.removeprefix(start) for term in written if term.startswith(start)}
        used.update(re.findall(rf"\b(?:{prefix.upper()}\.|{prefix}:)(?!iri\b)(\w+)", source))
        assert used and not used - known


def test_premis_is_used_within_the_domains_and_ranges_of_its_ontology(graph):
    ontology = rdflib.Graph().parse(reference_data("schemas/premis3.owl"), format="xml")
    assert {term.removeprefix(PREMIS) for term in ontology.subjects() if term.startswith(PREMIS)} - {""} == PREMIS_TERMS

    def fits(node, wanted):
        union = ontology.value(wanted, OWL.unionOf)
        stated = graph.objects(node, RDF.type)
        classes = {above for kind in stated for above in ontology.transitive_objects(kind, RDFS.subClassOf)}
        return classes & set(ontology.items(union) if union else [wanted])

    for subject, predicate, value in (triple for triple in graph if triple[1].startswith(PREMIS)):
        assert isinstance(value, Literal) == ((predicate, RDF.type, OWL.DatatypeProperty) in ontology)
        assert all(fits(subject, domain) for domain in ontology.objects(predicate, RDFS.domain)), predicate
        for wanted in ontology.objects(predicate, RDFS.range):
            if isinstance(value, Literal):
                assert wanted in (RDFS.Literal, value.datatype)
            else:
                assert fits(value, wanted) or value.startswith(CRATE), predicate


def test_dcmi_terms_have_text_or_resources_as_they_should(graph):
    for name in ("title", "alternative", "identifier", "date", "created", "issued", "modified", "available"):
        assert {type(value) for value in graph.objects(None, DCTERMS[name])} == {Literal}
    for name in ("isPartOf", "source", "relation"):
        assert {type(value) for value in graph.objects(None, DCTERMS[name])} <= {URIRef}


def test_the_levels_are_apart(graph):
    kinds = (PREMIS.IntellectualEntity, PREMIS.File, PREMIS.Representation, CRATE.Record, CRATE.RepositoryObject)
    levels = [set(graph.subjects(RDF.type, kind)) for kind in kinds]
    works, files, packages, records, items = levels
    assert all(levels) and len(set().union(*levels)) == sum(map(len, levels))
    assert set(graph.subjects(DCTERMS.title)) <= works
    assert set(graph.subjects(DCTERMS.format)) <= files | packages
    assert set(graph.subjects(DCTERMS.dateAccepted)) == packages
    assert graph.value(graph.value(file_named(graph, "index.html"), CRATE.embodies), DCTERMS.title) == Literal("Tides")
    (item,) = items
    assert graph.value(graph.value(None, PROV.generated, item), CRATE.eventType) == Literal("REPLICATION")
    assert records & set(graph.subjects(CRATE.describes, graph.value(item, CRATE.holds)))


def test_each_tool_has_a_graph(quads, graph):
    photo = file_named(graph, "photo.jpg")
    said = {
        (graph.value(name, RDFS.label), predicate, value)
        for subject, predicate, value, name in quads
        if subject == photo
    }
    artist = URIRef(f"{vocabulary.EXIFTOOL.iri}IFD0.Artist")
    assert (Literal("exiftool"), artist, Literal('A "B" \x01')) in said
    assert (Literal("siegfried"), CRATE.identifiedFormat, URIRef("info:pronom/fmt/43")) in said
    assert [predicate for tool, predicate, _ in said if tool == Literal("odd tool|1")] == [CRATE.analysisFailedIn]


def test_fixity_derivatives_series_and_rights(full_hub, graph):
    notes = file_named(graph, "notes.txt")
    assert (
        str(graph.value(graph.value(notes, PREMIS.fixity), RDF.value))
        == full_hub.package("site").current.file("notes.txt").sha256
    )
    derivative = graph.value(None, RDF.type, CRATE.Derivative, any=False)
    assert graph.value(derivative, PROV.wasDerivedFrom) == notes
    assert graph.value(derivative, CRATE.preservationTarget) == graph.value(notes, CRATE.preservationTarget) is not None
    agents = graph.objects(derivative, PROV.wasGeneratedBy / PROV.wasAssociatedWith / RDFS.label)
    assert set(map(str, agents)) == {"crate-server", "dd", "Us"}
    series = graph.objects(notes, CRATE.embodies / (DCTERMS.isPartOf * "+") / CRATE.name)
    assert set(map(str, series)) == {"Notes | drafts", "Papers"}
    assert Literal("Drought") in set(graph.objects(notes, CRATE.embodies / DCTERMS.subject))
    until = graph.objects(file_named(graph, "closed.txt"), PREMIS.rightsStatus / PREMIS.endDate)
    assert list(map(str, until)) == ["2090-01-01"]


def test_uris_outlast_a_rerun_a_snapshot_a_new_identifier_and_a_move(hub, tmp_path):
    add(hub, {"same.txt": b"same", "changed.txt": b"old"})
    first = rdf_text(hub)
    assert rdf_text(hub) == first
    add(hub, {"changed.txt": b"new"})
    with hub.update("site") as update:
        update.identify("hdl:1/2")
        update.commit()
    moved = Hub(shutil.move(hub.folder, tmp_path / "moved"))
    moved.package_folder("site").rename(moved.package_folder("renamed"))
    before, after = merged(parsed(first)), merged(parsed(rdf_text(moved, "renamed")))
    old = file_named(before, "changed.txt")
    assert set(before.subjects()) - set(after.subjects()) == {old, before.value(old, PREMIS.fixity)}
    assert Literal("hdl:1/2") in set(after.objects(None, DCTERMS.identifier))


@pytest.mark.parametrize("fate", ["restricted", "withdrawn"])
def test_nothing_of_a_hidden_file_leaves(hub, fate):
    record = "".join(f'<info:fedora/a> <{DCTERMS[term]}> "See secret.jpg" .\n' for term in ("description", "hasPart"))
    fedora_item(hub, record, "site", [("secret.jpg", [exiftool(IFD0_Artist="Secret artist")]), ("open.jpg", [])])
    with hub.update("site") as update:
        update.add_file("secret.html", b"<title>Secret title</title>", descriptions=[AS_TEXT])
        update.commit()
    derive(hub, "secret.html")
    package = hub.package("site")
    package.record(
        Event("FIXITY_CHECK", "secret.jpg is bad", notes=("secret.jpg",), links=(Link("PATH", "secret.jpg"),))
    )
    digests = [file.sha256[:16] for file in package.current.files() if "secret" in file.path]
    for name in ("secret.jpg", "secret.html"):
        hub.restrict("site", name) if fate == "restricted" else hub.withdraw("site", name, f"{name} is libel")
    result = run(hub, "rdf", "--inferred")
    assert "open.jpg" in result.stdout and not re.search("|".join(["secret", *digests]), result.output, re.I)
    assert "The events' text and the imported records of site are left out" in result.stderr
    assert ("site has 3 restricted files, left out" in result.stderr) == (fate == "restricted")
    allowed = run(hub, "rdf", "--allow-restricted").stdout
    if fate == "restricted":
        assert all(text in allowed for text in ("Secret title", "Secret artist", "secret.jpg is bad", *digests))
    else:
        assert "secret" not in allowed.lower()


def test_a_restricted_front_page_takes_the_title_with_it(hub):
    add(hub, {"index.html": b"<title>Secret title</title>", "open.txt": b"open"})
    assert hub.package("site").current.metadata.title == "Secret title"
    hub.restrict("site", "index.html")
    result = run(hub, "rdf")
    assert "Secret" not in result.stdout and "The title and abstract of site are left out" in result.stderr


@pytest.mark.parametrize("closed", ["index.html", "copy.html", None, "withdrawn"])
def test_a_hidden_front_page_is_not_quoted_by_the_records_that_inherit_from_it(hub, closed):
    front = b'<title>Secret title</title><meta name="description" content="Secret abstract">'
    add(hub, {"index.html": front, "copy.html": front, "notes.txt": b"open", "own.txt": b"own", "see.txt": b"see"})
    (hub.folder / "appraisal.toml").write_text(SERIES)
    appraise(hub, ["site"])
    for path, text in {"own.txt": "Its own abstract", "see.txt": "Secret: see index.html."}.items():
        assert run(hub, "describe", "site", "--file", path, "--description", text).exit_code == 0
    assert rdf_text(hub).count("Secret abstract") == 4
    hub.withdraw("site", "index.html", "Libel") if closed == "withdrawn" else hub.restrict("site", closed)
    if closed == "withdrawn" and hub.package("site").current.file("copy.html"):
        hub.withdraw("site", "copy.html", "Libel")
    for path in () if closed else ("notes.txt", "own.txt", "see.txt"):
        hub.lift("site", path)
    text = rdf_text(hub)
    assert "Secret" not in text and "Its own abstract" in text and "Drought" in text


@pytest.mark.parametrize("command", [("rdf",), ("query", "SELECT ?name { [] crate:name ?name }"), ("infer",)])
def test_a_lost_or_damaged_package_is_named_and_the_others_are_read(hub, command):
    for name in ("damaged", "lost", "sound"):
        add(hub, {"a.txt": name.encode()}, name)
    shutil.rmtree(hub.package("lost").folder)
    (hub.package("damaged").folder / "mastermets.xml").write_text("")
    result = run(hub, *command)
    assert result.exit_code == 3 and "sound" in result.stdout
    assert "damaged is left out" in result.stderr and "lost is left out" in result.stderr


def test_a_closed_package_gives_only_the_files_that_were_opened(hub):
    add(hub, {"secret.txt": b"one", "open.txt": b"two"})
    hub.describe("site", Metadata(title="Secret title"))
    hub.restrict("site")
    result = run(hub, "rdf", "--format", "nquads")
    assert result.stdout == "" and "site is closed, so it is left out" in result.stderr
    hub.lift("site", "open.txt")
    assert "open.txt" in (text := rdf_text(hub)) and "secret" not in text.lower()


def test_no_crate_is_kept_after_its_file(hub):
    add(hub, {f"{number}.txt": b"%d" % number for number in range(20)})
    gc.collect()
    gc.disable()  # The command makes collections rare.
    try:
        assert sum(1 for _ in statements(selection_of(hub))) > 200
        assert sum(type(held) is CrateBuilder for held in gc.get_objects()) <= 1
    finally:
        gc.enable()


def test_a_package_of_the_last_release(tmp_path):
    hub = Hub(shutil.copytree(PROJECT / "tests/fixtures/hub-1", tmp_path / "hub"))
    graph = merged(parsed(run(hub, "rdf", "--format", "nquads").stdout))
    files = sum(len(hub.package(name).current.paths()) for name in hub.names())
    assert len(set(graph.subjects(RDF.type, PREMIS.File))) == files > 0


def test_a_withdrawal_during_the_export_is_an_error(hub):
    add(hub, {"a.txt": b"a", "b.txt": b"b"})
    stream = statements(selection_of(hub))
    next(stream)
    hub.withdraw("site", "b.txt", "Libel.")
    with pytest.raises(CrateServerError, match="withdrawn from site while"):
        list(stream)


def test_what_cannot_be_read_is_named_and_the_rest_is_written(hub):
    fedora_item(hub, f'<info:fedora/a b> <{DCTERMS.title}> "Title" .\n', "site")
    package = hub.package("site")
    package.locate(package.current.file("photo.jpg").crate.location).unlink()
    result = run(hub, "rdf", "--format", "nquads")
    assert result.exit_code == 3
    assert "statements on photo.jpg are left out" in result.stderr and "is not valid N-Triples" in result.stderr
    assert len(set(merged(parsed(result.stdout)).subjects(CRATE.unread))) == 2


@given(st.text(st.characters(exclude_categories=())), st.text(max_size=5))
def test_any_text_makes_valid_terms(text, language):
    subject = vocabulary.Namespace("urn:x:y#")[text]
    values = (
        vocabulary.literal(text, language),
        vocabulary.iri_or_text(f"http://{text}"),
        vocabulary.iri_or_text(text),
    )
    lines = "".join(f"{subject} {subject} {value} {subject} .\n" for value in values)
    assert re.sub("[\ud800-\udfff]", "\ufffd", text) in {str(quad[2]) for quad in parsed(lines)}


@pytest.mark.parametrize("arguments", [("rdf",), ("infer",), ("query", "ASK {}")])
def test_without_the_extra(hub, monkeypatch, arguments):
    monkeypatch.setitem(sys.modules, "pyoxigraph", None)
    with pytest.raises(UsageError, match=r"pip install 'crate-server\[rdf\]'"):
        run(hub, *arguments)


def test_the_real_command(full_hub):
    result = run_crate("hub", "rdf", "--hub", full_hub.folder)
    assert len(set(merged(parsed(result.stdout, "turtle")).subjects(RDF.type, PREMIS.File))) == 4 + len(ODD_NAMES)
    assert "Turtle has no graphs" in result.stderr and "1 restricted file, left out" in result.stderr
