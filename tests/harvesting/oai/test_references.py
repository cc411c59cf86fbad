"""Content and data that a CRATE only refers to."""

import random

import pytest
from werkzeug import Response

from crate_server import Hub
from tests.support.oai_servers import (
    Recording,
    harvest_site,
    held,
    publisher,
    replacing,
    scripted,
    write_files,
)

BIG = random.Random(1).randbytes(1_000_000)
FILES = {"big.bin": BIG, "small.txt": b"small"}


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path / "hub")


@pytest.fixture
def server():
    with scripted(FILES) as served:
        served.app.by_reference = {"big.bin"}
        yield served


def ranges(server, path="/bytes/big.bin"):
    return [request.headers.get("Range") for request in server.requests if request.path == path]


def on_bytes(fault):
    return lambda request, response: fault(response) if request.path.endswith(("/content", "/big.bin")) else None


def cut_after(size):
    return lambda response: Response(iter([response.data[:size]]), response.status, response.headers)


def test_the_publishers_references_are_resumed_and_fetched_only_when_new(tmp_path, hub):
    with publisher(write_files(tmp_path / "site", FILES), tmp_path / "state", max_inline=1000) as server:
        server.fault = on_bytes(cut_after(100_000))
        assert harvest_site(server.url, hub).failures == ()
        assert held(hub) == FILES
        assert ranges(server, "/modoai/content") == [None, *(f"bytes={tenth}00000-" for tenth in range(1, 10))]
        server.requests.clear()
        assert harvest_site(server.url, hub, full=True).snapshot is None
        assert ranges(server, "/modoai/content") == []


def test_references_are_fetched_by_the_route_that_reached_the_endpoint(tmp_path, hub):
    root = write_files(tmp_path / "site", FILES)
    with (
        Recording(Response("The public site.")).served() as public,
        publisher(root, tmp_path / "state", max_inline=1000, base_url=public.url) as server,
    ):
        assert harvest_site(server.url, hub).failures == ()
    assert (held(hub), hub.package("site").current.head.site_url, public.requests) == (FILES, f"{public.url}/", [])


def test_a_download_goes_on_in_the_next_run(server, hub):
    server.fault = on_bytes(lambda old: cut_after(300_000)(old) if old.status_code == 200 else Response("", 404))
    (failure,) = harvest_site(server.url, hub).failures
    assert (failure.path, failure.reason.lower()) == ("big.bin", "the server answered 404 not found")
    server.fault = None
    server.requests.clear()
    assert harvest_site(server.url, hub).failures == ()
    assert (held(hub), ranges(server)) == (FILES, ["bytes=300000-"])
    assert not list(hub.work_dir("site").glob("cache/downloads/*"))


@pytest.mark.parametrize("second_answer", ["whole", "range"])
def test_a_wrong_start_is_not_built_upon(server, hub, second_answer):
    answers = [Response(iter([b"wrong" * 1000]), headers={"Content-Length": len(BIG)})]
    answers += [Response(BIG)] if second_answer == "whole" else []
    server.fault = on_bytes(lambda _: answers and answers.pop(0))
    assert harvest_site(server.url, hub).failures == ()
    assert held(hub) == FILES


@pytest.mark.parametrize(("body", "reason"), [(BIG[::-1], "not match its digest"), (BIG * 2, "longer")], ids=["", ""])
def test_other_bytes_are_never_stored(server, hub, body, reason):
    server.fault = on_bytes(lambda _: Response(body))
    (failure,) = harvest_site(server.url, hub).failures
    assert reason in failure.reason
    assert held(hub) == {"small.txt": b"small"}


def test_a_file_larger_than_the_disk_fails_alone(server, hub):
    server.fault = replacing(b'size="1000000"', b'size="900000000000000000"')
    result = harvest_site(server.url, hub)
    assert "the hub's disk has" in result.failures[0].reason
    assert (result.files, ranges(server)) == (1, [])


def test_another_origin_is_contacted_only_if_allowed_and_never_gets_the_token(server, hub):
    with Recording(Response(BIG)).served() as other:
        server.fault = replacing(f"{server.url}/bytes".encode(), f"{other.url}/bytes".encode())
        host = other.url.removeprefix("http://")
        assert f"--allow-host {host}" in harvest_site(server.url, hub, token="secret").failures[0].reason
        assert other.requests == []
        assert harvest_site(server.url, hub, token="secret", allow_hosts=[host]).failures == ()
    assert [request.headers.get("Authorization") for request in other.requests] == [None]
    assert {request.headers["Authorization"] for request in server.requests} == {"Bearer secret"}


def test_a_local_file_is_never_read(server, hub, tmp_path):
    write_files(tmp_path / "bytes", FILES)
    server.fault = replacing(f"{server.url}/bytes".encode(), (tmp_path / "bytes").as_uri().encode())
    assert "not a plain http or https address" in harvest_site(server.url, hub).failures[0].reason


def test_a_reference_that_is_no_url_fails_alone(server, hub):
    server.fault = replacing(f"{server.url}/bytes".encode(), b"http://[")
    assert [failure.path for failure in harvest_site(server.url, hub).failures] == ["big.bin"]


def test_data_by_reference_is_kept_by_value(server, hub):
    server.app.describe("big.bin")
    server.fault = replacing(b"<data>output</data>", b'<data href="/bytes/small.txt"/>')
    harvest_site(server.url, hub)
    package = hub.package("site")
    assert [description.data for description in package.descriptions(package.current.file("big.bin"))] == [b"small"]
