"""No snapshot is committed that would make its package invalid."""

import pytest
from lxml import etree

from crate_server import CrateServerError, Hub
from crate_server.hub import Event, Metadata, Source
from crate_server.hub.mets import file_sections, snapshot_file
from crate_server.hub.mets.profile import MODS, XSI
from crate_server.hub.model import Agent
from crate_server.hub.validation import validate
from tests.support.hubs import SITE, assert_schema_valid, capture, whole_mets
from tests.support.reference import tree_bytes

MADE = "METADATA_TRANSFORMATION"


@pytest.fixture
def hub(tmp_path):
    hub = Hub(tmp_path / "hub")
    capture(hub, {"a.txt": b"a"})
    return hub


@pytest.mark.parametrize(
    ("record", "tags"),
    [
        (f'<m:mods xmlns:m="{MODS}"><m:extension><shelf><row/></shelf></m:extension></m:mods>', ["shelf", "row"]),
        (f'<mods xmlns="{MODS}"><extension><shelf xmlns=""><file/></shelf></extension></mods>', ["shelf", "file"]),
        (f'<mods xmlns="{MODS}"><extension><p xmlns="urn:x" xml:id="package"/></extension></mods>', ["{urn:x}p"]),
        (
            f'<mods xmlns="{MODS}" xmlns:xsi="{XSI}" xmlns:xs="http://www.w3.org/2001/XMLSchema">'
            '<extension><p xmlns="urn:x" xsi:type="xs:string"/></extension></mods>',
            ["{urn:x}p"],
        ),
    ],
)
def test_a_record_keeps_its_names_through_edits(hub, tmp_path, record, tags):
    with hub.update("site") as update:
        update.replace_mods(record, Event(MADE, "Imported."))
        update.commit()
    hub.describe("site", Metadata(rights="CC0"))
    edited = hub.describe("site", Metadata(rights="CC BY"))
    last = capture(hub, {"a.txt": b"b"})
    assert last.head.mods == edited.head.mods
    extensions = list(whole_mets(last, tmp_path).iter(f"{{{MODS}}}extension"))
    extensions.append(etree.fromstring(last.head.mods.xml).find(f"{{{MODS}}}extension"))
    assert [[node.tag for node in extension.iterdescendants()] for extension in extensions] == [tags] * 4
    assert validate(last.package.folder).problems == ()
    assert_schema_valid(last.package.folder, more_documents=[tmp_path / "whole.xml"])


def with_record(inside, prologue=""):
    xml = f'{prologue}<mods xmlns="{MODS}"><extension>{inside}</extension></mods>'
    return lambda update, _: update.replace_mods(xml, Event(MADE, "Imported."))


def writer_fault(module, name, change):
    def patch(_, monkeypatch):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments: change(real(*arguments)))

    return patch


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (lambda update, _: update.record(Event("PARTY", "x")), "event-type"),
        (lambda update, _: update.record(Event("CAPTURE", "x", time="yesterday")), "date-format"),
        (lambda update, _: update.record(Event("CAPTURE", "x", agents=(Agent("x", type="ROBOT"),))), "agent-type"),
        (lambda update, _: update.attach("a", b"a", "a/b", Event("CAPTURE", "x")), "dmdsec-provenance"),
        (with_record("<a>" * 252 + "</a>" * 252), "well-formed"),
        (writer_fault(file_sections, "_object", lambda xml: xml.replace("b.txt<", "c.txt<")), "readable"),
        (writer_fault(snapshot_file, "structure_xml", lambda parts: [*parts][:-1]), "well-formed"),
    ],
)
def test_a_snapshot_that_breaks_a_rule_is_not_committed(hub, monkeypatch, spoil, rule):
    before = tree_bytes(hub.package_folder("site"))
    with pytest.raises(CrateServerError, match=rf"nothing is committed: .*\[{rule}\]"), hub.update("site") as update:
        update.add_file("b.txt", b"b")
        spoil(update, monkeypatch)
        update.commit()
    monkeypatch.undo()
    assert tree_bytes(hub.package_folder("site")) == before
    assert capture(hub, {"c.txt": b"c"}).paths() == ["c.txt"]


def test_a_record_with_an_entity_from_its_dtd_is_refused_with_the_cause(hub):
    with pytest.raises(CrateServerError, match="nbsp"), hub.update("site") as update:
        with_record("&nbsp;", '<!DOCTYPE mods SYSTEM "mods.dtd">')(update, None)
        update.commit()


@pytest.mark.parametrize(("stated", "recorded"), [("capture", "CAPTURE"), ("harvest", "INGESTION")])
def test_a_program_may_name_any_type_of_event(hub, caplog, stated, recorded):
    snapshot = capture(hub, {}, source=Source("Mine.", stated, SITE.site_url))
    assert (snapshot.events[0].type, "not a type of event" in caplog.text) == (recorded, stated == "harvest")
    assert validate(snapshot.package.folder).problems == ()
