"""The exports that release 0.1 wrote still import, with all that each format carries.

They were made with that release's `crate` command, and are never made again. A copy of tests/site was served on
127.0.0.1:21000 with `plugin = ["md5sum"]`, and then:

    crate harvest http://127.0.0.1:21000/ --package tides --creator "Harbour Society" --rights "CC BY 4.0"
        --subject tides --subject sailing
    (in the site, barr.html was edited, "café menu.txt" added and Foo.pdf removed)
    crate harvest http://127.0.0.1:21000/ --package tides
    crate hub export tides FILE --format FORMAT        each from a fresh copy of the hub
"""

import hashlib

import pytest

from crate_server.hub.validation import validate
from crate_server.spokes import import_source
from tests.compatibility.sample import FIXTURES
from tests.support.exports import quiet_hub

WITH_HISTORY = {
    "bagit": "bagit.zip",
    "ocfl": "ocfl.zip",
    "dspace-saf": "dspace-saf.zip",
    "dspace-mets": "dspace-mets.zip",
    "eprints": "eprints.xml",
    "fedora": "fedora.zip",
}
WITH_METADATA = WITH_HISTORY | {"crate": "tides.crate.xml", "warc": "tides.warc.gz"}
EXPORTS = WITH_METADATA | {"directory": "directory.zip"}

UNCHANGED_FILES = {
    "images/tide.jpg": "906a09a1d6fb00117b7770b970f017c12f71f0c661d3b54d422706d18b913b86",
    "index.html": "669a94fca8b79c8be579b8ea374ed810ddbd14ca370ec21082c5fc3b2662e1e5",
    "style.css": "ec2d8693acde3f203a21828347bcee0fc61859e5e1f80b60ab21b7591fcfd538",
}
FIRST_FILES = UNCHANGED_FILES | {
    "Foo.pdf": "4bca2b12d431202368e739aadf745bcfc3d8ea0091028394edb71b5fdc162946",
    "barr.html": "12314744124eeb097677b4d5f060928058b7ffae99d6d085a6318fadecf591dc",
}
CURRENT_FILES = UNCHANGED_FILES | {
    "barr.html": "952b992980e4845d29f0b3ebb8ad9b87a45ea0ba300dccb9dcf93859b66aa522",
    "café menu.txt": "187c84a1022f0a127a7b5b7b9feedd6cd4006d33f638c58b46ea0badd5e5ec92",
}
MEDIA_TYPES = {
    "barr.html": "text/html",
    "caf%C3%A9%20menu.txt": "text/plain",
    "images/tide.jpg": "image/jpeg",
    "index.html": "text/html",
    "style.css": "text/css",
}


def imported(folder, format_name):
    hub = quiet_hub(folder / "hub")
    [result] = import_source(hub, FIXTURES / "exports-0.1" / EXPORTS[format_name])
    assert result.format == format_name
    assert result.current
    assert not result.differences
    assert not result.absent
    return hub.package(result.package)


def checked_out(package, folder, snapshot=None):
    """The SHA-256 digest of each file, by its name."""
    package.checkout(folder, snapshot)
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


@pytest.mark.parametrize("format_name", EXPORTS)
def test_the_package_is_valid_and_has_the_files(tmp_path, format_name):
    package = imported(tmp_path, format_name)
    assert not validate(package.folder).problems
    assert len(package.snapshots) == (2 if format_name in WITH_HISTORY else 1)
    assert checked_out(package, tmp_path / "current") == CURRENT_FILES
    assert {file.path: file.media_type for file in package.current.files()} == MEDIA_TYPES


@pytest.mark.parametrize("format_name", WITH_METADATA)
def test_the_metadata_and_the_tools_output_come_along(tmp_path, format_name):
    package = imported(tmp_path, format_name)
    metadata = package.current.metadata
    assert package.name == "tides"
    assert metadata.title == "Tide Notes"
    assert metadata.description == "A small sample site about tides, made to be harvested."
    assert metadata.creators == ("Harbour Society",)
    assert metadata.rights == "CC BY 4.0"
    assert metadata.subjects == ("tides", "sailing")
    assert metadata.language == "en"
    for file in package.current.files():
        descriptions = {description.label: description.text for description in package.descriptions(file)}
        assert file.url == f"http://127.0.0.1:21000/{file.path}"
        assert list(descriptions) == ["http-headers", "md5sum"]
        assert hashlib.md5(b"".join(package.read(file))).hexdigest() in descriptions["md5sum"]


@pytest.mark.parametrize("format_name", WITH_HISTORY)
def test_the_history_comes_along(tmp_path, format_name):
    package = imported(tmp_path, format_name)
    assert package.current.number == 1
    assert package.current.parent.number == 0
    assert checked_out(package, tmp_path / "first", 0) == FIRST_FILES
    changes = {change.path: change.kind for change in package.current.changes()}
    assert changes == {"Foo.pdf": "removed", "barr.html": "changed", "caf%C3%A9%20menu.txt": "added"}
    assert {"DISSEMINATION", "INGESTION"} <= {event.type for event in package.events()}
