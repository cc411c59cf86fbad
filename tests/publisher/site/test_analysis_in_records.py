"""Descriptions in records: made when asked for, ahead in lists, and always of the bytes that come with them."""

import hashlib
import threading
import time

from lxml import etree

from tests.support.publishing import content_of, find, records_in, text


def script(tmp_path, body, **settings):
    (tmp_path / "tool.sh").write_text(body)
    return {"label": "tool", "exec": f"/bin/sh {tmp_path}/tool.sh %s", **settings}


def output(record, label="tool"):
    return text(record, f".//c:description[c:label='{label}']/c:data")


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_each_matching_plugin_describes_the_file(publish):
    lines = {"label": "lines", "exec": "wc -l %s", "version": "wc --version", "mime": "text/*"}
    site = publish({"barr.html": "<p>\n", "a.gif": "GIF89a"}, plugin=["md5sum", "file", lines])
    page = site.record("barr.html")
    image = site.record("a.gif")
    assert find(page, ".//c:label/text()") == ["http-headers", "md5sum", "file", "lines"]
    assert find(image, ".//c:label/text()") == ["http-headers", "md5sum", "file"]
    assert output(page, "md5sum") == hashlib.md5(b"<p>\n").hexdigest() + "  ./barr.html\n"
    assert output(page, "lines") == "1 ./barr.html\n"
    assert "GIF image" in output(image, "file")


def test_a_list_is_analysed_ahead_and_still_comes_in_order(publish, tmp_path):
    # The first file's analysis can end only once a later one's has begun.
    body = f'case "$1" in *a.txt) until [ -e {tmp_path}/later ]; do sleep 0.02; done;; *) : > {tmp_path}/later;; esac'
    site = publish({f"{name}.txt": name for name in "abcd"}, plugin=[script(tmp_path, f'{body}\ncat "$1"')])
    site.listed()
    (site.root / "b.txt").unlink()
    page = site.ask(verb="ListRecords", metadataPrefix="oduCrate")
    assert list(records_in(page).items()) == [("a.txt", b"a"), ("b.txt", None), ("c.txt", b"c"), ("d.txt", b"d")]
    assert find(page, ".//c:description[c:label='tool'][@status='ok']/c:data/text()") == ["a", "c", "d"]


def test_a_file_rewritten_during_analysis_comes_with_its_own_descriptions(publish, tmp_path):
    tool = script(tmp_path, 'cat "$1"; if grep -q old "$1"; then printf new > "$1"; fi')
    site = publish({"a.txt": "old", "b.txt": "old"}, plugin=[tool])
    records = [site.record("a.txt"), find(site.ask(verb="ListRecords", metadataPrefix="oduCrate"), ".//o:record")[1]]
    assert [(content_of(record), output(record)) for record in records] == [(b"new", "new")] * 2


def test_a_file_that_never_holds_still_costs_only_its_own_record(publish, tmp_path):
    site = publish(
        {"a.log": "", "b.txt": "b"}, plugin=[script(tmp_path, 'echo more >> "$1"', path="*.log")], listing="all"
    )
    page = site.ask(verb="ListRecords", metadataPrefix="oduCrate")
    assert find(page, ".//c:resource/@path") == ["b.txt"]
    assert text(page, ".//c:description[c:label='crate-server']/c:error").endswith("it keeps changing.")


def test_a_large_file_that_changes_on_its_way_is_torn_and_then_listed_again(publish):
    site = publish({"a.bin": b"a" * 6_000_000, "b.txt": "b"})
    with site.client.get("/modoai?verb=ListRecords&metadataPrefix=oduCrate") as response:
        pieces = iter(response.response)
        start = next(pieces)
        site.write({"a.bin": b"b" * 6_000_000})
        page = etree.fromstring(start + b"".join(pieces))
    torn, whole = find(page, ".//o:record")
    assert find(torn, ".//c:torn")
    assert not find(torn, ".//c:digest")
    assert content_of(whole) == b"b"
    assert site.harvest(from_=text(page, "o:responseDate")) == {"a.bin": b"b" * 6_000_000}


def test_a_file_that_becomes_private_during_analysis_is_not_sent(publish, tmp_path):
    site = publish(
        {"d/a.txt": "a"}, plugin=[script(tmp_path, f"echo Deny from all > {tmp_path}/site/d/.htaccess; sleep 1")]
    )
    assert site.harvest() == {"d/a.txt": None}


def test_a_full_queue_gives_503_with_retry_after_while_visitors_are_still_served(publish, tmp_path):
    tool = script(tmp_path, f": > {tmp_path}/started; until [ -e {tmp_path}/go ]; do sleep 0.02; done")
    site = publish({"a.txt": "a", "b.txt": "b"}, plugin=[tool], analysis_queue=1)
    waiting = threading.Thread(target=site.record, args=["a.txt"])
    waiting.start()
    try:
        wait_for(tmp_path / "started")
        for query in ("crate=b.txt", "verb=ListRecords&metadataPrefix=oduCrate"):
            response = site.get(f"/modoai?{query}")
            assert response.status_code == 503
            assert int(response.headers["Retry-After"]) > 0
        assert site.get("/b.txt").text == "b"
    finally:
        (tmp_path / "go").touch()
        waiting.join()
    assert site.harvest() == {"a.txt": b"a", "b.txt": b"b"}
