import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.webcontent.pages import read_page, visible_text


def page_of(text, media_type="text/html"):
    return read_page(io.BytesIO(text if isinstance(text, bytes) else text.encode()), media_type)


def test_links_and_requisites_are_told_apart():
    page = page_of(
        """<HTML lang=fr><base href="/b/"><title> Un
        titre </title><meta name=Description content="d"><link rel="Alternate StyleSheet" href=s.css>
        <link rel=next href=n.html><style>@import 'i.css'; /* url(no.png) */ p{background:url( "b g.png" )}</style>
        <A HREF="a.html#x">a</A><a href=a.html></a><a href="#top"></a><a href="mailto:a@b"></a><!-- <a href=no> -->
        <img src=1.png srcset="2,x.png 2x,3.png 3x, 4.png"><p style="background:url(p.png)"><iframe src=f.html></iframe>
        <meta http-equiv=refresh content="0; URL='r.html'">"""
    )
    assert (page.title, page.language, page.description, page.base) == ("Un titre", "fr", "d", "/b/")
    assert set(page.links) == {"a.html", "n.html", "r.html"}
    assert set(page.requisites) == {
        *("s.css", "i.css", "b g.png", "1.png", "2,x.png", "3.png", "4.png", "p.png", "f.html")
    }


@pytest.mark.parametrize(
    ("title", "declaration", "encoding", "media_type"),
    [
        ("Café", "", "utf-8", "text/html"),
        ("Café €", "", "cp1252", "text/html"),
        ("Café", "<meta charset=latin1>", "utf-8-sig", "text/html"),
        ("Café", "", "utf-16", "text/html"),
        ("日本語", '<meta http-equiv="Content-Type" content="text/html; charset=Shift_JIS">', "cp932", "text/html"),
        ("Привет", "<meta charset=utf-8>", "koi8-r", "Text/HTML; charset=KOI8-R"),
    ],
)
def test_a_page_is_read_in_its_real_encoding(title, declaration, encoding, media_type):
    assert page_of(f"{declaration}<title>{title}</title>".encode(encoding), media_type).title == title


def test_links_of_a_long_or_deep_page_are_all_found():
    long = "".join(f'<p>{"word " * 60}</p><a href="{number}.html">x</a>' for number in range(10_000))
    assert len(page_of(long).links) == 10_000
    assert page_of("<div>" * 200_000 + "<a href=end>").links == ["end"]


def test_visible_text_leaves_out_markup_and_scripts():
    assert visible_text(io.BytesIO(b"<p>one <b>two</b><script>no</script> three"), "text/html", 11) == "one two thr"


@given(st.binary(), st.sampled_from(["text/html", "text/css"]))
def test_a_reference_is_found_whatever_bytes_follow(data, media_type):
    opening = b"<img src=a.png>" if media_type == "text/html" else b"p{background:url(a.png)}"
    assert page_of(opening + data, media_type).requisites[0] == "a.png"
