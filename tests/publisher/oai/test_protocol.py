"""Every verb, format and error, against the schemas."""

import base64
import gzip
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from oaipmh.error import BadResumptionTokenError

from crate_server.publisher.oai import provider
from crate_server.publisher.oai.arguments import VERBS
from crate_server.publisher.oai.tokens import TokenPosition, read_token, write_token
from crate_server.publisher.site.entries import Selection
from tests.support.publishing import BASE, FORMATS, error_code, find, list_pages, records_in, text
from tests.support.reference import check_schema

FILES = {
    "index.html": '<html lang="en"><title>A &lt;b&gt; \x01</title><meta name="description" content="About">',
    "a.jpg": b"\xff\xd8",
    "b.png": b"\x89PNG",
    "c.svg": "<svg/>",
    "docs/index.html": "docs",
    "empty.txt": "",
}
LIST = "verb=ListRecords&metadataPrefix=oai_dc"


def valid(response):
    check_schema(response, "OAI-PMH.xsd", "crate.xsd", "oai_dc.xsd", "http_header.xsd", "didl.xsd")
    return response


def test_identify(publish):
    site = publish(FILES, name="Harbour & Co", admin_email="ann@example.org")
    site.listed()
    response = valid(site.ask(verb="Identify"))
    fields = {etree.QName(field).localname: field.text for field in find(response, "o:Identify/*")}
    assert (fields["repositoryName"], fields["adminEmail"]) == ("Harbour & Co", "ann@example.org")
    assert (fields["baseURL"], fields["deletedRecord"]) == (f"{BASE}modoai", "persistent")
    assert fields["earliestDatestamp"] == min(
        find(site.ask(verb="ListRecords", metadataPrefix="oai_dc"), ".//o:datestamp/text()")
    )
    assert text(response, ".//dc:source") == BASE
    assert (
        text(valid(etree.fromstring(publish().get("/modoai/?verb=Identify").data)), ".//o:baseURL") == f"{BASE}modoai/"
    )


def test_the_formats_are_listed_and_our_schemas_served(publish):
    site = publish(FILES)
    response = valid(site.ask(verb="ListMetadataFormats", identifier=f"{BASE}a.jpg"))
    assert tuple(find(response, ".//o:metadataPrefix/text()")) == FORMATS
    ours = find(response, f".//o:metadataFormat[starts-with(o:schema, '{BASE}')]")
    assert len(ours) == 2
    for form in ours:
        served = etree.fromstring(site.get(text(form, "o:schema")).data)
        assert served.get("targetNamespace") == text(form, "o:metadataNamespace")


@pytest.mark.parametrize("prefix", FORMATS)
def test_every_format_validates_with_live_deleted_and_referenced_files(publish, prefix):
    site = publish(
        FILES | {"gone.txt": "", "large.bin": b"x" * 200, b"<&\xff>.txt": "odd"}, page_size=4, max_inline=100
    )
    site.listed()
    (site.root / "gone.txt").unlink()
    for verb in ("ListRecords", "ListIdentifiers"):
        pages = [valid(page) for page in list_pages(site.ask, verb, prefix)]
        assert [len(find(page, ".//o:header")) for page in pages] == [4, 4, 1]
        tokens = [find(page, ".//o:resumptionToken")[0] for page in pages]
        assert [(token.get("cursor"), token.get("completeListSize")) for token in tokens] == [(n, "9") for n in "048"]
        assert tokens[-1].text is None
    assert find(valid(site.record("gone.txt", prefix)), ".//o:header/@status") == ["deleted"]
    assert len(find(valid(site.record("a.jpg", prefix)), ".//o:metadata/*")) == 1


def test_sets_follow_types(publish):
    site = publish(FILES, page_size=1)
    specs = find(valid(site.ask(verb="ListSets")), ".//o:setSpec/text()")
    assert specs == ["image", "image:jpeg", "image:png", "image:svg_xml", "text", "text:html", "text:plain"]
    assert site.listed(set="image") == set(site.harvest(set="image")) == {"a.jpg", "b.png", "c.svg"}
    assert site.listed(set="image:svg_xml") == {"c.svg"}
    assert site.listed(set="imag") == site.listed(set="image:jp") == site.listed(set="jpeg") == set()


def test_from_and_until_count_at_both_granularities(publish):
    site = publish({"a.txt": ""})
    since = site.date()
    site.write({"b.txt": ""})
    first, second = find(site.ask(verb="ListIdentifiers", metadataPrefix="oai_dc"), ".//o:datestamp/text()")
    assert first < since <= second
    assert site.listed(from_=second, until=second) == {"b.txt"}
    assert site.listed(until=first) == {"a.txt"}
    assert site.listed(from_=first[:10], until=second[:10]) == {"a.txt", "b.txt"}
    assert site.listed(until="2001-01-01") == site.listed(from_="9999-12-31") == set()


@pytest.mark.parametrize(
    ("query", "code"),
    [
        *[(query, "badVerb") for query in ("", "verb=GetMetadata", "verb=identify", "verb=Identify&verb=Identify")],
        ("verb=Identify&set=a", "badArgument"),
        ("verb=Identify&%00%ff<=1", "badArgument"),
        ("verb=ListRecords", "badArgument"),
        ("verb=GetRecord&metadataPrefix=oai_dc", "badArgument"),
        ("verb=GetRecord&metadataPrefix=oai_dc&identifier=" + "a" * 20_000, "badArgument"),
        ("verb=ListRecords&metadataPrefix=", "badArgument"),
        *[
            (f"{LIST}&{rest}", "badArgument")
            for rest in [
                *("metadataPrefix=oai_dc", "resumptionToken=x", "from_=2020-01-01", "set=a/b", "from=2020-1-2"),
                *("from=2020-02-30", "from=2020-01-01T00:00:00.5Z", "until=2020-01-01T00:00:00", "from=0000-01-01"),
                *("from=2020-01-01&until=2021-01-01T00:00:00Z", "from=2021-01-01&until=2020-01-01"),
            ]
        ],
        ("verb=ListRecords&resumptionToken=forged.%ff%00", "badResumptionToken"),
        ("verb=ListSets&resumptionToken=x", "badResumptionToken"),
        ("verb=ListIdentifiers&metadataPrefix=marc", "cannotDisseminateFormat"),
        (f"verb=GetRecord&metadataPrefix=marc&identifier={BASE}a.jpg", "cannotDisseminateFormat"),
        ("verb=GetRecord&metadataPrefix=oai_dc&identifier=http://other.test/a.jpg", "idDoesNotExist"),
        ('verb=ListMetadataFormats&identifier=http://["%25zz', "idDoesNotExist"),
        (f"{LIST}&set=video", "noRecordsMatch"),
    ],
    ids=lambda value: value[:80],
)
def test_mistakes_get_the_protocols_own_codes(publish, query, code):
    site = publish(FILES)
    for response in (site.get(f"/modoai?{query}"), site.get("/modoai", method="POST", data=query)):
        answer = valid(etree.fromstring(response.data))
        assert (response.status_code, error_code(answer)) == (200, code)
        assert bool(find(answer, "o:request/@verb")) == (code not in ("badVerb", "badArgument"))


def test_the_errors_of_an_empty_site_and_a_deleted_record(publish):
    site = publish()
    assert error_code(valid(site.ask(verb="ListSets"))) == "noSetHierarchy"
    site.write({"a.txt": ""})
    site.listed()
    (site.root / "a.txt").unlink()
    assert error_code(valid(site.ask(verb="ListMetadataFormats", identifier=f"{BASE}a.txt"))) == "noMetadataFormats"


def test_any_arguments_get_a_valid_answer(publish):
    site = publish(FILES)
    names = st.sampled_from(["identifier", "metadataPrefix", "from", "until", "set", "resumptionToken"])
    address = st.text(alphabet=st.sampled_from("/:%[]#?@. a1\u00e9\0")).map(lambda rest: f"http:{rest}")
    values = st.text() | address | st.text().map(BASE.__add__) | st.dates().map(str) | st.sampled_from(FORMATS)

    @given(st.sampled_from(VERBS), st.dictionaries(names, values, max_size=2), values)
    def check(verb, arguments, identifier):
        valid(site.ask(verb=verb, **arguments))
        valid(site.ask(verb="GetRecord", metadataPrefix="oai_dc", identifier=identifier))

    check()


@given(
    st.builds(Selection, st.none() | st.integers(), st.none() | st.integers(), st.none() | st.text()), st.integers(0)
)
def test_a_token_reads_back_only_unchanged_and_under_its_own_secret_and_verb(selection, number):
    position = TokenPosition("ListRecords", "oai_dc", selection, number + 3, number + 2, number + 1, number)
    token = write_token(position, b"secret")
    assert re.fullmatch(r"[\w.-]+", token)
    assert read_token(token, "ListRecords", b"secret") == position
    at = number % len(token)
    forged = f"{token[:at]}{'A' if token[at] != 'A' else 'B'}{token[at + 1 :]}"
    for attempt in [
        (forged, "ListRecords", b"secret"),
        (token, "ListIdentifiers", b"secret"),
        (token, "ListRecords", b""),
    ]:
        with pytest.raises(BadResumptionTokenError):
            read_token(*attempt)


@pytest.mark.parametrize("limit", ["PAGE_BYTES", "PAGE_SECONDS"])
def test_pages_also_end_at_a_size_and_a_time(publish, monkeypatch, limit):
    monkeypatch.setattr(provider, limit, 0)
    assert [len(records_in(page)) for page in list_pages(publish(FILES).ask)] == [1] * len(FILES)


def test_a_deleted_record_is_not_mistaken_for_the_folder_that_took_its_name(publish):
    site = publish({"news": "file"})
    site.listed()
    (site.root / "news").unlink()
    site.write({"news/index.html": "page"})
    assert records_in(site.record("news")) == {"news": None}
    assert records_in(site.record("news/")) == {"news/index.html": b"page"}


def test_post_and_gzip(publish):
    site = publish(FILES)
    form = {"verb": "GetRecord", "metadataPrefix": "oduCrate", "identifier": f"{BASE}a.jpg"}
    response = site.get("/modoai/", method="POST", data=form, headers={"Accept-Encoding": "gzip"})
    assert (response.content_encoding, response.headers["Vary"]) == ("gzip", "Accept-Encoding")
    assert records_in(etree.fromstring(gzip.decompress(response.data))) == {"a.jpg": FILES["a.jpg"]}
    assert not site.get("/modoai?verb=Identify", headers={"Accept-Encoding": "gzip;q=0"}).content_encoding


def test_requests_past_the_limits_are_refused(publish):
    site = publish()
    assert site.get("/modoai", method="POST", data="a" * 70_000).status_code == 413
    unmeasured = {"wsgi.input": io.BytesIO(b"a" * 70_000), "wsgi.input_terminated": True, "CONTENT_LENGTH": ""}
    assert site.get("/modoai", method="POST", environ_overrides=unmeasured).status_code == 413
    assert site.get("/modoai?" + "a" * 70_000).status_code == 414
    assert site.get("/modoai?" + "a=1&" * 200).status_code == 400
    assert site.get("/modoai", method="DELETE").status_code == 405


@pytest.mark.parametrize(
    ("identifier", "path"),
    [
        ("http://localhost/caf%25C3%25A9%2520au%2520lait.txt", "caf%C3%A9%20au%20lait.txt"),
        ("http://localhost/caf%25c3%25a9%2520au%2520lait.txt", "caf%C3%A9%20au%20lait.txt"),
        ("http://localhost/caf%c3%a9%20au%20lait.txt", "caf%C3%A9%20au%20lait.txt"),
        ("http://localhost/c++.txt", "c%2B%2B.txt"),
        ("http://localhost/100%25.txt", "100%25.txt"),
        ("http://localhost/%ff.txt", "%FF.txt"),
        ("HTTPS://LocalHost:443/docs/", "docs/index.html"),
        ("http://localhost:80/docs", "docs/index.html"),
        ("http://localhost", "index.html"),
    ],
)
def test_urls_work_as_people_send_them(publish, identifier, path):
    site = publish(FILES | dict.fromkeys(["caf\u00e9 au lait.txt", "c++.txt", "100%.txt", b"\xff.txt"], ""))
    response = site.get(f"/modoai/?verb=GetRecord&identifier={identifier}&metadataPrefix=oduCrate")
    assert list(records_in(valid(etree.fromstring(response.data)))) == [path]


@pytest.mark.parametrize(
    ("name", "declaration", "encoding"),
    [("a.html", '<meta charset="shift_jis">', "shift_jis"), ("a.html", "", "utf-16"), ("a.html.euc-jp", "", "euc-jp")],
)
def test_oai_dc_gives_what_a_page_declares_in_its_real_encoding(publish, name, declaration, encoding):
    page = f'<html lang="ja">{declaration}<title>港の記録</title><meta name="description" content="潮">'
    record = publish({name: page.encode(encoding)}).record(name, "oai_dc")
    fields = [text(record, f".//dc:{field}") for field in ("title", "language", "description", "format")]
    assert fields == ["港の記録", "ja", "潮", "text/html"]


def test_didl_carries_small_files_and_refers_to_those_too_long_for_one_text(publish):
    site = publish({"small.txt": "small", "large.bin": b"x" * 3_000_001})
    assert base64.b64decode(text(site.record("small.txt", "oai_didl"), ".//didl:Resource")) == b"small"
    assert site.get(text(site.record("large.bin", "oai_didl"), ".//didl:Resource/@ref")).data == b"x" * 3_000_001
