"""A damaged package never passes as a plain folder."""

import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.spokes import import_source
from crate_server.spokes.formats.checksum_lists import check_list
from crate_server.spokes.formats.manifests import check_manifests
from crate_server.spokes.formats.stated_fixity import FileFinder
from crate_server.spokes.sources import files_below
from tests.support.exports import assert_valid, contents
from tests.support.sources import bag, below, digest, ocfl_object, refused, written, zipped

pytestmark = pytest.mark.usefixtures("unflushed")

SOUND = bag({"a.txt": "x"})
ROTTEN = SOUND | {"data/a.txt": "rot"}
MD5 = digest("x")
SHA256 = digest("x", "sha256")
MD5_FACTS = f'CHECKSUMTYPE="MD5" CHECKSUM="{MD5}"'
PREMIS = (
    '<amdSec ID="a"><techMD ID="t"><mdWrap><xmlData><fixity xmlns="http://www.loc.gov/premis/v3">'
    f"<messageDigestAlgorithm>sha256</messageDigestAlgorithm><messageDigest>{SHA256}</messageDigest>"
    "</fixity></xmlData></mdWrap></techMD></amdSec>"
)


def mets(*references, facts=MD5_FACTS, sections=""):
    files = "".join(f'<file ID="f" {facts}><FLocat LOCTYPE="URL" xlink:href="{name}"/></file>' for name in references)
    return (
        '<mets xmlns="http://www.loc.gov/METS/" xmlns:xlink="http://www.w3.org/1999/xlink">'
        f"{sections}<fileSec><fileGrp>{files}</fileGrp></fileSec><structMap><div/></structMap></mets>"
    )


def findings(folder, files):
    return check_manifests(written(folder, files), files_below(folder))


@pytest.mark.parametrize(
    "files",
    [
        {"ip/METS.xml": mets("a.txt"), "ip/a.txt": "rot"},
        below("a", SOUND) | below("b", ROTTEN),
        below("b", ROTTEN) | {"desktop.ini": ""},
        below("b", ROTTEN) | {"letter.txt": ""},
        below("1/2/3/4", ROTTEN),
        below("o", ocfl_object({"a": "a.txt"}) | {"v1/content/a.txt": "rot"}) | {"letter.txt": ""},
        {"MD5SUMS": f"{MD5}  a.txt\n", "a.txt": "rot"},
    ],
)
def test_a_wrong_checksum_is_found_wherever_the_package_lies(hub, tmp_path, files):
    refused(hub, zipped(tmp_path / "source.zip", *files.items()), r"a\.txt does not match its")


def test_a_damaged_package_can_be_taken_as_it_is_by_naming_the_format(hub, tmp_path):
    source = written(tmp_path / "site", below("b", ROTTEN) | {"letter.txt": ""})
    refused(hub, source, "b/ is a damaged package: .*; pass --format directory")
    [result] = import_source(hub, source, format="directory")
    assert result.warnings == (
        "Imported as it is, although b/ is a damaged package: "
        "data/a.txt does not match its md5 checksum in the manifest.",
    )
    assert result.warnings in [event.notes for event in hub.package("site").current.events]
    assert contents(hub)["b/data/a.txt"] == b"rot"
    assert_valid(hub)


def test_each_bag_of_a_batch_becomes_a_package(hub, tmp_path, caplog):
    files = below("a", SOUND) | below("b", bag({"b.txt": "y"})) | {"Thumbs.db": ""}
    results = import_source(hub, zipped(tmp_path / "two.zip", *files.items()))
    assert {result.package: contents(hub, result.package) for result in results} == {
        "a": {"a.txt": b"x"},
        "b": {"b.txt": b"y"},
    }
    assert "Left out, as no part of any bag: Thumbs.db." in caplog.text


def test_a_file_managers_files_do_not_hide_a_package(hub, tmp_path, caplog):
    [result] = import_source(hub, written(tmp_path / "site", below("b", SOUND) | {"Desktop.ini": "", "._b": ""}))
    assert (result.format, contents(hub)) == ("bagit", {"a.txt": b"x"})
    assert "._b, Desktop.ini" in caplog.text


def test_a_bags_manifest_of_an_unknown_algorithm_is_kept_and_named(hub, tmp_path):
    [result] = import_source(hub, written(tmp_path / "site", SOUND | {"manifest-whirlpool.txt": "00 data/a.txt"}))
    assert result.warnings == ("manifest-whirlpool.txt was not checked, as its algorithm is not known.",)
    assert hub.package("site").current.attachment("manifest-whirlpool.txt")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("MD5SUMS", f"{MD5}  é a.txt\n{digest('')}  MD5SUMS\n"),
        ("md5sum.txt", f"{MD5.upper()} *./é a.txt\r\n"),
        ("checksums.txt", f"\ufeff# made today\n{SHA256}\té a.txt"),
        ("files.md5", f"{MD5}  é a.txt\r\n".encode("utf-16")),
        ("files.md5", f"{MD5}  .\\É A.TXT\r\n".encode("cp1252")),
        ("files.md5", unicodedata.normalize("NFD", f"{MD5}  é a.txt")),
        ("files.md5", f"{MD5}  /home/scans/inner/é a.txt"),
        (
            "CHECKSUM",
            f"-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\nSHA256 (é a.txt) = {SHA256}\n"
            "-----BEGIN PGP SIGNATURE-----\nx",
        ),
        ("B2SUMS", f"{digest('x', 'blake2b')}  é a.txt"),
        ("é a.txt.sha256", SHA256),
        ("é a.txt.md5", f"{MD5}  -"),
        ("manifest.csv", f'size,file,md5\n1,"é a.txt",{MD5}'),
        ("hashes.txt", f"%%%% HASHDEEP-1.0\n%%%% size,md5,sha256,filename\n1,{MD5},{SHA256},./é a.txt"),
        ("sub/checksum.sha1", f"{digest('x', 'sha1')}  ../é a.txt"),
        ("METS.xml", mets("%C3%A9%20a.txt")),
        ("METS.xml", mets(".%2F%C3%A9+a.txt")),
        ("0001.xml", "<!-- a --><!-- <b> -->" + mets("file://./é a.txt")),
        ("ip.mets", ('<?xml version="1.0" encoding="UTF-16"?>' + mets("é a.txt")).encode("utf-16")),
        ("METS.1.xml", mets("é a.txt", facts='ADMID="a"', sections=PREMIS)),
    ],
)
def test_a_manifest_is_verified_as_people_write_it(tmp_path, name, text):
    sound = findings(tmp_path, below("inner", {name: text, "é a.txt": "x"}))
    assert (sound.damage, sound.warnings) == ([], [])
    damaged = findings(tmp_path, {"inner/é a.txt": "y"})
    assert damaged.damage == [f"inner/é a.txt does not match its checksum or size in inner/{name}"]


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"SHA256SUMS": f"{SHA256}  a.txt\n{SHA256}  b.iso"}, "Not checked: SHA256SUMS lists 1 missing file: b.iso."),
        ({"MD5SUMS": f"{MD5}  a.txt\n{MD5[:20]}"}, "Not checked: 1 line of MD5SUMS, in no known form."),
        ({"MD5SUMS": f"{MD5}  ../outside.txt"}, "1 missing file: ../outside.txt"),
        ({"CHECKSUMS": f"RIPEMD160 (a.txt) = {'0' * 40}"}, "no checksum of a known algorithm for a.txt"),
        ({"B3SUMS": f"{'0' * 64}  a.txt"}, "B3SUMS was not checked"),
        ({"disc.sfv": "a.txt 8CDC1683"}, "disc.sfv was not checked"),
        ({"a.md5": b"\xff\xfe" + MD5.encode() + b"\0"}, "a.md5 was not checked"),
        ({"METS.xml": mets("a.txt", facts='CHECKSUMTYPE="TIGER" CHECKSUM="0"')}, "no checksum of a known algorithm"),
        ({"METS.xml": mets("elsewhere.tif")}, "Not checked: METS.xml lists 1 missing file"),
        ({"METS.xml": mets("a.txt")[:-9]}, "A METS was not checked: METS.xml cannot be read"),
        ({"METS.xml": ""}, "were not checked: METS.xml"),
        ({"p/mastermets.xml": ""}, "p/ is a hub's package, and was not checked"),
        ({"bag.tar.gz": "", "bag.7z": "", "cut.zip": "PK"}, "were not checked: bag.7z, bag.tar.gz, cut.zip"),
        ({"datapackage.json": '{"resources": []}'}, "were not checked: datapackage.json"),
        (below("b", SOUND), "match their manifests, but were imported as plain files: b/"),
    ],
)
def test_what_is_not_verified_is_said(tmp_path, files, warning):
    (tmp_path / "outside.txt").write_text("x")
    found = findings(tmp_path / "source", files | {"a.txt": "x"})
    [sentence] = found.warnings
    assert warning in sentence and not found.damage


def test_a_mets_that_has_lost_one_of_its_files_is_damage(tmp_path):
    found = findings(tmp_path, {"METS.xml": mets("a.txt", "b.txt", "https://archive.test/c"), "a.txt": "x"})
    assert found.damage == ["METS.xml lists 1 missing file: b.txt"]


def test_only_a_zip_with_a_manifest_is_named_and_ordinary_files_are_not(tmp_path):
    zipped(tmp_path / "bag.zip", *SOUND.items())
    zipped(tmp_path / "photos.zip", ("a.jpg", ""))
    ordinary = {"md5.js": f"{MD5}  a", "manifest.txt": "a list", "helmets.xml": "<a/>", "inventory.json": "{}"}
    [sentence] = findings(tmp_path, ordinary).warnings
    assert "were not checked: bag.zip. " in sentence


NAMES = st.text(st.characters(codec="utf-8", exclude_characters="/\0"), min_size=1).filter(lambda name: name.strip("."))


@settings(max_examples=100)
@given(name=NAMES, is_tagged=st.booleans(), is_rotten=st.booleans())
def test_any_name_is_found_as_md5sum_escapes_it(tmp_path_factory, name, is_tagged, is_rotten):
    escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
    line = ("" if escaped == name else "\\") + (f"MD5 ({escaped}) = {MD5}" if is_tagged else f"{MD5}  {escaped}")
    folder = written(tmp_path_factory.getbasetemp() / "listed", {"list": line, "file": "y" if is_rotten else "x"})
    result, unread = check_list("MD5SUMS", FileFinder({"MD5SUMS": folder / "list", name: folder / "file"}))
    assert (result.verified, result.mismatched, unread) == ((0, [name], 0) if is_rotten else (1, [], 0))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("manifest.csv", f"id,filename,md5\n{'0' * 32},a.txt,{MD5}\n"),
        ("manifest.csv", f"file,commit\na.txt,{'0' * 40}\n"),
    ],
)
def test_other_hexadecimal_columns_are_no_checksums(tmp_path, name, text):
    assert findings(tmp_path, {name: text, "a.txt": "x"}).sentences() == ()


@pytest.mark.parametrize("name", ["files.txt", "inventory", "a.txt.chk"])
def test_a_list_of_any_name_is_checked_but_refuses_nothing(tmp_path, name):
    found = findings(tmp_path, {name: f"{MD5}  a.txt\r\n", "a.txt": "rot"})
    assert (found.damage, ["a.txt does not match" in warning for warning in found.warnings]) == ([], [True])
