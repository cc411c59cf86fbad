import random
from http.cookiejar import Cookie as StandardCookie
from http.cookiejar import MozillaCookieJar

import pytest

from crate_server import UsageError
from crate_server.harvesting.cookies import MAX_COOKIES_PER_HOST, CookieJar, read_cookies

FILE = """# Netscape HTTP Cookie File

#HttpOnly_.example.org\tTRUE\t/\tTRUE\t0\tlogin\ta b=c
example.org\tFALSE\t/my docs\tFALSE\t99999999999.5\tempty\t
example.org\tFALSE\t/\tFALSE\t1\told\tx
other.example\tFALSE\t/\tFALSE\t0\tforeign\tx
"""


def sent(jar, url):
    return jar.header(url, with_given=True).decode()


@pytest.mark.parametrize(
    "data",
    [
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.replace("\n", "\r\n").encode(),
        FILE.replace("\t", "    ").encode(),
        FILE.replace("TRUE", "true").replace("example", "EXAMPLE").encode(),
    ],
    ids=["bom", "utf-16", "crlf", "spaces", "case"],
)
def test_a_file_is_read_however_it_was_saved(data):
    assert read_cookies(data) == read_cookies(FILE.encode())


def test_a_given_cookie_goes_only_where_it_belongs():
    jar = CookieJar(read_cookies(FILE.encode()))
    assert sent(jar, "https://example.org/") == sent(jar, "https://www.example.org/my docs/a") == "login=a b=c"
    assert sent(jar, "https://example.org/my docs/a") == "empty=; login=a b=c"
    assert sent(jar, "http://example.org/my docsx") == sent(jar, "https://badexample.org/") == ""
    assert jar.header("https://other.example/", with_given=False) == b""


def test_a_name_may_have_a_space_or_be_absent():
    jar = CookieJar(read_cookies(b"a.test\tFALSE\t/\tFALSE\t0\tmy name\t1\na.test\tFALSE\t/\tFALSE\t0\t\tbare"))
    assert sent(jar, "http://a.test/") == "my name=1; bare"


def test_what_python_writes_is_read(tmp_path):
    chance = random.Random(1)
    written = MozillaCookieJar(tmp_path / "cookies.txt")
    for number in range(50):
        value = "".join(chance.choices('abc09=%"#/+', k=chance.randrange(20)))
        flags = {"secure": chance.random() < 0.5, "expires": chance.choice([None, 2**33])}
        place = {"domain": "a.test", "domain_specified": False, "domain_initial_dot": False, "path": "/"}
        unused = dict.fromkeys(["port", "port_specified", "path_specified", "discard", "comment", "comment_url"])
        written.set_cookie(StandardCookie(0, f"n{number}", value, rest={}, **flags, **place, **unused))
    written.save(ignore_discard=True)
    read = read_cookies(tmp_path / "cookies.txt")
    assert {(one.name.decode(), one.value.decode(), one.secure, one.expires) for one in read} == {
        (one.name, one.value, one.secure, one.expires) for one in written
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [("#\nid=hush", "Line 2 of"), ('[{"value": "hush"}]', "JSON"), ("a\tTRUE\t/\tTRUE\t0\tid\thush\x01", "Line 1 of")],
)
def test_a_wrong_file_is_refused_and_not_quoted(text, message):
    with pytest.raises(UsageError, match=message) as refusal:
        read_cookies(text.encode())
    assert "hush" not in str(refusal.value)


def test_servers_set_replace_and_delete_only_their_own():
    jar = CookieJar()

    def receive(*values):
        jar.receive("http://a.test/dir/page", [(b"Set-Cookie", value.encode()) for value in values])

    receive("a=1", "b=1; Path=/; Domain=test", "c=1; Secure", "d=1; Path=/", "e=1; Path=/", "bad=\x7f")
    receive("b=2; path=/", "d=; Path=/; Max-Age=0", "e=; Path=/; expires=Thu, 01-Jan-1970 00:00:01 GMT")
    assert (sent(jar, "http://a.test/dir/x"), sent(jar, "https://a.test/dir")) == ("a=1; b=2", "a=1; c=1; b=2")
    assert sent(jar, "http://a.test:81/") == sent(jar, "http://b.test/") == ""
    receive(*(f"n{number}=1" for number in range(1000)))
    assert sent(jar, "http://a.test/dir/").count("=") == MAX_COOKIES_PER_HOST


def test_a_harvests_jar_shares_cookies_as_a_browser_does():
    jar = CookieJar(like_browser=True)
    lines = (b"own=1", b"wide=2; Domain=.Example.org", b"foreign=3; Domain=other.example", b"top=4; Domain=org")
    jar.receive("http://www.example.org/", [(b"Set-Cookie", line) for line in lines])
    assert sent(jar, "http://www.example.org:8080/") == "own=1; wide=2; foreign=3; top=4"
    assert sent(jar, "http://files.example.org/") == "wide=2"
    assert sent(jar, "http://other.example/") == sent(jar, "http://another.org/") == ""
