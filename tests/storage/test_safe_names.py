import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.storage.safe_names import local_planner, plan_names, portable_planner
from crate_server.webcontent.paths import canonical_path, name_segments, path_of_name, path_of_url

segments = st.binary(max_size=6) | st.sampled_from(
    [b"a", b"A", b"..", b".", b"", b"CON.txt", b"x" * 300, "é".encode(), "e\u0301".encode(), b"index.html", b"a."]
)
paths = st.lists(segments, min_size=1, max_size=4).map(lambda parts: path_of_name(b"/".join(parts)))


@given(st.sets(paths, max_size=20))
def test_local_names_stay_inside_and_never_collide(tmp_path_factory, identities):
    folder = tmp_path_factory.mktemp("names")
    for name in plan_names(identities, local_planner()).values():
        assert folder in (folder / name).resolve().parents
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch(exist_ok=False)


@given(st.sets(paths, max_size=20))
def test_portable_names_are_safe_on_every_system(identities):
    planner = portable_planner()
    names = [planner.assign(path).lower() for path in sorted(identities)]
    assert len(set(names)) == len(identities)
    for name in names:
        assert len(name) < 180
        assert not any(other.startswith(name + "/") for other in names)
        assert all(re.fullmatch(r"(?!con\.|[.-])[a-z0-9._-]+(?<!\.)", segment) for segment in name.split("/"))


def test_real_files_and_folders_keep_their_names():
    names = plan_names(["", "index.html", "a", "a/b", "d/", "p?x=1/2", "//other.example/x"], local_planner())
    assert (names["index.html"], names["a/b"], names["d/"]) == ("index.html", "a/b", "d/index.html")
    assert (names["p?x=1/2"], names["//other.example/x"]) == ("p%3Fx=1%2F2", "other.example/x")
    assert re.fullmatch(r"index-\w{8}\.html", names[""])


@given(st.binary())
def test_an_identity_keeps_the_bytes_of_a_name(name):
    path = path_of_name(name)
    assert canonical_path(path) == path
    assert b"/".join(name_segments(path)) == name


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("https://EXAMPLE.org:443/site/caf%c3%a9", "caf%C3%A9"),
        ("http://example.org/site/café?q=%c3%a9 b#x", "caf%C3%A9?q=%C3%A9%20b"),
        ("http://example.org/site/", ""),
        ("http://example.org/other", "//example.org/other"),
        ("ftp://example.org/site/a", None),
        ("http://[bad/", None),
    ],
)
def test_urls_as_people_write_them(url, path):
    assert path_of_url(url, "http://example.org/site/") == path
