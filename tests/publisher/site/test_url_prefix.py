"""A root that the site serves below its top."""

import pytest

from crate_server import UsageError
from tests.support.publishing import error_code, find

FILES = {
    "index.html": '<a href="/my%20files/a.zip"></a><a href="/b.zip"></a>',
    "a.zip": "a",
    "b.zip": "b",
    "d/c.css": "c",
}


@pytest.mark.parametrize("prefix", ["/my files/", "my%20files", "/my files"])
def test_identifiers_paths_and_links_have_the_prefix_and_patterns_do_not(publish, prefix):
    files = FILES | {"drafts/x.html": "", "shut/.htaccess": "Require valid-user", "shut/x.html": ""}
    site = publish(files, url_prefix=prefix, exclude=["/drafts"])
    for name, target in {"alias": "d", "same.css": "d/c.css"}.items():
        (site.root / name).unlink(missing_ok=True)
        (site.root / name).symlink_to(target)
    assert site.listed() == {
        f"my%20files/{name}" for name in ("index.html", "a.zip", "d/c.css", "alias/c.css", "same.css")
    }
    assert find(site.record("my%20files/d/c.css"), ".//c:resource/@path") == ["my%20files/d/c.css"]
    assert (site.get("/my files/d/c.css").text, site.get("/d/c.css").status_code) == ("c", 404)
    assert error_code(site.record("d/c.css")) == "idDoesNotExist"


def test_an_empty_prefix_is_the_top_as_in_flask(publish):
    assert publish({"c.css": "c"}, url_prefix="").listed() == {"c.css"}


def test_a_new_prefix_deletes_the_old_addresses(publish):
    since = publish({"d/c.css": "c"}).date()
    assert publish(url_prefix="/static/").harvest(from_=since) == {"d/c.css": None, "static/d/c.css": b"c"}


@pytest.mark.parametrize("prefix", ["https://example.org/static/", "//cdn.example/", "/a/../b", "/a?b", "/modoai/a", 1])
def test_a_prefix_that_is_no_path_of_the_site_is_refused(publish, prefix):
    with pytest.raises(UsageError, match="url_prefix"):
        publish(url_prefix=prefix)
