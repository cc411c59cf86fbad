"""Restricted files in exports and imports."""

import json
import unicodedata
import zipfile
from hashlib import md5

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.hub import Access, AccessPolicy, Metadata, model
from crate_server.spokes import RestrictedError, Spoke, export_package, import_source
from crate_server.spokes.exporting import plan as exporting
from crate_server.spokes.formats import dspace_mets, dublin_core, mets_rights
from crate_server.spokes.formats.eprints import documents, fields
from crate_server.spokes.kept import Statement, merged
from tests.support.commands import run_crate
from tests.support.exports import assert_valid, contents
from tests.support.hubs import capture
from tests.support.reference import check_schema
from tests.support.stand_in_eprints import terms_by_file

pytestmark = pytest.mark.usefixtures("unflushed")
FILES = {"index.html": b"<title>Tides</title>", "secret.txt": b"hunter2"}
CLOSED = Access(True)
EMBARGO = Access(True, "2099-01-01")
STAFF_ONLY = "\tpermissions:-r 'Administrator'"
ACCESSES = st.one_of(st.just(CLOSED), st.dates().map(lambda day: Access(True, day.isoformat())))


def restricted(hub, name="site"):
    return AccessPolicy(hub.package(name)).restricted()


def eprint(*terms):
    file = '<files><file><filename>{0}.txt</filename><data encoding="base64">MDA{0}</data></file></files>'
    parts = "".join(f"<document>{text}{file.format(number)}</document>" for number, text in enumerate(terms))
    return f"<eprints><eprint><title>T</title><documents>{parts}</documents></eprint></eprints>"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return folder


def test_a_staff_only_embargoed_eprint_leaves_as_it_came(hub, tmp_path):
    write(tmp_path, {"closed.xml": eprint("<security>staffonly</security><date_embargo>2099-01-01</date_embargo>")})
    [result] = import_source(hub, tmp_path / "closed.xml")
    export_package(hub, "closed", tmp_path / "out.xml", "eprints", current_only=True)
    assert set(terms_by_file(etree.parse(tmp_path / "out.xml").getroot()[0]).values()) == {("staffonly", "2099-01-01")}
    assert (result.restricted, result.warnings) == (1, ())
    assert not import_source(hub, tmp_path / "closed.xml")[0].created
    assert_valid(hub)


def test_each_kind_of_eprints_document(hub, tmp_path):
    terms = {
        "<security>public</security>": None,
        "<security>validuser</security>": CLOSED,
        "<security>staffonly</security><date_embargo>2001-01-01</date_embargo>": None,
        "<security>public</security><date_embargo>2099-01-01</date_embargo>": EMBARGO,
        "<security>staffonly</security><date_embargo>2098</date_embargo>": EMBARGO,
        "<security>staffonly</security><date_embargo>soon</date_embargo>": CLOSED,
    }
    [result] = import_source(hub, write(tmp_path, {"e.xml": eprint(*terms)}) / "e.xml")
    assert [restricted(hub, "e").get(f"{number}.txt") for number in range(6)] == list(terms.values())
    assert [warning[:13] for warning in result.warnings] == ["In document 4", "In document 5", "In document 6"]


def test_saf_permissions_are_read_and_written_and_a_later_import_opens_nothing(hub, tmp_path):
    lines = ["a.txt\tpermissions:-r 'Staff'", "a.txt.txt\tbundle:TEXT", "b.txt\tpermissions:-r 'Anonymous'", "c.txt"]
    files = {name: name for name in ("a.txt", "a.txt.txt", "b.txt", "c.txt")}
    item = write(tmp_path / "item", {**files, "dublin_core.xml": "<dublin_core/>", "contents": "\r\n".join(lines)})
    import_source(hub, item)
    export_package(hub, "item", tmp_path / "saf", "dspace-saf")
    written = (tmp_path / "saf/item_000/contents").read_text().splitlines()
    closed = {line.split("\t")[0] for line in written if line.endswith(STAFF_ONLY) and "/" in line}
    assert closed == {
        name for stem in ("a.txt", "a.txt.txt") for name in (f"content/0/{stem}", f"metadata/0/{stem}.crate.xml")
    }

    [again] = import_source(hub, write(item, {"contents": "\n".join(files)}), package="item")
    assert (list(restricted(hub, "item")), "restrictions stay: a.txt, a.txt.txt" in again.warnings[0]) == (
        ["a.txt", "a.txt.txt"],
        True,
    )


@pytest.mark.parametrize("format", ["eprints", "dspace-mets", "dspace-saf"])
def test_a_file_opened_in_custody_is_a_change_and_stays_closed(hub, tmp_path, format):
    capture(hub, FILES)
    hub.restrict("site", "secret.txt", until="2099-01-01")
    out = export_package(hub, "site", tmp_path / "out", format).destination
    assert import_source(hub, out)[0].differences == ()
    name, closed, opened = {
        "eprints": ("", "staffonly</security><date_embargo>2099-01-01</date_embargo>", "public</security>"),
        "dspace-mets": ("mets.xml", ' ADMID="access-2099-01-01"', ""),
        "dspace-saf": ("item_000/contents", STAFF_ONLY, ""),
    }[format]
    (out / name).write_text((out / name).read_text().replace(closed, opened))
    [back] = import_source(hub, out, accept=True)
    assert [(change.kind, change.path, change.detail[-11:]) for change in back.differences] == [
        ("access", "secret.txt", "and is open")
    ]
    assert restricted(hub) == {"secret.txt": EMBARGO}
    assert_valid(hub)


def test_a_file_closed_in_custody_is_closed_at_once_until_it_is_lifted(hub, tmp_path):
    capture(hub, FILES)
    listing = export_package(hub, "site", tmp_path / "saf", "dspace-saf").destination / "item_000/contents"
    listing.write_text(listing.read_text().replace("secret.txt\tbundle:ORIGINAL", f"secret.txt{STAFF_ONLY}"))
    [back] = import_source(hub, tmp_path / "saf")
    assert (list(map(str, back.differences)), back.current) == (["access secret.txt: it was open and is closed"], False)
    assert restricted(hub) == {"secret.txt": CLOSED}
    hub.lift("site", "secret.txt")
    assert restricted(hub) == {}
    assert_valid(hub)


@pytest.mark.parametrize("format", ["eprints", "bagit"])
def test_an_older_snapshot_leaves_under_the_restrictions_of_today(hub, other_hub, tmp_path, format):
    capture(hub, FILES)
    capture(hub, {"index.html": b"new"})
    hub.restrict("site", "secret.txt")
    export_package(hub, "site", tmp_path / "now", "directory")
    for options in ({"snapshot": 0}, {"all_versions": True}):
        with pytest.raises(RestrictedError) as refusal:
            export_package(hub, "site", tmp_path / "then", "bagit", **options)
        assert refusal.value.paths == ("secret.txt",)
    out = export_package(hub, "site", tmp_path / "then", format, snapshot=0, allow_restricted=True).destination
    [copy] = import_source(other_hub, out)
    assert (copy.differences, copy.current, restricted(other_hub)) == ((), True, {"secret.txt": CLOSED})
    assert_valid(other_hub)


def test_a_hub_that_has_the_snapshot_learns_of_a_later_restriction(hub, other_hub, tmp_path):
    capture(hub, FILES)
    import_source(other_hub, export_package(hub, "site", tmp_path / "before", "bagit").destination)
    hub.restrict("site", "secret.txt")
    import_source(other_hub, export_package(hub, "site", tmp_path / "after", "eprints", snapshot=0).destination)
    hub.lift("site", "secret.txt")
    import_source(hub, tmp_path / "after")
    assert (restricted(other_hub), restricted(hub)) == ({"secret.txt": CLOSED}, {})


def test_an_embargo_that_saf_could_not_date_still_ends_in_the_hub(hub, tmp_path, monkeypatch):
    capture(hub, FILES)
    hub.restrict("site", "secret.txt", until="2099-01-01")
    assert "closed without one" in export_package(hub, "site", tmp_path / "saf", "dspace-saf").warnings[0]
    monkeypatch.setattr(model, "timestamp", lambda: "2100-01-01T00:00:00Z")
    assert (import_source(hub, tmp_path / "saf")[0].differences, restricted(hub)) == ((), {})


def test_a_strangers_format_is_refused_and_an_allowed_export_is_recorded(hub, tmp_path, monkeypatch):
    class Plain(Spoke):
        recognises = read = None

        def write(self, export, output):
            output.write_bytes("names", "\n".join(entry.name for entry in export.entries() if entry.access).encode())

    monkeypatch.setattr(exporting, "load_spoke", lambda name: Plain())
    capture(hub, FILES)
    hub.restrict("site", "secret.txt")
    with pytest.raises(RestrictedError, match=r"site has 1 restricted file: secret\.txt\. Pass --allow-restricted"):
        export_package(hub, "site", tmp_path / "out", "plain")
    assert (hub.package("site").events(), (tmp_path / "out").exists()) == ([], False)
    result = export_package(hub, "site", tmp_path / "out", "plain", allow_restricted=True)
    [event] = hub.package("site").events()
    assert (event.outcome, event.notes, result.restricted) == ("warning", result.warnings, 1)
    assert "content/0/secret.txt" in (tmp_path / "out/names").read_text().split()


def test_a_restriction_set_during_an_export_stops_it(hub, tmp_path):
    capture(hub, FILES)
    with pytest.raises(CrateServerError, match="Access to site changed"):
        export_package(hub, "site", tmp_path / "out", "directory", progress=lambda *_: hub.restrict("site"))
    assert not (tmp_path / "out").exists()


def test_the_commands(hub, tmp_path):
    capture(hub, FILES)

    def crate(*words, status=0):
        return run_crate("hub", *words, "--hub", hub.folder, status=status)

    said = crate("restrict", "site", "secret.txt", "--until", "2099-01-01").stdout
    assert said == "secret.txt of site is closed until 2099-01-01; snapshot 1 records the change.\n"
    [listed] = json.loads(crate("restrict", "site", "--list", "--json").stdout)["files"]
    assert listed == {"path": "secret.txt", "access": {"is_closed": True, "until": "2099-01-01"}}
    assert "secret.txt" in crate("export", "site", tmp_path / "out", "--format=directory", status=1).stderr
    assert "Warning" in crate("export", "site", tmp_path / "out", "--format=directory", "--allow-restricted").stderr
    crate("replicate", "site", "--to", tmp_path / "replica")
    assert (tmp_path / "replica/packages/site/content/0/secret.txt").read_bytes() == b"hunter2"


def test_a_sip_has_dim_and_no_mods_and_meets_the_schema(hub, tmp_path):
    capture(hub, FILES)
    hub.describe("site", Metadata(creators=("Doe, Jo",), rights="CC0"))
    hub.restrict("site", "secret.txt", until="2099-01-01")
    mets = etree.parse(export_package(hub, "site", tmp_path / "sip", "dspace-mets").destination / "mets.xml")
    values = {(node.get("element"), node.get("qualifier")): node.text for node in mets.iter("{*}field")}
    assert (values["contributor", "author"], values["rights", None], mets.find(".//{*}mods")) == (
        "Doe, Jo",
        "CC0",
        None,
    )
    check_schema(mets, "mets.xsd")


def test_dspaces_deposit_licence_is_no_change(hub, tmp_path):
    capture(hub, FILES)
    sip = export_package(hub, "site", tmp_path / "sip", "dspace-mets").destination
    reference = '<mdRef LOCTYPE="URL" xlink:href="metadata_1" MDTYPE="OTHER" OTHERMDTYPE="DSpaceDepositLicense"/>'
    section = f'<amdSec ID="a"><rightsMD ID="r">{reference}</rightsMD></amdSec><fileSec>'
    write(sip, {"metadata_1": "A licence.", "mets.xml": (sip / "mets.xml").read_text().replace("<fileSec>", section)})
    assert [(result.differences, result.warnings) for result in import_source(hub, sip)] == [((), ())]


def test_the_language_in_dspaces_own_mods_is_read():
    language = '<language><languageTerm authority="rfc3066">en</languageTerm></language>'
    found = dublin_core.from_mods(f'<mods xmlns="http://www.loc.gov/mods/v3">{language}</mods>')
    assert found == [dublin_core.field("language.iso", "en")]


def test_an_upper_case_mets_is_verified_and_says_what_it_could_not_check(hub, tmp_path):
    file = '<file ID="{0}" CHECKSUMTYPE="{1}" CHECKSUM="{2}"><FLocat LOCTYPE="URL" xlink:href="{0}.txt"/></file>'
    listed = file.format("a", "MD5", md5(b"x").hexdigest()) + file.format("b", "TIGER", "00")
    names = 'xmlns="http://www.loc.gov/METS/" xmlns:xlink="http://www.w3.org/1999/xlink"'
    mets = f"<mets {names}><fileSec><fileGrp>{listed}</fileGrp></fileSec><structMap><div/></structMap></mets>"
    folder = write(tmp_path / "ip", {"METS.xml": mets, "a.txt": "rot", "b.txt": "b", "c.txt": "c"})
    with pytest.raises(CrateServerError, match=r"a\.txt does not match its md5 checksum in METS\.xml"):
        import_source(hub, folder)
    [result] = import_source(hub, write(folder, {"a.txt": "x"}))
    assert (result.format, [warning[-6:] for warning in result.warnings]) == ("dspace-mets", ["b.txt.", "c.txt."])


def test_a_saf_zip_from_a_mac_has_the_names_of_its_contents_file(hub, tmp_path):
    with zipfile.ZipFile(tmp_path / "mac.zip", "w") as archive:
        archive.writestr("item/dublin_core.xml", "<dublin_core/>")
        archive.writestr("item/contents", "café/menü.txt\tbundle:ORIGINAL\n")
        archive.writestr(unicodedata.normalize("NFD", "item/café/menü.txt"), "a")
    import_source(hub, tmp_path / "mac.zip")
    assert contents(hub, "mac") == {"caf%C3%A9/men%C3%BC.txt": b"a"}


TEXTS = st.text(st.characters(exclude_categories=["Cs", "Cc", "Cn"]), min_size=1).map(str.strip).filter(bool)
KEYS = st.sampled_from(["title", "contributor.author", "subject", "rights", "description.abstract"])
FIELDS = st.lists(st.builds(dublin_core.field, KEYS, TEXTS), max_size=5)
STATEMENTS = st.lists(
    st.builds(Statement, st.sampled_from("ab"), st.sampled_from("1234"), st.just(""), st.just(False)), unique=True
)
quick = settings(max_examples=40, derandomize=True, deadline=None)


@quick
@given(ACCESSES)
def test_access_survives_mets_rights_and_ep3(access):
    assert mets_rights.read_rights([etree.fromstring(mets_rights.rights_section("a", access))]) == access
    assert documents.read_access(etree.fromstring(f"<d>{documents.terms_xml(access)}</d>")) == (access, None)


@quick
@given(FIELDS)
def test_fields_survive_dim_and_being_taken_apart(values):
    record = dspace_mets.spoke.record_of(map(dspace_mets.dim.of_field, values))
    assert set(dublin_core.from_mods(dspace_mets.spoke.to_mods(record.data))) == set(values)
    assert dspace_mets.spoke.record_of(dspace_mets.spoke.statements([record])) == record
    xml = fields.from_mods(dublin_core.to_mods(values))
    whole = etree.fromstring(f"<e>{xml}</e>")
    again = etree.fromstring(f"<e>{''.join(fields.elements(fields.statements(whole)).values())}</e>")
    assert fields.to_mods(again) == fields.to_mods(whole)


@quick
@given(STATEMENTS, STATEMENTS, STATEMENTS)
def test_a_merge_keeps_what_others_added_and_what_is_new_and_drops_what_was_retracted(ours, held, last):
    result = set(merged(ours, held, last, last)[0])
    assert (set(held) | set(ours)) - set(last) <= result <= set(held) | set(ours)
    assert not result & (set(last) - set(ours))
