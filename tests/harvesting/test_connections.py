"""Proxies, cookies, and the time limit on headers."""

import select
import shlex
import socket
import ssl
import subprocess
import time

import httpx
import pytest

from crate_server import Hub, harvest
from crate_server.harvesting.client import CertificateError, Client, FetchError, RetryPolicy
from crate_server.harvesting.proxies import Proxies
from tests.support.commands import need_program
from tests.support.scripted_site import (
    dripping_headers,
    dripping_trailers,
    endless_interim_responses,
    reply,
    scripted_site,
)

ONE_ATTEMPT = RetryPolicy(attempts=1, timeout=60)
# A client of a loopback site uses no proxy. This one is never contacted: the requests go to an allowed host.
ELSEWHERE = "http://site.invalid/"


def get(client, url):
    return client.fetch(url, lambda response: response.read(100))


@pytest.fixture
def proxied(monkeypatch):
    """Makes a client whose environment names this proxy."""

    def client(proxy, **options):
        monkeypatch.setattr("crate_server.harvesting.client.getproxies", lambda: {"all": proxy})
        return Client(ELSEWHERE, allow_hosts=["127.0.0.1"], retry_policy=ONE_ATTEMPT, **options)

    return client


@pytest.fixture
def tls(tmp_path):
    """A `wrap` for a scripted site. Its certificate is `certificate.pem`."""
    request = shlex.split("req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1")
    words = [need_program("openssl", "openssl"), *request, "-keyout", "key.pem", "-out", "certificate.pem"]
    subprocess.run(words, check=True, capture_output=True, cwd=tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate.pem", tmp_path / "key.pem")
    return lambda connection: context.wrap_socket(connection, server_side=True)


def tunnel(handler):
    host, _, port = handler.path.rpartition(":")
    handler.close_connection = True
    with socket.create_connection((host, int(port))) as server:
        handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
        other = {server: handler.connection, handler.connection: server}
        while data := (source := select.select(list(other), [], [])[0][0]).recv(2**16):
            other[source].sendall(data)


def test_http_goes_through_the_proxy_with_its_password(proxied):
    with scripted_site() as site, scripted_site({f"{site.url}/a": "by proxy"}) as proxy:
        with proxied(proxy.url.replace("//", "//me:hush@")) as client:
            assert [get(client, f"{site.url}/a") for _ in range(2)] == [b"by proxy"] * 2
        assert (proxy.connections, site.connections) == (1, 0)
        assert proxy.requests[0].headers["Proxy-Authorization"] == "Basic bWU6aHVzaA=="


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_https_is_tunnelled_checked_and_limited_in_time(proxied, tls, tmp_path, monkeypatch, scheme):
    with (
        scripted_site({"/": "secure", "/drip": dripping_headers}, tls) as site,
        scripted_site((), tls) if scheme == "https" else scripted_site() as proxy,
    ):
        proxy.fallback = tunnel
        url = site.url.replace("http", "https")
        with proxied(proxy.url.replace("http", scheme)) as client, pytest.raises(CertificateError):
            get(client, url)

        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate.pem"))
        proxy.requests.clear()
        with proxied(proxy.url.replace("http", scheme), header_time_limit=1.5) as client:
            assert [get(client, url) for _ in range(2)] == [b"secure"] * 2
            with pytest.raises(FetchError, match=r"headers took over 1\.5 seconds"):
                get(client, f"{url}/drip")
        assert proxy.asked() == [url.removeprefix("https://")]


@pytest.mark.parametrize(
    ("no_proxy", "direct", "by_proxy"),
    [
        ("a.example", ["a.example", "www.a.example:81"], ["aa.example", "example"]),
        ("b.example, .A.example", ["www.a.example"], ["a.example"]),
        ("a.example:81", ["a.example:81"], ["a.example"]),
        ("http://a.example,https://b.example", ["a.example"], ["www.a.example", "b.example"]),
        ("192.0.2.1,2001:db8::1", ["192.0.2.1", "[2001:db8::1]"], ["192.0.2.11"]),
        ("localhost,[::1]", ["localhost", "[::1]:81"], ["a.example", "[::2]"]),
        ("[::1]:81,a.example:80", ["[::1]:81", "a.example"], ["[::1]", "a.example:81"]),
        ("fd00::/8,[2001:db8::]/32", ["[fd12::1]", "[2001:db8::7]"], ["[fe80::1]", "192.0.2.1", "a.example"]),
        ("192.0.2.0/25", ["192.0.2.127"], ["192.0.2.128", "[::1]"]),
        ("*.a.example,bücher.example", ["www.a.example", "xn--bcher-kva.example"], ["a.example"]),
        ("<local>,[,a:b,/,.,:80,::/999,,b.example", ["b.example"], ["a.example", "a.example.", "[::1]"]),
        ("b.example,*", ["a.example"], []),
    ],
)
def test_no_proxy(no_proxy, direct, by_proxy):
    proxies = Proxies({"http": "proxy.invalid:3128", "no": no_proxy})
    assert [host for host in direct + by_proxy if proxies.proxy_for(httpx.URL(f"http://{host}/"))] == by_proxy


@pytest.mark.parametrize("fault", [dripping_headers, endless_interim_responses])
def test_headers_that_never_end_fail_a_harvest(tmp_path, fault):
    with scripted_site() as site, pytest.raises(FetchError, match=r"headers took over 0\.2 seconds|sent nothing"):
        site.fallback = fault
        harvest(f"{site.url}/modoai", Hub(tmp_path), patience=RetryPolicy(first_wait=0, timeout=0.1))


def test_trailers_that_never_end_fail_a_download():
    with (
        scripted_site({"/": dripping_trailers}) as site,
        Client(site.url, retry_policy=RetryPolicy(attempts=1, timeout=0.5)) as client,
        pytest.raises(FetchError, match="less than 1024 bytes"),
    ):
        get(client, site.url)


def test_a_stalled_look_up_of_a_name_meets_the_time_limit(monkeypatch):
    with scripted_site() as site:
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_: site.closing.wait() and [])
        url = site.url.replace("127.0.0.1", "localhost")
        with (
            Client(url, retry_policy=ONE_ATTEMPT, header_time_limit=0.1) as client,
            pytest.raises(FetchError, match="headers took over"),
        ):
            get(client, url)


def test_the_time_limit_on_headers_leaves_the_body_alone():
    def late_body(handler):
        reply(200, Content_Length=4)(handler)
        time.sleep(0.7)
        handler.wfile.write(b"late")

    with scripted_site({"/": late_body}) as site, Client(site.url, header_time_limit=0.5) as client:
        assert get(client, site.url) == b"late"


def test_cookies_are_returned_by_default():
    with scripted_site({"/": reply(302, Location="/a", Set_Cookie="id=1"), "/a": "a"}) as site:
        with Client(site.url) as client:
            assert get(client, site.url) == b"a"
        assert [request.headers["Cookie"] for request in site.requests] == [None, "id=1"]
