"""The workbench on a damaged hub, and what it must not swallow or alter."""

import shutil
import threading

import pytest

from crate_server.hub import Metadata
from crate_server.repositories.replicas.replication import replicate
from crate_server.workbench.jobs import Job, JobQueue
from tests.support.disasters import FILES, fill, flip_a_bit, plain_hub
from tests.support.hubs import capture
from tests.support.workbench import Visitor

FIXITY = "/packages/site/fixity"


@pytest.fixture
def hub(tmp_path):
    fill(hub := plain_hub(tmp_path / "hub", '[replicas.disk]\nto = "../replica"'))
    return hub


def words(page):
    return " ".join(page.text_content().split())


def test_it_counts_the_good_copies(hub):
    visitor = Visitor(hub)
    assert "1 good copy" in words(visitor.open("/"))
    replicate(hub, "site", "disk")
    copies = visitor.open(FIXITY).get_element_by_id("copies")
    assert (copies.findtext("h2"), len(copies.xpath(".//time"))) == ("2 good copies", 1)
    capture(hub, FILES)
    assert ("1 good copy" in (page := words(visitor.open(FIXITY))), "behind" in page) == (True, True)


@pytest.mark.parametrize(
    ("damage", "button"),
    [
        (lambda folder: (folder / "mastermets.xml").write_text("rot"), "Rebuild the master"),
        (lambda folder: flip_a_bit(folder / "content/0/index.html"), "Repair from disk"),
        (shutil.rmtree, "Repair from disk"),
    ],
)
def test_it_finds_damage_and_offers_the_repair(hub, damage, button):
    replicate(hub, "site", "disk")
    damage(hub.package_folder("site"))
    visitor = Visitor(hub)
    checked = visitor.submit(visitor.open(FIXITY), "Validate")
    assert "Damaged." in words(checked)
    assert visitor.open("/").xpath("//*[@id='alerts']")
    assert "Intact." in words(visitor.submit(visitor.follow(checked, "What to do"), button))
    assert not visitor.open("/").xpath("//*[@id='alerts']")


def test_it_repairs_from_no_other_folder(hub, tmp_path):
    (hub.package_folder("site") / "mastermets.xml").write_text("rot")
    visitor = Visitor(hub)
    assert "knows no replica" in words(
        visitor.submit(visitor.open(FIXITY), "Repair from disk", 400, source=str(tmp_path))
    )


def test_a_damaged_event_or_cache_breaks_no_page(hub):
    visitor = Visitor(hub)
    visitor.open("/packages/site/")
    for path in (hub.package_folder("site") / "events").iterdir():
        flip_a_bit(path)
    for path in hub.work_dir("site").glob("cache/workbench/*"):
        path.write_bytes(path.read_bytes()[:4096].ljust(path.stat().st_size, b"U"))
    pages = {
        page: words(visitor.open(f"/packages/site/{page}")) for page in ("", "history", "file?path=d/a.txt", "files")
    }
    assert pages["history"].count("is damaged, so what it recorded is unknown") == 2
    assert "secret.txt" not in pages["files"]


def test_only_the_very_same_request_joins_a_running_job():
    queue = JobQueue()
    gate = threading.Event()
    requests = [("site", "harvest"), ("site", "harvest"), ("site", "repair"), ("other", "harvest")]
    jobs = [
        queue.start(Job("harvest", "http://x/", package, how), lambda job: gate.wait(30)) for package, how in requests
    ]
    gate.set()
    assert [[other.id for other in jobs].index(job.id) for job in jobs] == [0, 0, 2, 3]


def test_a_change_in_bytes_that_do_not_decode_is_shown(hub):
    for sign in (b"\xa3", b"\xa5"):
        capture(hub, {"p.html": b'<meta charset="utf-8"><p>Fee: ' + sign + b"100"})
    page = words(Visitor(hub).open("/packages/site/diff?path=p.html"))
    assert ("\\xa3100" in page, "\\xa5100" in page, "The text is the same" in page) == (True, True, False)


def test_saving_keeps_the_line_breaks_of_values_that_were_not_edited(hub):
    held = hub.describe(
        "site", Metadata("Tide\ntables", creators=("The\nSociety",), subjects=("Sea\n  levels",))
    ).metadata
    visitor = Visitor(hub)
    page = visitor.open("/packages/site/description")
    button = page.xpath("normalize-space(//form[.//textarea]//button)")
    visitor.submit(page, button, subjects="Sea levels\r\nMoon")
    now = hub.package("site").current.metadata
    assert (now.title, now.creators, now.subjects) == (held.title, held.creators, (*held.subjects, "Moon"))


def test_a_range_that_is_the_whole_file_is_checked_too(hub):
    stored = capture(hub, {"tone.mp3": b"0123456789"}, "sound").file("tone.mp3").content.location
    visitor, address, whole = Visitor(hub), "/packages/sound/content?path=tone.mp3", {"Range": "bytes=0-"}
    sound = visitor.get(address, headers=whole)
    assert (sound.status_code, sound.headers["Content-Range"], sound.data) == (206, "bytes 0-9/10", b"0123456789")
    flip_a_bit(hub.package_folder("sound") / stored)
    assert visitor.get(address, headers=whole).status_code == 500
