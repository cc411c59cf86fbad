"""What is read from each kind of file, and what is said when it cannot be."""

import time
import zlib
from contextlib import closing

import pytest

from crate_server.appraisal.search import extraction, pdf_text
from crate_server.appraisal.search.file_text import MAX_CHARACTERS, FileText, Unread
from crate_server.appraisal.search.html_text import read_html
from crate_server.appraisal.search.pdf_text import PdfReader
from tests.support.hubs import SITE, capture
from tests.support.pdfs import PICTURE, lines, pdf
from tests.support.reference import PROJECT
from tests.support.searching import found, marks, search, unread


@pytest.mark.parametrize(
    ("html", "text"),
    [
        ("", ""),
        ("<p>wa<b>ter</b></p><p>fall<table><tr><td>a<td>b</table>", "water\nfall\na\nb"),
        ("a<script>x = '<p>no</p>'</script><style>p {}</style><!-- no --><template><p>no</p></template>b", "ab"),
        ('<p title="no">caf&eacute; &amp;&nbsp;&#x74;ea<br>two<sup>1</sup>', "café & tea two 1"),
        ("<a>Home</a><a>About</a>", "Home About"),
        ("<p>a</p></body></html>after", "a\nafter"),
        ("<ruby>漢<rt>かん</rt>字<rt>じ</rt></ruby>です", "漢字です\nかんじ"),
        ("<svg><title>no</title><text>label</text></svg>", "label"),
        ('<head><script src="a.js"/></head><body>XHTML', "XHTML"),
        ("<template>no</template>", ""),
    ],
)
def test_only_what_a_reader_sees_is_taken_from_a_page(html, text):
    assert read_html([html]) == read_html(list(html)) == FileText(text)


def test_tags_that_are_never_closed_lose_no_text_and_take_little_time():
    started = time.process_time()
    assert read_html(["first " + "<b>" * 100_000 + "</i>" * 100_000 + "last"]).text.split() == ["first", "last"]
    assert time.process_time() - started < 5
    assert read_html(["<template><div></template>lost"]).unread == Unread.MALFORMED


def test_each_file_is_read_in_its_own_encoding(hub):
    files = {
        "sjis.html": ('<meta charset="Shift_JIS"><p>水道 report'.encode("cp932"), None),
        "header.html": ("<p>水道 report".encode("euc_jp"), "text/html; charset=euc-jp"),
        "xml.xhtml": ('<?xml version="1.0" encoding="GBK"?><html><body>水道 report'.encode("gbk"), None),
        "wide.txt": ("水道\r\nreport".encode("utf-16"), None),
        "wider.txt": ("水道\rreport".encode("utf-32"), None),
        "marked.txt": ("水道 report".encode("utf-8-sig"), None),
        "late.html": (("<!--" + "x" * 2**21 + "-->水道 report").encode(), None),
    }
    doubtful = {
        "declared.html": (b'<meta charset="latin1">caf\xe9', None),
        "guessed.txt": (b"caf\xe9 au lait", None),
        "wrong.html": (b'<meta charset="utf-8">\xff cafe', None),
        "escape.txt": (b"cafe \x1b$abcdefghij", "text/plain; charset=iso-2022-jp"),
        "unmarked.txt": ("cafe".encode("utf-16-le"), None),
        "style.css": (b"/* cafe */", None),
        "code.js": (b"// cafe", None),
    }
    with hub.update("site") as update:
        for name, (data, media_type) in (files | doubtful).items():
            update.add_file(name, data, media_type)
        update.commit()
    assert {hit.path: hit.excerpt.text for hit in search(hub, "水道").hits} == dict.fromkeys(files, "水道 report")
    assert found(hub, "café") == ["declared.html", "escape.txt", "guessed.txt", "unmarked.txt", "wrong.html"]
    assert unread(hub) == {
        "guessed.txt": "encoding-guessed",
        "wrong.html": "encoding-wrong",
        "escape.txt": "encoding-wrong",
        "unmarked.txt": "encoding-wrong",
    }


def test_pdfs_are_searched_by_page_and_those_that_cannot_be_are_listed(hub):
    second = lines("The reser-", "voir is a well-", "known café, known", "well.")
    files = {
        "report.pdf": pdf(lines("Cover" + " ." * 20 + " 3"), b"", second, title="Wasserbericht 水"),
        "locked.pdf": pdf(lines("reservoir"), needs_password=True),
        "scan.pdf": pdf(PICTURE),
        "mixed.pdf": pdf(PICTURE, lines("Cover")),
        "broken.pdf": b"%PDF-1.4\nreservoir",
    }
    capture(hub, files)
    results = search(hub, 'reservoir "well known CAFE"')
    (hit,) = results.hits
    assert (hit.title.text, hit.page, marks(hit.excerpt)) == ("Wasserbericht 水", 3, ["reservoir", "well-known café"])
    assert results.coverage.unread == {"site": 4}
    assert [hit.excerpt.text.strip()[:9] for hit in search(hub, "cover").hits] == ["Cover", "Cover … 3"]
    assert unread(hub) == {
        "locked.pdf": "encrypted",
        "scan.pdf": "no-text",
        "mixed.pdf": "partly-scanned",
        "broken.pdf": "malformed",
    }


def _repeated(content, megabytes):
    """Deflated. After a full flush the same input packs to the same bytes, so one block serves for all."""
    packer = zlib.compressobj()
    first, block = (packer.compress(content * (2**20 // len(content))) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "12")
    return first + block * megabytes


@pytest.mark.parametrize(
    ("limit", "value", "content", "reason"),
    [("PDF_SECONDS", 1, b"q Q ", Unread.TIME_LIMIT), ("PDF_MEMORY", 2**28, b" ", Unread.MEMORY_LIMIT)],
)
def test_a_pdf_that_hangs_or_explodes_is_stopped_and_costs_no_other(
    tmp_path, monkeypatch, limit, value, content, reason
):
    monkeypatch.setattr(pdf_text, limit, value)
    (tmp_path / "bad.pdf").write_bytes(pdf(zlib.compress(lines("Before")), _repeated(content, 400), is_packed=True))
    (tmp_path / "good.pdf").write_bytes(pdf(lines("After")))
    with closing(PdfReader()) as reader:
        assert reader.read(tmp_path / "bad.pdf") == FileText("Before", unread=reason)
        assert reader.read(tmp_path / "good.pdf") == FileText("After")


def test_files_past_a_limit_are_listed(hub, monkeypatch):
    monkeypatch.setattr(extraction, "MAX_FILE_BYTES", MAX_CHARACTERS + 100)
    long = b"first " + b"." * MAX_CHARACTERS + b" last"
    capture(hub, {"long.txt": long, "long.html": long, "large.txt": long + b"." * 100})
    assert (found(hub, "first"), found(hub, "last")) == (["long.html", "long.txt"], [])
    assert unread(hub) == {"long.txt": "too-long", "long.html": "too-long", "large.txt": "too-large"}


def test_a_pdf_is_read_as_one_whatever_it_was_served_as(hub):
    types = {"a": "text/html", "b": "text/plain", "c": "image/png", "d": "application/octet-stream"}
    with hub.update("site", SITE) as update:
        for name, media_type in types.items():
            update.add_file(name, (PROJECT / "tests" / "site" / "Foo.pdf").read_bytes(), media_type)
        update.commit()
    hits = search(hub, "twelfths", file_type="pdf").hits
    assert [(hit.path, hit.page) for hit in hits] == [(name, 1) for name in types] and not unread(hub)
