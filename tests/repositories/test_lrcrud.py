"""The protocol on the wire: our service with a plain HTTP client, and our client with a faulty service."""

import base64
import hashlib
import http.client
import io
import os
import socket
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.test import Client
from werkzeug.wrappers import Response

from crate_server.errors import CrateServerError, UsageError
from crate_server.repositories import folder_repository, open_repository, pull, push
from crate_server.repositories.lrcrud_service import LrcrudService
from crate_server.storage import durable
from tests.support.commands import run_crate
from tests.support.hubs import capture
from tests.support.reference import tree_bytes
from tests.support.repositories import FILES, TOKEN, hub_with
from tests.support.servers import free_port, serve_wsgi

AUTHORISED = {"Authorization": f"Bearer {TOKEN}"}


def zipped(files, mode=0o100644):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = mode << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def md5(data):
    return {"Content-MD5": base64.b64encode(hashlib.md5(data).digest()).decode()}


def ask(method, url, body=None, headers=None, login=AUTHORISED):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, urlsplit(url).path or "/", body, {**login, **(headers or {})})
        response = connection.getresponse()
        response.data = response.read()
        return response
    finally:
        connection.close()


@pytest.fixture
def service(tmp_path):
    with serve_wsgi(LrcrudService(folder_repository(tmp_path / "store", max_size=100_000))) as url:
        yield url


@pytest.fixture
def item(service):
    url = ask("POST", f"{service}/123456789%2F2").getheader("Location")
    data = zipped(FILES)
    assert ask("PUT", url, data, md5(data)).status == 204
    return url


def test_the_four_methods(service, item):
    assert item.startswith(f"{service}/123456789%2F2%2F")
    got = ask("GET", item)
    assert unzipped(got.data) == FILES
    assert got.getheader("Content-Type") == "application/zip"
    assert got.getheader("Content-MD5") == md5(got.data)["Content-MD5"]
    assert got.getheader("Content-Length") == str(len(got.data))

    data = zipped({"only.txt": b"new"})
    assert ask("PUT", item, data, {"Content-MD5": hashlib.md5(data).hexdigest()}).status == 204
    assert unzipped(ask("GET", item).data) == {"only.txt": b"new"}
    assert ask("DELETE", item).status == 204
    assert [ask(method, item, data, md5(data)).status for method in ("GET", "PUT", "DELETE")] == [404] * 3
    assert [ask("GET", service).status, ask("PATCH", item).status, ask("POST", service, data).status] == [405, 405, 400]


def test_a_key_makes_a_reservation_repeatable(service):
    keys = [{"Idempotency-Key": '"a"'}] * 4 + [{"Idempotency-Key": '"b"'}, {}, {}]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda key: ask("POST", service, headers=key), keys))
    assert {answer.status for answer in answers} == {201}
    assert len({answer.getheader("Location") for answer in answers}) == 4
    assert ask("GET", answers[0].getheader("Location")).status == 404


@pytest.mark.parametrize("login", [{}, {"Authorization": "Bearer "}, {"Authorization": f"Bearer {TOKEN}é"}])
def test_every_method_demands_the_token(item, login):
    for method in ("POST", "GET", "HEAD", "PUT", "DELETE"):
        response = ask(method, item, login=login)
        assert (response.status, response.getheader("WWW-Authenticate")) == (401, "Bearer")
    assert unzipped(ask("GET", item).data) == FILES


def test_a_failed_put_leaves_the_earlier_item_intact(item, tmp_path):
    good = zipped({"new.txt": b"new"})
    refusals = [
        (good, md5(b"other"), 400, "does not match its Content-MD5"),
        (good, {}, 400, "has no Content-MD5"),
        (good, {"Content-Length": "100001"}, 413, "larger than the limit"),
        (None, {"Transfer-Encoding": "chunked"}, 411, "has no Content-Length"),
        (good[:-30], None, 400, "cut off or damaged"),
        (zipped({}), None, 400, "holds no file"),
        (zipped({"a.txt": b"", "../escaped": b""}), None, 400, "not within the package"),
        (zipped({"link": b"a.txt"}, mode=0o120777), None, 400, "link is a link"),
        (zipped({"zeros": bytes(200_000)}), None, 400, "expands past the limit"),
    ]
    for body, headers, status, reason in refusals:
        response = ask("PUT", item, body, md5(body) if headers is None else headers)
        assert (response.status, reason in response.data.decode()) == (status, True), response.data
        assert unzipped(ask("GET", item).data) == FILES
    assert not any("escaped" in names for _, _, names in os.walk(tmp_path))

    url = urlsplit(item)
    with socket.create_connection((url.hostname, url.port)) as connection:
        headers = {**AUTHORISED, **md5(good[:50]), "Host": url.netloc, "Content-Length": len(good)}
        head = f"PUT {url.path} HTTP/1.1\r\n" + "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        connection.sendall(f"{head}\r\n".encode() + good[:50])
        connection.shutdown(socket.SHUT_WR)
        assert b"ends before its Content-Length" in connection.makefile("rb").read()
    assert unzipped(ask("GET", item).data) == FILES


def test_a_put_that_stops_between_its_renames_is_undone(item, tmp_path, monkeypatch):
    def move(source, target, real=durable.move):
        if source.name == "new":
            raise OSError(28, "No space left on device")
        real(source, target)

    monkeypatch.setattr(durable, "move", move)
    response = ask("PUT", item, data := zipped({"new.txt": b"new"}), md5(data))
    assert (response.status, b"No space left" in response.data) == (500, True)
    assert unzipped(ask("GET", item).data) == FILES

    # What a power cut at the same moment leaves.
    [folder] = tmp_path.glob("store/[!.]*")
    folder.rename(tmp_path / "store/.work/replaced" / folder.name)
    assert unzipped(ask("GET", item).data) == FILES


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "outside").mkdir()
    (folder / "outside/secret").write_text("secret")
    return folder, Client(LrcrudService(folder_repository(folder / "store"), TOKEN))


@given(
    st.lists(st.sampled_from(["..", ".", "/", "outside", ".work", "%2F", "\0", "é", "a" * 300]) | st.text(max_size=3))
)
def test_no_identifier_reaches_outside_the_items(guarded, parts):
    folder, client = guarded
    path = {"PATH_INFO": ("/" + "".join(parts)).encode().decode("latin-1")}
    for method in ("GET", "DELETE"):
        assert client.open(method=method, headers=AUTHORISED, environ_overrides=path).status_code in (400, 404, 405)
    assert tree_bytes(folder / "outside") == {"secret": b"secret"}


GOOD = zipped(FILES)


@pytest.mark.parametrize(
    ("response", "reason"),
    [
        (Response(GOOD, headers=md5(b"other")), "does not match its Content-MD5"),
        (Response(GOOD), "has no Content-MD5"),
        (Response(iter([GOOD]), headers=md5(GOOD)), "has no Content-Length"),
        (Response([GOOD[:99]], headers={**md5(GOOD[:99]), "Content-Length": len(GOOD)}), "broke off"),
        (Response(bytes(100_001), headers=md5(bytes(100_001))), "larger than the limit"),
        (Response(GOOD[:99], headers=md5(GOOD[:99])), "Cannot import the item 7 of the repository there"),
        (Response(status=302, headers={"Location": "/login?key=1"}), "302 Found and points to /login;"),
        (Response(f"No \x1b[31mroom for\n{TOKEN}.", 507), r"\(No \\x1b\[31mroom for \*\*\*\)"),
    ],
)
def test_the_client_refuses_a_faulty_answer(tmp_path, response, reason):
    with serve_wsgi(response) as url:
        hub = hub_with(tmp_path, there={"type": "lrcrud", "url": url, "max_size": 100_000})
        with pytest.raises(CrateServerError, match=reason):
            pull(hub, open_repository(hub, "there"), "7")
    assert tree_bytes(tmp_path).keys() == {"hub.toml"}


def test_a_server_that_is_no_service_or_is_silent_or_down(tmp_path):
    with serve_wsgi(Response("<html>Welcome</html>")) as url, socket.create_server(("127.0.0.1", 0)) as silent:
        hub = hub_with(
            tmp_path,
            site={"type": "lrcrud", "url": url},
            silent={"type": "lrcrud", "url": f"http://127.0.0.1:{silent.getsockname()[1]}", "timeout": 0.1},
            down={"type": "lrcrud", "url": f"http://127.0.0.1:{free_port()}"},
        )
        capture(hub, FILES)
        for name, reason in {"site": "named no new item", "silent": "in time", "down": "cannot be reached"}.items():
            with pytest.raises(CrateServerError, match=reason):
                push(hub, "site", open_repository(hub, name))
    assert len(hub.package("site").snapshots) == 1


def test_neither_end_holds_an_item_in_memory(tmp_path):
    with (tmp_path / "big.bin").open("wb") as file:
        file.truncate(48 * 2**20)
    with serve_wsgi(LrcrudService(folder_repository(tmp_path / "store"))) as url:
        repository = open_repository(hub_with(tmp_path / "hub", there={"type": "lrcrud", "url": url}), "there")
        identifier = repository.reserve("key")
        tracemalloc.start()
        try:
            repository.put(identifier, tmp_path / "big.bin")
            with repository.scratch() as scratch:
                assert repository.get(identifier, scratch).stat().st_size > 48 * 2**20
            assert tracemalloc.get_traced_memory()[1] < 24 * 2**20
        finally:
            tracemalloc.stop()


def test_the_service_does_not_start_without_a_token(tmp_path, monkeypatch):
    monkeypatch.delenv("CRATE_LRCRUD_TOKEN")
    with pytest.raises(UsageError):
        LrcrudService(folder_repository(tmp_path), token="")
    assert "Set the environment variable CRATE_LRCRUD_TOKEN" in run_crate("lrcrud", tmp_path, status=2).stderr
