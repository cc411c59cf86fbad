import pytest

from crate_server.errors import UsageError
from crate_server.workbench import access
from crate_server.workbench.app import _ROUTES, Workbench
from crate_server.workbench.replay import addresses
from tests.support.commands import run_crate
from tests.support.hubs import capture
from tests.support.reference import PROJECT
from tests.support.workbench import Visitor


def routes(method):
    return [rule.replace("<name>", "site").replace("<job_id>", "1") for verb, rule, _ in _ROUTES if verb == method]


@pytest.mark.parametrize("bind", ["0.0.0.0:0", "[::]:0"])
def test_it_refuses_to_start_off_loopback_without_a_password(tmp_path, bind):
    result = run_crate("hub", "serve", "--hub", tmp_path, "--bind", bind, status=2, env={access.PASSWORD_VARIABLE: ""})
    assert access.PASSWORD_VARIABLE in result.stderr


def test_a_proxy_name_needs_a_password_too(hub):
    with pytest.raises(UsageError, match="set a password"):
        Workbench(hub.folder, host_names=["archive.example"])
    with pytest.raises(UsageError, match="must be a name"):
        Workbench(hub.folder, password="x", host_names=["https://archive.example/"])


@pytest.mark.parametrize(
    ("address", "host", "status"),
    [
        ("127.0.0.1", "LocalHost:8001", 200),
        ("127.0.0.1", "[::1]:8001", 200),
        ("127.0.0.1", "archive.example", 200),
        ("127.0.0.1", "localhost.evil.example", 421),
        ("127.0.0.1", "localhost; script-src *", 421),
        ("127.0.0.1", "192.0.2.7", 421),
        ("0.0.0.0", "192.0.2.7:8001", 200),
        ("0.0.0.0", "evil.example", 421),
    ],
)
def test_the_host_is_checked(hub, address, host, status):
    visitor = Visitor(hub, address=address, password="x", host_names=["Archive.example"])
    assert visitor.get("/", auth=("", "x"), environ_overrides={"HTTP_HOST": host}).status_code == status


def test_every_page_needs_the_password_and_guessing_is_stopped(hub):
    visitor = Visitor(hub, password="sécret")
    for address in routes("GET"):
        if not address.startswith("/static/"):
            response = visitor.get(address)
            assert (response.status_code, response.www_authenticate.type) == (401, "basic")
    assert visitor.get("/", auth=("anyone", "sécret")).status_code == 200
    statuses = [visitor.get("/", auth=("", f"guess {n}")).status_code for n in range(access.GUESSES_A_MINUTE + 1)]
    assert statuses == [401] * access.GUESSES_A_MINUTE + [429]
    assert visitor.get("/", auth=("", "sécret"), environ_base={"REMOTE_ADDR": "192.0.2.7"}).status_code == 200


@pytest.mark.parametrize("address", routes("POST"))
def test_every_change_is_protected_against_other_sites(hub, visitor, address):
    (token,) = set(visitor.open("/").xpath("//input[@name='token']/@value"))
    refused = [
        ({}, {}),
        ({"token": "é" + token[1:]}, {}),
        ({"token": token}, {"Origin": "http://localhost:9"}),
        ({"token": token}, {"Origin": "null"}),
        ({"token": token}, {"Sec-Fetch-Site": "same-site"}),
    ]
    assert {visitor.client.post(address, data=data, headers=headers).status_code for data, headers in refused} == {403}
    ours = {"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}
    assert visitor.client.post(address, data={"token": token}, headers=ours).status_code in (303, 400, 404, 409)


def test_another_site_may_link_but_not_embed(visitor):
    for destination, status in (("document", 200), ("iframe", 403), ("image", 403), ("empty", 403)):
        headers = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": destination}
        assert visitor.get("/", headers=headers).status_code == status


def test_a_huge_form_is_refused(visitor):
    assert visitor.client.post("/collect", data={"url": "x" * 10**6}).status_code == 413


def test_a_replay_ticket_opens_one_snapshot_for_two_days(hub, visitor, monkeypatch):
    for text in (b"one", b"two"):
        capture(hub, {"index.html": text})
    (address,) = visitor.open("/packages/site/replay?snapshot=0").xpath("//iframe/@src")
    assert visitor.get(address).text == "one"
    assert visitor.get(address.replace("/site/0/", "/site/1/")).status_code == 403
    assert Visitor(hub).get(address).status_code == 403
    now = addresses.time.time()
    monkeypatch.setattr(addresses.time, "time", lambda: now + 2 * 24 * 3600)
    assert visitor.get(address).status_code == 403


def test_the_manual_names_every_option():
    from crate_server.cli.hub.serve import serve_command

    manual = (PROJECT / "docs" / "workbench.md").read_text()
    for name in (access.PASSWORD_VARIABLE, *(option.opts[0] for option in serve_command.params)):
        assert name in manual
