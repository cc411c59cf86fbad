"""Passing through, the other two doors, references, public addresses and access."""

import hashlib
import logging

import pytest
from lxml import etree
from werkzeug.wrappers import Request, Response

from crate_server import CrateMiddleware, UsageError
from crate_server.publisher.site.files import FileChanged
from tests.support.publishing import content_of, text
from tests.support.reference import check_schema

FILES = {"Foo.pdf": b"%PDF-1.4", "docs/index.html": b"docs"}
IDENTIFY = "/modoai?verb=Identify"
CRATE_TYPE = "application/crate+xml"
FORWARDED = {"X-Forwarded-Host": "example.org", "X-Forwarded-Proto": "https", "X-Forwarded-Prefix": "/docs"}


@Request.application
def own_app(request):
    return Response("the application", headers={"Vary": "Cookie"})


@pytest.mark.parametrize("path", ["/", "/Foo.pdf", "/modoai-notes", "/a/modoai"])
def test_ordinary_requests_reach_the_app_untouched(publish, path):
    calls = []
    body = [b"the application"]
    site = publish(FILES, wrap=lambda *call: calls.append(call) or body)
    environ = {"PATH_INFO": path, "QUERY_STRING": "crate=Foo.pdf", "HTTP_ACCEPT": CRATE_TYPE}
    before = dict(environ)
    start_response = object()
    assert site.app(environ, start_response) is body
    assert calls == [(before, start_response)]


def test_the_middleware_needs_a_root_and_knows_its_keywords(tmp_path):
    with pytest.raises(UsageError, match="No root"):
        CrateMiddleware(own_app)
    with pytest.raises(UsageError, match="did you mean 'base_url'"):
        CrateMiddleware(own_app, root=tmp_path, baseurl="https://example.org/")


@pytest.mark.parametrize(
    ("target", "accept", "content"),
    [
        ("/modoai?crate=Foo.pdf", "*/*", b"%PDF-1.4"),
        ("/modoai/?crate=http://localhost/docs/", "*/*", b"docs"),
        ("/?crate=Foo.pdf", "*/*", b"%PDF-1.4"),
        ("/docs/?crate=index.html", "*/*", b"docs"),
        ("/docs/?crate=/Foo.pdf", "*/*", b"%PDF-1.4"),
        ("/Foo.pdf", CRATE_TYPE, b"%PDF-1.4"),
        ("/docs/", f"text/html;q=0.5, {CRATE_TYPE}", b"docs"),
    ],
)
def test_the_other_two_doors_give_a_bare_crate(publish, target, accept, content):
    response = publish(FILES, wrap=own_app, origin=False, negotiate=True).get(target, headers={"Accept": accept})
    crate = etree.fromstring(response.data)
    check_schema(crate, "crate.xsd")
    assert (response.content_type, content_of(crate)) == (CRATE_TYPE, content)
    assert ("Accept" in response.headers.getlist("Vary")) != target.startswith("/modoai")


@pytest.mark.parametrize(
    ("target", "accept"),
    [
        ("/Foo.pdf", "text/html,*/*"),
        ("/Foo.pdf", f"{CRATE_TYPE};q=0"),
        ("/Foo.pdf", f"{CRATE_TYPE};q=0.5,application/pdf"),
        ("/dynamic", CRATE_TYPE),
        ("/?orange_crate=1", "*/*"),
    ],
)
def test_with_negotiation_other_requests_only_gain_vary(publish, target, accept):
    response = publish(FILES, wrap=own_app, origin=False, negotiate=True).get(target, headers={"Accept": accept})
    assert (response.text, response.headers.getlist("Vary")) == ("the application", ["Cookie", "Accept"])


def test_a_reference_gives_that_version_or_fails(publish):
    data = bytes(range(256)) * 8000
    site = publish({b"a&b+\xff 100%.bin": data}, max_inline="1 kB")
    digest = hashlib.sha256(data).hexdigest()
    record = site.ask(verb="ListRecords", metadataPrefix="oduCrate")
    href = text(record, ".//c:content/@href")
    assert text(record, ".//c:digest") == digest
    assert href.endswith(f"sha256={digest}")
    assert site.get(href).data == data
    rest = site.get(href, headers={"Range": "bytes=1000-", "If-Range": f'"{digest}"'})
    assert (rest.status_code, rest.data) == (206, data[1000:])
    with site.client.get(href) as interrupted, pytest.raises(FileChanged):
        site.write({b"a&b+\xff 100%.bin": data[::-1]})
        interrupted.get_data()
    assert site.get(href).status_code == 410


@pytest.mark.parametrize(
    ("settings", "asked", "endpoint"),
    [
        ({}, {"base_url": "http://Host.test:80/site/"}, "http://host.test/site/modoai"),
        ({}, {"base_url": "http://host.test/site/modoai", "path": ""}, "http://host.test/site/modoai"),
        ({}, {"headers": FORWARDED}, "http://localhost/modoai"),
        ({"trusted_proxies": ["127.0.0.0/8"]}, {"headers": FORWARDED}, "https://example.org/docs/modoai"),
        ({"base_url": "https://example.org/a"}, {"headers": {"Host": "evil.test"}}, "https://example.org/a/modoai"),
        ({"mount": "/api/oai"}, {"path": "/api/oai"}, "http://localhost/api/oai"),
    ],
)
def test_public_addresses(publish, settings, asked, endpoint):
    site = publish(FILES, **settings)

    def ask(**arguments):
        return etree.fromstring(site.get(**{"path": "/modoai", **asked}, query_string=arguments).data)

    identify = ask(verb="Identify")
    assert text(identify, ".//o:baseURL") == endpoint
    url = text(identify, ".//dc:source") + "Foo.pdf"
    assert text(ask(verb="GetRecord", metadataPrefix="oduCrate", identifier=url), ".//c:resource/@url") == url


def test_a_host_header_affects_only_its_own_answer(publish, tmp_path):
    site = publish(FILES)
    poisoned = site.get("/modoai?verb=ListRecords&metadataPrefix=oduCrate", headers={"Host": "evil.test"})
    assert poisoned.headers["Cache-Control"] == "no-store"
    assert "evil" not in site.get("/modoai?verb=ListRecords&metadataPrefix=oduCrate").text
    assert not any(b"evil" in path.read_bytes() for path in (tmp_path / "state").glob("catalog*"))
    for host in ('a"><script>', "a:99999", "a/b"):
        assert site.get(IDENTIFY, environ_overrides={"HTTP_HOST": host}).status_code == 400


@pytest.mark.parametrize(
    ("peer", "headers", "status"),
    [
        ("192.0.2.7", {}, 200),
        ("::ffff:192.0.2.7", {}, 200),
        ("198.51.100.1", {}, 401),
        ("198.51.100.1", {"Authorization": "bearer letmein"}, 200),
        ("198.51.100.1", {"Authorization": "Bearer letmeïn"}, 401),
        ("198.51.100.1", {"X-Forwarded-For": "192.0.2.7"}, 401),
        ("192.0.2.7", {"X-Forwarded-For": "198.51.100.1"}, 401),
        ("127.0.0.1", {"X-Forwarded-For": "192.0.2.7"}, 200),
        ("127.0.0.1", {"X-Forwarded-For": "192.0.2.7, 198.51.100.1"}, 401),
    ],
)
def test_the_endpoint_can_be_limited_to_networks_or_tokens(publish, peer, headers, status):
    site = publish(FILES, allow=["192.0.2.0/24"], tokens=["letmein"], trusted_proxies=["127.0.0.1"], negotiate=True)
    asked = {"headers": headers, "environ_overrides": {"REMOTE_ADDR": peer}}
    for door in (IDENTIFY, "/modoai/files", "/modoai?crate=Foo.pdf", "/?crate=Foo.pdf"):
        assert site.get(door, **asked).status_code == status
    assert site.get("/Foo.pdf", **asked).status_code == 200


def test_an_empty_list_of_networks_admits_nobody(publish):
    assert publish(allow=[]).get(IDENTIFY).status_code == 403


def test_requests_are_logged_one_to_a_line(publish, caplog):
    caplog.set_level(logging.INFO, "crate_server")
    publish().get("/modoai/a%0AINFO%1B?verb=Identify")
    assert caplog.messages == [r"127.0.0.1 GET /modoai/a\nINFO\x1b?verb=Identify 404"]
