"""The findings are the same whoever examines a file: the helper process, the update, or a resumed run."""

import sys

import pytest

from crate_server import Hub
from crate_server.hub.index.records import encode
from crate_server.hub.model import PageLinks
from crate_server.hub.writing import examiner, staging
from tests.support.descriptions import identified
from tests.support.hubs import SITE

PAGES = {f"{number}.html": f"<title>{number}</title><a href={number + 1}.html>".encode() for number in range(100)}


def add_pages(update):
    for name, data in PAGES.items():
        update.add_file(name, data, descriptions=[identified()])


def assert_examined(snapshot):
    assert len(snapshot.paths()) == len(PAGES)
    for file in snapshot.files():
        number = int(file.path.removesuffix(".html"))
        assert file.findings.puid and file.findings.technical.kind == "textMD"
        assert snapshot.index.page(0, file.path).links == (f"{number + 1}.html",)


def test_the_helper_takes_a_share(tmp_path, monkeypatch):
    monkeypatch.setattr(examiner.Examiner, "_claim", lambda *_: False)
    monkeypatch.setattr(examiner.Examiner, "_examine_batch", lambda *_: pytest.fail("it was left to the update"))
    with Hub(tmp_path).update("site", SITE) as update:
        update.add_file("0.html", b"<a href=replaced>", descriptions=[identified()])
        add_pages(update)
        assert_examined(update.commit())


@pytest.mark.parametrize("program", ["/absent", "/bin/false"])
def test_the_update_does_without_a_helper_that_fails(tmp_path, monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    with Hub(tmp_path).update("site", SITE) as update:
        add_pages(update)
        assert_examined(update.commit())


def test_a_resumed_run_examines_what_the_first_left(tmp_path):
    with Hub(tmp_path).update("site", SITE, resume_key="k") as update:
        add_pages(update)
        update.checkpoint(1)
    with Hub(tmp_path).update("site", SITE, resume_key="k") as update:
        assert_examined(update.commit())


def test_a_resumed_run_reads_again_the_links_that_another_release_read(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, Hub(tmp_path).update("site", SITE, resume_key="k") as update:
        patch.setattr(staging, "INDEX_VERSION", 0)
        add_pages(update)
        update._intake.finish()
        update._staging._db.execute("UPDATE changes SET page = ?", (encode(PageLinks(links=("wrong",))),))
        update.checkpoint(1)
    with Hub(tmp_path).update("site", SITE, resume_key="k") as update:
        assert_examined(update.commit())
