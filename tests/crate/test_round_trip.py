import hashlib
import io
import tracemalloc
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from crate_server.crate import (
    BytesContent,
    Crate,
    CrateError,
    Description,
    Expression,
    FileContent,
    Reference,
    Resource,
    read_crate,
    write_crate,
)
from crate_server.crate.model import STATUSES
from crate_server.crate.writer import crate_xml
from tests.support.reference import check_schema

texts = st.text(st.characters(min_codepoint=32, exclude_categories=["Cs", "Cn"]) | st.sampled_from("<>&\"'\r\n\t ]"))
times = st.none() | st.integers(0, 2**32).map(lambda seconds: datetime.fromtimestamp(seconds, UTC))
outputs = st.binary() | texts.map(str.encode) | st.sampled_from([b"<a>]]></a>", b"<a>\r\n", "\ufffe".encode()])
descriptions = st.builds(
    Description,
    texts,
    texts,
    texts,
    outputs | st.builds(Reference, texts),
    st.sampled_from(STATUSES),
    times,
    st.none() | st.integers(-64, 255),
    st.none() | texts,
)


def by_value(media_type, data):
    return Expression(media_type, BytesContent(data), len(data), hashlib.sha256(data).hexdigest())


def tuples(items, **sizes):
    return st.lists(items, **sizes).map(tuple)


expressions = st.builds(by_value, texts, st.binary()) | st.builds(
    Expression, texts, st.builds(Reference, texts), st.none() | st.integers(0, 2**60), st.sampled_from([None, "a" * 64])
)
resources = st.builds(
    Resource, tuples(expressions, min_size=1, max_size=3), st.none() | texts, st.none() | texts, times
)


def crates_with(children):
    return st.builds(Crate, texts.filter(bool), tuples(descriptions, max_size=3), st.none() | resources, children)


crates = st.recursive(crates_with(st.just(())), lambda inner: crates_with(tuples(inner, max_size=3)), max_leaves=5)


def written(crate):
    stream = io.BytesIO()
    write_crate(crate, stream)
    return stream.getvalue()


def one_file(expression, *described):
    return Crate("a", described, Resource((expression,), "a"))


@given(crates, st.sampled_from([1, 7, 300, 10**6]))
def test_any_crate_is_valid_and_reads_back_equal_however_it_arrives(tmp_path, crate, step):
    document = written(crate)
    check_schema(etree.fromstring(document), "crate.xsd")
    pieces = [document[start : start + step] for start in range(0, len(document), step)]
    assert read_crate(pieces, tmp_path) == crate


def test_long_output_goes_in_chunks(tmp_path):
    crate = one_file(by_value("a/b", b""), Description("l", "e", "v", b"x" * 11_000_000))
    document = written(crate)
    assert max(len(text) for text in etree.fromstring(document).itertext()) <= 4_000_000
    assert read_crate([document], tmp_path) == crate


def test_memory_does_not_grow_with_the_file(tmp_path):
    big = tmp_path / "big"
    with big.open("wb") as file:
        file.truncate(80 * 2**20)
    tracemalloc.start()
    crate = read_crate(crate_xml(one_file(Expression("a/b", FileContent(big))), on_torn=pytest.fail), tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert crate.resource.expressions[0].content.path.stat().st_size == 80 * 2**20
    assert peak < 10 * 2**20


@pytest.mark.parametrize("stated", [{"size": 2}, {"size": 4}, {"sha256": "0" * 64}])
def test_content_that_changed_is_torn_and_rejected(tmp_path, stated):
    crate = one_file(Expression("a/b", BytesContent(b"abc"), **stated))
    with pytest.raises(CrateError, match="changed while"):
        written(crate)
    document = b"".join(crate_xml(crate, on_torn=lambda *_: None))
    check_schema(etree.fromstring(document), "crate.xsd")
    with pytest.raises(CrateError, match="changed while"):
        read_crate([document], tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"YWJj", b"YWJk", "does not match its sha256"),
        (b"YWJj", b"YW!j", "invalid base64"),
        (b"YWJj", b"YWJ", "cut short"),
        (b"<chunk>YWJj</chunk>", b"YWJj", "not in chunk"),
        (b'size="3"', b'size="4"', "not the stated 4"),
        (b"</crate>", b"", "cut off"),
        (b"<type>", b"<other/><type>", "unexpected element"),
        (b"<identifier>a</identifier>", b"", "no identifier"),
        (b"urn:crate-server:crate:1", b"urn:other", "not a CRATE"),
        (b"<crate ", b'<!DOCTYPE crate [<!ENTITY e "x">]><crate ', "DOCTYPE"),
        (b"</crate>", b"<crate><identifier>a</identifier>" * 300, "nested more than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(tmp_path, old, new, cause):
    document = written(one_file(by_value("a/b", b"abc")))
    assert old in document
    with pytest.raises(CrateError, match=cause):
        read_crate([document.replace(old, new)], tmp_path)


@pytest.mark.parametrize(
    "opening",
    [
        b"<identifier>",
        b"<!--",
        b'<resource path="',
        b"<identifier><![CDATA[",
        b'<resource><expression size="1"><content><chunk>',
    ],
)
def test_endless_text_is_refused(tmp_path, opening):
    def endless():
        yield b'<crate xmlns="urn:crate-server:crate:1">' + opening
        yield from [b"A" * 2**18] * 80
        pytest.fail("20 MiB were read")

    with pytest.raises(CrateError):
        read_crate(endless(), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_crate_saved_again_on_windows_reads_the_same(tmp_path, encoding):
    crate = one_file(by_value("a/b", b"abcdef"), Description("é", "e", "v", b"one\ntwo"))
    text = written(crate).decode().replace("YWJj", "YWJj\n").replace("\n", "\r\n").replace(' encoding="UTF-8"', "")
    assert read_crate([text.encode(encoding)], tmp_path) == crate
