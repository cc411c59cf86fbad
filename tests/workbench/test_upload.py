"""Uploading web archives."""

import io
import tracemalloc

import pytest
from werkzeug.test import EnvironBuilder

from crate_server.spokes import export_package
from crate_server.workbench import uploads
from tests.support.exports import contents, quiet_hub
from tests.support.hubs import capture
from tests.support.warcs import response, revisit
from tests.support.workbench import Visitor, says, words

PAGE = response("a", 2014, b"page")


def upload(visitor, files, status=200, **typed):
    sent = [(io.BytesIO(data), name) for name, data in files.items()]
    return visitor.submit(visitor.open("/"), "Import", status, file=sent, **typed)


def leftovers(hub):
    return list(hub.folder.glob("work/.crate-scratch-*"))


def test_the_parts_of_a_crawl_become_a_package_with_their_dates(hub, visitor):
    assert says(visitor.open("/"), "up to 50.0 GB")
    page = upload(visitor, {"../<b>1.warc": revisit("b", 2014, b"page"), "2.warc": PAGE + PAGE[:-30]})
    assert says(page, "captured on 1 Jun 2014") and says(page, "Record 2 of 2.warc")
    assert "../<b>1.warc, 2.warc" in words(page, "//h1")[0]
    assert (contents(hub, "site.example"), leftovers(hub)) == ({"a": b"page", "b": b"page"}, [])
    overview = visitor.follow(page, "Open the package")
    assert "captured 1 Jun 2014" in words(overview, "//header[@class='banner']")[0]
    assert says(visitor.follow(overview, "History"), "captured 1 Jun 2014, 12:00 UTC, stored")
    assert says(upload(visitor, {"old.warc": response("a", 2010, b"old")}, package="site.example"), "not the current")


def test_a_wacz(hub, visitor, tmp_path):
    capture(other := quiet_hub(tmp_path / "other"), {"a": b"a"})
    wacz = export_package(other, "site", tmp_path / "site.wacz", "wacz").destination
    assert says(upload(visitor, {"site.wacz": wacz.read_bytes()}), "Snapshot 0 is stored")
    assert contents(hub) == {"a": b"a"}


@pytest.mark.parametrize(
    ("files", "typed", "status", "reason"),
    [
        ({"notes.txt": b"text"}, {}, 200, "Cannot import notes.txt as warc: it holds no capture"),
        ({"": b""}, {}, 400, "Choose a WARC or WACZ"),
        ({"a.warc": PAGE}, {"package": "../x"}, 400, "cannot name a package"),
        ({"a.warc": PAGE}, {"token": "wrong"}, 403, "out of date"),
        ({"a.warc": bytes(9000)}, {}, 413, "An upload can have up to 1.0 kB"),
    ],
)
def test_a_refused_upload_leaves_nothing(hub, visitor, monkeypatch, files, typed, status, reason):
    monkeypatch.setattr(uploads, "MAX_UPLOAD_BYTES", 1000)
    monkeypatch.setattr(uploads, "_ROOM_FOR_FIELDS", 1000)
    assert says(upload(visitor, files, status, **typed), reason)
    assert (hub.names(), leftovers(hub)) == ([], [])


def test_nothing_is_read_without_the_password(hub):
    body = io.BytesIO(b"x" * 99)
    client = Visitor(hub, password="secret").client
    answer = client.post("/upload", input_stream=body, content_type="multipart/form-data; boundary=b")
    assert (answer.status_code, body.tell()) == (401, 0)


def test_an_upload_is_not_held_in_memory(hub, tmp_path):
    with (tmp_path / "body").open("w+b") as body:
        body.write(b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.warc"\r\n\r\n')
        body.seek(2**25, io.SEEK_CUR)
        body.write(b"\r\n--b--\r\n")
        body.seek(0)
        environ = EnvironBuilder(method="POST", input_stream=body, content_type="multipart/form-data; boundary=b")
        request = uploads.UploadRequest(environ.get_environ(), hub)
        tracemalloc.start()
        with request.cleanup:
            request.files["file"].close()
            assert request.paths[0].stat().st_size == 2**25
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 2**21
