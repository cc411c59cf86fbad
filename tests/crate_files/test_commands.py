import json
import os
import shutil

import pytest
from lxml import etree

from crate_server import Hub
from crate_server.crate import BytesContent, Crate, Expression, Reference, Resource, write_crate
from tests.support.commands import run_crate
from tests.support.hubs import capture
from tests.support.reference import PROJECT, SAMPLE_SITE, check_schema, tree_bytes


@pytest.fixture
def config(tmp_path):
    (tmp_path / "crate.toml").write_text('[[plugin]]\nuse = "md5sum"')
    return tmp_path / "crate.toml"


def test_a_folder_becomes_one_nested_crate_and_comes_back(tmp_path, config):
    site = shutil.copytree(SAMPLE_SITE, tmp_path / "site")
    (site / "images/deep er").mkdir()
    (site / "images/deep er" / os.fsdecode(b"caf\xe9?.txt")).write_bytes(b"")
    expected = tree_bytes(site)
    (site / ".env").write_text("secret")
    for name, target in (("out", config), ("alias", ".env"), ("loop", "."), ("dangling", "nowhere")):
        (site / name).symlink_to(target)
    packed = tmp_path / "site.xml"
    assert run_crate("pack", site, "-o", packed, "--config", config).stderr.count("left out") == 5
    check_schema(etree.parse(packed), "crate.xsd")
    shown = {entry["identifier"]: entry for entry in json.loads(run_crate("show", packed, "--json").stdout)}
    assert [shown[name]["depth"] for name in ("./", "barr.html", "./images/", "images/tide.jpg")] == [0, 1, 1, 2]
    assert shown["barr.html"]["descriptions"][0]["data"].endswith("  ./barr.html\n")
    run_crate("unpack", packed, tmp_path / "back")
    assert tree_bytes(tmp_path / "back") == expected
    assert "--force" in run_crate("pack", site, "-o", packed, status=2).stderr


def test_one_file_is_packed_to_standard_output(tmp_path, config):
    (tmp_path / "one.xml").write_text(run_crate("pack", SAMPLE_SITE / "Foo.pdf", "--config", config).stdout)
    lines = run_crate("show", tmp_path / "one.xml").stdout.splitlines()
    assert lines[0] == "Foo.pdf"
    assert lines[1].startswith("  application/pdf, ")
    assert lines[2].startswith("  [md5sum] ")


def test_unpack_keeps_every_expression_inside_the_folder_and_names_references(tmp_path):
    def file(path, *contents):
        return Crate("id", resource=Resource(tuple(Expression("a/b", content) for content in contents), path))

    (tmp_path / "secret").write_text("secret")
    children = [
        file("../up", BytesContent(b"1")),
        file("a", BytesContent(b"2"), BytesContent(b"3")),
        file("a", BytesContent(b"4")),
        file("stolen", Reference("secret")),
    ]
    with (tmp_path / "c.xml").open("wb") as stream:
        write_crate(Crate("site", children=children), stream)
    result = run_crate("unpack", tmp_path / "c.xml", tmp_path / "out", status=3)
    assert "stolen is only referred to" in result.stderr
    assert sorted(tree_bytes(tmp_path / "out").values()) == [b"1", b"2", b"3", b"4"]


def test_a_crate_in_a_package_unpacks_by_its_reference(tmp_path):
    snapshot = capture(Hub(tmp_path / "hub"), {"d/a.txt": b"bytes"})
    run_crate("unpack", snapshot.package.locate(snapshot.file("d/a.txt").crate.location), tmp_path / "out")
    assert tree_bytes(tmp_path / "out") == {"d/a.txt": b"bytes"}


def test_what_is_no_crate_gets_one_sentence(tmp_path):
    assert run_crate("show", SAMPLE_SITE / "barr.html", status=1).stderr.endswith("it is an HTML page.\n")
    assert "no file" in run_crate("unpack", tmp_path / "absent", tmp_path / "out", status=2).stderr


def test_a_cut_off_crate_gives_up_its_whole_files_and_says_so(tmp_path):
    whole = (PROJECT / "tests/fixtures/site-1.crate.xml").read_bytes()
    (tmp_path / "cut.xml").write_bytes(whole[: whole.rindex(b"</chunk>")])
    assert "are sound, and stay in" in run_crate("unpack", tmp_path / "cut.xml", tmp_path / "out", status=1).stderr
    run_crate("unpack", PROJECT / "tests/fixtures/site-1.crate.xml", tmp_path / "all")
    assert len(tree_bytes(tmp_path / "all").items() - tree_bytes(tmp_path / "out").items()) == 1
