"""The front server's or the wrapped application's own rules narrow what is published."""

import socket
import threading
import time

import httpx
import pytest
from werkzeug.wrappers import Request, Response

from crate_server.publisher.site import scanning
from crate_server.publisher.site.audit import audit_site
from crate_server.publisher.site.origin import CONNECTIONS
from crate_server.publisher.site.settings import load_settings
from tests.support.publishing import error_code, find, records_in, text
from tests.support.servers import free_port, serve_wsgi

FILES = dict.fromkeys(["open.html", "members.html", "rendered.html", "zipped.html", "moved.html", "x.php"], "12345")


class FrontServer:
    def __init__(self):
        self.requests = []
        self.statuses = {"/members.html": 401, "/moved.html": 302}

    @Request.application
    def __call__(self, request):
        self.requests.append(request)
        headers = {"Set-Cookie": "session=tasty", "X-Note": "<real> & true"}
        if request.path == "/zipped.html":
            headers["Content-Encoding"] = "gzip"
        body = "a page made from a template" if request.path == "/rendered.html" else "12345"
        return Response(body, self.statuses.get(request.path, self.statuses.get("*", 200)), headers)


@pytest.fixture(params=["wrapped", "remote"])
def fronted(request, publish):
    front = FrontServer()
    if request.param == "wrapped":
        yield publish(FILES, wrap=front), front
    else:
        with serve_wsgi(front) as url:
            yield publish(FILES, origin=url), front


@pytest.fixture
def a_minute_passes(monkeypatch):
    clock = time.monotonic
    return lambda: monkeypatch.setattr(time, "monotonic", lambda: clock() + 60)


def test_only_what_the_origin_sends_as_it_is_gets_published(fronted):
    site, front = fronted
    assert site.harvest() == {"open.html": b"12345"}
    assert error_code(site.record("members.html")) == "idDoesNotExist"
    assert {request.method for request in front.requests} == {"HEAD"}
    assert sorted(request.path for request in front.requests) == sorted(f"/{name}" for name in FILES if name != "x.php")


def test_records_carry_the_origins_headers_but_no_cookie(fronted):
    site, _ = fronted
    assert text(site.record("open.html", "http_header"), ".//h:field[@name='X-Note']") == "<real> & true"
    assert "X-Note: <real> & true\n" in text(
        site.record("open.html"), ".//c:description[c:label='http-headers']/c:data"
    )
    for prefix in ("oduCrate", "http_header", "oai_didl"):
        assert "tasty" not in text(site.record("open.html", prefix), ".")


def test_nothing_of_a_visitors_request_reaches_the_origin(fronted):
    site, front = fronted
    headers = {"Host": "evil.test", "Cookie": "admin=1", "Authorization": "Basic YTpi"}
    site.get("/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc", headers=headers)
    assert front.requests
    for request in front.requests:
        assert "evil" not in request.host
        assert not request.cookies
        assert not request.authorization


def test_a_verdict_lasts_a_minute_at_most(fronted, a_minute_passes):
    site, front = fronted
    assert site.listed() == {"open.html"}
    front.statuses = {"/open.html": 403, "/moved.html": 302}
    a_minute_passes()
    assert site.harvest() == {"open.html": None, "members.html": b"12345"}


@pytest.mark.parametrize("status", [500, 503])
def test_an_origin_in_trouble_gives_503_and_deletes_nothing(fronted, a_minute_passes, status):
    site, front = fronted
    site.listed()
    working = front.statuses
    front.statuses = {"*": status}
    a_minute_passes()
    response = site.get("/modoai?verb=ListRecords&metadataPrefix=oduCrate")
    assert (response.status_code, response.headers["Retry-After"]) == (503, "10")
    front.statuses = working
    assert site.harvest() == {"open.html": b"12345"}


def test_an_origin_that_has_stopped_gives_503_at_every_door(publish):
    with serve_wsgi(FrontServer()) as url:
        since = publish(FILES, origin=url).date()
    site = publish(origin=url)
    for door in ("/open.html", "/modoai?crate=open.html", "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"):
        assert site.get(door).status_code == 503
    with serve_wsgi(FrontServer()) as url:
        assert publish(origin=url).harvest(from_=since) == {}


def test_one_file_that_the_origin_fails_on_costs_only_its_own_record(fronted, a_minute_passes):
    site, front = fronted
    site.write({"other.html": "12345"})
    site.listed()
    front.statuses["/open.html"] = 500
    a_minute_passes()
    page = site.ask(verb="ListRecords", metadataPrefix="oduCrate")
    assert find(page, ".//c:resource/@path") == ["other.html"]
    assert "the origin answers 500" in text(page, ".//c:error")
    assert not find(page, ".//@status[.='deleted']")


def test_a_wrapped_app_sees_a_stranger_and_can_be_left_out(publish):
    @Request.application
    def only_for_localhost(request):
        return Response("12345", 200 if request.remote_addr in ("127.0.0.1", "::1") else 403)

    assert publish(FILES, wrap=only_for_localhost).listed() == set()
    assert len(publish(wrap=only_for_localhost, origin=False).listed()) == 5


def test_an_origin_given_by_address_is_asked_for_the_sites_own_host(publish):
    front = FrontServer()
    with serve_wsgi(front) as url:
        publish(FILES, origin=url, base_url="https://example.org/").listed()
    assert {request.host for request in front.requests} == {"example.org"}


def test_the_origin_may_lead_back_to_our_own_static_server(publish):
    port = free_port()
    site = publish({"a.txt": "a"}, origin=f"http://127.0.0.1:{port}/")
    with serve_wsgi(site.app, port) as url:
        assert httpx.get(f"{url}/a.txt", trust_env=False, timeout=60).text == "a"


def test_scans_pages_and_check_ask_a_server_about_several_files_at_once(publish, a_minute_passes):
    crowd = threading.Barrier(CONNECTIONS, timeout=9)

    @Request.application
    def answers_only_a_crowd(request):
        crowd.wait()
        return Response("12345")

    files = {f"{number}/index.html": b"12345" for number in range(CONNECTIONS + 1)}
    with serve_wsgi(answers_only_a_crowd) as url:
        site = publish(files, origin=url, exclude=["0"], page_size=1)
        del files["0/index.html"]
        first = site.ask(verb="ListRecords", metadataPrefix="oduCrate")
        settings = load_settings(None, {"root": site.root, "origin": url, "exclude": ["0"]})
        assert set(audit_site(settings).published) == {name.encode() for name in files}
        a_minute_passes()
        crowd = threading.Barrier(CONNECTIONS - 1, timeout=9)
        second = site.ask(verb="ListRecords", resumptionToken=text(first, ".//o:resumptionToken"))
    assert records_in(first) | records_in(second) == {"1/index.html": b"12345", "2/index.html": b"12345"}


def test_an_index_file_that_is_redirected_to_its_folder_is_judged_there(publish):
    @Request.application
    def tidy_addresses(request):
        if request.path.endswith(".html"):
            return Response(status=301, headers={"Location": "./"})
        return Response("rendered" if request.path == "/blog/" else "12345", 401 if "members" in request.path else 200)

    names = ["index.html", "a b/index.html", "a b/moved.html", "blog/index.html", "members/index.html"]
    assert publish(dict.fromkeys(names, "12345"), wrap=tidy_addresses).listed() == {"index.html", "a%20b/index.html"}


def test_an_origin_whose_name_stops_resolving_gives_503(publish, a_minute_passes, monkeypatch):
    def no_such_name(*_):
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")

    with serve_wsgi(FrontServer()) as url:
        site = publish(FILES, origin=url)
        site.listed()
        a_minute_passes()
        monkeypatch.setattr(socket, "getaddrinfo", no_such_name)
        for door in ("/modoai?crate=open.html", "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"):
            assert site.get(door).status_code == 503


def test_only_the_log_names_the_file_that_the_origin_is_down_for(fronted, caplog):
    site, front = fronted
    front.statuses["/members.html"] = 502
    response = site.get("/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc")
    assert response.status_code == 503
    assert "members" not in response.text
    assert "502 for /members.html" in caplog.text


def test_a_first_scan_that_outlasts_its_verdicts_is_not_repeated_at_once(publish, monkeypatch):
    clock = time.time
    asked = []

    @Request.application
    def takes_two_minutes(request):
        asked.append(request.path)
        return Response("12345")

    site = publish({"a.txt": "12345"}, wrap=takes_two_minutes)
    monkeypatch.setattr(time, "time", lambda: clock() + 120 * len(asked))
    monkeypatch.setattr(scanning, "CHEAP_SECONDS", 0.25)
    site.listed()
    assert publish(wrap=takes_two_minutes).listed() == {"a.txt"}
    assert asked == ["/a.txt"]
