"""Seeing and changing access in the workbench, and its export button."""

from crate_server.hub import Access, AccessPolicy
from tests.support.hubs import capture
from tests.support.workbench import link, says, words

NAME = "<b>100% secret.txt"
FILES = {"index.html": b"<title>Tides</title>", NAME: b"hunter2"}


def test_a_file_is_closed_on_its_page_shown_as_closed_and_opened_again(hub, visitor):
    capture(hub, FILES)
    file = visitor.follow(visitor.open("/packages/site/files"), NAME)
    assert says(visitor.submit(file, "Restrict", 409, until="2001-01-01"), "2001-01-01 is not in the future")

    page = visitor.submit(file, "Restrict", until="2099-01-01")

    assert words(page, "//tbody/tr") == [f"{NAME} Closed until 2099-01-01"]
    assert list(AccessPolicy(hub.package("site")).restricted().values()) == [Access(True, "2099-01-01")]
    for cached in (hub.package("site").cache_dir / "workbench").iterdir():
        cached.write_bytes(cached.read_bytes()[:4096].ljust(cached.stat().st_size, b"?"))
    assert says(visitor.open("/packages/site/"), "It has 1 closed file.")
    assert words(visitor.open("/packages/site/files?snapshot=0"), "//td/span[@class='tag warn']") == [
        "Closed until 2099-01-01"
    ]
    assert says(visitor.submit(visitor.follow(page, NAME), "Lift the restriction"), f"{NAME} is open.")
    assert AccessPolicy(hub.package("site")).restricted() == {}


def test_the_export_of_a_closed_package_needs_the_box_ticked_and_an_earlier_download_is_gone(hub, visitor):
    capture(hub, FILES)
    earlier = link(visitor.submit(visitor.open("/packages/site/"), "Export"), "Download")
    assert says(visitor.submit(visitor.open("/packages/site/access"), "Restrict"), "The package is closed.")
    assert visitor.get(earlier).status_code == 410

    overview = visitor.open("/packages/site/")
    refused = visitor.submit(overview, "Export")
    assert says(refused, "cannot keep a file closed") and not refused.xpath("//a[@download]")
    allowed = visitor.submit(overview, "Export", allow_restricted="yes")
    assert says(allowed, "Keep the copy from the public")
    assert b"hunter2" in visitor.get(link(allowed, "Download")).data
