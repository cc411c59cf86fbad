"""What real repositories do, and what hostile ones might."""

import base64
import gzip
import hashlib
import itertools
import time
import tracemalloc

import pytest
from werkzeug import Response

from crate_server import CrateServerError, Hub
from crate_server.harvesting.oai.protocol import MAX_IDLE_PAGES
from crate_server.hub import Omission
from crate_server.hub.validation import validate
from crate_server.hub.writing.run_log import read_run_log
from tests.support.oai_servers import OPENING, harvest_site, held, numbered_files, on_page, replacing, scripted
from tests.support.reference import tree_bytes

FILES = numbered_files(8)
FOREVER = 10**6


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path / "hub")


@pytest.fixture
def server():
    with scripted(FILES) as served:
        yield served


def cut_in_a_record(response):
    return Response(response.data[: response.data.rindex(b"<chunk>") + 10])


def dropped_connection(response):
    return Response(iter([response.data[:-400]]), headers={"Content-Length": len(response.data), "Connection": "close"})


PASSING_FAULTS = {
    "503": lambda _: Response("busy", 503, {"Retry-After": "0"}),
    "429": lambda _: Response("slow down", 429, {"Retry-After": "Thu, 01 Jan 1970 00:00:00 GMT"}),
    "500": lambda _: Response("oops", 500),
    "cut off with status 200": cut_in_a_record,
    "dropped connection": dropped_connection,
    "HTML with status 200": lambda _: Response("<!DOCTYPE html><html><body>Oops<br></body></html>"),
    "HTML without a DOCTYPE": lambda _: Response("<html><body>Oops</body></html>"),
    "empty body": lambda _: Response(""),
    "cut gzip": lambda response: Response(gzip.compress(response.data)[:-40], headers={"Content-Encoding": "gzip"}),
}


@pytest.mark.parametrize("fault", PASSING_FAULTS.values(), ids=PASSING_FAULTS)
def test_a_passing_fault_costs_only_its_page(server, hub, fault):
    server.fault = on_page("3/", fault, times=2)
    result = harvest_site(server.url, hub)
    assert (result.failures, result.records, held(hub)) == ((), 8, FILES)
    assert [query.get("resumptionToken") for query in server.asked("ListRecords")] == [None, "3/", "3/", "3/", "6/"]
    assert validate(hub.package_folder("site")).problems == ()


def test_an_error_page_in_place_of_identify_is_outlasted(server, hub):
    server.fault = lambda request, _: Response("<html>Oops</html>") if len(server.requests) <= 2 else None
    assert harvest_site(server.url, hub).files == 8


def test_a_server_that_stays_busy_ends_the_run_and_the_next_goes_on(server, hub):
    server.fault = on_page("6/", lambda _: Response("busy", 503), FOREVER)
    with pytest.raises(CrateServerError, match="answered 503") as raised:
        harvest_site(server.url, hub)
    assert len(server.asked("ListRecords")) == 2 + 5
    assert "site" not in hub
    (log,) = hub.work_dir("site").glob("logs/*")
    assert list(read_run_log(log))[-1]["reason"] == str(raised.value)

    server.fault = None
    server.app.put("0.txt", b"edited during the interruption")
    server.requests.clear()
    harvest_site(server.url, hub)
    assert held(hub) == server.app.files
    assert [query.get("resumptionToken", "from" in query) for query in server.asked("ListRecords")] == ["6/", True]
    assert validate(hub.package_folder("site")).problems == ()


@pytest.mark.parametrize("claimed", ["YYYY-MM-DD", "YYYY-MM-DDThh:mm:ssZ"])
def test_day_granularity_even_if_seconds_are_claimed(server, hub, claimed):
    server.app.granularity = "YYYY-MM-DD"
    server.fault = replacing(b">YYYY-MM-DD<", f">{claimed}<".encode())
    harvest_site(server.url, hub)
    server.app.put("1.txt", b"edited on the same day")
    assert harvest_site(server.url, hub).changes == {"changed": 1}
    assert len([query["from"] for query in server.asked("ListRecords") if "from" in query][-1]) == len("2026-01-05")


@pytest.mark.parametrize("skew", [-400 * 86_400, 400 * 86_400])
@pytest.mark.parametrize("date_format", ["%FT%TZ", "%FT%T.%fZ"])
def test_the_servers_clock_counts_with_or_without_fractions(hub, skew, date_format):
    with scripted({}) as server:
        server.app.clock = time.time() + skew
        server.app.date_format = date_format
        for name, data in FILES.items():
            server.app.put(name, data)
        harvest_site(server.url, hub)
        server.app.put("1.txt", b"edited")
        result = harvest_site(server.url, hub)
    assert (result.records, result.changes) == (1, {"changed": 1})
    assert len(server.asked("ListRecords")) == 3 + 1


def test_a_clock_that_was_put_back_hides_no_change(server, hub):
    harvest_site(server.url, hub)
    server.app.clock -= 86_400
    server.app.put("1.txt", b"edited")
    assert harvest_site(server.url, hub).changes == {"changed": 1}


def empty_page(server, token):
    return server.app.envelope(f"<ListRecords><resumptionToken>{token}</resumptionToken></ListRecords>")


def test_runs_of_empty_pages_are_followed(server, hub):
    tokens = iter([*(f"0/{2000 + year}-01-01" for year in range(12)), "3/"])
    server.fault = lambda request, _: (
        (token := next(tokens, None)) and empty_page(server, token) if "resumptionToken" in request.args else None
    )
    assert harvest_site(server.url, hub).failures == ()
    assert held(hub) == FILES


def test_a_token_that_repeats_for_ever_keeps_what_came_and_removes_nothing(server, hub):
    harvest_site(server.url, hub)
    server.app.put("4.txt", b"edited")
    server.fault = replacing(b">6/<", b">3/<")
    (failure,) = harvest_site(server.url, hub, full=True).failures
    assert "repeats a resumption token" in failure.reason
    assert held(hub) == server.app.files
    assert len(server.requests) < 20


def test_new_tokens_without_end_are_given_up(server, hub, monkeypatch):
    assert MAX_IDLE_PAGES >= 1000
    monkeypatch.setattr("crate_server.harvesting.oai.protocol.MAX_IDLE_PAGES", 20)
    years = itertools.count(1980)
    server.fault = lambda request, _: "resumptionToken" in request.args and empty_page(server, f"0/{next(years)}-01-01")
    result = harvest_site(server.url, hub)
    assert (result.files, result.failures[0].reason[:37]) == (3, "20 pages in a row brought no new reco")
    server.fault = None
    assert harvest_site(server.url, hub).files == 8


@pytest.mark.parametrize(
    ("code", "times", "one_by_one"),
    [("badResumptionToken", 1, 0), ("badResumptionToken", FOREVER, 2), ("noRecordsMatch", 1, 0)],
)
def test_tokens_that_expire(server, hub, code, times, one_by_one):
    server.fault = on_page("6/", lambda _: server.app.envelope(f'<error code="{code}"/>'), times)
    assert harvest_site(server.url, hub).failures == ()
    assert held(hub) == FILES
    assert len(server.asked("GetRecord")) == one_by_one


def test_items_that_vanish_are_found_by_a_full_harvest_or_a_new_catalog(server, hub):
    harvest_site(server.url, hub)
    del server.app.items["1.txt"]
    assert harvest_site(server.url, hub).snapshot is None
    assert harvest_site(server.url, hub, full=True).changes == {"removed": 1}
    del server.app.items["2.txt"]
    server.app.catalog = "rebuilt"
    assert harvest_site(server.url, hub).changes == {"removed": 1}
    assert held(hub) == server.app.files


def test_a_server_that_keeps_no_deletions_is_compared_each_time(server, hub):
    server.app.deleted_record = "no"
    harvest_site(server.url, hub)
    del server.app.items["1.txt"]
    result = harvest_site(server.url, hub)
    assert (result.changes, result.records, held(hub)) == ({"removed": 1}, 0, server.app.files)


def test_a_deletion_under_an_identifier_that_is_no_url(server, hub):
    server.app.identifier = lambda name: f"oai:example:{name}"
    harvest_site(server.url, hub)
    server.app.put("1.txt", None)
    assert harvest_site(server.url, hub).changes == {"removed": 1}


BAD_BYTES = {
    "does not match its sha256 digest": base64.b64encode(b"This is wrong!\n\n"),
    "invalid base64": b"!!!!",
    "not well-formed XML": b"\x01<<",
    "nested more than": b"<a>" * 500,
}


@pytest.mark.parametrize("reason", BAD_BYTES)
def test_a_bad_record_blocks_no_other_keeps_its_old_version_and_is_tried_again(server, hub, reason):
    harvest_site(server.url, hub)
    for name in FILES:
        server.app.put(name, f"{name} is edited.".encode())
    server.fault = replacing(base64.b64encode(b"3.txt is edited."), BAD_BYTES[reason])
    for full in (False, True, False):
        result = harvest_site(server.url, hub, full=full)
        (failure,) = result.failures
        assert failure.path == "3.txt"
        assert reason in failure.reason
        assert held(hub) == server.app.files | {"3.txt": FILES["3.txt"]}
        logged = {(line["path"], line["reason"]) for line in read_run_log(result.log) if line["event"] == "failure"}
        assert logged == {(failure.path, failure.reason)}
    server.fault = None
    result = harvest_site(server.url, hub)
    assert (result.failures, result.records, held(hub)) == ((), 1, server.app.files)
    assert harvest_site(server.url, hub).records == 0


def test_a_repair_removes_no_file_whose_identifier_it_cannot_tell(server, hub):
    server.app.identifier = lambda name: f"oai:example:{name}"
    harvest_site(server.url, hub)
    (hub.package_folder("site") / "content/0/1.txt").write_text("damaged")
    result = harvest_site(server.url, hub, repair=True)
    assert (result.snapshot, [failure.path for failure in result.failures]) == (None, ["1.txt"])
    assert harvest_site(server.url, hub, repair=True, full=True).repaired == 1


def test_a_record_whose_analysis_timed_out_is_stored_and_asked_for_again(server, hub):
    server.app.describe("2.txt", "timeout")
    assert harvest_site(server.url, hub).failures == ()
    assert held(hub) == FILES
    assert harvest_site(server.url, hub).snapshot is None
    server.app.describe("2.txt", "ok")
    assert harvest_site(server.url, hub).changes == {"redescribed": 1}
    assert harvest_site(server.url, hub).records == 0


def test_only_a_full_harvest_takes_up_a_newer_tool(server, hub):
    server.app.describe("2.txt")
    harvest_site(server.url, hub)
    server.app.describe("2.txt", version="2")
    server.app.put("2.txt", FILES["2.txt"])
    assert harvest_site(server.url, hub).snapshot is None
    assert harvest_site(server.url, hub, full=True).changes == {"redescribed": 1}


def test_an_endpoint_without_crates_has_its_formats_named(server, hub):
    formats = "".join(f"<metadataFormat><metadataPrefix>{prefix}</metadataPrefix></metadataFormat>" for prefix in "ab")
    answers = {
        "ListRecords": '<error code="cannotDisseminateFormat"/>',
        "ListMetadataFormats": f"<ListMetadataFormats>{formats}</ListMetadataFormats>",
    }
    server.app._answer = lambda arguments: answers.get(arguments["verb"], "<Identify/>")
    with pytest.raises(CrateServerError, match="does not offer oduCrate; its formats are a, b"):
        harvest_site(server.url, hub)


def test_names_from_a_server_never_decide_where_a_file_is_written(tmp_path, hub, caplog):
    names = ["../../../../out.txt", f"{tmp_path}/absolute.txt", "a/../b.txt", "b.txt", "B.TXT", "caf\xe9", "cafe\u0301"]
    names += ["both", "both/inner.txt", "n" * 400, "bell\a\n.txt", "CON", "mastermets.xml"]
    files = {name: f"{number}\n".encode() for number, name in enumerate(names)} | {"empty": b""}
    with scripted(files) as server:
        assert harvest_site(server.url, hub).failures == ()
    assert held(hub) == files
    assert validate(hub.package_folder("site")).problems == ()
    hub.package("site").checkout(tmp_path / "out")
    assert sorted(tree_bytes(tmp_path / "out").values()) == sorted(files.values())
    assert {path.name for path in tmp_path.iterdir()} == {"hub", "out"}
    assert "../../../../out.txt" in caplog.text


def test_a_server_cannot_choose_another_sites_package(server, hub):
    claim = b'<source xmlns="http://purl.org/dc/elements/1.1/">http://victim.example/</source></description>'
    server.fault = replacing(b"</description></Identify>", claim + b"</Identify>")
    assert harvest_site(server.url, hub, package=None).package == server.url.removeprefix("http://").replace(":", "-")


RECORD = OPENING + b"<ListRecords><record><header><identifier>x</identifier></header><metadata>"
CONTENT = RECORD + b'<crate xmlns="urn:crate-server:crate:1"><resource><expression><content><chunk>'
ATTACKS = {
    "entity expansion": (b'<!DOCTYPE OAI-PMH [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>' + OPENING, b"&b;", "DOCTYPE"),
    "external entity": (b'<!DOCTYPE OAI-PMH [<!ENTITY a SYSTEM "hub.toml">]>' + OPENING, b"&a;", "DOCTYPE"),
    "endless nesting": (RECORD, b"<a>", "nested more than 200"),
    "endless elements": (RECORD, b"<a/>", "more than 200,000 elements"),
    "endless text": (RECORD, b"text ", "longer than 10,000,000"),
    "endless chunk": (CONTENT, b"AAAA", "longer than 10,000,000"),
    "endless attribute": (RECORD + b'<a b="', b"text ", "longer than 10,000,000|Buffer size limit"),
    "endless comments": (RECORD, b"<!-- a -->", "longer than 10,000,000"),
}


@pytest.mark.parametrize(("start", "repeated", "reason"), ATTACKS.values(), ids=ATTACKS)
def test_endless_xml_is_refused(server, hub, start, repeated, reason):
    def endless(request, _):
        if request.args["verb"] != "Identify":
            return Response(itertools.chain([start], itertools.repeat(repeated * 20_000)))
        return None

    server.fault = endless
    with pytest.raises(CrateServerError, match=reason):
        harvest_site(server.url, hub)
    assert "site" not in hub
    assert not list(hub.work_dir("site").rglob("spool-*"))


def test_a_gzip_bomb_is_refused_in_little_memory(server, hub):
    bomb = gzip.compress(CONTENT) + gzip.compress(b"A" * 2**20 + b"</chunk><chunk>") * 2000
    server.fault = lambda request, _: (
        request.args["verb"] != "Identify" and Response(bomb, 200, {"Content-Encoding": "gzip"})
    )
    tracemalloc.start()
    try:
        with pytest.raises(CrateServerError, match="inflates to more than 200 times"):
            harvest_site(server.url, hub)
        assert tracemalloc.get_traced_memory()[1] < 32 * 2**20
    finally:
        tracemalloc.stop()


def test_the_snapshot_records_how_it_was_harvested_and_what_failed_but_no_token(server, hub):
    server.fault = replacing(hashlib.sha256(FILES["1.txt"]).hexdigest().encode(), b"0" * 64)
    (failure,) = harvest_site(server.url, hub, token="hunter2", allow_hosts=["cdn.test"]).failures
    snapshot = hub.package("site").current
    assert snapshot.head.capture[::2] == ("harvest", (("allow-host", "cdn.test"),))
    assert snapshot.head.omissions == (Omission("failed", 1, ("1.txt",), failure.reason),)
    assert snapshot.summary.is_complete is False
    assert b"hunter2" not in b"".join(tree_bytes(hub.folder).values())
