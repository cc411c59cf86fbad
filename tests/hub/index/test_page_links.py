from crate_server import Hub
from tests.support.hubs import capture


def test_links_are_read_as_a_browser_sends_them(tmp_path):
    page = '<meta charset=windows-1252><a href="café?q=café"></a><a href="\\d\\a.html"></a>'.encode("cp1252")
    snapshot = capture(Hub(tmp_path), {"index.html": page})
    assert snapshot.page(snapshot.file("index.html")).links == ("caf%C3%A9?q=caf%E9", "d/a.html")
