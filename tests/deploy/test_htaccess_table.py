"""What the publisher lists by reading .htaccess files, beside what real Apache sends to a browser."""

import re
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote, urlsplit

import httpx
import pytest

from crate_server import create_app
from tests.support.apache import apache_site
from tests.support.publishing import PublishedSite, write_files
from tests.support.reference import DOWNLOADS, debian_site

SITE = "https://example.org/"
FILES = ("page.html", "logo.png", "paper.pdf", "app.ini", "README", "caf\u00e9.css", "sub/notes.txt", "sub/deep/a.png")
# A visitor who follows a link on the site.
BROWSER = {
    "Host": "example.org",
    "User-Agent": "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/130.0.0.0 Safari/537.36",
    "Accept": "text/html,*/*;q=0.8",
    "Accept-Language": "de,en;q=0.7",
    "Referer": f"{SITE}index.html",
}
LOGIN = "AuthType Basic\nAuthName Members\nAuthUserFile /dev/null"
TABLE = Path(__file__).with_name("htaccess_cases.txt").read_text()
CASES = {
    name: (verdicts.split(), rules.replace("@CASE@", name).replace("@LOGIN@", LOGIN))
    for name, verdicts, rules in re.findall(r"^== (\S+): (.*)\n((?:(?!== ).*\n)*)", TABLE, re.M)
}
CASES["windows-line-ends"] = (["partly"], CASES["continued-line"][1].replace("\n", "\r\n"))
LONG_LIST = "".join(f"SetEnvIf Request_URI /probe{number}/ blocked\n" for number in range(1000))
CASES["long-list-of-paths"] = (["partly"], f"{LONG_LIST}SetEnvIf Request_URI ini$ blocked\nDeny from env=blocked")


def sent_by_apache(root, names):
    with apache_site(root) as url, httpx.Client(base_url=url, headers=BROWSER, trust_env=False) as browser:
        answers = {name: browser.get(name) for name in names}
    return {name for name, answer in answers.items() if (answer.status_code, answer.text) == (200, name)}


def listed_by_publisher(root, base_url):
    state = root.with_name("state-with-url" if base_url else "state")
    with closing(create_app(root=root, state_dir=state, base_url=base_url, plugin=[])) as app:
        return {unquote(urlsplit(url).path).lstrip("/") for url in PublishedSite(root, app).listed()}


def verdict(names, sent, listed):
    assert names & listed - sent == set(), "listed, although Apache does not send them"
    if names & sent - listed:
        return "stricter"
    return "open" if names <= sent else "partly" if names & sent else "closed"


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What Apache sends, and what is listed with and without base_url."""
    root = tmp_path_factory.mktemp("table") / "site"
    names = [f"{case}/{name}" for case in CASES for name in FILES]
    write_files(root, {name: name for name in names})
    for case, (_, rules) in CASES.items():
        top, _, sub = rules.partition("-- sub\n")
        write_files(root / case, {".htaccess": top, "sub/.htaccess": sub})
    return sent_by_apache(root, names), listed_by_publisher(root, SITE), listed_by_publisher(root, None)


def test_the_publisher_lists_what_apache_sends(outcomes, subtests):
    sent, with_url, without_url = outcomes
    assert len(CASES) > TABLE.count("\n== ")
    for case, (expected, _) in CASES.items():
        names = {f"{case}/{name}" for name in FILES}
        with subtests.test(case):
            assert [verdict(names, sent, with_url), verdict(names, sent, without_url)] == [expected[0], expected[-1]]


@pytest.mark.parametrize("case", ["front-controller-for-all-but-assets", "everything-from-a-subfolder"])
def test_a_root_that_rewrites_most_files_is_not_taken_for_maintenance(tmp_path, case):
    root = tmp_path / "site"
    write_files(root, {".htaccess": CASES[case][1]} | {name: name for name in FILES})
    assert verdict(set(FILES), sent_by_apache(root, FILES), listed_by_publisher(root, None)) == "partly"


@pytest.mark.parametrize(
    ("package", "path", "expected"),
    [
        ("wordpress", "usr/share/wordpress/wp-content/plugins/akismet/.htaccess", "partly"),
        ("wordpress", "etc/wordpress/htaccess", "open"),
        ("dokuwiki", "usr/share/dokuwiki/.htaccess.dist", "partly"),
        ("dokuwiki", "var/lib/dokuwiki/data/.htaccess", "closed"),
    ],
)
def test_files_that_other_projects_ship(tmp_path, package, path, expected):
    debian_site(package)
    # Their rewrite rules come commented out.
    rules = re.sub("^#(?=Rewrite(?!Base)|</?IfModule)", "", (DOWNLOADS / package / path).read_text(), flags=re.M)
    root = tmp_path / "site"
    names = {*FILES, "akismet.css"}
    write_files(root, {".htaccess": rules} | {name: name for name in names})
    assert verdict(names, sent_by_apache(root, names), listed_by_publisher(root, None)) == expected
