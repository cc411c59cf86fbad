import gzip
import shlex
import ssl
import subprocess
import threading
import time
from dataclasses import replace

import pytest
from werkzeug import Request, Response
from werkzeug.serving import make_server

from crate_server import UsageError
from crate_server.harvesting.client import CertificateError, Client, FetchError, ForeignOriginError
from crate_server.harvesting.origins import Origins, checked_url
from crate_server.webcontent.http import USER_AGENT
from tests.support.commands import need_program
from tests.support.oai_servers import HASTY, Recording


def serving(answer):
    return Recording(Request.application(answer)).served()


def get(url, **options):
    with Client(url, **{"retry_policy": HASTY, **options}) as client:
        return client.fetch(url, lambda response: response.read(10**8))


@pytest.fixture
def waits(monkeypatch):
    noted = []
    monkeypatch.setattr("crate_server.harvesting.client.time.sleep", noted.append)
    return noted


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({}, [0.5, 1, 2, 4]),
        ({"Retry-After": "soon"}, [0.5, 1, 2, 4]),
        ({"Retry-After": "7"}, [7] * 19),
        ({"Retry-After": "86400"}, []),
    ],
)
def test_retries_are_bounded_and_wait_as_told(waits, headers, expected):
    with serving(lambda _: Response("", 503, headers)) as server, pytest.raises(FetchError, match="503"):
        get(server.url, retry_policy=None)
    assert (waits, len(server.requests)) == (expected, len(expected) + 1)


def test_a_redirect_leaves_the_origin_only_if_allowed_and_without_the_token():
    with (
        serving(lambda _: Response("there")) as other,
        serving(lambda _: Response("", 302, {"Location": other.url})) as server,
    ):
        with pytest.raises(ForeignOriginError):
            get(server.url, token="secret")
        assert other.requests == []
        assert get(server.url, token="secret", allow_hosts=["127.0.0.1"]) == b"there"
    assert "Authorization" not in other.requests[0].headers
    assert other.requests[0].headers["User-Agent"] == USER_AGENT


@pytest.mark.parametrize(("location", "reason"), [("/again", "more than 10 times"), ("http://[", "URL")])
def test_redirects_that_lead_nowhere(location, reason):
    def app(_, start_response):
        start_response("302 Found", [("Location", location)])
        return []

    with Recording(app).served() as server, pytest.raises(FetchError, match=reason):
        get(server.url)


@pytest.mark.parametrize("piece", [b"", b"x"], ids=["silent", "dripping"])
def test_a_slow_server_meets_the_time_limit(piece):
    over = threading.Event()

    def body():
        while not over.is_set():
            time.sleep(0.01)
            yield piece

    with serving(lambda _: Response(body())) as server:
        with pytest.raises(FetchError, match="seconds"):
            get(server.url, retry_policy=replace(HASTY, timeout=0.2, attempts=1))
        over.set()


def test_a_file_that_merely_compresses_well_is_asked_for_again_uncompressed():
    zeros = bytes(40 * 2**20)

    def answer(request):
        packed = request.headers["Accept-Encoding"] == "gzip"
        return Response(gzip.compress(zeros), headers={"Content-Encoding": "gzip"}) if packed else Response(zeros)

    with serving(answer) as server, Client(server.url) as client:
        client._coding = "gzip"  # As for any host but this one.
        assert client.fetch(server.url, lambda response: sum(map(len, response.chunks()))) == len(zeros)
    assert len(server.requests) == 2


def test_https_needs_a_trusted_certificate(tmp_path, monkeypatch):
    key = tmp_path / "key.pem"
    certificate = tmp_path / "certificate.pem"
    request = shlex.split("req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1")
    openssl = need_program("openssl", "openssl")
    subprocess.run([openssl, *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server = make_server("127.0.0.1", 0, Response("secure"), ssl_context=context)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    try:
        with pytest.raises(CertificateError):
            get(f"https://127.0.0.1:{server.port}")
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert get(f"https://127.0.0.1:{server.port}") == b"secure"
    finally:
        server.shutdown()


@pytest.mark.parametrize(
    ("named", "url", "permitted"),
    [
        ("http://site.example/a", "http://SITE.example:80/b", True),
        ("http://site.example/", "https://site.example/", True),
        ("http://b\xfccher.example/", "http://xn--bcher-kva.example/", True),
        ("https://site.example/", "http://site.example/", False),
        ("http://site.example/", "http://site.example:8080/", False),
        ("http://site.example/", "http://site.example:0/", False),
        ("http://site.example/", "http://www.site.example/", False),
        ("http://site.example/", "http://site.example@other.example/", False),
        ("http://site.example/", "ftp://site.example/", False),
        ("http://site.example/", "https://any.example:8443/", True),
        ("http://site.example/", "https://one.example/", True),
        ("http://site.example/", "http://one.example/", False),
    ],
)
def test_origins(named, url, permitted):
    assert Origins(named, ["ANY.example", "one.example:443"]).permits(url) is permitted


@pytest.mark.parametrize("text", ["", "ftp://a.example/", "http://", "http://a.example:x/", "a b", "http://u:hush@a/"])
def test_what_is_no_web_address_is_refused_without_showing_a_password(text):
    with pytest.raises(UsageError) as raised:
        checked_url(text)
    assert "hush" not in str(raised.value)


def test_a_token_that_would_break_the_header_is_refused_unshown():
    with pytest.raises(UsageError, match="bearer token") as raised:
        Client("http://127.0.0.1/", token="hush\r\nX: y")
    assert "hush" not in str(raised.value)
