import json
import subprocess

import pytest
import rdflib
from pyoxigraph import Literal
from rdflib import DC, DCMITYPE, DCTERMS, RDF, URIRef

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Curation, Hub, Metadata
from crate_server.linked_data import inference, vocabulary
from crate_server.linked_data.evaluation import TimeLimitError
from crate_server.linked_data.functions import names_agree
from crate_server.spokes.formats import dublin_core
from tests.support.commands import need_program, run_crate
from tests.support.derivatives import picture
from tests.support.hubs import SITE
from tests.support.linked_data import AS_JPEG, JPEG, exiftool, fedora_item, inferred, merged, parsed, rdf_text
from tests.support.reference import debian_site, reference_data, tree_bytes
from tests.support.repositories import hub_with
from tests.support.servers import crate_serve

CRATE = rdflib.Namespace(vocabulary.CRATE.iri)
OBJECT = URIRef("info:fedora/changeme:97")
BECHAMEL = f"""<{OBJECT}> <{DC.title}> "A view of a park" .
<{OBJECT}> <{DC.type}> "image" .
<{OBJECT}> <{DC.format}> "image/jpeg" .
<{OBJECT}> <{DC.date}> "Scanned and processed: 1998-06-01" .
<{OBJECT}> <info:fedora/fedora-system:def/model#createdDate> "2006-05-01T10:00:00Z" .
<{OBJECT}> <info:fedora/fedora-system:def/view#disseminates> <{OBJECT}/IMAGE> .
"""
ENDLESS = "SELECT (COUNT(*) AS ?evidence) (1 AS ?remedy) {" + "[] ?p [] . " * 12 + "}"
# A file's own record, its embedded tags, and the rules that must find something.
CASES = {
    "agreeing": (
        {"creator": "Example, Zoë", "date.created": "1998-06"},
        {"IFD0_Artist": "ZOE Q. EXAMPLE", "ExifIFD_DateTimeOriginal": "1998:06:01 10:00:00"},
        [],
    ),
    "artist": ({"creator": "Example, Zoë"}, {"XMP__dc_Creator": "Scan Bureau"}, ["embedded-creator"]),
    "own-record-first": ({"creator": "Example, Zoë"}, {"IFD0_Artist": "Water Department"}, ["embedded-creator"]),
    "of-the-package": ({}, {"IFD0_Artist": "Water Department"}, []),
    "not-of-the-package": ({}, {"IPTC_By__line": "Scan Bureau"}, ["embedded-creator"]),
    "program": ({}, {"PDF_Creator": "TeX"}, []),
    "taken": ({"date.created": "1998"}, {"ExifIFD_DateTimeOriginal": "2004:01:02 10:00:00"}, ["embedded-date"]),
    "issued-later": ({"date.issued": "2005"}, {"ExifIFD_DateTimeOriginal": "2004:01:02 10:00:00"}, []),
    "issued-earlier": ({"date.issued": "2003"}, {"XMP__photoshop_DateCreated": "2004:01"}, ["embedded-date"]),
    "scanned-later": ({"date.created": "1920"}, {"XMP__xmp_CreateDate": "2004:01:02"}, []),
    "file-earlier": ({"date.created": "2010"}, {"XMP__xmp_CreateDate": "2004:01:02"}, ["embedded-date"]),
    "unset-clock": ({"date.created": "1998"}, {"ExifIFD_DateTimeOriginal": "0000:00:00 00:00:00"}, []),
    "range": ({"date.created": "1990/1999"}, {"ExifIFD_DateTimeOriginal": "1998:06:01 10:00:00"}, []),
    "plain-dates": ({"date": "March 3rd, 1999", "date.issued": "1999-03-03T10:00:00Z", "date.created": "19XX"}, {}, []),
    "doubt": ({"date": "ca. 1920"}, {}, ["fact-in-prose"]),
    "scan": ({"description": "Digitized by the library in 2004."}, {}, ["fact-in-prose"]),
    "scan-in-abstract": ({"description.abstract": "Scanned by the library, 2004."}, {}, ["fact-in-prose"]),
    "of-scans": ({"description.abstract": "Digitized newspapers from 1950 to 1990."}, {}, []),
    "role": ({"creator": "Photograph by Z. Example"}, {}, ["fact-in-prose"]),
    "word": ({"type": "Photograph"}, {}, ["word-for-class"]),
    "class": ({"type": str(DCMITYPE.StillImage)}, {}, []),
    "alias": ({"format": "image/jpg"}, {}, []),
    "other-format": ({"format": "application/pdf"}, {}, ["stated-type"]),
}


@pytest.fixture
def hub(tmp_path):
    return hub_with(tmp_path / "hub")


@pytest.fixture(scope="module")
def bechamel(tmp_path_factory):
    hub = hub_with(tmp_path_factory.mktemp("hub"))
    fedora_item(hub, BECHAMEL, "site")
    return hub, merged(parsed(rdf_text(hub, inferred=True)))


def with_rule(hub, text, name="own.rq", encoding="utf-8"):
    (hub.folder / "rules").mkdir(exist_ok=True)
    (hub.folder / "rules" / name).write_text(text, encoding)


def test_bechamel_step_one_makes_the_statement_a_resource(bechamel):
    _, graph = bechamel
    statement = graph.value(None, RDF.object, rdflib.Literal("image"), any=False)
    assert statement.startswith("tag:")
    assert graph.value(statement, RDF.type) == CRATE.MetadataStatement
    assert (graph.value(statement, RDF.subject), graph.value(statement, RDF.predicate)) == (OBJECT, DC.type)


def test_bechamel_step_two_infers_an_abstract_image(bechamel):
    _, graph = bechamel
    description = graph.value(None, CRATE.hasStatement, graph.value(None, RDF.object, rdflib.Literal("image")))
    assert (description, RDF.type, CRATE.MetadataDescription) in graph
    ((jpeg, target),) = graph.subject_objects(CRATE.preservationTarget)
    assert (
        set(graph.subjects(RDF.type, DCMITYPE.Image))
        == set(graph.subjects(RDF.type, CRATE.PreservationTarget))
        == {target}
    )
    assert len({target, jpeg, OBJECT, description}) == 4
    assert set(graph.objects(OBJECT, RDF.type)) == {CRATE.RepositoryObject}
    assert (OBJECT, DC.type, rdflib.Literal("image")) in graph


def test_bechamel_hazards_by_the_real_command_which_changes_nothing(bechamel):
    hub, _ = bechamel
    before = tree_bytes(hub.package_folder("site"))
    result = run_crate("hub", "infer", "site", "--json", "--hub", hub.folder)
    prose, mixed, word = findings = json.loads(result.stdout)
    assert [finding["rule"] for finding in findings] == ["fact-in-prose", "mixed-levels", "word-for-class"]
    assert list(word) == ["package", "path", "rule", "evidence", "remedy"] and word["path"] is None
    assert "Scanned and processed" in prose["evidence"] and "dcmitype:Image" in word["remedy"]
    assert all(level in mixed["evidence"] for level in ("the work", "a file", "the record", "the repository object"))
    assert "No tool reported the embedded creators and dates of 1 file" in result.stderr
    assert tree_bytes(hub.package_folder("site")) == before


def test_what_is_described_after_an_import_is_checked_too_and_nothing_twice(hub):
    fedora_item(hub, f'<{OBJECT}> <{DC.creator}> "Drawn by A" .\n', "site")
    hub.describe("site", Metadata(description="Scanned in 2004.", creators=("Drawn by A", "Photograph by B")))
    quoted = sorted(finding.evidence.split('"')[1] for finding in inferred(hub)[0])
    assert quoted == ["Drawn by A", "Photograph by B", "Scanned in 2004."]


def test_a_record_that_keeps_its_levels_apart_has_no_findings(hub):
    record = f"""<{OBJECT}> <{DCTERMS.title}> "A view" .\n<{OBJECT}> <{DC.type}> "image" .
<{OBJECT}> <{DCTERMS.type}> <{DCMITYPE.Image}> .\n<{OBJECT}> <{DCTERMS.created}> "1998-06-01" .
_:file <{DC.format}> "image/jpeg" .\n"""
    fedora_item(hub, record, "site", [("photo.jpg", [exiftool(ExifIFD_DateTimeOriginal="1998:06:01 10:00:00")])])
    findings, result = inferred(hub)
    assert (findings, result.unchecked, result.targets) == ([], [], {"StillImage": 1})


def test_each_case_of_a_file_and_its_record(hub):
    with hub.update("site", SITE) as update:
        for name, (fields, tags, _) in CASES.items():
            update.add_file(name, JPEG, "image/jpeg", [AS_JPEG, exiftool(**tags)])
            if fields:
                update.curate(name, Curation(mods=dublin_core.to_mods(map(dublin_core.field, fields, fields.values()))))
        update.add_file("misnamed.png", JPEG, "image/png", [AS_JPEG, exiftool()])
        update.describe(Metadata(creators=("Water Department",)))
        update.commit()
    findings, result = inferred(hub)
    expected = {(name, rule) for name, (_, _, rules) in CASES.items() for rule in rules}
    assert sorted((finding.path, finding.rule) for finding in findings) == sorted(
        {*expected, ("misnamed.png", "stated-type")}
    )
    assert [rule for rule, _ in result.unchecked] == ["embedded-date"]
    assert result.targets == {"StillImage": len(CASES), "unclassified": 1}


@pytest.mark.parametrize(
    ("one", "other", "agree"),
    [
        ("Hollies, C.R.", "C. R. Hollies; D. Monckton", True),
        ("Example, Zoë, 1950-", "zoe example", True),
        ("山田 太郎", "山田太郎", True),
        ("Example, Zoë", "Adam Example", False),
        ("-", "Example", False),
    ],
)
def test_names(one, other, agree):
    assert names_agree(Literal(one), Literal(other)) == Literal(agree)


def test_own_rules_see_the_inferences_and_run_again_only_after_a_change(hub, monkeypatch):
    fedora_item(hub, "", "site")
    with_rule(hub, "CONSTRUCT { ?f a <urn:x:Picture> } { ?f crate:preservationTarget/a dcmitype:StillImage }", "z.rq")
    rule = 'SELECT * {\r\n?f a <urn:x:Picture> ; crate:path ?path BIND("é" AS ?evidence) BIND("r" AS ?remedy) }'
    with_rule(hub, rule, "Own.RQ", "utf-16")
    with_rule(hub, "", "notes.txt")
    assert inference.read_rules(hub.folder)[1] == [
        "rules/notes.txt is not run, since a rule's name ends in .rq or .sparql."
    ]
    assert inferred(hub)[0] == [inference.Finding("site", "photo.jpg", "own", "é", "r")]
    with monkeypatch.context() as patch:
        patch.delattr(inference, "run_worker")
        assert len(inferred(hub)[0]) == 1
    with_rule(hub, rule.replace("é", "e"), "Own.RQ")
    assert inferred(hub)[0][0].evidence == "e"
    hub.withdraw("site", "photo.jpg", "Libel.")
    assert not list(hub.folder.rglob("linked-data"))


@pytest.mark.parametrize(
    ("text", "error", "words"),
    [
        ("SELECT ?evidence {}", UsageError, "must be a CONSTRUCT, or a SELECT of"),
        ("SELECT ?evidence ?remedy {}", CrateServerError, "gave a row without"),
        pytest.param(ENDLESS, TimeLimitError, "was stopped", marks=pytest.mark.slow),
    ],
    ids=["variables", "unbound", "endless"],
)
def test_a_faulty_rule_is_named(hub, text, error, words):
    fedora_item(hub, BECHAMEL, "site")
    with_rule(hub, text)
    with pytest.raises(error, match=f"The rule rules/own.rq {words}"):
        inferred(hub, seconds=5 if error is TimeLimitError else 60)


@pytest.mark.slow
def test_a_dspace_item_with_tags_that_exiftool_wrote_and_read(tmp_path):
    (item := tmp_path / "saf" / "item_1").mkdir(parents=True)
    (item / "photo.jpg").write_bytes(picture("JPEG"))
    tags = ("-XMP-dc:Creator=Scan Bureau", "-DateTimeOriginal=2004:01:02 10:00:00", "-overwrite_original")
    subprocess.run(
        [need_program("exiftool", "libimage-exiftool-perl"), *tags, item / "photo.jpg"], check=True, timeout=60
    )
    (item / "contents").write_text("photo.jpg\n")
    fields = {
        ("title", "none"): "A view",
        ("contributor", "author"): "Example, Zoë",
        ("date", "created"): "1920",
        ("description", "none"): "Scanned from a print in 2004.",
        ("format", "mimetype"): "image/tiff",
        ("type", "none"): "Image",
    }
    values = (f'<dcvalue element="{name}" qualifier="{kind}">{text}</dcvalue>' for (name, kind), text in fields.items())
    (item / "dublin_core.xml").write_text(f"<dublin_core>{''.join(values)}</dublin_core>")
    run_crate("hub", "import", tmp_path / "saf", "--hub", tmp_path / "hub")
    findings = json.loads(run_crate("hub", "infer", "--json", "--hub", tmp_path / "hub").stdout)
    rules = "embedded-creator embedded-date fact-in-prose mixed-levels stated-type word-for-class"
    assert [finding["rule"] for finding in findings] == rules.split()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "rules"),
    [
        ("dspace/mets-sip-example.zip", set()),
        ("dspace/saf-bitstreams.zip", set()),
        ("bagit/v0.97/valid/basic-bag", set()),
        ("fedora6/ocfl-root", set()),
        ("warc/iana.warc.gz", set()),
        ("eprints/lemurprints-34.xml", {"word-for-class"}),
    ],
)
def test_other_peoples_packages(hub, sample, rules):
    run_crate("hub", "import", reference_data(f"samples/{sample}"), "--hub", hub.folder)
    assert {finding.rule for name in hub.names() for finding in inferred(hub, name)[0]} == rules
    assert parsed(run_crate("hub", "rdf", "--inferred", "--allow-restricted", "--hub", hub.folder).stdout, "turtle")


@pytest.mark.slow
def test_a_real_site_has_no_findings(tmp_path):
    need_program("exiftool", "libimage-exiftool-perl")
    settings = f'root = "{debian_site("sqlite3-doc")}"\nplugin = ["siegfried", "exiftool", "file"]\n'
    (tmp_path / "crate.toml").write_text(settings)
    with crate_serve("--config", tmp_path / "crate.toml") as url:
        run_crate("harvest", f"{url}/modoai", "--package", "site", "--hub", tmp_path / "hub")
    findings, result = inferred(Hub(tmp_path / "hub"))
    assert findings == [] and result.targets["Text"] > 700 and result.targets["StillImage"] > 100
