"""A file's restriction reaches what repositories and crawlers made of it."""

import pytest

from crate_server.hub import AccessPolicy
from crate_server.spokes import import_source
from tests.support.exports import assert_valid
from tests.support.sources import written
from tests.support.warcs import ROOT, record, response

FILE = '<files><file><filename>{}</filename><data encoding="base64">{}</data></file></files>'
GENERATED = "<type>http://eprints.org/relation/isVolatileVersionOf</type><uri>/id/document/7</uri>"
EPRINT = (
    f"<eprints><eprint><documents><document><relation><item>{GENERATED}</item></relation>"
    f"{FILE.format('indexcodes.txt', 'MDAx')}</document>"
    f"<document><docid>7</docid>{FILE.format('t.pdf', 'MDAy')}</document>"
    f"<document><docid>8</docid>{FILE.format('open.pdf', 'MDAz')}</document></documents></eprint></eprints>"
)
WARC = (
    response("t.pdf", 2020, b"1")
    + response("open.pdf", 2020, b"2")
    + response("http://www.site.example/t.pdf", 2020, b"3")
    + record("resource", f"urn:text:{ROOT}t.pdf", 2020, b"4")
)
SAF = {"contents": "t.pdf.txt\tbundle:TEXT\nt.pdf\nopen.pdf\n", "dublin_core.xml": "<dublin_core/>"}
SOURCES = {
    "dspace-saf": (SAF | {"t.pdf": "1", "t.pdf.txt": "2", "open.pdf": "3"}, "", 1),
    "eprints": ({"e.xml": EPRINT}, "e.xml", 1),
    "warc": ({"a.warc": WARC.decode()}, "a.warc", 2),
}


@pytest.mark.parametrize("format", SOURCES)
def test_they_are_closed_with_it_and_named_at_its_withdrawal(hub, tmp_path, unflushed, caplog, format):
    files, name, companions = SOURCES[format]
    assert import_source(hub, written(tmp_path / "source", files) / name, package="site")[0].format == format
    hub.restrict("site", "t.pdf")
    assert set(hub.package("site").current.paths()) - set(AccessPolicy(hub.package("site")).restricted()) == {
        "open.pdf"
    }
    hub.withdraw("site", "t.pdf", "Personal data")
    assert caplog.text.count("and stays; withdraw it too") == companions
    assert_valid(hub)
