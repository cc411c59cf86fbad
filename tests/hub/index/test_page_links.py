from urllib.parse import urljoin

from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server import Hub
from crate_server.hub.index.page_links import _identity
from crate_server.webcontent.paths import path_of_url
from tests.support.hubs import capture

parts = st.sampled_from(["a", "b.c", "/", "/", "..", "../", "../", ".", "?", "%41", ":", "é", "http://site.example/"])


@settings(max_examples=1000)
@given(
    st.lists(parts, min_size=1, max_size=5).map("".join),
    st.sampled_from(["", "d/", "d/e/", "d/page", "d%20e/"]),
    st.sampled_from(["http://site.example/", "http://site.example/root/"]),
)
def test_the_quick_way_to_resolve_a_link_agrees_with_the_general_one(reference, folder, root):
    assert _identity(root + folder, reference, root) == path_of_url(urljoin(root + folder, reference), root)


def test_links_are_read_as_a_browser_sends_them(tmp_path):
    page = '<meta charset=windows-1252><a href="café?q=café"></a><a href="\\d\\a.html"></a>'.encode("cp1252")
    snapshot = capture(Hub(tmp_path), {"index.html": page})
    assert snapshot.page(snapshot.file("index.html")).links == ("caf%C3%A9?q=caf%E9", "d/a.html")
