"""Bodies in every coding, files of every kind, and damage that costs only itself."""

import gzip
import hashlib
import json
import random
import re
import zipfile
import zlib

import brotli
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.errors import UsageError
from crate_server.spokes import InvalidSourceError, Scratch, import_source
from crate_server.spokes.formats.warc import records as framing
from crate_server.spokes.formats.warc.codings import zstd
from tests.support.commands import run_crate
from tests.support.exports import assert_valid, contents
from tests.support.reference import tree_bytes
from tests.support.warcs import (
    ARC_HEAD,
    ROOT,
    arc_record,
    date,
    digest,
    record,
    request,
    response,
    revisit,
    site_files,
    unfiled_payloads,
    warcinfo,
    write_warc,
)

PAGE = b"<p>A page that is long enough to come in several pieces. " * 10_000


def chunked(data):
    return b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in (data[:9], data[9:], b""))


BODIES = {
    "gzip": ("gzip", gzip.compress(PAGE)),
    "two members": ("X-GZIP", gzip.compress(PAGE[:9]) + gzip.compress(PAGE[9:])),
    "deflate": ("deflate", zlib.compress(PAGE)),
    "raw deflate": ("deflate", zlib.compress(PAGE, wbits=-15)),
    "brotli": ("br", brotli.compress(PAGE, quality=1)),
    "two frames": ("zstd", zstd.compress(PAGE[:9]) + zstd.compress(PAGE[9:])),
    "stacked": ("gzip, br", brotli.compress(gzip.compress(PAGE))),
    "no coding": ("UTF-8", PAGE),
    **{f"stored without its {coding}": (coding, PAGE) for coding in ("gzip", "br", "zstd", "deflate")},
}


def test_bodies_are_decoded(hub, take):
    take(
        *(
            response(f"{n}", 2020, body, headers={"Content-Encoding": coding})
            for n, (coding, body) in enumerate(BODIES.values())
        ),
        response(
            "chunks",
            2020,
            chunked(gzip.compress(PAGE)),
            headers={"Content-Encoding": "gzip", "Transfer-Encoding": "chunked"},
        ),
        response("joined", 2020, PAGE, headers={"Transfer-Encoding": "chunked"}),
        response("range", 2020, PAGE, "206 Partial", {"Content-Range": f"bytes 0-{len(PAGE) - 1}/{len(PAGE)}"}),
    )
    assert contents(hub) == dict.fromkeys([*map(str, range(len(BODIES))), "chunks", "joined", "range"], PAGE)


@pytest.mark.parametrize(
    ("coding", "compress"), [("gzip", gzip.compress), ("br", brotli.compress), ("zstd", zstd.compress)]
)
def test_a_body_cannot_expand_past_the_limit(hub, take, coding, compress):
    with pytest.raises(InvalidSourceError, match="expands past the limit"):
        take(response("bomb", 2020, compress(bytes(2**22)), headers={"Content-Encoding": coding}), max_size=2**20)
    assert "site" not in hub


def test_a_payload_that_is_no_file_of_the_site_is_kept_as_it_was_sent(hub, take):
    noise = random.Random(1).randbytes(999)
    bodies = [
        (brotli.compress(noise)[:-9], "br"),
        (zstd.compress(noise)[:-9], "zstd"),
        (gzip.compress(b"cut")[:-4], "gzip"),
        (gzip.compress(b"head") + b"tail", "gzip"),
        (b"\x1f\x9d", "compress"),
    ]
    result = take(
        *(
            response(f"{n}", 2020, body, headers={"Content-Encoding": coding})
            for n, (body, coding) in enumerate(bodies)
        ),
        response("film", 2020, b"range", "206 Partial Content"),
        response("none", 2020, b"no", "404 Not Found"),
        record("resource", "ftp://a.example/é x", 2020, b"by ftp"),
        record("conversion", "c", 2020, b"migrated"),
        record("resource", "s", 2020, b"first half", Segment_Number="1"),
        record("continuation", "s", 2020, b"second half", Segment_Number="2"),
        response("x" * 20_000, 2020, b"long"),
    )
    others = [b"range", b"no", b"by ftp", b"migrated", b"first half", b"second half", b"long"]
    assert (site_files(hub), unfiled_payloads(hub)) == ({}, sorted([*(body for body, _ in bodies), *others]))
    assert re.fullmatch(
        rf"A capture of {ROOT}0 is kept as //unfiled\S+, since the crawler got only part of it\.", result.absent[0]
    )
    assert_valid(hub)


def test_headers_are_kept_without_cookies_and_give_the_charset(hub, take):
    headers = {"Content-Type": "text/html; charset=windows-1251", "Set-Cookie": "session=1"}
    take(response("", 2020, "<title>Привет</title>".encode("cp1251"), headers=headers))
    package = hub.package("site")
    assert package.current.metadata.title == "Привет"
    assert (
        package.descriptions(package.current.file(""))[0].text
        == f"HTTP/1.1 200 OK\nContent-Type: {headers['Content-Type']}\n"
    )
    assert not any(b"session=1" in data for data in tree_bytes(hub.folder).values())


def test_dates_in_every_form(hub, take):
    def dated(name, text, **headers):
        return response(name, 1999, b"x", headers=headers).replace(date(1999).encode(), text.encode())

    result = take(
        dated("zone", "2020-06-01T14:00:00+02:00"),
        dated("fraction", "2020-06-01T12:00:01.123456789Z"),
        dated("digits", "20200601120002"),
        dated("none", "soon"),
        dated("served", "", Date="Mon, 01 Jun 2020 12:00:03 GMT"),
    )
    seconds = {file.path: file.captured for file in hub.package("site").current.files()}
    assert seconds == {
        name: f"2020-06-01T12:00:0{n}Z"
        for name, n in {"zone": 0, "fraction": 1, "digits": 2, "none": 2, "served": 3}.items()
    }
    assert ["has no valid date" in warning for warning in result.warnings] == [True, True]


ARCS = [
    arc_record(f"{ROOT}{name}", "20010203040506", b"HTTP/1.0 200 OK\r\n\r\n" + name.encode()) for name in ("a", "b c")
]
WARCS = [response(name, "2001-02-03T04:05:06Z", name.encode()) for name in ("a", "b c")]
FILES = {
    "a.ARC": ARC_HEAD + b"".join(ARCS),
    "a.arc.gz": b"".join(map(gzip.compress, [ARC_HEAD, *ARCS])),
    "version-2.arc": ARC_HEAD + b"".join(arc.replace(b"text/html", b"text/html 200 - - 0 a.arc") for arc in ARCS),
    "one-member.warc.gz": gzip.compress(b"".join(WARCS)),
    "gzipped.warc": b"".join(map(gzip.compress, WARCS)),
    "not-gzipped.warc.gz": b"".join(WARCS),
    "no-ending": b"\xef\xbb\xbf" + b"\r\n".join(WARCS).replace(b"WARC/1.0", b"WARC/0.18")[:-4],
    "lower-case.warc": b"".join(WARCS).replace(b"WARC-Target-URI", b"warc-target-uri"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file(hub, tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    [result] = import_source(hub, tmp_path / name, package="site")
    assert (contents(hub), result.captured, result.damaged) == (
        {"a": b"a", "b%20c": b"b c"},
        "2001-02-03T04:05:06Z",
        (),
    )


def longer(data, by):
    return re.sub(rb"(?<=Content-Length: )\d+", lambda size: b"%d" % (int(size[0]) + by), data, count=1)


def undigested(data):
    return re.sub(rb"WARC-\w+-Digest: .*\n", b"", data)


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]


FIRST, LAST = (response(name, 2020, name.encode()) for name in ("first", "last"))
VICTIM = response("victim", 2020, b"body" + random.Random(2).randbytes(3000))
DAMAGE = {
    "flipped byte": (flipped(VICTIM, -50), "does not match its block digest"),
    "wrong payload digest": (
        response("victim", 2020, b"x", Payload_Digest=digest(b"y")),
        "does not match its payload digest",
    ),
    "cut in its block": (VICTIM[:-1000], "does not end where its length says"),
    "cut in its header": (VICTIM[:100], "has no readable header"),
    "too long": (undigested(longer(VICTIM, 50)), "does not end where its length says"),
    "zeroed": (bytes(len(VICTIM)), "has no readable header"),
}


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize("ending", [".warc", ".warc.gz"])
def test_a_damaged_record_costs_only_itself(hub, take, kind, ending):
    damaged, reason = DAMAGE[kind]
    [loss] = take(FIRST, damaged, LAST, ending=ending).damaged
    assert re.fullmatch(rf"Record 2 of 0{ending}( \({ROOT}victim\))? {reason}\.", loss)
    assert contents(hub) == {"first": b"first", "last": b"last"}


@pytest.mark.parametrize("place", [0, 12, 1500, -6])
@pytest.mark.parametrize("damage", [flipped, lambda data, place: data[: place or 1]], ids=["flipped", "cut"])
def test_a_damaged_gzip_member_costs_only_itself(hub, tmp_path, damage, place):
    members = (gzip.compress(FIRST), damage(gzip.compress(undigested(VICTIM), mtime=0), place), gzip.compress(LAST))
    (tmp_path / "a.warc.gz").write_bytes(b"".join(members))
    assert import_source(hub, tmp_path / "a.warc.gz", package="site")[0].damaged
    assert contents(hub) == {"first": b"first", "last": b"last"}


@pytest.mark.parametrize("by", [-2, 7, 10**6])
def test_a_wrong_length_is_mended_if_the_digest_agrees(hub, take, by):
    result = take(longer(FIRST, by), LAST)
    assert (contents(hub), result.damaged) == ({"first": b"first", "last": b"last"}, ())
    assert "has a wrong length" in result.warnings[0]


def test_a_warc_within_a_payload_stays_a_payload(hub, take):
    result = take(response("download", 2020, FIRST), flipped(response("broken", 2020, FIRST + b"tail"), -6), LAST)
    assert (contents(hub), len(result.damaged)) == ({"download": FIRST, "last": b"last"}, 1)


def test_a_cut_off_file_ends_with_status_3_and_the_package_records_the_loss(hub, tmp_path):
    file = write_warc(tmp_path / "killed.warc.gz", FIRST, VICTIM)
    file.write_bytes(file.read_bytes()[:-2000])
    run = run_crate("hub", "import", file, "--package", "site", "--hub", hub.folder, status=3)
    loss = f"Record 2 of killed.warc.gz ({ROOT}victim) is cut off."
    assert f"Lost: site: {loss}" in run.stderr
    current = hub.package("site").current
    assert [(omission.reason, omission.paths) for omission in current.head.omissions] == [("damaged", (loss,))]
    assert [event.outcome for event in current.events if loss in event.notes] == ["failure"]
    assert contents(hub) == {"first": b"first"}
    assert_valid(hub)


def test_a_file_with_nothing_to_save_is_refused(hub, take, monkeypatch):
    with pytest.raises(InvalidSourceError, match=r"no capture that can be read, as it is damaged: Record 1 .* cut off"):
        take(VICTIM[:-99])
    monkeypatch.setattr(framing, "MAX_FAULTS", 5)
    with pytest.raises(InvalidSourceError, match="damaged in more than 5 places"):
        take(FIRST, *[b"WARC/1.0\r\nX: 1\r\n\r\n"] * 9)
    assert "site" not in hub


SOUND = {name: random.Random(name).randbytes(300) for name in "abcde"}


@settings(max_examples=150)
@given(packed=st.booleans(), place=st.floats(0, 1), dropped=st.integers(0, 20), added=st.binary(max_size=9))
def test_damage_anywhere_spares_the_other_records_and_gives_no_wrong_bytes(
    tmp_path_factory, packed, place, dropped, added
):
    folder = tmp_path_factory.mktemp("damage")
    data = write_warc(
        folder / ("a.warc.gz" if packed else "a.warc"), *(response(n, 2020, body) for n, body in SOUND.items())
    )
    whole = data.read_bytes()
    start = int(place * len(whole))
    data.write_bytes(whole[:start] + added + whole[start + dropped :])
    bodies = []
    for found in framing.read_records(data, "a", Scratch(folder)):
        if isinstance(found, framing.WarcRecord):
            bodies.append(b"".join(found.block.chunks()).partition(b"\r\n\r\n")[2])
    assert len(bodies) >= len(SOUND) - 2
    assert set(bodies) <= set(SOUND.values())


def wacz(path, files, **changes):
    """A WACZ with true digests; `changes` then replaces entries, or drops them."""
    resources = [
        {"path": name, "hash": f"sha256:{hashlib.sha256(data).hexdigest()}", "bytes": len(data)}
        for name, data in files.items()
    ]
    manifest = json.dumps({"wacz_version": "1.1.1", "title": "Spring crawl", "resources": resources}).encode()
    seal = json.dumps({"path": "datapackage.json", "hash": f"sha256:{hashlib.sha256(manifest).hexdigest()}"}).encode()
    entries = files | {"datapackage.json": manifest, "datapackage-digest.json": seal} | changes
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in entries.items():
            if data is not None:
                archive.writestr(name, data)
    return path


def test_a_wacz_of_waczs(hub, tmp_path):
    parts = {"1.wacz": FIRST, "2.wacz": revisit("copy", 2021, b"first")}
    inner = {name: wacz(tmp_path / name, {"archive/data.warc": data}).read_bytes() for name, data in parts.items()}
    [result] = import_source(hub, wacz(tmp_path / "all.wacz", inner), package="site")
    assert (result.format, result.warnings, contents(hub)) == ("wacz", (), {"first": b"first", "copy": b"first"})
    assert hub.package("site").current.metadata.title == "Spring crawl"
    for _ in range(5):
        inner = {"in.wacz": wacz(tmp_path / "in.wacz", inner).read_bytes()}
    with pytest.raises(InvalidSourceError, match="nested more than 4 deep"):
        import_source(hub, tmp_path / "in.wacz")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"archive/data.warc": flipped(FIRST, 99)}, "archive/data.warc does not match its sha256 checksum"),
        ({"archive/data.warc": None}, "archive/data.warc is listed in .*datapackage.json but missing"),
        ({"pages/pages.jsonl": b"[]"}, "pages/pages.jsonl does not match"),
        ({"datapackage.json": b'{"wacz_version": "1.1.1"}'}, "datapackage.json does not match its sha256"),
        ({"datapackage.json": b"{", "datapackage-digest.json": None}, "datapackage.json is not JSON"),
    ],
)
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_wacz_whose_digests_fail_is_refused(hub, tmp_path, changes, reason, is_nested):
    file = wacz(tmp_path / "a.wacz", {"archive/data.warc": FIRST, "pages/pages.jsonl": b"{}"}, **changes)
    with pytest.raises(InvalidSourceError, match=reason):
        import_source(hub, wacz(tmp_path / "all.wacz", {"a.wacz": file.read_bytes()}) if is_nested else file)
    assert hub.names() == []


def test_an_archive_that_a_wacz_does_not_list_is_said_to_be_unchecked(hub, tmp_path):
    [result] = import_source(hub, wacz(tmp_path / "a.wacz", {}, **{"archive/data.warc": FIRST}), package="site")
    assert (contents(hub), "no digest for archive/data.warc" in result.warnings[0]) == ({"first": b"first"}, True)


JOBS = {
    "heritrix": ("20200601/warcs/a.warc.gz", "20200601/warcs/b.warc.gz.open", "crawler-beans.cxml", "state/0.jdb"),
    "browsertrix": (
        "collections/c/archive/a.warc.gz",
        "collections/c/archive/b.warc.gz",
        "collections/c/pages/pages.jsonl",
    ),
    "wget": ("a.warc.gz", "b.warc.gz", "a.cdx", "site.example/first", "site.example/download.warc.gz"),
    "indexed": ("a.warc.gz", "b.WARC.GZ", "b.md5", "README.txt", "Thumbs.db"),
}


@pytest.mark.parametrize("crawler", JOBS)
def test_a_job_folder(hub, tmp_path, crawler):
    first, second, *others = (tmp_path / "job" / name for name in JOBS[crawler])
    write_warc(first, warcinfo(software="Wget/1.21" if crawler == "wget" else crawler), revisit("copy", 2020, b"last"))
    second.write_bytes(gzip.compress(LAST))
    for other in others:
        write_warc(other, FIRST if other.suffix == ".gz" else b"text")
    (tmp_path / "job/latest").symlink_to("20200601")
    [result] = import_source(hub, tmp_path / "job", package="site")
    assert contents(hub) == {"copy": b"last", "last": b"last"}
    assert result.warnings[0].startswith(f"Not imported: {len(others)} other file")


def test_a_folder_that_merely_has_a_warc_stays_a_folder_and_says_so(hub, tmp_path):
    write_warc(tmp_path / "site/downloads/a.warc.gz", FIRST)
    (tmp_path / "site/index.html").write_text("<p>Downloads")
    [result] = import_source(hub, tmp_path / "site")
    assert (result.format, sorted(contents(hub))) == ("directory", ["downloads/a.warc.gz", "index.html"])
    assert "--format warc" in result.warnings[0]
    [named] = import_source(hub, tmp_path / "site", format="directory", package="named")
    assert "--format warc" not in str(named.warnings)
    import_source(hub, tmp_path / "site", format="warc", package="pages")
    assert contents(hub, "pages") == {"first": b"first"}


@pytest.mark.parametrize("change", [{"site": "http://site:.example/"}, {"site": "ftp://x/"}, {"package": "\ud800"}])
def test_a_false_note_of_ours_is_refused(take, change):
    note = json.dumps({"version": 1, "package": "site", "event": "urn:x", "site": ROOT} | change)
    with pytest.raises(InvalidSourceError, match="note is damaged"):
        take(warcinfo(**{"crate-server-snapshot": note}), FIRST)


def test_such_a_folder_does_not_displace_a_site(hub, take, tmp_path):
    take(LAST)
    write_warc(tmp_path / "job/a.warc.gz", FIRST)
    (tmp_path / "job/report.pdf").write_text("%PDF")
    with pytest.raises(UsageError, match="Pass --format warc"):
        import_source(hub, tmp_path / "job", package="site")
    (tmp_path / "job/a.cdx").touch()
    import_source(hub, tmp_path / "job", package="site")
    assert contents(hub) == {"first": b"first", "last": b"last"}


def test_a_wacz_that_lacks_what_marks_one_is_no_plain_zip(hub, tmp_path):
    manifest = {"datapackage.json": b'{"resources": [{"path": "archive/a.warc"}]}', "datapackage-digest.json": None}
    with pytest.raises(InvalidSourceError, match=r"archive/a\.warc is listed in datapackage\.json but missing"):
        import_source(hub, wacz(tmp_path / "a.wacz", {"data/a.txt": b""}, **manifest))


def test_what_warcio_forgives(hub, take):
    sized = {"Content-Length": "5"}
    short = re.sub(rb"WARC-Block-Digest: .*\n", b"", longer(response("short", 2020, b"page\n", headers=sized), -1))
    text_mode = undigested(response("text", 2020, b"whole", headers=sized)).replace(b"\r\n", b"\r\r\n")
    twice = response(
        "twice",
        2020,
        gzip.compress(gzip.compress(b"2")),
        headers={"Content-Encoding": "gzip", "content-encoding": "gzip"},
    )
    assert take(short, undigested(longer(request("a", 2020, "GET"), -6)), text_mode, twice).damaged == ()
    assert contents(hub) == {"short": b"page\n", "text": b"whole", "twice": b"2"}
