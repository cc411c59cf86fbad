"""The proxy variables, as the harvester and the repositories' clients obey them."""

import os
import socket

import pytest

from crate_server import CrateServerError, Hub, harvest
from crate_server.harvesting.client import Client, FetchError
from crate_server.harvesting.crawler import crawl
from crate_server.repositories.registry import open_repository
from tests.support.repositories import TOKEN, hub_with
from tests.support.scripted_site import redirect, reply, scripted_site

UNUSABLE = "socks4://me:hush@127.0.0.1:1"
CREATED = reply(201, Location="/7")


@pytest.fixture(autouse=True)
def private_network(monkeypatch):
    """No proxy is inherited, and every name leads to this machine."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    look_up = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *rest: look_up("127.0.0.1", *rest))
    monkeypatch.setenv("CRATE_LRCRUD_TOKEN", TOKEN)


def remote(site):
    return site.url.replace("127.0.0.1", "site.invalid")


def fetch(url, _):
    with Client(url) as client:
        assert client.fetch(url, lambda response: response.status) == 201


def reserve(url, folder):
    hub = hub_with(folder, there={"type": "lrcrud", "url": url})
    assert open_repository(hub, "there").reserve("key") == "7"


@pytest.mark.parametrize("request_to", [fetch, reserve])
@pytest.mark.parametrize(
    ("variables", "is_proxied"),
    [
        ({"HTTP_PROXY": "{}", "NO_PROXY": "localhost,[::1]"}, True),
        ({"HTTP_PROXY": "{}", "NO_PROXY": "fd00::/8"}, True),
        ({"HTTP_PROXY": "{}", "ALL_PROXY": "socks5://127.0.0.1:1"}, True),
        ({"HTTP_PROXY": "{}", "NO_PROXY": "[::1],site.invalid"}, False),
        ({"ALL_PROXY": UNUSABLE, "NO_PROXY": "site.invalid"}, False),
        ({"HTTPS_PROXY": UNUSABLE}, False),
    ],
)
def test_a_setting_matters_only_to_its_own_requests(monkeypatch, tmp_path, request_to, variables, is_proxied):
    with scripted_site() as site, scripted_site() as proxy:
        site.fallback = proxy.fallback = CREATED
        for name, value in variables.items():
            monkeypatch.setenv(name, value.format(proxy.url))
        request_to(remote(site), tmp_path)
    assert (len(proxy.requests), len(site.requests)) == ((1, 0) if is_proxied else (0, 1))


@pytest.mark.parametrize(
    "request_to",
    [lambda url, folder: harvest(url, Hub(folder)), lambda url, folder: crawl(url, Hub(folder)), reserve],
    ids=["harvest", "crawl", "reserve"],
)
@pytest.mark.parametrize("proxy", [UNUSABLE, "http://proxy.invalid:x", "http://proxy.invalid:99999", "http://"])
def test_a_proxy_that_cannot_be_used_is_reported_and_not_bypassed(monkeypatch, tmp_path, request_to, proxy):
    monkeypatch.setenv("ALL_PROXY", proxy)
    with scripted_site() as site, pytest.raises(CrateServerError, match="ALL_PROXY cannot be used") as refusal:
        request_to(remote(site), tmp_path)
    assert site.connections == 0
    assert "hush" not in str(refusal.value)
    assert "no OAI-PMH endpoint" not in str(refusal.value)


def test_a_loopback_site_does_not_exempt_the_hosts_that_it_leads_to(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", UNUSABLE)
    with (
        scripted_site() as other,
        scripted_site({"/": redirect(remote(other))}) as site,
        Client(site.url, allow_hosts=["site.invalid"]) as client,
        pytest.raises(FetchError, match="ALL_PROXY"),
    ):
        client.fetch(site.url, lambda response: None)
    assert (site.connections, other.connections) == (1, 0)
