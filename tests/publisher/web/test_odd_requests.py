from hypothesis import given, settings
from hypothesis import strategies as st
from werkzeug.test import create_environ, run_wsgi_app

PATHS = ["/", "/a.txt", "/d", "/modoai", "/modoai/content", "/modoai/files", "/modoai/view", "/modoai/schemas/"]
QUERIES = [
    "",
    "crate=",
    "path=",
    "verb=GetRecord&metadataPrefix=oduCrate&identifier=http://localhost/",
    "set=",
    "after=",
]
HEADERS = [
    *("ACCEPT", "ACCEPT_ENCODING", "AUTHORIZATION", "CRATE_ORIGIN_CHECK", "HOST", "RANGE", "IF_RANGE", "IF_MATCH"),
    *("IF_NONE_MATCH", "IF_MODIFIED_SINCE", "IF_UNMODIFIED_SINCE", "X_FORWARDED_FOR", "X_FORWARDED_HOST"),
    *("X_FORWARDED_PREFIX", "X_FORWARDED_PROTO"),
]
PIECES = [
    "bytes=",
    "-",
    "0",
    "9" * 5000,
    "/",
    "..",
    "%ff",
    "%00",
    "[",
    "]",
    ":",
    ",",
    '"',
    "*",
    ";q=",
    "a.txt",
    "Bearer ",
]
PIECES += ["application/crate+xml", "text/html", "Fri, 31 Dec 9999 23:59:59 -2359", "1 Jan 99999999999 0:0", "gzip"]
ODD = st.lists(st.sampled_from(PIECES) | st.text(st.characters(codec="latin-1"), max_size=3), max_size=4).map("".join)


def test_no_request_is_an_error_of_the_server(publish):
    files = {"a.txt": "a", "d/index.html": ""}
    site = publish(files, negotiate=True, trusted_proxies=["127.0.0.1"], allow=["127.0.0.1"], tokens=["letmein"])

    @settings(max_examples=400)
    @given(
        st.sampled_from(["GET", "GET", "HEAD", "POST"]),
        st.tuples(st.sampled_from(PATHS), st.just("") | ODD).map("".join),
        st.tuples(st.sampled_from(QUERIES), ODD).map("".join),
        st.dictionaries(st.sampled_from(HEADERS), ODD, max_size=2),
    )
    def check(method, path, query, headers):
        environ = {"REQUEST_METHOD": method, "PATH_INFO": path, "QUERY_STRING": query}
        environ |= {f"HTTP_{name}": value for name, value in headers.items()}
        assert run_wsgi_app(site.app, create_environ() | environ, buffered=True)[1] < "500"

    check()
