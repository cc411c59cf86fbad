"""Exporting one series, and importing its objects."""

import base64
import gzip
import json
import zipfile
from contextlib import suppress

import bagit
import pytest
from lxml import etree

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import AccessPolicy, Metadata
from crate_server.hub.validation import validate
from crate_server.spokes import RestrictedError, export_package, import_source
from tests.spokes.test_round_trips import check
from tests.support.commands import run_crate
from tests.support.derivatives import derive, derived
from tests.support.exports import CARRIERS, FORMATS, assert_valid, contents, quiet_hub
from tests.support.hubs import assert_schema_valid
from tests.support.reference import tree_bytes
from tests.support.series_hubs import APPRAISAL, MINUTES, OTHERS, REPORTS, SITE_FILES, capture_water, slow_but

ENCODED = "//*[@encoding='base64' or local-name()='chunk']/text()"
pytestmark = pytest.mark.usefixtures("unflushed")


@pytest.fixture(scope="module")
def water(tmp_path_factory, unflushed):
    """With an earlier version, a withdrawal and a restriction outside every series. It has no appraisal.toml."""
    hub = quiet_hub(tmp_path_factory.mktemp("water") / "hub")
    capture_water(hub, SITE_FILES | {"minutes/may.html": b"an outsider by age", "outsider.css": b"gone"})
    capture_water(hub)
    hub.withdraw("water", "outsider.css", "An outsider asked.")
    hub.restrict("water", "outsider.txt")
    derive(hub, "reports/2024.pdf", "outsider.txt", name="water")
    (hub.folder / "appraisal.toml").unlink()
    return hub


def readable_bytes(path):
    """All names and bytes of an export, with what is packed or encoded laid open."""
    found = tree_bytes(path) if path.is_dir() else {path.name: path.read_bytes()}
    texts = [name.encode() for name in found]
    for name, data in found.items():
        texts.append(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data)
        if name.endswith(".wacz"):
            with zipfile.ZipFile(path / name) as archive:
                archive.extractall(inner := path.with_name("unpacked") / name)
            texts.append(readable_bytes(inner))
        with suppress(etree.XMLSyntaxError):
            texts += map(base64.b64decode, etree.fromstring(data).xpath(ENCODED))
    return b"\n".join(texts)


def test_a_report_is_an_object_with_what_it_inherits(water, other_hub, tmp_path):
    result = export_package(water, "water", tmp_path / "out", "bagit", series="annual  REPORTS")

    assert (result.series, result.files, [one.path for one in result.objects]) == ("Annual reports", 2, [*REPORTS])
    report = result.objects[1]
    bag = bagit.Bag(str(tmp_path / "out" / report.name))
    bag.validate()
    assert bag.info["Title"] == "2024.pdf"
    assert_schema_valid(tmp_path / "out" / report.name / "data")
    import_source(other_hub, tmp_path / "out")
    assert_valid(other_hub)
    snapshot = other_hub.package(report.name).current
    assert snapshot.metadata == Metadata(
        "2024.pdf", None, ("Water Department",), "Public record", ("Government", "Drought"), None
    )
    assert (snapshot.head.objid, snapshot.site_paths()) == (report.objid, ["reports/2024.pdf"])
    assert derived(other_hub, report.name) == {"reports/2024.pdf": REPORTS["reports/2024.pdf"].upper()}
    event = water.package("water").events("DISSEMINATION")[-1]
    assert report.objid in event.linked("URN") and event.linked("PATH") == [*REPORTS]


@pytest.mark.parametrize("format", [*FORMATS, "wacz"])
def test_nothing_outside_the_series_leaves(water, tmp_path, format):
    export_package(water, "water", tmp_path / "out", format, series="Minutes", objects="each")
    written = readable_bytes(tmp_path / "out")
    assert MINUTES["minutes/hearings/june.txt"] in written
    for word in (b"outsider", b"reports", b"Permits", b"Drought", water.package("water").master.objid.encode()):
        assert word not in written


@pytest.mark.parametrize("format", ["warc", *slow_but("bagit", [*CARRIERS, "crate"])])
def test_a_series_as_one_object_is_never_taken_for_its_package(water, other_hub, tmp_path, format):
    [one] = export_package(water, "water", out := tmp_path / "out.zip", format, series="Minutes").objects
    [abroad] = import_source(other_hub, out)
    assert (abroad.package, contents(other_hub, one.name)) == (one.name, MINUTES)
    metadata = other_hub.package(one.name).current.metadata
    assert (metadata.title, metadata.description) == ("Minutes", "What the board decided.")
    assert_valid(other_hub)

    before = water.package("water").master
    with pytest.raises(UsageError, match="one object of a series of water, and cannot replace it"):
        import_source(water, out, package="water", accept=True)
    [home] = import_source(water, out)
    assert (home.differences, water.package("water").master) == ((), before)
    assert (home.package, home.series) == (("water", "Minutes") if format in CARRIERS else (one.name, None))


def test_other_programs_accept_the_objects(water, tmp_path):
    result = export_package(water, "water", tmp_path / "ocfl", "ocfl", series="Annual reports")
    assert "[W" not in check("ocfl-validate.py", *(tmp_path / "ocfl" / one.name for one in result.objects))
    export_package(water, "water", tmp_path / "saf.zip", "dspace-saf", series="Annual reports")
    with zipfile.ZipFile(tmp_path / "saf.zip") as archive:
        listed = archive.read(f"saf/{result.objects[1].name}/contents").decode().splitlines()
    assert [line for line in listed if line.endswith("ORIGINAL")] == ["content/0/reports/2024.pdf\tbundle:ORIGINAL"]


def test_only_the_restrictions_of_the_series_count(hub, other_hub, tmp_path):
    capture_water(hub, SITE_FILES | {"twin.html": MINUTES["minutes/may.html"]})
    hub.restrict("water", "twin.html", until="2099-01-01")
    assert export_package(hub, "water", tmp_path / "open", "warc", series="Annual reports").warnings == ()
    with pytest.raises(RestrictedError, match=r"the series Minutes has 1 restricted file: minutes/may\.html"):
        export_package(hub, "water", tmp_path / "bags", "bagit", series="Minutes", objects="each")
    assert not (tmp_path / "bags").exists()

    result = export_package(hub, "water", tmp_path / "sips", "dspace-mets", series="Minutes", objects="each")
    for one in result.objects:
        import_source(other_hub, tmp_path / "sips" / one.name)
    heard, may = (other_hub.package(one.name) for one in result.objects)
    assert (AccessPolicy(heard).restricted(), may.current.metadata.title) == ({}, "may.html")
    assert str(AccessPolicy(may).restricted()["minutes/may.html"]) == "closed until 2099-01-01"

    hub.restrict("water")
    with pytest.raises(RestrictedError, match="the package water is closed"):
        export_package(hub, "water", tmp_path / "closed", "warc", series="Annual reports")


def test_an_object_that_was_changed_is_reported_and_closes_its_file(hub, tmp_path):
    capture_water(hub)
    export_package(hub, "water", out := tmp_path / "out", "dspace-saf", series="Minutes")
    (out / "item_000/content/0/minutes/may.html").write_text("Redacted")
    listing = out / "item_000/contents"
    closed = "june.txt\tpermissions:-r 'Administrator'"
    listing.write_text(listing.read_text().replace("june.txt\tbundle:ORIGINAL", closed))
    with pytest.raises(UsageError, match="name a package for it with --package"):
        import_source(hub, out, accept=True)

    [back] = import_source(hub, out)

    assert [change.kind for change in back.differences] == ["altered", "access"]
    assert (hub.names(), contents(hub, "water")) == (["water"], SITE_FILES)
    assert [*AccessPolicy(hub.package("water")).restricted()] == ["minutes/hearings/june.txt"]
    hub.restrict("water", "minutes/may.html")
    import_source(hub, out, package="redacted", accept=True)
    assert contents(hub, "redacted")["minutes/may.html"] == b"Redacted"
    assert AccessPolicy(hub.package("redacted")).restricted().keys() == MINUTES.keys()


def test_a_later_state_of_an_object_joins_its_package_in_another_hub(hub, other_hub, tmp_path):
    for number, files in enumerate((SITE_FILES, SITE_FILES | {"minutes/july.txt": b"July"})):
        export_package(capture_water(hub, files), "water", tmp_path / str(number), "bagit", series="Minutes")
        [result] = import_source(other_hub, tmp_path / str(number), accept=True)
    assert (other_hub.names(), result.snapshot) == ([result.package], 1)
    assert "minutes/july.txt" in contents(other_hub, result.package)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "Minute"}, "no series 'Minute'; did you mean 'Minutes'.*`crate hub appraise water`"),
        ({"series": "Minutes", "snapshot": 0}, "define it in appraisal.toml, and run `crate hub appraise water`"),
        ({"series": "Permits"}, "has no file in snapshot .*`crate hub appraise water`"),
        ({"series": "Minutes", "all_versions": True}, "without earlier versions"),
        ({"series": "Minutes", "objects": "two"}, "not as 'two'"),
        ({"objects": "one"}, "name one with --series"),
    ],
)
def test_a_mistake_is_named(water, tmp_path, options, message):
    with pytest.raises(UsageError, match=message):
        export_package(water, "water", tmp_path / "out", "bagit", **options)
    assert not (tmp_path / "out").exists()


def test_an_export_stops_if_a_file_is_closed_meanwhile(hub, tmp_path):
    def close(done, total):
        hub.restrict("water", "reports/2024.pdf")

    with pytest.raises(CrateServerError, match="Access to water changed"):
        export_package(capture_water(hub), "water", tmp_path / "out", "bagit", series="Annual reports", progress=close)
    assert not (tmp_path / "out").exists()


def test_the_command_exports_one_file(water, tmp_path):
    arguments = ("water", tmp_path / "out.zip", "--format", "eprints", "--series", "Minutes", "--objects", "each")
    result = json.loads(run_crate("hub", "export", *arguments, "--json", "--hub", water.folder).stdout)
    with zipfile.ZipFile(tmp_path / "out.zip") as archive:
        assert archive.namelist() == [f"out/{one['name']}.xml" for one in result["objects"]]
        titles = [etree.fromstring(archive.read(name)).findtext(".//{*}title") for name in archive.namelist()]
    assert titles == ["june.txt", "Meeting in May"]
    assert validate(water.package_folder("water")).valid


@pytest.mark.parametrize("format", ["directory", "warc", "bagit"])
def test_an_import_that_becomes_current_is_appraised(hub, other_hub, tmp_path, format):
    export_package(capture_water(other_hub, OTHERS | REPORTS), "water", tmp_path / "out", format, snapshot=0)
    (hub.folder / "appraisal.toml").write_text(APPRAISAL.replace('"water.test"', '"water"'))
    if format == "bagit":  # Its own history is installed as it is, and a change in custody makes a snapshot.
        import_source(hub, tmp_path / "out")
        (tmp_path / "out/data/more.txt").write_text("More")
        bagit.Bag(str(tmp_path / "out")).save(manifests=True)
    [result] = import_source(hub, tmp_path / "out", package="water", accept=True)
    assert len(result.differences) == (format == "bagit")
    assert hub.package("water").current.file("reports/2024.pdf").curation.series == "Annual reports"


def test_the_words_of_a_restricted_front_page_do_not_leave_in_silence(hub, tmp_path):
    capture_water(hub).restrict("water", "index.html")
    [warning] = export_package(hub, "water", tmp_path / "first", "eprints").warnings
    assert "front page of water is restricted, but the record, which anyone may see, has its title" in warning
    hub.describe("water", Metadata("Water"))
    assert export_package(hub, "water", tmp_path / "second", "eprints").warnings == ()


def test_nor_do_they_when_a_series_inherits_them(hub, tmp_path):
    capture_water(hub, SITE_FILES | {"index.html": b'<meta name="description" content="Who was fined.">'})
    hub.restrict("water", "index.html")
    [warning] = export_package(hub, "water", tmp_path / "reports", "bagit", series="Annual reports").warnings
    assert "has its description" in warning
    assert export_package(hub, "water", tmp_path / "minutes", "bagit", series="Minutes").warnings == ()
