"""References that need no script to be run."""

import html
import io
import json
import time
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.webcontent import scripts
from crate_server.webcontent.css import css_references
from crate_server.webcontent.pages import REFERRING_TYPES, read_page, refresh_target
from crate_server.webcontent.urls import ImportMaps, parse_address, resolve_page

SITE = "http://site.test"
SCRIPT = "text/javascript"
quick = settings(max_examples=60, derandomize=True, deadline=None)


def found(text, media_type="text/html", at="/a/b", maps=None, encoding="utf-8"):
    """The links and the requisites, below the site's root."""
    page = read_page(io.BytesIO(text.encode(encoding)), media_type)
    resolved = resolve_page(page, parse_address(SITE + at), maps) if page else ([], [])
    return tuple({str(address).removeprefix(SITE) for address in addresses} for addresses in resolved)


def test_a_page_names_late_images_previews_frames_and_modules():
    links, requisites = found(
        """<meta property="og:image" content="/og.png"><link rel=preload imagesrcset="/p1.png 1x, /p2.png 2x">
        <img DATA-SRC=/lazy.png data-srcset="/s1.jpg 300w, /s2.jpg 600w"><div data-bg="/bg.webp?w=1"></div>
        <iframe data-src="/embed/7"></iframe><p style='background: image-set("/set.png" 1x)'>
        <iframe srcdoc="<base href=/in/><img src=doc.png><a href=&quot;doc.html&quot;>"></iframe>
        <svg><a xlink:href=/svg.html></a><filter><feImage href=/fe.png /></filter></svg>
        <script type=module>import "/inline.js"</script><script type=text/template>import "/no.js"</script>"""
    )
    assert links == {"/in/doc.html", "/svg.html"}
    assert requisites == {
        *("/og.png", "/p1.png", "/p2.png", "/lazy.png", "/s1.jpg", "/s2.jpg", "/bg.webp?w=1", "/embed/7"),
        *("/set.png", "/in/doc.png", "/fe.png", "/inline.js"),
    }


@pytest.mark.parametrize(
    "value",
    ["holder.js/300x200", "{{ item.image }}.png", "${base}/a.png", "<%= url %>", "#modal", "1234", "true", ".png",
     "hero", "see the file that is called a.png", '{"src":"a.png"}', "/img/%s.png", "url(a.png)", "example.org"],
)  # fmt: skip
def test_a_data_attribute_that_holds_no_address_is_left_alone(value):
    assert found(f'<img data-src="{html.escape(value)}"><div data-src="/api/widget"></div>') == (set(), set())


def test_css_escapes_and_image_sets_are_read_and_strings_are_not():
    assert css_references(
        r"""@namespace svg url(http://www.w3.org/2000/svg); .a\'b{background:url(esc\(1\).png), URL("q\"\41 .png")}
        b{background:-webkit-image-set("1.avif" type("image/avif") 1x, url(2.png) 2x, '3.png' 3x); content:"url(no)"}
        i{content:"/*"; background:url(sp\20 ace.png)} @import"i.css";"""
    ) == ["esc(1).png", 'q"A.png', "1.avif", "2.png", "3.png", "sp ace.png", "i.css"]


@quick
@given(st.text(st.characters(min_codepoint=1, codec="utf-8"), min_size=1), st.sampled_from(["", '"', "'"]))
def test_any_name_survives_css_escapes(name, quote):
    escaped = "".join(letter if letter.isalnum() else f"\\{ord(letter):x} " for letter in name)
    assert css_references(f"a{{b:url({quote}{escaped}{quote});c:image-set('{escaped}' 1x)}}") == [name, name]


IMPORTS = [
    'import "{}"', "import a from'{}'", 'import a,{{b as c}}from"{}"', 'import * as n /* c */ from "{}"',
    'export * from "{}"', 'export{{\n a, // b\n}} from "{}"', 'export*as n from"{}"', "x = await import(`{}`)",
    'import d from "{}" with {{type: "json"}}', 'new URL("{}", import.meta.url)', 'f(`a${{import("{}")}}`)',
    'import from from "{}"', 'x = [...import("{}")]',
]  # fmt: skip
DECOYS = [
    '// import "./no.js"\n', '/* import "./no.js" */', "s = \"import './no.js'\"", "s = 'it\\'s import \"./no.js\"'",
    "s = `\nimport './no.js' ${{a: `import './no.js'`}.a} import './no.js'`", "r = /import '.\\/no.js'[/\"]/",
    "x = a / b", "x = (a) / 2 + '/'", "x = a++ / 2 + '/'", "return /'/", 'a.import("./no.js")', 'reimport("./no.js")',
    'import("./no" + name + ".js")', "import(`./${name}.js`)", 'import "./for-a-bundler"', 'new URL("no.png", base)',
    'export default "./no.js"', "if (a) { b({}) }", "s = '" + "long" * 99 + "'", "/*" + "import './no.js' " * 40 + "*/",
]  # fmt: skip


@settings(quick, max_examples=200)
@given(st.lists(st.sampled_from(IMPORTS + DECOYS), max_size=30), st.integers(1, 400))
def test_imports_are_found_in_code_only_wherever_it_is_sliced(parts, size):
    text = ";".join(part.format(f"./{number}.js") if part in IMPORTS else part for number, part in enumerate(parts))
    expected = [f"./{number}.js" for number, part in enumerate(parts) if part in IMPORTS]
    assert list(scripts.script_imports([text])) == expected
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scripts, "_MARGIN", 128)
        assert list(scripts.script_imports(text[at : at + size] for at in range(0, len(text), size))) == expected


def test_bare_specifiers_go_through_the_map_whichever_comes_first():
    rules = {"lit": "/v/lit.js", "lib/": "./lib/", "/js/plain.js": "/js/plain-1a2b.js", "bad/": "/no", "none": None}
    scopes = {"/old/": {"lib/": "/old-lib/"}}
    page = f"<script type=importmap>{json.dumps({'imports': rules, 'scopes': scopes})}</script>"
    module = 'import "lib/x.js"; import "./plain.js"; import "unmapped"; import "node:fs"; import "bad/x.js"'
    maps = ImportMaps()
    assert found('import "lib/early.js"', SCRIPT, "/js/early.js", maps)[1] == set()
    assert found(page, maps=maps)[1] == {"/v/lit.js", "/js/plain-1a2b.js", "/a/lib/early.js"}
    assert found(module, SCRIPT, "/js/m.js", maps)[1] == {"/a/lib/x.js", "/js/plain-1a2b.js"}
    assert found('import "lib/x.js"', SCRIPT, "/old/m.js", maps)[1] == {"/old-lib/x.js"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_svg_names_images_styles_and_links(encoding):
    svg = """<?xml-stylesheet href="/s.css"?><!DOCTYPE svg [<!ENTITY ns "x">]><s:svg xmlns:s="http://www.w3.org/2000/svg">
        <!-- <image href="/no.png"/> --><s:image xlink:href='/é.png?a=1&amp;b=2'/><use href="#own"/>
        <style><![CDATA[ a > b {fill:url(/p.svg#p)} ]]></style><path fill="url(#own)" style="mask:url(/m.svg)"/>
        <a href="/page"><text>url(/no.png)</text></a></s:svg>"""
    requisites = {"/s.css", "/%C3%A9.png?a=1&b=2", "/p.svg", "/m.svg"}
    assert found(svg, "image/svg+xml", encoding=encoding) == ({"/page"}, requisites)


def test_feeds_name_items_and_enclosures_even_if_malformed():
    rss = """<?xml version="1.0"?><rss><channel><title>Q & A&nbsp;</title><atom:link rel="hub" href="/hub"/>
        <image><url>/logo.png</url></image><item><link><![CDATA[/1?a&b]]></link><guid>/no</guid>
        <description><![CDATA[<link href="/no">]]></description><enclosure url="/1.mp3"/></item>"""
    assert found(rss, "text/xml") == ({"/1?a&b"}, {"/logo.png", "/1.mp3"})
    atom = """<feed xml:base="/blog/"><entry xml:base="2020/"><link href="one"/><link rel="enclosure" href="1.ogg"/>
        </entry><entry><link rel="alternate" href="two"/></entry></feed>"""
    assert found(atom, "application/atom+xml") == ({"/blog/2020/one", "/blog/two"}, {"/blog/2020/1.ogg"})
    feed = {"version": "https://jsonfeed.org/version/1.1", "items": [{"url": "/1", "attachments": [{"url": "/1.mp3"}]}]}
    assert found(json.dumps(feed), "application/feed+json") == ({"/1"}, {"/1.mp3"})
    assert read_page(io.BytesIO(b"<book><link>chapter one</link></book>"), "application/xml") is None


def test_a_manifest_names_its_icons_and_other_json_nothing():
    manifest = {"start_url": "/start", "icons": [{"src": "i.png"}, 7], "shortcuts": [{"icons": [{"src": "/s.png"}]}]}
    assert found(json.dumps(manifest), "application/json") == ({"/start"}, {"/a/i.png", "/s.png"})
    assert found('{"icons": {"16": "i.png"}, "src": "a.png"}', "application/json") == (set(), set())


@pytest.mark.parametrize(
    ("value", "target"),
    [("0; url=/n", "/n"), ("5,URL='/n'", "/n"), ("1 /n", "/n"), ("0 ; /n#top", "/n"), ("30", None), ("0; url=", None)],
)
def test_the_refresh_header_is_a_link(value, target):
    assert refresh_target(f"HTTP/1.1 200 OK\nX-Refresh: 0;url=/no\nREFRESH: {value}\n".encode()) == target


HOSTILE = ["import{", "import/*", "`${", "=/[", "url(", 'url("', "image-set(", "<a b='", "<![CDATA[", "[", " ", "\\"]


@pytest.mark.parametrize("media_type", ["text/css", SCRIPT, "image/svg+xml", "text/xml", "application/json"])
def test_hostile_text_takes_linear_time(media_type):
    for unit in HOSTILE:
        start = time.process_time()
        found('<rss href="icons">import ' + unit * (40_000 // len(unit)), media_type)
        assert time.process_time() - start < 1, unit


def test_a_huge_script_is_read_in_flat_memory():
    stream = io.BytesIO(b'x = "' + b"import './no.js' " * 2**21 + b'"; import "./end.js"')
    tracemalloc.start()
    try:
        assert read_page(stream, SCRIPT).imports == ["./end.js"]
        assert tracemalloc.get_traced_memory()[1] < 12 * 2**20
    finally:
        tracemalloc.stop()


@quick
@given(st.lists(st.sampled_from([*HOSTILE, *DECOYS, "}", "<link>", "href=", "'", "/", "\0", "&#0;", "<rss>"])))
def test_no_text_raises(parts):
    for media_type in sorted(REFERRING_TYPES):
        links, requisites = found("".join(parts), media_type)
        assert all(address.startswith(("/", "http")) for address in links | requisites)
