"""Harvests of the real publisher, whose pages need files from a second host."""

import pytest

from crate_server.harvesting.reviewing import accept
from crate_server.hub.validation import validate
from tests.support.oai_servers import harvest_site, publisher, write_files
from tests.support.scripted_site import Archive, host_of, left_out, path_on, redirect, scripted_site


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path / "hub")


@pytest.fixture
def cdn():
    with scripted_site({"/s.css": "a{background:url(old.png)}", "/old.png": redirect("i.png"), "/i.png": "png"}) as cdn:
        yield cdn


@pytest.fixture
def server(cdn, tmp_path):
    page = f'<link rel=stylesheet href="{cdn.url}/s.css"><img src="unpublished.png"><a href="{cdn.url}/page">'
    with publisher(write_files(tmp_path / "site", {"index.html": page.encode()}), tmp_path / "state") as served:
        yield served


def test_a_second_harvest_fills_in_and_later_ones_keep_and_revalidate(server, cdn, archive, loopback_is_public):
    def harvest(**options):
        cdn.requests.clear()
        return harvest_site(server.url, archive.hub, token="hush", **options)

    harvest()
    assert (cdn.connections, left_out(archive.package)) == (0, {"requisites": (path_on(cdn, "s.css"),)})
    assert harvest(requisites="any").changes == {"added": 2}
    assert cdn.asked() == ["/robots.txt", "/s.css", "/old.png", "/i.png"]
    assert not any(request.headers["Authorization"] for request in cdn.requests)
    assert "/unpublished.png" not in [request.path for request in server.requests]
    assert left_out(archive.package) == {}
    assert harvest(requisites="any").snapshot is None
    assert cdn.requests[-1].headers["If-None-Match"]

    cdn["/i.png"] = "new"
    assert (harvest(full=True).snapshot, cdn.requests) == (None, [])
    assert harvest(requisites="any").changes == {"changed": 1}
    assert archive.files()[path_on(cdn, "i.png")] == b"new"
    assert validate(archive.package.folder).problems == ()


def test_an_allowed_host_s_files_wait_for_review_with_the_rest(server, cdn, archive):
    assert harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)], review=True).waiting == {"added": 3}
    accept(archive.hub, "site")
    assert archive.package.current.file(path_on(cdn, "i.png")).url == f"{cdn.url}/i.png"
    assert harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)]).snapshot is None


def test_a_private_address_is_refused(server, cdn, archive):
    harvest_site(server.url, archive.hub, requisites="any")
    assert (cdn.connections, left_out(archive.package)) == (0, {"private-address": (path_on(cdn, "s.css"),)})


def test_a_harvest_that_is_stopped_among_the_requisites_resumes(server, cdn, archive, monkeypatch):
    monkeypatch.setattr("crate_server.harvesting.crawler.walk._CHECKPOINT_SECONDS", -1)

    def interrupt(done, total):
        if done >= 2 and "/old.png" in cdn.asked():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)], progress=interrupt)
    assert harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)]).files == 3
    assert cdn.asked().count("/s.css") == 1


def test_a_plain_harvest_still_lacks_what_a_held_redirect_leads_to(server, cdn, archive):
    cdn["/old.png"] = redirect("http://third.test/i.png")
    harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)])
    result = harvest_site(server.url, archive.hub)
    assert [(gap.reason, gap.paths) for gap in result.omissions] == [("requisites", ("//third.test/i.png",))]


def test_nothing_is_lacking_for_a_file_that_no_page_needs_any_more(server, cdn, archive, tmp_path):
    cdn["/s.css"] = "a{background:url(http://third.test/i.png)}"
    harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)])
    assert harvest_site(server.url, archive.hub).complete is False
    write_files(tmp_path / "site", {"index.html": b"plain"})
    assert harvest_site(server.url, archive.hub, full=True).complete is True
    assert path_on(cdn, "s.css") in archive.files()


def test_a_redirect_loop_counts_as_failed(server, cdn, archive):
    cdn["/old.png"] = redirect("old.png")
    result = harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)])
    assert [failure.path for failure in result.failures] == [path_on(cdn, "old.png")]


@pytest.mark.parametrize("pattern", ["//{}/*.css", "//{}/", "{}/s.css", "*.css"])
def test_another_host_s_file_is_excluded_by_the_name_that_is_shown(server, cdn, archive, pattern):
    harvest_site(server.url, archive.hub, allow_hosts=[host_of(cdn)], exclude=[pattern.format(host_of(cdn))])
    assert (cdn.connections, left_out(archive.package)) == (0, {"excluded": (path_on(cdn, "s.css"),)})
