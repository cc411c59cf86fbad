"""An Archivematica AIP is a bag that is described by its METS."""

import pytest

from crate_server.hub import Access
from crate_server.spokes import import_source
from tests.support.exports import assert_valid, contents
from tests.support.sources import bag, below, digest, seven_zipped, written

pytestmark = pytest.mark.usefixtures("unflushed")

UUID = "0b5c4c0e-7d0b-4f55-9d0c-3f1f6f1f2a10"
METS_NAME = f"METS.{UUID}.xml"


def dublin_core(key, title, status="", more=""):
    return (
        f'<m:dmdSec ID="{key}" {status}><m:mdWrap MDTYPE="DC"><m:xmlData><t:dublincore>'
        f"<dc:title>{title}</dc:title><dc:date/>{more}</t:dublincore></m:xmlData></m:mdWrap></m:dmdSec>"
    )


def aip(sections="", keys="", rights="", stated="x"):
    mets = f"""<?xml version='1.0' encoding='UTF-8'?>
    <m:mets xmlns:m="http://www.loc.gov/METS/" xmlns:x="http://www.w3.org/1999/xlink"
        xmlns:t="http://purl.org/dc/terms/"
        xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:p="http://www.loc.gov/premis/v3">{sections}
      <m:amdSec ID="amdSec_1"><m:techMD ID="techMD_1"><m:mdWrap MDTYPE="PREMIS:OBJECT"><m:xmlData><p:object>
        <p:fixity><p:messageDigestAlgorithm>md5</p:messageDigestAlgorithm>
        <p:messageDigest>{digest(stated)}</p:messageDigest></p:fixity>
        <dc:title>From a tool's output</dc:title></p:object></m:xmlData></m:mdWrap></m:techMD>
      {rights}</m:amdSec>
      <m:fileSec><m:fileGrp>
        <m:file ID="f" ADMID="amdSec_1"><m:FLocat x:href="objects/a.txt"/></m:file>
      </m:fileGrp></m:fileSec>
      <m:structMap><m:div LABEL="Tide_tables-{UUID}"><m:div LABEL="objects" DMDID="{keys}">
        <m:div LABEL="a.txt" DMDID="of_file"><m:fptr FILEID="f"/></m:div>
      </m:div></m:div></m:structMap>
    </m:mets>"""
    return bag({METS_NAME: mets, "objects/a.txt": "x"}, {"bag-info.txt": "Source-Organization: Harbour Office\n"})


def imported(hub, tmp_path, files):
    [result] = import_source(hub, written(tmp_path / "site", files))
    return hub.package("site").current.metadata.title, result.warnings


def test_the_title_and_dublin_core_of_a_compressed_aip(hub, tmp_path):
    more = "<dc:creator>Harbour Office</dc:creator><dc:subject>Tides</dc:subject><dc:rights>Public record</dc:rights>"
    files = aip(dublin_core("dmdSec_2", "Marées &amp; tides", more=more), "dmdSec_2")
    source = seven_zipped(tmp_path / "site.7z", *below(f"Tide_tables-{UUID}", files).items())
    [result] = import_source(hub, source)
    snapshot = hub.package("site").current
    about = snapshot.metadata
    assert (result.format, result.warnings, set(contents(hub))) == ("bagit", (), {METS_NAME, "objects/a.txt"})
    assert (about.title, about.creators, about.subjects) == ("Marées & tides", ("Harbour Office",), ("Tides",))
    assert about.rights == "Public record" and UUID in snapshot.head.mods.xml
    assert "Marées".encode() in b"".join(snapshot.package.read(snapshot.attachment("dmdSec_2.xml").stored))
    assert not import_source(hub, source)[0].created
    assert_valid(hub)


@pytest.mark.parametrize(
    ("statuses", "title"),
    [
        ((), "Tide_tables"),
        (('STATUS="original-superseded"', 'STATUS="update"'), "T1"),
        (('STATUS="updated" CREATED="2021"', 'STATUS="updated" CREATED="2020"', 'STATUS="original"'), "T0"),
        (('STATUS="original"', 'STATUS="deleted"'), "Tide_tables"),
    ],
)
def test_the_title_is_that_of_the_last_reingest_or_else_the_aips_name(hub, tmp_path, statuses, title):
    sections = "".join(dublin_core(f"d{number}", f"T{number}", status) for number, status in enumerate(statuses))
    assert imported(hub, tmp_path, aip(sections, "d0 d1 d2")) == (title, ())


@pytest.mark.parametrize(
    ("act", "restriction", "end", "status", "access"),
    [
        ("Disseminate", "Disallow", "OPEN", "current", Access(True)),
        ("Publish", "Conditional", "2994", "current", Access(True, "2995-01-01")),
        ("Show", "Disallow", "2994-02", "current", Access(True, "2994-03-01")),
        ("Disseminate", "Disallow", "2994-02-03", "current", Access(True, "2994-02-04")),
        ("Disseminate", "Disallow", "01/02/2003", "current", Access(True)),
        ("Disseminate", "Disallow", "2001-02-03", "current", None),
        ("Disseminate", "Disallow", "OPEN", "superseded", None),
        ("Disseminate", "Allow", "OPEN", "current", None),
        ("Delete", "Disallow", "OPEN", "current", None),
    ],
)
def test_a_restriction_closes_the_package(hub, tmp_path, act, restriction, end, status, access):
    rights = (
        f'<m:rightsMD ID="r" STATUS="{status}"><m:mdWrap><m:xmlData><p:rightsGranted><p:act>{act}</p:act>'
        f"<p:restriction>{restriction}</p:restriction><p:termOfRestriction><p:endDate>{end}</p:endDate>"
        "</p:termOfRestriction></p:rightsGranted></m:xmlData></m:mdWrap></m:rightsMD>"
    )
    _, warnings = imported(hub, tmp_path, aip(rights=rights))
    assert hub.package("site").current.head.access == access
    is_said = any(f"restrict {act} ({restriction})" in warning for warning in warnings)
    assert is_said == (status == "current" and restriction != "Allow")


def test_what_is_not_taken_from_the_mets_is_said(hub, tmp_path):
    title, (described, changed) = imported(hub, tmp_path, aip(dublin_core("of_file", "One file"), stated="other"))
    assert title == "Tide_tables"
    assert described.endswith(f"kept only in data/{METS_NAME}: of_file.")
    assert changed.startswith("The bag is valid, but data/objects/a.txt does not match")


def test_a_sound_bag_with_an_unreadable_mets_is_still_imported(hub, tmp_path):
    title, [warning] = imported(hub, tmp_path, bag({METS_NAME: "<mets"}))
    assert title == "site" and warning.startswith("The description and rights of this Archivematica AIP were not read")
