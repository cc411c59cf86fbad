"""Cookies, logins, session ids and redirect loops."""

import secrets

import pytest

from crate_server.webcontent.session_ids import path_without_session_ids, without_session_ids
from tests.support.scripted_site import host_of, left_out, links, redirect, reply

ID = "0123456789ABCDEF0123456789abcdef"


def page(body, **headers):
    return reply(200, body, Content_Type="text/html", **headers)


def cookies_txt(tmp_path, host="127.0.0.1", expires=0):
    (tmp_path / "cookies.txt").write_text(f"{host}\tFALSE\t/\tFALSE\t{expires}\tlogin\thush-given\n")
    return tmp_path / "cookies.txt"


def test_pages_behind_a_cookie_check_are_fetched_and_its_addresses_are_not_kept(site, archive):
    def answer(handler):
        if handler.path.startswith("/check"):
            return reply(302, Location="/" + handler.path[-1], Set_Cookie="ok=1")(handler)
        if handler.path not in ("/a", "/b"):
            return reply(404)(handler)
        gate = redirect(f"/check?once={secrets.token_hex()}&to={handler.path[1]}", 302)
        return (page("text") if handler.headers["Cookie"] else gate)(handler)

    site["/"] = links("a", "b")
    site.fallback = answer
    assert archive.crawl(site.url).failures == ()
    assert set(archive.files()) == {"", "a", "b"}
    assert archive.crawl(site.url).snapshot is None


def test_a_cookie_check_that_leads_elsewhere_loses_nothing(site, archive):
    site.update({"/": links("a"), "/consent": reply(302, Location="/", Set_Cookie="ok=1")})
    site["/a"] = lambda handler: (page("text") if handler.headers["Cookie"] else redirect("/consent", 302))(handler)
    archive.crawl(site.url)
    assert archive.files()["a"] == b"text"


def test_redirect_loops_are_reported(site, archive):
    site.update({"/": links("in", "self", "fine"), "/in": redirect("/ping"), "/self": redirect("/self")})
    site.update({"/ping": redirect("/pong"), "/pong": redirect("/ping"), "/fine": redirect("/")})
    result = archive.crawl(site.url)
    assert left_out(archive.package) == {"redirect-loop": ("in", "ping", "pong", "self")}
    assert (len(result.failures), list(archive.redirects())) == (4, ["fine"])
    assert archive.crawl(site.url).snapshot is None


def test_a_login_is_used_and_kept_and_leaves_no_trace(site, archive, tmp_path, caplog):
    logouts = ["logout", "user/log-out/", "wp-login.php?action=logout", "doLogout.jsp", "sign_out"]
    others = ["blog-outline", "sign-out.svg", "catalogoffers"]
    site["/"] = page(links("members", "bye", *logouts, *others), Set_Cookie="extra=hush-set")
    site["/members"] = lambda handler: (page("in") if "hush-given" in handler.headers["Cookie"] else reply(403))(
        handler
    )
    site["/bye"] = redirect("/logout")
    path = cookies_txt(tmp_path)

    archive.crawl(site.url, cookies=path)

    assert archive.files()["members"] == b"in"
    assert {target[1:] for target in site.asked()} & {*logouts, *others} == set(others)
    assert "holds what is behind the login" in caplog.text and "to stay logged in (5 links)" in caplog.text
    assert len(left_out(archive.package)["logout"]) == len(logouts)
    assert ("cookies", str(path)) in archive.package.current.head.capture.options
    assert not [file for file in archive.folder.rglob("*") if file.is_file() and b"hush" in file.read_bytes()]
    assert "hush" not in caplog.text


def test_a_malformed_cookie_is_not_quoted_in_a_failure(site, archive):
    site.update({"/": links("a"), "/a": reply(200, Set_Cookie="id=hush\0")})
    assert [failure.reason for failure in archive.crawl(site.url).failures] == [
        "the response broke off (illegal header line)"
    ]


@pytest.mark.parametrize(("fields", "warning"), [({"host": "a.test"}, "No cookie in"), ({"expires": 1}, "has expired")])
def test_useless_cookies_are_warned_of(site, archive, tmp_path, caplog, fields, warning):
    site["/"] = "front"
    archive.crawl(site.url, cookies=cookies_txt(tmp_path, **fields).read_bytes())
    assert warning in caplog.text and "behind the login" not in caplog.text
    assert left_out(archive.package) == {"login": ()}
    assert not any(request.headers["Cookie"] for request in site.requests)
    assert ("cookies", "true") in archive.package.current.head.capture.options


def test_a_login_that_the_site_ends_is_warned_of(site, archive, tmp_path, caplog):
    site.update({"/": links("leave"), "/leave": page("bye", Set_Cookie="login=; Max-Age=0")})
    archive.crawl(site.url, cookies=cookies_txt(tmp_path))
    assert "the login may have ended" in caplog.text
    assert left_out(archive.package) == {"login": ()}


def test_another_host_gets_no_cookie_of_the_site(site, other_site, archive, tmp_path, loopback_is_public):
    site["/"] = page(f'<img src="{other_site.url}/a.png">', Set_Cookie="extra=1")
    archive.crawl(site.url, cookies=cookies_txt(tmp_path), requisites="any")
    assert [request.headers["Cookie"] for request in other_site.requests] == [None, None]
    archive.crawl(site.url, cookies=cookies_txt(tmp_path), allow_hosts=[host_of(other_site)])
    assert other_site.requests[-1].headers["Cookie"] == "login=hush-given"


@pytest.mark.parametrize("form", ["{};jsessionid={}", "{}?PHPSESSID={}", "{}?sid={}"])
@pytest.mark.parametrize("insists", [False, True], ids=["in links", "by redirect too"])
def test_session_ids_do_not_make_an_unchanged_site_grow(site, archive, form, insists, caplog):
    texts = {"/": "front", "/a": "a", "/b": "b"}

    def answer(handler):
        session = secrets.token_hex(16)
        if (path := without_session_ids(handler.path)) not in texts:
            return reply(404)(handler)
        if insists and path == handler.path:
            return redirect(form.format(path, session), 302)(handler)
        return page(texts[path] + links(*(form.format(target, session) for target in texts)))(handler)

    site.fallback = answer
    archive.crawl(site.url)
    assert f"keep their names: {form[3:-3].lower()}." in caplog.text
    assert {file.url for file in archive.package.current.files()} == {site.url + path for path in texts}
    assert archive.crawl(site.url).snapshot is None
    texts["/a"] = "edited"
    assert archive.crawl(site.url).changes == {"changed": 1}


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        (f"/a;jsessionid={ID}.node1?x=1", "/a?x=1"),
        (f"/a?PHPSESSID={ID}", "/a"),
        (f"/a?PHPSESSID={ID}&x=1", "/a?x=1"),
        (f"/a?x=1&phpsessid={ID}&y=2", "/a?x=1&y=2"),
        ("/a?CFID=1&CFTOKEN=2", "/a"),
        ("/a?CFID=1&CFTOKEN=2&x=1", "/a?x=1"),
        (f"/(S({ID[:24]}))/a.aspx", "/a.aspx"),
        (f'<a href="a?x=1&amp;sid={ID}#top"><a href="b?sid={ID}&amp;x=1">', '<a href="a?x=1#top"><a href="b?x=1">'),
        (f'<form><input type="hidden" name="PHPSESSID" value="{ID}" />', "<form>"),
        *(
            (same, same)
            for same in ("/a?sid=12", "/a?cfid=1", "/a?session_id=keynote", f"/a?newsid={ID}", f"/a?sid={ID}0")
        ),
    ],
)
def test_what_counts_as_a_session_id(given, plain):
    assert without_session_ids(given) == plain


def test_an_identity_loses_its_session_id_too():
    paths = [f"a%2C%20b%3Bjsessionid%3D{ID}?x=1", f"?PHPSESSID={ID}", f"%28S%28{ID}%29%29/a", "a%3Bb"]
    assert list(map(path_without_session_ids, paths)) == ["a%2C%20b?x=1", "", "a", "a%3Bb"]


STORIES = [f"{number:032x}" for number in range(1, 5)]


@pytest.mark.parametrize("default", [None, "index", STORIES[0]], ids=["404", "an index", "the first story"])
def test_a_sid_that_names_content_is_kept(site, archive, default):
    site["/"] = links(*(f"story?sid={story}" for story in STORIES[:3]))
    for story in STORIES:
        site[f"/story?sid={story}"] = f'<img src="photo?sid={story}">'
        site[f"/photo?sid={story}"] = f"photo {story}"
    if default:
        site["/story"] = site.get(f"/story?sid={default}", default)

    def held():
        return {f"/{path}" for path in archive.files()}

    archive.crawl(site.url)
    assert held() == {target for target in site if target != "/story" and STORIES[3] not in target}
    assert {file.url for file in archive.package.current.files()} == {site.url + target for target in held()}
    assert archive.crawl(site.url).snapshot is None
    site["/"] = links(*(f"story?sid={story}" for story in STORIES[1:]))
    site[f"/photo?sid={STORIES[0]}"] = "no longer linked, and edited"
    assert archive.crawl(site.url).changes == {"added": 2, "changed": 2}


def test_a_seed_or_a_refresh_may_name_content_by_sid(site, archive):
    first, second = (f"story?sid={story}" for story in STORIES[:2])
    site.update({f"/{first}": page("one", Refresh=f"0; url={second}"), f"/{second}": "two"})
    archive.crawl(f"{site.url}/{first}")
    assert archive.files() == {first: b"one", second: b"two"}


def test_a_sid_that_a_cookie_has_too_is_dropped_without_a_test(site, archive):
    def front(handler):
        session = secrets.token_hex(16)
        page(links(f"a?sid={session}"), Set_Cookie=f"board_sid={session}")(handler)

    site.update({"/": front, "/a": "a"})
    archive.crawl(site.url, concurrency=1)
    assert set(archive.files()) == {"", "a"}
    assert not [target for target in site.asked() if "sid=" in target]


def test_the_test_of_a_sid_asks_for_nothing_that_the_crawl_may_not(site, archive, tmp_path):
    site["/"] = links(*(f"{name}?sid={ID}" for name in ("logout", "private", "drafts")))
    site["/robots.txt"] = "User-agent: *\nDisallow: /private"
    archive.crawl(site.url, cookies=cookies_txt(tmp_path), exclude=["drafts"])
    assert not [target for target in site.asked() if target.startswith(("/logout", "/private", "/drafts"))]
