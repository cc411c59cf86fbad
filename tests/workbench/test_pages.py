"""The pages about a package, without a browser."""

import threading

import pytest

from crate_server.crate import BytesContent, Crate, Description, Expression, Resource
from crate_server.hub import Metadata, Source
from crate_server.workbench import catalog, context
from tests.support.hubs import SITE, capture
from tests.support.reference import SAMPLE_SITE
from tests.support.workbench import link, says, words

PACKAGE = "/packages/site/"
PICTURE = (SAMPLE_SITE / "images" / "tide.jpg").read_bytes()
HOSTILE = "</pre></textarea></title>\"'><script>alert(1)</script>"


def names(page):
    return words(page, "//td[@class='name']/a")


def store(hub, paths, media_type="text/plain"):
    with hub.update("site", SITE) as update:
        for path in paths:
            update.add(Crate(path, (), Resource((Expression(media_type, BytesContent(path.encode())),), path)))
        update.commit()


def test_folders_have_counts_and_sizes_and_are_paged(hub, visitor):
    capture(hub, {"a/b/c.txt": b"123", "a/d.txt": b"4567", **{f"many/{n:02}": b"" for n in range(60)}})
    overview = visitor.open(PACKAGE)
    assert words(overview, "//tbody/tr") == ["a/ 2 files 7 B", "many/ 60 files 0 B"]
    assert names(visitor.follow(overview, "a/")) == ["b/", "d.txt"]
    first = visitor.follow(overview, "many/")
    second = visitor.follow(first, "Next")
    assert names(first) + names(second) == [f"{n:02}" for n in range(60)]
    assert says(second, "51–60 of 60 entries")
    assert names(visitor.open(PACKAGE + "files?folder=many/&page=999")) == names(second)


def test_every_kind_of_identity_can_be_reached(hub, visitor):
    paths = ["", "a/", "a/b?x=1/2&y", "a%2Fb", "caf%E9%20%23", "//other.example/x", "a//c", "100%25"]
    store(hub, paths)
    reached = []
    folders = [PACKAGE + "files"]
    while folders:
        page = visitor.open(folders.pop())
        folders += page.xpath("//a[@class='folder']/@href")
        for address in page.xpath("//td/a[not(@class)]/@href"):
            reached.append(visitor.get(link(visitor.open(address), "Download")).text)
            (replayed,) = visitor.open(address.replace("/file?", "/replay?")).xpath("//iframe/@src")
            assert visitor.get(replayed).text == reached[-1]
    assert sorted(reached) == sorted(paths)


def test_search_by_name_title_and_type(hub, visitor, monkeypatch):
    pages = {"Café/menu.html": "<title>Today’s Crêpes</title>", "jp.html": "<title>東京の潮汐表</title>"}
    capture(hub, {name: text.encode() for name, text in pages.items()} | {"menu.jpg": PICTURE})

    def found(**query):
        return names(visitor.open(PACKAGE + "search?" + "&".join(f"{key}={value}" for key, value in query.items())))

    assert found(q="MENU") == ["Café/menu.html", "menu.jpg"]
    assert found(q="crepe cafe") == found(q="menu", type="text/html") == ["Café/menu.html"]
    assert found(q="image/") == ["menu.jpg"]
    assert found(q="潮汐") == ["jp.html"]
    assert found(q="表") == found(q="jp", type="text/html", validity="not checked") == ["jp.html"]
    assert found(q="zq") == found(q="menu", validity="invalid") == []
    for syntax in ('"menu', "menu OR x", "men*", "%25", "'--", "%00abc"):
        assert found(q=syntax) == []
    monkeypatch.setattr(catalog, "COUNTED_MATCHES", 1)
    monkeypatch.setattr(catalog, "PAGE_SIZE", 1)
    page = visitor.open(PACKAGE + "search")
    assert says(page, "More than 1 file found")
    assert says(visitor.follow(visitor.follow(page, "Next"), "Next"), "3–3 of 3 files")


def test_charts_and_findings_lead_to_their_files(hub, visitor):
    capture(hub, {"index.html": b"<a href=gone.html>", "a.jpg": PICTURE, "b.jpg": PICTURE})
    overview = visitor.open(PACKAGE)
    assert overview.xpath("//ul[@class='chart']//rect/@width")[:2] == ["66.7%", "33.3%"]
    assert names(visitor.open(overview.xpath("//ul[@class='chart']//a/@href")[0])) == ["a.jpg", "b.jpg"]
    assert names(visitor.follow(overview, "Duplicates")) == ["b.jpg", "a.jpg"]
    assert says(visitor.follow(overview, "Broken internal links"), "gone.html")


def test_editing_the_description_keeps_the_old_record(hub, visitor):
    capture(hub, {"index.html": b"<title>Old title</title>"})
    form = visitor.open(PACKAGE + "description")
    assert says(visitor.submit(form, "Save"), "Nothing was different")
    saved = visitor.submit(form, "Save", title="New", creators="A, B\r\n\r\n C ", description="x\r\ny")
    assert hub.package("site").current.metadata == Metadata("New", "x\ny", ("A, B", "C"), None, (), None)
    assert words(saved, "//*[@id='earlier']//strong") == ["Old title"]

    stale = visitor.submit(form, "Save", 409, title="Mine")
    assert says(stale, "changed while you were editing")
    with hub.lock("site"):
        assert says(visitor.submit(stale, "Save", 409), "is held by")
    visitor.submit(stale, "Save")
    assert hub.package("site").master.label == "Mine"


def test_changes_between_any_two_snapshots(hub, visitor):
    long_text = "".join(f"line {n}\n" for n in range(40))
    capture(hub, {"a.txt": "café\n".encode(), "gone.txt": b"g", "old.txt": b"m", "long.txt": long_text.encode()})
    later = {"new.txt": b"m", "added.txt": b"n", "long.txt": long_text.upper().encode()}
    capture(hub, {"a.txt": "café\r\n".encode("utf-16"), **later})
    capture(hub, {"a.txt": b"tea\n", **later})
    page = visitor.open(PACKAGE + "changes?snapshot=1")
    assert words(page, "//nav[@class='chips']/a") == ["All 5", "Changed 2", "Removed 1", "Added 1", "Moved 1"]
    assert says(page, "only its line endings or its encoding changed")
    assert says(visitor.follow(page, "Moved 1"), "new.txt from old.txt")
    assert words(visitor.follow(page, "See the whole difference"), "//ins") == long_text.upper().splitlines()
    backwards = visitor.open(PACKAGE + "changes?snapshot=0&since=2")
    assert (words(backwards, "//del")[0], words(backwards, "//ins")[0]) == ("tea", "café")
    file = visitor.open(PACKAGE + "file?path=a.txt")
    assert words(file, "//*[@id='versions']//strong") == ["Snapshot 2", "Snapshot 1", "Snapshot 0"]
    assert words(file, "//*[@id='events']//strong").count("Modification") == 2


def test_a_disagreement_is_marked_beside_the_output(hub, visitor):
    outputs = [Description("file", "file", "5", b"./a.png: JPEG image data"), Description("md5sum", "md5", "1", b"00")]
    with hub.update("site", SITE) as update:
        update.add_file("a.png", PICTURE, descriptions=outputs)
        update.commit()
    page = visitor.open(PACKAGE + "file?path=a.png")
    assert says(page, "They disagree")
    assert words(page, "//article[contains(@class, 'disputed')]/*[self::pre or self::p]") == [
        "Its view: image/jpeg",
        "./a.png: JPEG image data",
    ]


def test_titles_names_and_tool_output_stay_text(hub, visitor):
    name = HOSTILE.replace("/", "") + ".svg"
    source = Source(HOSTILE, "CAPTURE", SITE.site_url)
    for text in ("old", HOSTILE):
        with hub.update("site", source) as update:
            tool = Description(HOSTILE, HOSTILE, HOSTILE, HOSTILE.encode() * 20, "error", error=HOSTILE)
            update.add_file(name, text.encode(), descriptions=[tool])
            update.describe(Metadata(text, text, (text,), text, (text,)))
            update.log.write("failure", path=HOSTILE, reason=HOSTILE)
            update.commit()
    seen = set()
    waiting = {"/", PACKAGE + "search?q=" + HOSTILE}
    while waiting:
        seen.add(address := waiting.pop())
        response = visitor.get(address)
        assert response.status_code == 200, address
        if response.mimetype == "text/html":
            assert "<script>" not in response.text, address
            waiting |= {href for href in visitor.open(address).xpath("//a/@href") if href[0] == "/"} - seen
        else:
            assert response.headers["Content-Security-Policy"].startswith("sandbox")
    assert len(seen) > 40


def test_a_withdrawn_file_leaves_no_trace(hub, visitor):
    capture(hub, {"index.html": b"front", "key.html": b"<title>hunter2</title>"})
    assert names(visitor.open(PACKAGE + "search?q=hunter2")) == ["key.html"]
    download = link(visitor.submit(visitor.open(PACKAGE), "Export"), "Download")
    hub.withdraw("site", "key.html", "A secret.")
    assert names(visitor.open(PACKAGE + "search?q=hunter2")) == []
    assert says(visitor.open("/"), "1 file, 5 B")
    assert [visitor.get(address).status_code for address in (PACKAGE + "content?path=key.html", download)] == [410, 410]
    assert not any(b"hunter2" in path.read_bytes() for path in hub.work_dir("site").rglob("*") if path.is_file())


def test_a_snapshot_is_read_once_and_a_slow_reading_is_announced(hub, visitor, monkeypatch):
    capture(hub, {"a.txt": b"a"})
    readings = []
    may_finish = threading.Event()
    real = catalog.report
    monkeypatch.setattr(catalog, "report", lambda snapshot: (readings.append(may_finish.wait(60)), real(snapshot))[1])
    monkeypatch.setattr(context, "BUILD_WAIT_SECONDS", 0.01)
    assert [visitor.client.get(PACKAGE).status_code for _ in range(2)] == [202, 202]
    may_finish.set()
    for view in ("", "files", "search?q=txt", "findings"):
        visitor.open(PACKAGE + view)
    assert len(readings) == 1
    (cached,) = (hub.package("site").cache_dir / "workbench").iterdir()
    cached.write_bytes(b"no database")
    assert names(visitor.open(PACKAGE)) == ["a.txt"]


@pytest.mark.parametrize(
    ("address", "status", "sentence"),
    [
        ("/nothing", 404, "no such page"),
        ("/packages/../", 404, "no package"),
        (PACKAGE + "?snapshot=7", 404, "no snapshot 7"),
        (PACKAGE + "?snapshot=²", 400, "whole number"),
        (PACKAGE + "file?path=../../hub.toml", 404, "has no file"),
        (PACKAGE + "file?path=%00%ff", 404, "has no file"),
        (PACKAGE + "files?folder=x/", 404, "has no folder"),
        (PACKAGE + "findings?section=x", 404, "no section"),
        (PACKAGE + "diff?path=a", 404, "not in both"),
        (PACKAGE + "output?path=a&tool=9", 404, "no such description"),
        ("/jobs/1", 404, "no longer knows"),
    ],
)
def test_a_wrong_address_gets_a_sentence(hub, visitor, address, status, sentence):
    capture(hub, {"a": b""})
    assert says(visitor.open(address, status), sentence)
