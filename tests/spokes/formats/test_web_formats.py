"""WARCs and CRATEs that others made, and replay of ours."""

import gzip
import hashlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from warcio import ArchiveIterator, WARCWriter
from warcio.statusandheaders import StatusAndHeaders
from werkzeug.test import Client

from crate_server import create_app
from crate_server.errors import CrateServerError
from crate_server.spokes import export_package, import_source
from crate_server.spokes.formats.warc import reader
from tests.support.commands import need_program, run_crate
from tests.support.exports import assert_valid, contents
from tests.support.hubs import capture
from tests.support.reference import SAMPLE_SITE, tree_bytes
from tests.support.servers import free_port, serve_process, serve_wsgi


def write_warc(path, *responses, compress=True):
    """Each response is a URL, a status, headers and a body."""
    with path.open("wb") as file:
        writer = WARCWriter(file, gzip=compress)
        for url, status, headers, body in responses:
            http = StatusAndHeaders(status, list(headers.items()), "HTTP/1.1")
            writer.write_record(
                writer.create_warc_record(url, "response", io.BytesIO(body), len(body), http_headers=http)
            )
    return path


def unfiled(name, data):
    return f"//unfiled.invalid/{name}-{hashlib.sha256(data).hexdigest()[:16]}"


def history(hub, path, name="site"):
    return [contents(hub, name, snapshot.number).get(path) for snapshot in hub.package(name).snapshots]


def test_a_crawl_is_decoded_and_sorted_out(hub, tmp_path):
    packed = gzip.compress(b"packed")
    chunked = b"%x\r\n%b\r\n0\r\n\r\n" % (len(packed), packed)
    warc = write_warc(
        tmp_path / "crawl.warc.gz",
        ("https://a.example/?p=1", "200 OK", {"Set-Cookie": "session=1"}, b"first"),
        ("https://a.example/z", "200 OK", {"Content-Encoding": "gzip", "Transfer-Encoding": "chunked"}, chunked),
        ("https://cdn.example/lib.js", "200 OK", {}, b"js"),
        ("https://a.example/old", "301 Moved", {"Location": "/z"}, b""),
        ("https://a.example/none", "404 Not Found", {}, b"no"),
        ("https://a.example/part", "200 OK", {"Content-Length": "99"}, b"short"),
        ("https://a.example/?p=1", "200 OK", {}, b"second"),
    )
    [result] = import_source(hub, warc)

    package = hub.package("a.example")
    part = unfiled("https_a.example_part", b"short")
    assert contents(hub, "a.example") == {
        "?p=1": b"second",
        "z": b"packed",
        "//cdn.example/lib.js": b"js",
        unfiled("https_a.example_none", b"no"): b"no",
        part: b"short",
    }
    assert contents(hub, "a.example", 0)["?p=1"] == b"first"
    assert result.absent == (
        f"A capture of https://a.example/part is kept as {part}, since the crawler got only part of it.",
    )
    redirects = json.loads(b"".join(package.read(package.current.attachment("redirects.json").stored)))
    assert redirects == {"old": {"status": 301, "to": "z"}}
    assert not any(b"session=1" in data for data in tree_bytes(hub.folder).values())
    assert_valid(hub)

    export_package(hub, "a.example", tmp_path / "again.warc.gz", "warc")
    with (tmp_path / "again.warc.gz").open("rb") as file:
        served = {
            record.rec_headers["WARC-Target-URI"]: (
                record.http_headers.get_statuscode(),
                record.content_stream().read(),
            )
            for record in ArchiveIterator(file)
            if record.rec_type == "response"
        }
    assert (served["https://a.example/z"], served["https://a.example/old"]) == (("200", b"packed"), ("301", b""))


def test_every_capture_of_an_address_is_kept_in_a_new_or_an_old_package(hub, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_VERSIONS", 3)

    def crawl(name, *bodies):
        return write_warc(tmp_path / name, *(("http://a.example/p", "200 OK", {}, body) for body in bodies))

    import_source(hub, crawl("1.warc.gz", b"1", b"2", b"2", b"3"), package="site")
    later = crawl("2.warc.gz", b"4", b"5", b"6", b"7")
    assert import_source(hub, later, package="site")[0].absent
    assert not import_source(hub, later, package="site")[0].created
    assert history(hub, "p") == [b"1", b"2", b"3", b"4", b"5", b"7"]
    assert contents(hub) == {"p": b"7", unfiled("http_a.example_p", b"6"): b"6"}
    assert_valid(hub)


def test_a_payload_that_is_no_file_of_the_site_is_kept_as_it_was_sent(hub, other_hub, tmp_path):
    responses = [
        ("http://a.example/br", "200 OK", {"Content-Encoding": "br"}, b"\x0b\x00\x80b\x03"),
        ("http://a.example/zstd", "200 OK", {"Content-Encoding": "zstd"}, b"(\xb5/\xfd"),
        ("http://a.example/cut", "200 OK", {"Content-Encoding": "gzip"}, gzip.compress(b"cut")[:-4]),
        ("http://a.example/tail", "200 OK", {"Content-Encoding": "gzip"}, gzip.compress(b"head") + b"tail"),
        ("http://a.example/film", "206 Partial Content", {}, b"range"),
    ]
    others = {
        b"by ftp": ("ftp://a.example/é x", "resource", {}),
        b"migrated": ("http://a.example/c", "conversion", {}),
        b"first half": ("http://a.example/s", "resource", {"WARC-Segment-Number": "1"}),
        b"second half": ("http://a.example/s", "continuation", {"WARC-Segment-Number": "2"}),
    }
    with (warc := write_warc(tmp_path / "crawl.warc.gz", *responses)).open("ab") as file:
        writer = WARCWriter(file)
        for body, (url, kind, fields) in others.items():
            writer.write_record(
                writer.create_warc_record(
                    url, kind, io.BytesIO(body), len(body), "text/plain", warc_headers_dict=fields
                )
            )
    import_source(hub, warc, package="site")
    assert set(contents(hub).values()) == {*(response[3] for response in responses), *others}
    assert all(path.startswith("//unfiled.invalid/") for path in contents(hub))
    assert_valid(hub)
    export_package(hub, "site", tmp_path / "again.warc.gz", "warc")
    import_source(other_hub, tmp_path / "again.warc.gz", package="site")
    assert contents(other_hub) == contents(hub)


def test_a_revisit_gets_the_bytes_of_its_original(hub, tmp_path):
    warc = write_warc(tmp_path / "crawl.warc", ("http://a.example/1", "200 OK", {}, b"same"), compress=False)
    with warc.open("r+b") as file:
        digest = next(ArchiveIterator(file)).rec_headers["WARC-Payload-Digest"]
        file.seek(0, os.SEEK_END)
        writer = WARCWriter(file, gzip=False)
        writer.write_record(writer.create_revisit_record("http://a.example/2", digest, "http://a.example/1", "2020"))
    import_source(hub, warc)
    assert contents(hub, "a.example") == {"1": b"same", "2": b"same"}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda data: data.replace(b"body", b"bodY"), "does not match its block digest"),
        (lambda data: data[:-6], "is cut off"),
    ],
)
def test_a_damaged_record_is_named(hub, tmp_path, change, reason):
    warc = write_warc(tmp_path / "crawl.warc", ("http://a.example/1", "200 OK", {}, b"body"), compress=False)
    warc.write_bytes(change(warc.read_bytes()))
    with pytest.raises(CrateServerError, match=rf"record 1 of crawl\.warc \(http://a\.example/1\) {reason}"):
        import_source(hub, warc)


def test_a_mirror_by_the_installed_wget(hub, tmp_path):
    wget = need_program("wget", "wget")
    app = create_app(root=SAMPLE_SITE, state_dir=tmp_path / "state", plugin=[])
    with serve_wsgi(app) as url:
        subprocess.run([wget, "-q", "--no-proxy", "--mirror", "--warc-file=mirror", url], cwd=tmp_path, timeout=100)
    app.close()
    import_source(hub, tmp_path / "mirror.warc.gz", package="site")
    assert set(contents(hub).values()) >= set(tree_bytes(SAMPLE_SITE).values())


def test_a_packed_crate(hub, tmp_path):
    (tmp_path / "quiet.toml").write_text("plugin = []\n")
    run_crate("pack", SAMPLE_SITE, "-o", tmp_path / "site.crate.xml", "--config", tmp_path / "quiet.toml")
    assert import_source(hub, tmp_path / "site.crate.xml")[0].format == "crate"
    assert contents(hub) == tree_bytes(SAMPLE_SITE)


def test_saved_responses_add_to_a_package_and_delete_from_it(hub, tmp_path):
    (root := tmp_path / "root").mkdir()
    (saved := tmp_path / "saved").mkdir()
    for name in "abc":
        (root / f"{name}.txt").write_text(name)
    app = create_app(root=root, state_dir=tmp_path / "state", plugin=[], base_url="https://a.example/docs/")

    def save(file, name):
        query = f"verb=GetRecord&metadataPrefix=oduCrate&identifier=https://a.example/docs/{name}"
        file.write_bytes(Client(app).get(f"/modoai?{query}").data)
        return file

    for name in ("a.txt", "b.txt"):
        save(saved / f"{name}.xml", name)
    [result] = import_source(hub, saved)
    import_source(hub, save(tmp_path / "c.xml", "c.txt"), package=result.package)
    (root / "a.txt").unlink()
    Client(app).get("/modoai?verb=ListIdentifiers&metadataPrefix=oduCrate").get_data()
    import_source(hub, save(tmp_path / "gone.xml", "a.txt"), package=result.package)
    save(saved / "z.xml", "a.txt")
    (root / "b.txt").write_text("newer")
    save(saved / "y.xml", "b.txt")
    import_source(hub, saved, package="all")
    app.close()

    assert (history(hub, "a.txt", "all"), history(hub, "b.txt", "all")) == ([b"a", None], [b"b", b"newer"])
    assert contents(hub, result.package) == {"b.txt": b"b", "c.txt": b"c"}
    assert hub.package(result.package).current.head.site_url == "https://a.example/docs/"
    assert_valid(hub)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_replay_in_pywb(hub, tmp_path):
    """pywb pins old libraries, so it gets an environment of its own; CRATE_PYWB names one that is ready."""
    home = Path(os.environ.get("CRATE_PYWB") or tmp_path / "pywb")
    if not home.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True, timeout=120)
        subprocess.run([home / "bin/pip", "install", "-q", "pywb", "setuptools<80"], check=True, timeout=700)
    files = tree_bytes(SAMPLE_SITE) | {"docs/index.html": b"<p>Docs", "café 1.txt": b"odd"}
    capture(hub, files)
    export_package(hub, "site", tmp_path / "site.warc.gz", "warc")
    for arguments in (["init", "c"], ["add", "c", "site.warc.gz"]):
        subprocess.run([home / "bin/wb-manager", *arguments], cwd=tmp_path, check=True, timeout=120)
    port = free_port()
    with serve_process([home / "bin/wayback", "-b", "127.0.0.1", "-p", port], port, cwd=tmp_path):

        def replayed(name, mode="id_"):
            url = f"http://127.0.0.1:{port}/c/2030{mode}/http://site.example/{name}"
            return httpx.get(url, timeout=60, trust_env=False).raise_for_status().content

        assert {name: replayed(name) for name in files} == files
        assert (replayed(""), replayed("docs/")) == (files["index.html"], b"<p>Docs")
        assert b"wombat" in replayed("index.html", "mp_")
