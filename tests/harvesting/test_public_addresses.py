"""The addresses in the lists are only classified. Connections go to the test's own loopback servers."""

import socket

import pytest

from crate_server.harvesting.client import Client, PrivateAddressError
from crate_server.harvesting.public_addresses import is_public
from tests.support.scripted_site import QUICK, scripted_site

NOT_PUBLIC = """
0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.255.0.1 169.254.1.1 172.16.0.1 172.31.255.255 192.0.0.8 192.0.2.1
192.88.99.1 192.168.1.1 198.18.0.1 203.0.113.1 224.0.0.1 239.1.1.1 240.0.0.1 255.255.255.255 :: ::1 ::127.0.0.1
::8.8.8.8 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::ffff:0:a00:1 64:ff9b::a00:1 64:ff9b:1::1 2002:7f00:1:: 2001::1 2001:db8::1
3fff::1 fc00::1 fd12::1 fe80::1 fe80::1%eth0 fec0::1 ff0e::1
"""
PUBLIC = "8.8.8.8 172.32.0.1 100.128.0.1 2620:0:861::1 ::ffff:8.8.8.8 64:ff9b::808:808 2002:808:808::"


def test_classification():
    assert [address for address in NOT_PUBLIC.split() if is_public(address)] == []
    assert [address for address in PUBLIC.split() if not is_public(address)] == []


@pytest.fixture
def names(monkeypatch):
    """Maps a name to the answers of its successive look-ups. Any other name is unknown."""
    answers = {}
    real = socket.getaddrinfo

    def look_up(host, *arguments, **options):
        if not host.startswith("127.") and not answers.get(host):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        addresses = answers[host].pop(0) if host in answers else [host]
        return [found for address in addresses for found in real(address, *arguments, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return answers


def fetch(url):
    with Client("http://site.test/", any_public=True, retry_policy=QUICK) as client:
        return client.fetch(url, lambda response: response.read(100))


def test_a_name_is_looked_up_once_and_only_its_public_address_is_used(names, loopback_is_public, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with scripted_site({"/": "public"}) as site:
        port = site.url.rpartition(":")[2]
        names["cdn.test"] = [["127.0.0.2", "127.0.0.1"], ["127.0.0.2"]]
        with socket.create_server(("127.0.0.2", int(port))) as private:
            private.setblocking(False)
            assert fetch(f"http://cdn.test:{port}/") == b"public"
            with pytest.raises(PrivateAddressError, match=r"127\.0\.0\.2 is not a public address"):
                fetch(f"http://cdn.test:{port}/")
            with pytest.raises(BlockingIOError):
                private.accept()
    assert [request.headers["Host"] for request in site.requests] == [f"cdn.test:{port}"]


def test_a_proxy_is_not_asked_for_what_is_known_to_be_private(names, monkeypatch):
    with scripted_site({"http://cdn.test/": "by proxy"}) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "nothing.test")
        names["inner.test"] = [["127.0.0.1"]]
        for host in ("inner.test", "127.0.0.1", "intranet", "printer.local"):
            with pytest.raises(PrivateAddressError):
                fetch(f"http://{host}/")
        assert proxy.connections == 0
        assert fetch("http://cdn.test/") == b"by proxy"
