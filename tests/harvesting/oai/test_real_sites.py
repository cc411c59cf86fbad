"""Debian's documentation sites, from `crate serve` through `crate harvest` to `crate hub checkout`."""

import hashlib
import json
import shutil

import pytest

from tests.support.commands import run_crate
from tests.support.hubs import assert_schema_valid
from tests.support.oai_servers import write_files
from tests.support.reference import SAMPLE_SITE, debian_site
from tests.support.servers import crate_serve


def serve(root, tmp_path, settings):
    (tmp_path / "crate.toml").write_text(f'listing = "all"\n{settings}')
    return crate_serve(root, "--state", tmp_path / "state", "--config", tmp_path / "crate.toml")


def digests(root):
    """Of all but hidden files and dangling links."""
    files = {path.relative_to(root).as_posix(): path for path in root.rglob("[!.]*") if path.is_file()}
    return {name: hashlib.sha256(path.read_bytes()).digest() for name, path in files.items()}


def harvested(url, hub):
    return json.loads(run_crate("harvest", url, "--hub", hub, "--package", "doc", "--json").stdout)


def checked_out(hub, destination, snapshot):
    run_crate("hub", "checkout", "doc", destination, "--snapshot", snapshot, "--hub", hub)
    return digests(destination)


def test_sqlite3_doc_comes_back_byte_for_byte(tmp_path):
    root = debian_site("sqlite3-doc")
    hub = tmp_path / "hub"
    with serve(root, tmp_path, 'plugin = [{use = "md5sum", mime = "application/pdf"}]') as url:
        assert harvested(url, hub)["files"] > 900
        assert harvested(url, hub)["snapshot"] is None
    assert checked_out(hub, tmp_path / "out", 0) == digests(root)
    run_crate("hub", "validate", "--hub", hub)
    pdf = next(root.rglob("*.pdf"))
    kept = hub / "packages/doc/metadata/0" / pdf.parent.relative_to(root)
    assert hashlib.md5(pdf.read_bytes()).hexdigest() in next(kept.glob(f"{pdf.name}*")).read_text()


@pytest.mark.slow
def test_python_doc_is_edited_twice_and_each_snapshot_is_the_site_as_it_was(tmp_path):
    root = shutil.copytree(debian_site("python3.11-doc"), tmp_path / "site", symlinks=True)
    hub = tmp_path / "hub"
    front_page = (root / "index.html").read_bytes()
    states = []
    changes = []

    def harvest():
        states.append(digests(root))
        changes.append(harvested(url, hub)["changes"])

    with serve(root, tmp_path, 'plugin = []\ninclude = ["**/*.py"]') as url:
        harvest()
        write_files(root, {"index.html": front_page + b"<!-- edited -->", "n\xe9w page.html": b"<title>New</title>"})
        (root / "about.html").unlink()
        (root / "bugs.html").rename(root / "library/bugs.html")
        harvest()
        write_files(root, {"index.html": front_page})
        shutil.copy(SAMPLE_SITE / "images/tide.jpg", root)
        tutorial_pages = len(digests(root / "tutorial"))
        shutil.rmtree(root / "tutorial")
        harvest()

    assert changes == [
        {"added": len(states[0])},
        {"added": 1, "changed": 1, "moved": 1, "removed": 1},
        {"added": 1, "changed": 1, "removed": tutorial_pages},
    ]
    assert [checked_out(hub, tmp_path / f"out{number}", number) for number in range(3)] == states
    run_crate("hub", "validate", "--hub", hub)
    mets = (hub / "packages/doc/echodepmets_2.xml").read_bytes()
    assert (b"<mix" in mets, b"<textMD" in mets) == (True, True)
    assert_schema_valid(hub / "packages/doc", "textMD-v3.01a.xsd", "audioMD.xsd")
