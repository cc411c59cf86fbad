import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.crate import BytesContent, Crate, CrateError, Expression, Resource
from crate_server.crate.writer import crate_xml, refuse_torn
from crate_server.crate.xml_text import DECLARATION, escape
from crate_server.crate_files.oai_response import OaiResponse
from tests.support.oai_servers import OPENING

names = st.text("ab&<é%/", min_size=1, max_size=8)
sites = st.dictionaries(names, st.none() | st.binary(max_size=40), max_size=5)


def file_crate(name, data):
    return Crate(name, (), Resource((Expression("text/plain", BytesContent(data)),), name))


def record(name, crate):
    fields = f"<identifier>{escape(name)}</identifier><setSpec>text</setSpec></header>"
    if crate is None:
        return f'<record><header status="deleted">{fields}</record>'
    xml = b"".join(crate_xml(crate, on_torn=refuse_torn)).decode()
    return f"<record><header>{fields}<metadata>{xml}</metadata><about><identifier>x</identifier></about></record>"


def listing(records):
    token = '<resumptionToken completeListSize="9"> a&amp;b </resumptionToken>'
    return OPENING + f"<ListRecords>{''.join(records)}{token}</ListRecords></OAI-PMH>".encode()


def document(files):
    return listing(record(name, None if data is None else file_crate(name, data)) for name, data in files.items())


def content(record):
    return record.crate and b"".join(record.crate.resource.expressions[0].content.chunks())


@given(files=sites, size=st.integers(1, 200))
def test_a_list_is_read_the_same_in_pieces_of_any_size(tmp_path_factory, files, size):
    xml = document(files)
    response = OaiResponse()
    pieces = (xml[start : start + size] for start in range(0, len(xml), size))
    records = list(response.records(pieces, tmp_path_factory.getbasetemp()))
    assert [(record.identifier, content(record), record.deleted, record.sets, record.fault) for record in records] == [
        (name, data, data is None, ("text",), None) for name, data in files.items()
    ]
    assert (response.verb, response.value("resumptionToken"), response.list_size) == ("ListRecords", "a&b", 9)


@given(files=sites, share=st.floats(0, 1, exclude_max=True))
def test_a_list_cut_anywhere_gives_its_whole_records_and_then_an_error(tmp_path_factory, files, share):
    xml = document(files)
    read = []
    cut = xml[: int(len(xml) * share)]
    with pytest.raises(CrateError):
        for record in OaiResponse().records([cut], tmp_path_factory.getbasetemp()):
            read.append((record.identifier, content(record)))
    assert read == list(files.items())[: len(read)]
    assert len(read) >= cut.count(b"</record>")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_response_in_any_unicode_encoding(tmp_path, encoding):
    text = DECLARATION.replace("UTF-8", encoding.removesuffix("-sig")) + document({"é": b"1"}).decode()
    saved = io.BytesIO((("\r\n" if encoding == "utf-8" else "") + text).encode(encoding))
    assert [record.identifier for record in OaiResponse().records(saved, tmp_path)] == ["é"]


def test_nested_crates_come_one_by_one_and_other_metadata_is_a_fault(tmp_path):
    nested = record("site", Crate("site", children=[file_crate("a", b"1"), file_crate("b", b"2")]))
    other = "<record><header><identifier>dc</identifier></header><metadata><dc/></metadata></record>"
    records = OaiResponse().records([listing([nested, other, record("bare", Crate("bare"))])], tmp_path)
    assert [(record.identifier, record.path, record.fault) for record in records] == [
        ("site", "a", None),
        ("site", "b", None),
        ("dc", None, "its metadata is not a CRATE"),
        ("bare", None, "its CRATE has no resource"),
    ]


def test_a_limit_counts_characters_and_an_undeclared_prefix_costs_only_its_record(tmp_path):
    description = (
        f"<description><label>x</label><exec>x</exec><version>1</version><data>{'潮' * 4_000_000}</data></description>"
    )
    long = record("long", file_crate("long", b"1")).replace("<resource", f"<metadata>{description}</metadata><resource")
    odd = record("odd", file_crate("odd", b"2")).replace("<resource", "<x:y/><resource")
    records = list(OaiResponse().records([listing([long, odd, record("last", file_crate("last", b"3"))])], tmp_path))
    assert [(record.identifier, content(record)) for record in records] == [
        ("long", b"1"),
        ("odd", None),
        ("last", b"3"),
    ]
