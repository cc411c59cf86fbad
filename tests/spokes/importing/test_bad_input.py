"""What is refused, and that a refusal changes nothing."""

import gzip
import stat
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.errors import CrateServerError, UsageError
from crate_server.spokes import export_package, import_source, scratch, sources
from crate_server.spokes.outputs import zip_folder
from tests.support.commands import run_crate
from tests.support.exports import FORMATS, assert_valid, contents, quiet_hub, reseal_bag
from tests.support.hubs import capture
from tests.support.reference import tree_bytes
from tests.support.servers import serve_wsgi
from tests.support.sources import refused, written, zipped

FILES = {"index.html": b"<title>Tides</title>", "style.css": b"p {}"}
DUBLIN_CORE = '<dublin_core><dcvalue element="title">T</dcvalue></dublin_core>'
METS = (
    '<mets xmlns="http://www.loc.gov/METS/" xmlns:x="http://www.w3.org/1999/xlink"><fileSec><fileGrp>'
    '<file ID="f"><FLocat x:href="{}"/></file></fileGrp></fileSec><structMap><div/></structMap></mets>'
)
EPRINT = (
    "<eprints><eprint><documents><document><files><file>{}</file></files></document></documents></eprint></eprints>"
)
BAG = {"bagit.txt": "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n", "data/a": ""}
EMPTY_MD5 = "d41d8cd98f00b204e9800998ecf8427e"


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"dublin_core.xml": DUBLIN_CORE, "contents": "../outside.txt"}, "not within the package"),
        ({"dublin_core.xml": DUBLIN_CORE[:-5]}, r"dublin_core\.xml cannot be read"),
        ({"dublin_core.xml": '<!DOCTYPE d [<!ENTITY e "x">]>' + DUBLIN_CORE}, "declares entities"),
        ({"mets.xml": METS.format("../outside.txt")}, "not within the package"),
        ({"mets.xml": METS.format("%2E%2E/outside.txt")}, "not within the package"),
        ({"mets.xml": METS.format("file:///outside.txt")}, "not within the package"),
        ({"mets.xml": METS.format("a.txt")}, r"a\.txt is listed in mets\.xml but missing"),
        ({"mets.xml": METS[:150]}, r"mets\.xml cannot be read"),
        ({"mets.xml": "<mets/>"}, "not that of METS"),
        ({"e.xml": EPRINT.format('<filename>../a</filename><data encoding="base64">YQ==</data>')}, "not within"),
        ({"e.xml": EPRINT.format('<filename>a</filename><data encoding="base64">Y*==</data>')}, "not valid base64"),
        ({"e.xml": EPRINT.format("<filename>a</filename><filesize>2</filesize><data>YQ==</data>")}, "a has 1 bytes"),
        ({"e.xml": EPRINT.format("<filename>a</filename><hash>0</hash><hash_type>MD5</hash_type><data/>")}, "its md5"),
        (BAG | {"manifest-md5.txt": f"{EMPTY_MD5} data/a\n{EMPTY_MD5} ../outside.txt"}, "not within the package"),
        (BAG | {"manifest-md5.txt": f"{EMPTY_MD5} data/a", "bag-info.txt": "Payload-Oxum: 5.1"}, "Payload-Oxum"),
        (BAG, "no manifest"),
        ({"0=ocfl_object_1.1": ""}, r"inventory\.json is missing"),
    ],
)
def test_an_invalid_source_is_refused_with_its_file_and_reason(hub, tmp_path, files, reason):
    (tmp_path / "outside.txt").write_text("")
    refused(hub, written(tmp_path / "source", files), reason)


@pytest.mark.parametrize("name", ["../a", "/a", "x/../../a", "..\\a", "C:/a"])
def test_a_zip_entry_that_leaves_the_package(hub, tmp_path, name):
    refused(hub, zipped(tmp_path / "a.zip", ("fine", "x"), (name, "x")), "not within the package")


def test_links_and_twins(hub, tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    refused(hub, zipped(tmp_path / "link.zip", (link, "target")), "link is a link")
    refused(hub, zipped(tmp_path / "twice.zip", ("a", "1"), ("a", "2")), "has a twice")
    (written(tmp_path / "folder", {"a": ""}) / "b").symlink_to("a")
    refused(hub, tmp_path / "folder", "b is a link")


def test_what_expands_past_the_limit(hub, tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "ALWAYS_ALLOWED", 1000)
    bomb = zipped(tmp_path / "zeros.zip", ("zeros", bytes(2**21)))
    (tmp_path / "e.xml.gz").write_bytes(gzip.compress(b"<eprints>" + b" " * 2**21))
    refused(hub, bomb, "expands past the limit of .* --max-size")
    refused(hub, tmp_path / "e.xml.gz", "expands past the limit")
    assert import_source(hub, bomb, max_size=2**21)[0].created


@pytest.mark.parametrize("format", [format for format in FORMATS if format != "warc"])  # A cut WARC is salvaged.
def test_a_cut_off_export(hub, other_hub, tmp_path, format):
    capture(hub, FILES)
    out = export_package(hub, "site", tmp_path / ("out" if format in ("crate", "eprints") else "out.zip"), format)
    whole = out.destination.read_bytes()
    for length in (len(whole) // 2, len(whole) - 5):
        out.destination.write_bytes(whole[:length])
        refused(other_hub, out.destination, "cut off")


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("mastermets.xml", lambda data: data[:-40], r"mastermets\.xml is not well-formed"),
        ("mastermets.xml", lambda data: None, r"mastermets\.xml is lost"),
        ("echodepmets_0.xml", lambda data: data[:-40], r"echodepmets_0\.xml is missing or does not match"),
        ("export.json", lambda data: data.replace(b": 1,", b": 2,"), "newer crate-server"),
    ],
)
def test_an_embedded_package_that_is_invalid(hub, other_hub, tmp_path, name, change, reason):
    capture(hub, FILES)
    capture(hub, FILES | {"later.txt": b"so that currentmets.xml cannot stand in for the first METS"})
    export_package(hub, "site", tmp_path / "bag", "bagit")
    data = change((file := tmp_path / "bag/data" / name).read_bytes())
    file.unlink() if data is None else file.write_bytes(data)
    reseal_bag(tmp_path / "bag")
    refused(other_hub, tmp_path / "bag", reason, accept=True)


def test_an_embedded_package_must_validate_even_if_its_digests_agree(hub, other_hub, tmp_path):
    capture(hub, FILES)
    export_package(hub, "site", tmp_path / "bag", "bagit")
    master = tmp_path / "bag/data/mastermets.xml"
    master.write_text(master.read_text().replace('ORDER="1"', 'ORDER="7"'))
    reseal_bag(tmp_path / "bag")
    refused(other_hub, tmp_path / "bag", r"carries is invalid: mastermets\.xml")


def test_nothing_is_fetched(hub, tmp_path):
    requests = []

    def app(environ, start_response):
        requests.append(environ["PATH_INFO"])
        start_response("200 OK", [])
        return []

    with serve_wsgi(app) as url:
        holey = BAG | {"manifest-md5.txt": f"{EMPTY_MD5} data/a\n{EMPTY_MD5} data/b", "fetch.txt": f"{url}/b 0 data/b"}
        refused(hub, written(tmp_path / "bag", holey), r"data/b is only named in fetch\.txt")
        [sip] = import_source(hub, written(tmp_path / "sip", {"mets.xml": METS.format(f"{url}/c")}))
        linked = EPRINT.format(f"<filename>d</filename><url>{url}/d</url>")
        [eprint] = import_source(hub, written(tmp_path / "eprint", {"e.xml": linked}))
    assert requests == []
    assert f"{url}/c" in sip.absent[0] and f"{url}/d" in eprint.absent[0]


def test_the_command_refuses_in_one_line(hub, tmp_path):
    (tmp_path / "notes.txt").write_text("Plain words.")
    told = run_crate("hub", "import", tmp_path / "notes.txt", "--hub", hub.folder, status=1).stderr
    assert "notes.txt: it is in none of the formats" in told and told.count("\n") == 1


@pytest.fixture(scope="module")
def sound_exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    capture(hub := quiet_hub(folder / "hub"), FILES)
    names = {"warc": "out.warc.gz", "crate": "out.crate", "eprints": "out.xml", "ocfl": "out.zip"}
    exports = [
        export_package(hub, "site", folder / name, format).destination.read_bytes() for format, name in names.items()
    ]
    return [gzip.decompress(exports[0]), *exports]


@settings(max_examples=50)
@given(which=st.integers(0, 4), place=st.floats(0, 1), dropped=st.integers(0, 9), added=st.binary(max_size=3))
def test_damage_anywhere_is_refused_or_leaves_the_files_true(
    sound_exports, tmp_path_factory, which, place, dropped, added
):
    folder = tmp_path_factory.mktemp("damaged")
    data = sound_exports[which]
    start = int(place * len(data))
    (folder / "source").write_bytes(data[:start] + added + data[start + dropped :])
    hub = quiet_hub(folder / "hub")
    with suppress(CrateServerError):
        import_source(hub, folder / "source", package="site")
    if hub.names():
        assert set(contents(hub).values()) <= set(FILES.values())
        assert_valid(hub)


@pytest.mark.parametrize("format", ["dspace-mets", "ocfl", "fedora", "bagit"])
def test_an_export_too_large_to_come_back_says_so(hub, tmp_path, monkeypatch, caplog, format):
    capture(hub, FILES)
    monkeypatch.setattr(sources, "MAX_RECORD", 500)
    export_package(hub, "site", tmp_path / "out", format)
    assert "no hub can import this export" in caplog.text
    with pytest.raises(CrateServerError, match="is larger than"):
        import_source(hub, tmp_path / "out")


def test_a_name_that_no_zip_can_hold_is_refused(tmp_path):
    with pytest.raises(CrateServerError, match="is not UTF-8"):
        zip_folder(written(tmp_path / "item", {"latin\udce9": ""}), tmp_path / "item.zip")


def test_an_export_overwrites_only_by_force(hub, tmp_path):
    capture(hub, FILES)
    taken = written(tmp_path / "taken", {"mine.txt": "mine"})
    with pytest.raises(UsageError, match="--force"):
        export_package(hub, "site", taken, "bagit")
    assert tree_bytes(taken) == {"mine.txt": b"mine"}
    export_package(hub, "site", taken, "directory", force=True)
    assert tree_bytes(taken) == FILES
    assert export_package(hub, "site", hub.package("site").cache_dir / "a/b.zip", "bagit").destination.is_file()
    for destination in (tmp_path, hub.folder, hub.package_folder("site") / "content", hub.folder / "repositories/a"):
        with pytest.raises(UsageError, match="would replace the hub"):
            export_package(hub, "site", destination, "bagit", force=True)


@pytest.mark.parametrize("format", FORMATS)
def test_a_failed_export_leaves_what_was_there(hub, tmp_path, format):
    capture(hub, FILES)
    (hub.package_folder("site") / "content/0/style.css").write_bytes(b"q {}")
    place = written(tmp_path / "place", {"out": "earlier"})
    with pytest.raises(CrateServerError, match="crate hub validate"):
        export_package(hub, "site", place / "out", format, force=True)
    assert ([path.name for path in place.iterdir()], tree_bytes(place)) == (["out"], {"out": b"earlier"})
    assert hub.package("site").events() == []
