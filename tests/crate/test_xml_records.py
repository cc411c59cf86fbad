"""The parser that reads a record at a time tells a handler what the one that reads a tag at a time does."""

from itertools import groupby, repeat
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.crate import CrateError, xml_records
from crate_server.crate.xml_records import RecordParser
from crate_server.crate.xml_stream import MAX_TEXT, CutOffError, GarbledError, StreamParser

texts = st.lists(st.sampled_from(["x", " \n", "é", "&amp;", "<![CDATA[<r>]]>", "<!--c-->", "<?p?>"])).map("".join)
tags = st.sampled_from(["r", "r", "a", "b"])
trees = st.recursive(
    texts,
    lambda inner: st.builds('<{0} k="&lt;">{1}</{0}>{2}'.format, tags, st.lists(inner, max_size=4).map("".join), texts),
    max_leaves=15,
)


class Events(list):
    def start(self, tag, attributes):
        self.append(("start", f"{tag} {dict(attributes)};"))

    def data(self, text):
        self.append(("data", text))

    def end(self, tag):
        self.append(("end", f"{tag};"))

    def whole(self, node):
        return False

    def joined(self):
        return [(kind, "".join(text for _, text in run)) for kind, run in groupby(self, key=lambda event: event[0])]


def parse(parser, pieces):
    for piece in pieces:
        parser.feed(piece)
    parser.close()


@settings(max_examples=300)
@given(st.lists(trees, max_size=4), st.sampled_from(["root", "r"]), st.integers(1, 60), st.sampled_from([0, 30, 2**20]))
def test_both_give_the_same_events_however_the_document_is_cut_up(children, root, size, held):
    xml = f"<?xml version='1.0'?><!--before--><{root}>{''.join(children)}</{root}>\n".encode()
    parse(StreamParser(wanted := Events()), [xml])
    with mock.patch.object(xml_records, "_MAX_HELD", held):
        parse(RecordParser(found := Events(), "r"), (xml[start : start + size] for start in range(0, len(xml), size)))
    assert found.joined() == wanted.joined()


@pytest.mark.parametrize(
    ("opening", "filling", "message"),
    [
        (b"<!DOCTYPE a [", b'<!ENTITY a "b">', "DOCTYPE|longer than"),
        (b"", b"<!-- before the root -->", "longer than"),
        (b"<root><r>", b"<a>", "nested more than 200"),
        (b"<root><r><a>", b"text ", "longer than"),
        (b"<root><r><a/>", b"&lt;", "longer than"),
        (b"<root><r><a><![CDATA[", b"text ", "longer than"),
        (b"<root><r><!--", b"text ", "longer than"),
        (b"<root><r><a b='", b"text ", "longer than"),
    ],
)
def test_what_never_ends_is_refused_and_not_worth_a_retry(opening, filling, message):
    block = filling * (2**16 // len(filling))
    with pytest.raises(CrateError, match=message) as raised:
        parse(RecordParser(Events(), "r"), [opening, *repeat(block, 5 * MAX_TEXT // len(block))])
    assert not isinstance(raised.value, GarbledError)


@pytest.mark.parametrize("xml", [b"", b"<ro", b"<root>", b"<root><r><a>text"])
def test_a_document_that_ends_early(xml):
    with pytest.raises(CutOffError):
        parse(RecordParser(Events(), "r"), [xml])


def test_a_long_record_is_handed_on_as_it_comes():
    parser = RecordParser(events := Events(), "r")
    parser.feed(b"<root><r><content>")
    for _ in range(30):
        parser.feed(b"<chunk>%b</chunk>" % (b"A" * 2**18))
    assert events.count(("end", "chunk;")) >= 25
