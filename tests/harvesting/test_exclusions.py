"""--exclude, in harvests of the real publisher and in crawls."""

import shutil
from unicodedata import normalize

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server import UsageError
from crate_server.harvesting.exclusions import Exclusions, checked_patterns, folder_pattern
from crate_server.harvesting.sites.job import run_site
from crate_server.harvesting.sites.site_list import read_sites
from crate_server.hub import Metadata, Omission
from crate_server.hub.validation import validate
from crate_server.spokes import import_source
from crate_server.webcontent.paths import path_of_name
from tests.support import warcs
from tests.support.collecting import FILES, collected_site

PUBLIC = {name: data for name, data in FILES.items() if not name.startswith("drafts/")}
only_harvest = pytest.mark.parametrize("collected", ["harvest"], indirect=True)


def test_what_is_excluded_is_not_fetched_and_the_package_alone_remembers_it(collected):
    result = collected.collect(exclude=["drafts/"])
    assert (collected.held(), result.excluded.files, collected.may_have_sent("pay.txt")) == (PUBLIC, 2, False)
    head = collected.archive.package.current.head
    assert ("exclude", "drafts/") in head.capture.options
    assert head.omissions == (Omission("excluded", 2, ("drafts/old/plan.txt", "drafts/pay.txt")),)

    collected.hub.describe("site", Metadata(title="Tides"))
    shutil.rmtree(collected.hub.folder / "work")
    collected.write({"a.txt": b"edited", "drafts/new.txt": b"new"})
    assert collected.collect().excluded.files == 3
    assert (collected.held(), collected.traces()) == (PUBLIC | {"a.txt": b"edited"}, [])
    collected.write({"b.txt": b"edited"})
    collected.collect()
    assert collected.archive.package.current.head.omissions[0].count == 3
    assert validate(collected.archive.package.folder).valid


def test_held_files_stay_as_they_are_until_the_scope_is_widened(collected):
    collected.collect()
    narrowed = collected.collect(exclude=["drafts"])
    assert (narrowed.snapshot, any(narrowed.changes.values()), narrowed.excluded.held) == (1, False, 2)
    collected.write({"drafts/pay.txt": b"raised"})
    collected.delete("drafts/old/plan.txt")
    assert (collected.collect().snapshot, collected.collect(full=True).snapshot) == (None, None)
    assert collected.held() == FILES
    assert collected.collect(clear_excludes=True).changes == {"changed": 1, "removed": 1}
    assert collected.collect().snapshot is None


def test_other_patterns_replace_the_earlier_and_bring_in_only_what_was_left_out(collected, caplog):
    collected.collect(exclude=["drafts/", "*.gif"])
    result = collected.collect(exclude=["drafts/old", "*.zip"])
    assert (result.changes, result.records, result.excluded.unmatched) == ({"added": 2}, 2, ("*.zip",))
    assert "'*.gif' is no longer excluded" in caplog.text
    assert "'*.zip' matches no file" in caplog.text
    assert (collected.collect(exclude=[]).excluded, collected.held()) == (None, FILES)


@only_harvest
def test_widening_within_a_set_hides_nothing_from_the_next_harvest(collected):
    collected.collect(exclude=["drafts/", "maps/"])
    assert collected.collect(exclude=[], set_spec="image").changes == {"added": 1}
    assert collected.collect().changes == {"added": 2}
    collected.collect()
    assert len(collected.server.requests) <= 3


@only_harvest
def test_a_resumed_harvest_gets_what_changed_while_it_lay_interrupted(collected):
    def stop(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        collected.collect(exclude=["drafts/"], progress=stop)
    edited = dict.fromkeys(PUBLIC, b"edited")
    collected.write(edited)
    collected.collect(exclude=["drafts/"])
    assert collected.held() == edited


def test_an_interrupted_run_brings_nothing_into_one_with_a_narrower_scope(collected, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("crate_server.hub.Update.commit", lambda self: 1 / 0)
        collected.collect()
    assert collected.traces()
    collected.collect(exclude=["drafts/"])
    assert (collected.held(), collected.traces()) == (PUBLIC, [])


def test_a_folder_page_does_not_bring_its_excluded_index_file(tmp_path):
    with collected_site("crawl", tmp_path) as site:
        site.server.update({"/": '<a href="staff/">', "/staff/": "private", "/staff/index.html": "private"})
        site.collect(exclude=["staff/index.html"])
        assert (site.traces(b"private"), site.may_have_sent("staff")) == ([], False)


def test_a_list_of_sites_gives_patterns(collected, tmp_path):
    listed = tmp_path / "sites.csv"
    listed.write_text(f"URL,Package,Method,Exclude\r\n{collected.url},site,{collected.method},drafts/; *.gif\r\n")
    (site,) = read_sites(listed, collected.hub)
    assert run_site(collected.hub.folder, site, full=False).result.excluded.patterns == ("drafts/", "*.gif")
    assert sorted(collected.held()) == ["a.txt", "b.txt"]


@only_harvest
def test_a_harvest_does_not_count_the_unfiled_payloads_of_an_import_as_lost(collected, tmp_path):
    records = warcs.response("a.txt", 1, b"a"), warcs.response("gone", 2, b"no such page", "404 Not Found")
    warcs.write_warc(tmp_path / "old.warc", *records)
    import_source(collected.hub, tmp_path / "old.warc", package="site")
    assert "removed" not in collected.collect(site_moved=True).changes
    assert b"no such page" in collected.held().values()


@pytest.mark.parametrize(
    ("pattern", "path", "expected"),
    [
        ("*.pdf", "a/B.PDF", True),
        ("*.pdf", "a.pdf?download=1", True),
        ("*?sort=*", "list?sort=name", True),
        ("drafts/", "a/drafts/", True),
        ("/drafts/", "a/drafts/x", False),
        ("drafts/", "drafts-old/x", False),
        ("caf\u00e9 1", path_of_name(normalize("NFD", "caf\u00e9 1/x")), True),
        ("caf%C3%A9%201", path_of_name("caf\u00e9 1"), True),
    ],
)
def test_patterns(pattern, path, expected):
    assert Exclusions((pattern,)).matches(path) is expected


@pytest.mark.parametrize("pattern", ["", "/", "!a", "*.{a,b}", "https://example.org/a", "a\\b", "a\0", "a" * 1001])
def test_a_pattern_that_would_be_misread_is_refused(pattern):
    with pytest.raises(UsageError, match="The pattern"):
        checked_patterns([pattern])


@given(st.binary(min_size=1, max_size=8).filter(lambda name: b"/" not in name and name.strip(b".")))
def test_the_pattern_of_a_folder_matches_just_that_folder(name):
    folder = path_of_name(name) + "/"
    exclusions = Exclusions(checked_patterns([folder_pattern(folder)]), review_paths=("", "//host/a"))
    assert exclusions.matches(folder + "a")
    assert not any(map(exclusions.matches, (f"other-folder/{folder}a", f"{folder[:-1]}-x/a")))
    assert Exclusions.from_options(exclusions.options()) == exclusions
