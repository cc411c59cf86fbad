"""Ranking the hosts that packages cite, deciding about them, and collecting those in scope."""

import random
import shlex
import subprocess
import tomllib
from collections import Counter

import pytest

from crate_server.appraisal.discovery import outline
from crate_server.appraisal.discovery.hosts import citing_pages, discover
from crate_server.appraisal.discovery.targets import target_of
from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.sites.site_list import read_sites
from crate_server.hub import Snapshot
from crate_server.spokes import import_source
from tests.support.commands import run_crate
from tests.support.discovery import capture_site, hub_json, hub_run, quiet_hub
from tests.support.reference import reference_data, tree_bytes
from tests.support.scripted_site import links, scripted_site
from tests.support.warcs import response, write_warc

WATER = "http://water.test/"
WELLS = "http://wells.test/"


@pytest.fixture
def hub(tmp_path):
    return quiet_hub(tmp_path / "hub")


def ranking(hub):
    return [(found.host, found.sites, found.pages) for found in discover(hub).hosts]


def mark(hub, host, scope, *more):
    hub_run(hub, "domains", host, "--mark", scope, "--reason", "Because", *more)


def test_two_sites_outrank_fifty_links_and_a_decision_survives(hub):
    adverts = {f"{number}.html": [f"http://ads.test/{number}"] for number in range(50)}
    capture_site(hub, WATER, {"index.html": [WELLS], **adverts})
    capture_site(hub, "http://farms.test/", {"index.html": ["https://WWW.Wells.test./a", "/own", "mailto:a@b.test"]})
    assert ranking(hub) == [("wells.test", 2, 2), ("ads.test", 1, 50)]

    hub_run(hub, "domains", "http://www.ADS.test/x", "--mark", "OUT", "--reason", "Advertising", "--by", "The desk")
    capture_site(hub, "http://farms.test/", {"index.html": [WELLS, "http://ads.test/"]})
    (out,) = hub_json(hub, "domains", "--scope", "out")
    assert (out["host"], out["citing"]) == ("ads.test", {"farms.test": 1, "water.test": 50})
    assert [out["decision"][key] for key in ("reason", "by", "date")] == ["Advertising", "The desk", timestamp()[:10]]
    assert hub_json(hub, "alerts") == []
    paged = [page.path for page in citing_pages(hub, discover(hub).find("ads.test"), 0, 3)]
    assert paged == ["index.html", "0.html", "1.html"]
    assert [page.path for page in citing_pages(hub, discover(hub).find("ads.test"), 50, 3)] == ["9.html"]


def test_two_packages_of_one_site_are_one_site(hub):
    capture_site(hub, WATER, {"a.html": [WELLS, "http://www.water.test/"], "b.html": [WELLS]})
    capture_site(hub, "https://www.water.test/docs/", {"a.html": [WELLS, "/outside"]}, "again")
    assert ranking(hub) == [("wells.test", 1, 2)]
    pages = hub_json(hub, "domains", "wells.test")["citing_pages"]
    assert [page["package"] for page in pages] == ["again", "water.test", "water.test"]


def test_following_changes_gives_what_starting_afresh_does(hub):
    chance = random.Random(18)
    hosts = [f"h{number}.test" for number in range(5)]
    pages = {}
    for _ in range(8):
        for path in chance.sample([f"{folder}/{name}.html" for folder in "ab" for name in "xyz"], 3):
            choices = [[f"//{host}/" for host in chance.sample(hosts, 2)], *pages.values()]
            if pages.pop(path, None) is None or chance.random() < 0.5:
                pages[path] = chance.choice(choices)
        capture_site(hub, WATER, pages)
        expected = Counter(address.strip("/") for page in pages.values() for address in page)
        assert {host: count for host, _, count in ranking(hub)} == expected
    followed = outline.read_outline(hub.package("water.test"), outline.Outline.hosts)
    (stored,) = (hub.package("water.test").cache_dir / "outline").iterdir()
    stored.write_bytes(b"no database")
    assert outline.read_outline(hub.package("water.test"), outline.Outline.hosts) == followed


def test_only_changed_pages_are_read(hub, monkeypatch):
    pages = {f"{number}.html": [f"{WELLS}{number}"] for number in range(10)}
    capture_site(hub, WATER, pages)
    discover(hub)
    capture_site(hub, WATER, pages | {"3.html": ["http://new.test/"]})
    read = []
    real = Snapshot.page
    monkeypatch.setattr(Snapshot, "page", lambda snapshot, file: (read.append(file.path), real(snapshot, file))[1])
    assert ranking(hub) == [("wells.test", 1, 9), ("new.test", 1, 1)]
    assert read == ["3.html"]


@pytest.mark.parametrize("is_racing", [False, True])
def test_a_withdrawn_page_leaves_no_trace(hub, monkeypatch, is_racing):
    capture_site(hub, WATER, {"index.html": [WELLS], "key.html": ["http://hunter2.test/"]})
    stale = hub.package("water.test")
    assert len(ranking(hub)) == 2 and not stale.withdrawn.paths
    if is_racing:
        real = outline.Outline.catch_up
        with monkeypatch.context() as patch:
            patch.setattr(
                outline.Outline,
                "catch_up",
                lambda self: (real(self), hub.withdraw("water.test", "key.html", "Secret.")),
            )
            with pytest.raises(CrateServerError, match="was withdrawn"):
                outline.read_outline(stale, outline.Outline.hosts)
    else:
        hub.withdraw("water.test", "key.html", "Secret.")
    assert not any(b"hunter2" in data for data in tree_bytes(hub.folder).values())
    assert ranking(hub) == [("wells.test", 1, 1)]


def test_a_restricted_page_is_marked(hub):
    capture_site(hub, WATER, {"a.html": [WELLS], "b.html": [WELLS + "b"]})
    hub.restrict("water.test", "b.html")
    rows = hub_run(hub, "domains", "wells.test").stdout.splitlines()[-2:]
    assert [row.split() for row in rows] == [["water.test", "a.html", "open"], ["water.test", "b.html", "closed"]]


def test_what_cannot_be_read_is_said_until_it_is_repaired(hub):
    snapshot = capture_site(hub, WATER, {"index.html": [WELLS]})
    capture_site(hub, "http://farms.test/", {"index.html": [WELLS]})
    (hub.package_folder("farms.test") / "mastermets.xml").write_text("torn")
    stored = snapshot.package.locate(snapshot.file("index.html").content.location)
    content = stored.read_bytes()
    stored.unlink()
    (hub.work_dir("water.test") / "index.sqlite").unlink()
    result = hub_run(hub, "domains")
    assert "The links of farms.test are left out" in result.stderr
    assert "1 lost or damaged page of water.test" in result.stderr and "wells" not in result.stdout
    stored.write_bytes(content)
    assert list(outline.read_outline(hub.package("water.test"), outline.Outline.hosts)) == ["wells.test"]


def test_pages_of_other_hosts_in_a_web_archive_do_not_cite_themselves(hub, tmp_path):
    own = [response(name, 2020, links(WELLS).encode()) for name in ("", "a.html")]
    frame = response("http://frame.test/", 2020, links("/next", "http://ads.test/").encode())
    write_warc(tmp_path / "a.warc", *own, frame)
    import_source(hub, tmp_path / "a.warc")
    assert ranking(hub) == [("wells.test", 1, 2), ("ads.test", 1, 1)]


def test_a_real_web_archive(hub):
    import_source(hub, reference_data("samples/warc/iana.warc.gz"))
    hosts = [host for host, _, _ in ranking(hub)]
    assert hosts[0] == "icann.org" and "iana.org" not in hosts


@pytest.mark.parametrize(
    ("cited", "url"),
    [
        (["http://www.wells.test:8080/deep/page?x"], "http://www.wells.test:8080/"),
        (["//wells.test/a"], "http://wells.test/"),
        ([WELLS, "https://wells.test/a"], "https://wells.test/"),
        (["http://user:secret@wells.test/"], "http://wells.test/"),
        ([], "https://wells.test/"),
    ],
)
def test_a_host_is_collected_with_the_scheme_and_port_that_were_cited(hub, cited, url):
    capture_site(hub, WATER, {"index.html": cited})
    mark(hub, "wells.test", "in")
    assert target_of(hub, discover(hub).find(url)).url == url


def test_a_decision_can_cover_subdomains(hub):
    capture_site(hub, WATER, {"index.html": ["http://a.state.test/", "http://b.state.test/", "http://upstate.test/"]})
    mark(hub, "state.test", "in", "--subdomains")
    mark(hub, "b.state.test", "out")
    scopes = {found.host: found.scope for found in discover(hub).hosts}
    assert scopes == {"a.state.test": "in", "b.state.test": "out", "state.test": "in", "upstate.test": "undecided"}


def test_only_a_host_in_scope_is_contacted(hub):
    with scripted_site({"/": "<title>Wells</title>"}) as wells:
        capture_site(hub, WATER, {"index.html": [wells.url + "/deep/page"]})
        for scope in ("undecided", "out"):
            mark(hub, wells.url, scope)
            for command in (["domains"], ["domains", wells.url], ["alerts"], ["activity"]):
                hub_json(hub, *command)
            for action in ("--collect", "--schedule"):
                with pytest.raises(UsageError, match="so it is not contacted"):
                    hub_run(hub, "domains", wells.url, action)
        mark(hub, wells.url, "in")
        assert wells.connections == 0
        result = hub_json(hub, "domains", wells.url.removeprefix("http://"), "--collect")
        assert discover(hub).find(wells.url).held_in == (result["package"],)
        assert hub.package(result["package"]).master.label == "Wells"
        assert target_of(hub, discover(hub).find(wells.url)).package == result["package"]
        with pytest.raises(UsageError, match="by crawl, so harvest is not used"):
            hub_run(hub, "domains", wells.url.removeprefix("http://"), "--schedule", "--method", "harvest")


def test_scheduling_keeps_comments_and_gives_away_no_token(hub):
    capture_site(hub, WATER, {"index.html": [WELLS]})
    mark(hub, "wells.test", "in")
    path = hub.folder / "sites.toml"
    before = (
        '# Ours\r\n[defaults]\r\ntoken_env = "CRATE_TOKEN" # A secret\r\n\r\n[[site]]\r\nurl = "http://water.test/"\r\n'
    )
    path.write_bytes(before.encode())
    with pytest.raises(UsageError, match="is not a period"):
        hub_run(hub, "domains", "wells.test", "--schedule", "--every", "often")
    added = [hub_json(hub, "domains", "wells.test", "--schedule", "--every", "daily")["added"] for _ in range(2)]
    assert added == [True, False] and path.read_bytes().startswith(before.encode())
    listed = [(site.url, site.method, site.every, site.token_env) for site in read_sites(path, hub)]
    assert listed == [(WATER, "harvest", 0, "CRATE_TOKEN"), (WELLS, "crawl", 86_400, None)]


@pytest.mark.slow
def test_the_cron_line_collects_a_host_until_it_is_marked_out(tmp_path):
    hub = quiet_hub(tmp_path / "the hub")
    with scripted_site({"/": "<title>Wells</title>"}) as wells:
        mark(hub, wells.url, "in")
        cron = hub_json(hub, "domains", wells.url, "--schedule", "--every", "always")["cron"]
        subprocess.run(shlex.split(cron)[5:], check=True, capture_output=True, timeout=120)
        assert [hub.package(name).master.label for name in hub.names()] == ["Wells"]
        mark(hub, wells.url, "out")
        connections = wells.connections
        result = run_crate("harvest", "--sites", hub.folder / "sites.toml", "--hub", hub.folder)
        assert "is not contacted" in result.stderr and wells.connections == connections


def test_decisions_go_out_and_in_as_csv(hub, tmp_path):
    mark(hub, "ads.test", "out")
    hub_run(hub, "domains", "--export", tmp_path / "domains.csv")
    other = quiet_hub(tmp_path / "other")
    hub_run(other, "domains", "--import", tmp_path / "domains.csv")
    settings = [tomllib.loads((one.folder / "appraisal.toml").read_text()) for one in (hub, other)]
    assert settings[0] == settings[1] and hub_json(other, "domains")[0]["scope"] == "out"


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        (["no host", "--mark", "in", "--reason", "x"], "is not a host"),
        (["a.test", "--mark", "in"], "Give a reason"),
        (["--mark", "in"], "A HOST is needed"),
        (["a.test", "--reason", "x"], "go with --mark"),
        (["a.test", "--collect", "--schedule"], "only one of"),
        (["a.test", "--every", "daily"], "goes with --schedule"),
        (["a.test"], "No page in the hub links to a.test"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(hub, arguments, sentence):
    with pytest.raises(UsageError, match=sentence):
        hub_run(hub, "domains", *arguments)
    assert not (hub.folder / "appraisal.toml").exists()
