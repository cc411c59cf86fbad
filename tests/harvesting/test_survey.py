"""Surveys of the real publisher, and of sites without an endpoint."""

import json

import pytest
from click.testing import CliRunner

from crate_server.cli.survey import survey_command
from crate_server.harvesting.survey.run import survey
from tests.support.collecting import FILES
from tests.support.hubs import file_digests
from tests.support.oai_servers import numbered_files, scripted
from tests.support.scripted_site import links, redirect, reply, scripted_site


def run(*arguments):
    return CliRunner().invoke(survey_command, list(map(str, arguments)), catch_exceptions=False)


def test_a_survey_needs_no_hub_and_foretells_the_run(collected):
    result = json.loads(run(collected.url, "--json").stdout)
    folders = {folder["name"]: folder["files"] for folder in result["folders"]}
    assert folders == {"": 6, "drafts/": 2, "drafts/old/": 1, "maps/": 1}
    assert result["types"][0] == {"name": "text/plain", "files": 4, "size": 24, "unsized": 0, "new": 0}
    assert (result["method"], result["complete"], result["comparison"]) == (collected.method, True, None)
    stored = collected.collect()
    assert (result["files"], result["size"]) == (stored.files, stored.size)


def test_it_tells_what_is_new_and_writes_nothing_into_the_hub(collected):
    collected.collect(exclude=["drafts/"])
    (collected.hub.work_dir("site") / "index.sqlite").unlink()
    collected.write({"permits/1.txt": b"1", "a.txt": FILES["a.txt"] * 2})
    collected.delete("b.txt")
    before = file_digests(collected.hub.folder)
    comparison = survey(collected.url, collected.hub).comparison
    assert (comparison.new, comparison.new_folders, comparison.excluded) == (["permits/1.txt"], ["permits/"], 2)
    assert (comparison.resized, comparison.not_seen) == (["a.txt", "index.html"], ["b.txt"])
    assert file_digests(collected.hub.folder) == before


def _without_length(handler):
    handler.close_connection = True
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Type: application/zip\r\n\r\nPK")


def test_it_says_what_it_does_not_know():
    pages = {
        "/": links("a.zip", "old", "closed", "private/a", "huge.iso"),
        "/robots.txt": "User-agent: *\nDisallow: /private/",
        "/a.zip": _without_length,
        "/old": redirect("/new.txt"),
        "/new.txt": "new",
        "/closed": reply(403),
        "/huge.iso": reply(200, Content_Length=10**12, Content_Type="application/x-iso9660-image"),
    }
    with scripted_site(pages) as site:
        whole = run(site.url)
        bounded = run(site.url, "--max-pages", 2)
    assert "5 files, at least 1.0 TB" in whole.stdout
    for sentence in ("no size for 1 file", "disallows 1 URL", "1 URL failed, so the survey is not complete"):
        assert sentence in whole.stdout
    assert (whole.exit_code, bounded.exit_code) == (3, 0)
    assert "--max-pages left out at least 5 URLs" in bounded.stdout


@pytest.mark.parametrize("collected", ["harvest"], indirect=True)
def test_an_endpoint_is_asked_for_no_content(collected):
    survey(collected.url)
    assert {ask.args.get("metadataPrefix") for ask in collected.server.requests} == {None, "http_header"}


def test_an_endpoint_without_headers_gives_counts_but_no_sizes():
    with scripted(numbered_files(3)) as server:
        result = survey(server.url)
    assert (result.method, result.files, result.unsized) == ("harvest", 3, 3)


def test_ids_that_may_name_content_are_counted_apart():
    stories = [f"story?sid={digit * 32}" for digit in "abc"]
    with scripted_site({"/": links(*stories), **{f"/{story}": story for story in stories}}) as site:
        assert json.loads(run(site.url, "--json").stdout)["files"] == 4
