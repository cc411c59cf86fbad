import csv
import json
import random
import re
import shutil

import pytest
from click.testing import CliRunner

from crate_server.appraisal.alerts.acknowledgements import acknowledge
from crate_server.appraisal.alerts.listing import find_alerts
from crate_server.cli.main import crate_command
from crate_server.harvesting import reviewing
from crate_server.harvesting.crawler import CrawlLimits
from crate_server.harvesting.crawler.options import repeated_keywords
from crate_server.harvesting.exclusions import Exclusions
from crate_server.hub import Omission, Snapshot, capture_record, explained, last_collection
from crate_server.hub.validation import validate
from tests.support.collecting import collected_site
from tests.support.oai_servers import harvest_site, publisher, write_files
from tests.support.reference import PROJECT
from tests.support.scripted_site import Archive, links, reply, scripted_site

BARE = (
    b'<link rel=stylesheet href="https://cdn.test/s.css"><img src="//img.test:8443/a.png"><a href="//far.test/">x</a>'
)


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path / "hub")


@pytest.fixture
def site():
    with scripted_site({"/": links("a", "b"), "/a": "a", "/b": "b"}) as site:
        yield site


@pytest.fixture(params=["harvest", "crawl"])
def collected(request, tmp_path):
    with collected_site(request.param, tmp_path) as site:
        yield site


def crate(hub, *arguments, status=0):
    result = CliRunner().invoke(crate_command, [*map(str, arguments), "--hub", str(hub.folder)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stdout


def reasons(record):
    return {omission.reason: omission.count for omission in record.omissions}


def alerts(hub):
    return [alert.text for alert in find_alerts(hub).alerts if alert.kind == "incomplete"]


def test_a_whole_site_is_complete_and_an_unchanged_run_writes_nothing(collected):
    collected.write({"page.html": b'<img src="gone.png"><a href="https://far.test/">x</a>'})
    assert collected.collect().complete is True
    package = collected.hub.package("site")
    assert (package.current.summary.is_complete, package.current.head.omissions) == (True, ())
    stored = sorted(package.folder.rglob("*"))
    assert collected.collect().complete is True
    assert sorted(package.folder.rglob("*")) == stored
    assert not alerts(collected.hub)


def test_requisites_on_other_hosts_are_missing_until_no_page_needs_them(collected):
    collected.write({"page.html": BARE})
    first = collected.collect()
    (gap,) = first.gaps
    assert (first.complete, gap.reason, gap.count) == (False, "requisites", 2)
    assert "//cdn.test/s.css" in gap.paths
    assert all(host in gap.problem for host in ("cdn.test", "img.test:8443"))
    second = collected.collect()
    assert (second.snapshot, second.complete, second.omissions) == (None, False, first.omissions)
    assert not collected.hub.package("site").events()
    collected.write({"page.html": b"plain"})
    assert collected.collect().complete is True
    assert [snapshot.summary.is_complete for snapshot in collected.hub.package("site").snapshots] == [False, True]


def test_exclusions_are_recorded_but_need_no_attention(collected):
    result = collected.collect(exclude=["drafts/"])
    assert (result.complete, reasons(result), result.gaps) == (False, {"excluded": 2}, ())
    assert not alerts(collected.hub)
    assert "Capture: complete but for exclusions" in crate(collected.hub, "hub", "report", "site")


def test_an_accepted_review_settles_what_is_missing(collected):
    collected.write({"page.html": BARE})
    assert collected.collect(review=True).complete is not True
    assert reasons(reviewing.accept(collected.hub, "site")) == {"requisites": 2}
    collected.write({"page.html": b"plain"})
    assert collected.collect(review=True).complete is None
    assert reviewing.accept(collected.hub, "site").complete is True


def test_a_page_that_is_left_out_of_a_harvest_needs_nothing(tmp_path):
    with collected_site("harvest", tmp_path) as site:
        site.write({"page.html": BARE})
        site.collect(review=True)
        reviewing.leave_out(site.hub, "site", Exclusions(review_patterns=("page.html",)))
        assert reasons(reviewing.accept(site.hub, "site")) == {"review": 1}


def test_a_harvest_of_one_set_does_not_claim_the_whole_site(tmp_path):
    with collected_site("harvest", tmp_path) as site:
        assert site.collect(set_spec="image").complete is None


def test_a_harvest_reads_only_the_pages_that_changed(tmp_path, monkeypatch):
    with collected_site("harvest", tmp_path) as site:
        site.write({f"{number}.html": BARE + b"%d" % number for number in range(5)})
        site.collect()
        monkeypatch.setattr(Snapshot, "page", lambda *_: pytest.fail("A stored page was read."))
        assert reasons(site.collect()) == {"requisites": 2}
        assert len(site.server.requests) == 3
        site.write({"1.html": b'<img src="//third.test/b.png">'})
        assert reasons(site.collect()) == {"requisites": 3}


def test_missing_requisites_follow_any_edits_and_any_loss_of_the_cache(tmp_path, archive):
    chance = random.Random(19)
    root = write_files(tmp_path / "site", {"a.txt": b"a"})
    cache = archive.hub.work_dir("site") / "cache"
    pages = {}
    with publisher(root, tmp_path / "state") as server:
        for step in range(12):
            name = f"{chance.randrange(4)}.html"
            if name in pages and chance.random() < 0.4:
                del pages[name]
                (root / name).unlink()
            else:
                pages[name] = {f"//h{number}.test/i.png" for number in chance.sample(range(6), chance.randrange(3))}
                (root / name).write_text("." * step + "".join(f'<img src="{url}">' for url in pages[name]))
            if step == 4:
                shutil.rmtree(cache)
            if step == 8:
                (cache / "missing-requisites.sqlite").write_bytes(b"damaged" * 1000)
            result = harvest_site(server.url, archive.hub)
            assert {path for gap in result.gaps for path in gap.paths} == set().union(*pages.values())


def test_a_change_of_completeness_without_a_change_of_files_is_kept_in_the_package(site, archive):
    site["/b"] = reply(500)
    assert reasons(archive.crawl(site.url)) == {"failed": 1}
    site["/b"] = reply(404)
    assert archive.crawl(site.url).snapshot is None
    shutil.rmtree(archive.hub.work_dir("site"))
    assert capture_record(archive.package.current).is_complete is True
    for _ in range(2):
        assert archive.crawl(site.url, limits=CrawlLimits(max_pages=1)).snapshot is None
    assert [event.outcome for event in archive.package.events()] == ["success", "warning"]
    log = json.loads(crate(archive.hub, "hub", "log", "site", "--json"))
    assert [omission["reason"] for omission in log["omissions"]] == ["max-pages"]
    assert [omission["reason"] for omission in log["snapshots"][0]["omissions"]] == ["failed"]
    assert len(alerts(archive.hub)) == 1
    assert validate(archive.package.folder).valid
    site["/a"] = "changed"
    archive.crawl(site.url)
    assert capture_record(archive.package.current).is_complete is True


def test_the_alert_repeats_only_for_a_new_cause(tmp_path):
    with collected_site("harvest", tmp_path) as site:
        site.write({"page.html": BARE})
        site.collect()
        assert "--requisites any" in alerts(site.hub)[0]
        assert acknowledge(site.hub, [("site", "incomplete", 0)], "archivist")
        site.write({"more.html": b'<img src="https://cdn.test/more.png">'})
        site.collect()
        assert not alerts(site.hub)
        site.write({"new.html": b'<img src="https://new.test/a.png">'})
        site.collect()
        assert "new.test" in crate(site.hub, "hub", "alerts", "--kind", "incomplete", "--acknowledge")
        assert not alerts(site.hub)


def test_every_command_names_the_problem_and_its_cure(site, archive, tmp_path):
    site["/"] = BARE
    hub = archive.hub
    (tmp_path / "sites.csv").write_text(f"url,package,method\n{site.url},site,crawl\n")
    outputs = [
        crate(hub, "crawl", site.url, "--package", "site"),
        crate(hub, "crawl", site.url, "--package", "site"),
        crate(hub, "harvest", "--sites", tmp_path / "sites.csv"),
        *(crate(hub, "hub", command, "site") for command in ("report", "log", "alerts")),
    ]
    for output in outputs:
        assert all(text in output for text in ("lack 2 requisites", "cdn.test", "--requisites any")), output
    assert outputs[1].endswith("; incomplete.\n")
    assert "//cdn.test/s.css" in outputs[3]
    for command in (("crawl", site.url, "--package"), ("hub", "report")):
        result = json.loads(crate(hub, *command, "site", "--json"))
        assert (result["complete"], result["omissions"][0]["reason"]) == (False, "requisites")
    rows = csv.DictReader(crate(hub, "hub", "report", "site", "--csv").removeprefix("\ufeff").splitlines())
    assert [(row["reason"], row["files"]) for row in rows if row["section"] == "omissions"] == [("requisites", "2")]


def test_options_are_repeated_and_their_absence_is_noticed(site, archive, caplog):
    options = {"user_agent": "Our archive", "ignore_robots": True, "allow_hosts": ("cdn.test",), "delay": 0.001}
    limits = CrawlLimits(max_pages=200_000, max_depth=3, timeout=7.5)
    archive.crawl(site.url, limits=limits, full=True, **options)
    keywords = repeated_keywords(last_collection(archive.package), "crawl")
    assert keywords == options | {"limits": limits, "requisites": None, "browser": False, "concurrency": 2}
    assert archive.crawl(site.url, **keywords).dropped_options == ()
    assert not archive.package.events()
    assert set(archive.crawl(site.url).dropped_options) == {
        "--allow-host cdn.test",
        "--delay 0.001",
        "--ignore-robots",
        "--max-pages 200000",
        "--user-agent 'Our archive'",
    }
    assert "The last run had" in caplog.text
    assert archive.crawl(site.url).dropped_options == ()


def test_a_crawl_that_drops_the_browser_cannot_tell_that_it_is_complete(site, archive):
    site["/"] = "<title>Before</title>"
    archive.crawl(site.url, browser=True)
    site["/"] = "<title>After</title>"
    result = archive.crawl(site.url)
    assert (result.snapshot, result.complete) == (1, None)


def test_the_manual_and_the_wording_know_the_same_reasons():
    table = (PROJECT / "docs/completeness.md").read_text().partition("## Reasons")[2].partition("\n## ")[0]
    listed = [name for cell in re.findall(r"^\| (`.*?) \|", table, re.M) for name in re.findall("`(.*?)`", cell)]
    unknown, *known = explained(Omission(reason, 2) for reason in ("of-a-later-release", *listed))
    assert "of-a-later-release" in unknown.problem
    assert len(known) > 15
    assert unknown.cure not in {omission.cure for omission in known}


def test_a_host_that_is_allowed_completes_the_capture_and_no_other_is_forgotten(collected):
    with scripted_site({"/s.css": "p {}"}) as cdn:
        page = f'<link rel=stylesheet href="{cdn.url}/s.css"><img src="{cdn.url}/gone.png">'.encode()
        collected.write({"page.html": page})
        assert reasons(collected.collect()) == {"requisites": 2}
        assert reasons(collected.collect(requisites="any")) == {"private-address": 2}
        assert not cdn.requests
        assert collected.collect(allow_hosts=[cdn.url]).complete is True
        collected.write({"page.html": page + BARE})
        assert reasons(collected.collect(allow_hosts=[cdn.url])) == {"requisites": 2}
