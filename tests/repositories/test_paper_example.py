"""The example of the Hub and Spoke paper, with the real commands and two LRCRUD services on sockets.

Behind the services are conf/'s example settings and scripts, and behind those, stand-ins for DSpace and EPrints.
"""

import base64
import hashlib
import json
from contextlib import contextmanager

import pytest
from lxml import etree

from tests.support.commands import CRATE, run_crate
from tests.support.hubs import assert_schema_valid
from tests.support.repositories import FILES, example_service, files_of, hub_with
from tests.support.servers import free_port, serve_process

DUBLIN_CORE = """<dublin_core schema="dc">
  <dcvalue element="title" qualifier="none">Tides of the harbour</dcvalue>
  <dcvalue element="contributor" qualifier="author">Harbour Society</dcvalue>
  <dcvalue element="date" qualifier="issued">2008</dcvalue>
</dublin_core>"""


@contextmanager
def lrcrud(folder, product):
    store, env = example_service(folder, product)
    port = free_port()
    with serve_process([CRATE, "lrcrud", product, "--hub", folder, "--bind", f"127.0.0.1:{port}"], port, env):
        yield store, f"http://127.0.0.1:{port}"


def alter_in_custody(record_file, name, data):
    """As an edit in EPrints would, with the size and hash to match: only the hub can tell."""
    record = etree.parse(record_file)
    [file] = [node for node in record.iter("{*}file") if node.findtext("{*}filename").endswith(name)]
    file.find("{*}data").text = base64.b64encode(data)
    file.find("{*}filesize").text = str(len(data))
    file.find("{*}hash").text = hashlib.md5(data).hexdigest()
    record.write(record_file, encoding="utf-8")


@pytest.mark.slow
def test_a_dspace_item_moves_to_eprints_and_a_file_altered_there_is_named(tmp_path):
    with (
        lrcrud(tmp_path / "dspace", "dspace") as (dspace_store, dspace_url),
        lrcrud(tmp_path / "eprints", "eprints") as (eprints_store, eprints_url),
    ):
        item = {**FILES, "dublin_core.xml": DUBLIN_CORE.encode(), "contents": "\n".join(FILES).encode()}
        (dspace_store / "42/images").mkdir(parents=True)
        for name, data in item.items():
            (dspace_store / "42" / name).write_bytes(data)
        hub = hub_with(
            tmp_path / "hub",
            dspace={"type": "lrcrud", "url": dspace_url, "format": "dspace-saf"},
            eprints={"type": "lrcrud", "url": eprints_url, "format": "eprints"},
        )

        run_crate("hub", "pull", "dspace", "123456789/42", "--package", "tides", "--hub", hub.folder)
        pulled = hub.package("tides").current
        assert files_of(pulled) == FILES
        assert (pulled.metadata.title, pulled.metadata.creators) == ("Tides of the harbour", ("Harbour Society",))
        assert "123456789/42" in pulled.summary.activity

        pushed = json.loads(run_crate("hub", "push", "tides", "eprints", "--json", "--hub", hub.folder).stdout)
        [record_file] = eprints_store.glob("*.xml")
        assert record_file.stem == pushed["identifier"]
        record = etree.parse(record_file).getroot()
        assert record.findtext("{*}title") == "Tides of the harbour"
        held = {file.findtext("{*}filename"): file.findtext("{*}data") for file in record.iter("{*}file")}
        mets = etree.fromstring(base64.b64decode(held["echodepmets_1.xml"]))
        assert mets.get("OBJID") == pushed["identifier"]
        assert [node.text for node in mets.iter("{*}altRecordID")] == [pulled.head.objid]

        alter_in_custody(record_file, "style.css", b"p { color: rust }")
        result = run_crate("hub", "pull", "eprints", pushed["identifier"], "--hub", hub.folder)
        said = result.stdout + result.stderr
        assert "style.css" in said and "index.html" not in said and "tide.jpg" not in said
        package = hub.package("tides")
        assert files_of(package.current) == FILES
        assert package.snapshots[2].summary.parent == package.current.number == 1
        assert [event.linked("PATH") for event in package.snapshots[2].events if event.linked("PATH")] == [
            ["style.css"]
        ]

        run_crate("hub", "pull", "eprints", pushed["identifier"], "--accept", "--hub", hub.folder)
    assert files_of(hub.package("tides").current) == {**FILES, "style.css": b"p { color: rust }"}
    assert_schema_valid(hub.package_folder("tides"))
    run_crate("hub", "validate", "--hub", hub.folder)
