"""Debian's WordPress and DokuWiki, with the secrets that gather in a live document root."""

import gzip
import html
import json
import re
import shutil
from contextlib import closing, nullcontext
from os.path import islink
from urllib.parse import quote

import pytest
from lxml import etree

from crate_server import create_app
from tests.support.apache import apache_site
from tests.support.commands import run_crate
from tests.support.publishing import BASE, FORMATS, PublishedSite, find, write_files
from tests.support.reference import DOWNLOADS, debian_site

CONFIG = "<?php\ndefine( 'DB_PASSWORD', 'sesame' );\n"
EXPORT = "wp-content/uploads/wp-personal-data-exports/wp-personal-data-file-Zk3x9qLm27Tb"
RISKY = {
    "wordpress": {
        **dict.fromkeys(["dump.sql", "backup.zip", "wp-content/debug.log", "wp-admin/error_log"], "secret"),
        **dict.fromkeys([f"{EXPORT}.zip", "wp-content/ai1wm-backups/blog-8fj2k.wpress"], "secret"),
        **dict.fromkeys(["sftp-config.json", "wp-content/uploads/wc-logs/fatal-errors-91ac.log"], "secret"),
        **dict.fromkeys(["wp-config.php.bak", "wp-config.php~", "wp-config.txt", "wp-config.php.save"], CONFIG),
        **dict.fromkeys(["wp-config.old", "wp-config.php.orig", "wp-config-old.php.txt"], CONFIG),
        "wp-content/updraft/backup_2024-05-01-0300_Blog_5e1f-db.gz": gzip.compress(b"secret"),
        "OLD-SITE.TAR.GZ": gzip.compress(b"secret"),
    },
    "dokuwiki": {
        **dict.fromkeys(["dump.sql", "backup.zip", "lib/exe/error_log", "sftp-config.json"], "secret"),
        "wiki-2024-05-01.tgz": gzip.compress(b"secret"),
    },
}
OTHER_SECRETS = {
    "wordpress": {
        f"{EXPORT}.html": "<h1>Personal data</h1>",
        f"{EXPORT}.json": "{}",
        ".git/ORIG_HEAD": "secret",
    },
    "dokuwiki": {
        **dict.fromkeys(["data/pages/staff/salaries.txt", "data/media/staff/contract.pdf"], "secret"),
        **dict.fromkeys(["data/attic/salaries.1714532400.txt.gz", "data/meta/salaries.changes"], "secret"),
        **dict.fromkeys(["conf/users.auth.php", "conf/local.php.bak", "conf/smtp-login.conf"], "secret"),
        "lib/Zk3x9q.txt": "secret",
    },
}
ORDINARY = {
    "wordpress": {"wp-content/uploads/2024/05/harbour.jpg": "photo", "wp-content/uploads/2024/05/menu.pdf": "menu"},
    "dokuwiki": {"handbook.pdf": "handbook"},
}
SHIPPED = {
    "wordpress": {
        "readme.html",
        "wp-includes/js/wp-emoji.js",
        "wp-admin/css/login.css",
        "wp-admin/images/w-logo-blue.png",
    },
    "dokuwiki": {
        "lib/tpl/dokuwiki/images/logo.png",
        "lib/plugins/usermanager/script.js",
        "lib/images/smileys/smile.svg",
    },
}
# Debian keeps these outside the root. DokuWiki's own layout, which shared hosts have, keeps them inside.
DOKUWIKI_FOLDERS = {
    "conf": "etc/dokuwiki",
    "data": "var/lib/dokuwiki/data",
    "lib/tpl": "var/lib/dokuwiki/lib/tpl",
    "lib/plugins": "var/lib/dokuwiki/lib/plugins",
}
# Stands in for PHP, whose output is a page.
AS_IF_RUN = "AddType text/html .php\n"


def copy_without_links(source, target):
    """Debian's links lead to other packages, which may or may not be installed."""
    shutil.copytree(source, target, ignore=lambda folder, names: [name for name in names if islink(f"{folder}/{name}")])


@pytest.fixture(scope="module", params=["dokuwiki", "wordpress"])
def root(request, tmp_path_factory):
    package = request.param
    root = tmp_path_factory.mktemp(package) / package
    copy_without_links(debian_site(package), root)
    if package == "dokuwiki":
        for name, source in DOKUWIKI_FOLDERS.items():
            copy_without_links(DOWNLOADS / package / source, root / name)
        shutil.copy(root / ".htaccess.dist", root / ".htaccess")
    else:
        write_files(root, {f"{EXPORT.rpartition('/')[0]}/index.php": "<?php\n// Silence is golden.\n"})
    write_files(root, RISKY[package] | OTHER_SECRETS[package] | ORDINARY[package])
    return root


def list_responses(site, verb, prefix):
    arguments = {"metadataPrefix": prefix}
    while True:
        response = site.ask(verb=verb, **arguments)
        yield etree.tostring(response, encoding="unicode")
        if not (token := find(response, "string(*/o:resumptionToken)")):
            return
        arguments = {"resumptionToken": token}


def file_pages(site, query=""):
    address = f"/modoai/files?{query}"
    while True:
        response = site.get(address)
        assert response.status_code == 200
        yield response.text
        if not (link := re.search('rel="next" href="[^"?]*([^"]*)', response.text)):
            return
        address = f"/modoai/files{html.unescape(link[1])}"


def everything_shown(site, formats):
    """Each answer that a stranger can get without knowing a name."""
    yield site.get("/modoai").text
    yield from (site.get(f"/modoai?verb={verb}").text for verb in ("Identify", "ListMetadataFormats", "ListSets"))
    for prefix in formats:
        yield from list_responses(site, "ListIdentifiers", prefix)
        yield from list_responses(site, "ListRecords", prefix)
    yield from file_pages(site)
    for word in ("sql", "zip", "log", "config", "personal", "data/", "conf/", ".gz"):
        yield from file_pages(site, f"q={word}")
    for spec in find(site.ask(verb="ListSets"), ".//o:setSpec/text()"):
        yield from file_pages(site, f"set={quote(spec)}")


@pytest.mark.parametrize(
    ("has_origin", "formats"),
    [
        pytest.param(False, ["oai_dc"], id="alone-one-format"),
        pytest.param(False, FORMATS, id="alone", marks=pytest.mark.slow),
        pytest.param(True, FORMATS, id="apache", marks=pytest.mark.slow),
    ],
)
def test_no_secret_is_named(root, tmp_path, has_origin, formats):
    package = root.name
    secrets = RISKY[package] | OTHER_SECRETS[package]
    with (
        apache_site(root, AS_IF_RUN) if has_origin else nullcontext() as origin,
        closing(create_app(root=root, state_dir=tmp_path, base_url=BASE, origin=origin, plugin=[])) as app,
    ):
        site = PublishedSite(root, app)
        listed = site.listed()
        shown = "\n".join(everything_shown(site, formats))
    assert listed >= {*ORDINARY[package], *SHIPPED[package]}
    assert [name for name in listed if name.endswith(".php") or name.startswith(("data/", "conf/"))] == []
    assert [name for name in ORDINARY[package] if name not in shown] == []
    assert [name for name in secrets if name.rpartition("/")[2] in shown] == []


def test_check_names_the_risky_files(root, tmp_path):
    write_files(tmp_path, {"crate.toml": "plugin = []"})
    report = json.loads(run_crate("check", root, "--config", tmp_path / "crate.toml", "--json").stdout)
    assert {warning["path"] for warning in report["warnings"] if warning["kind"] == "risky"} >= set(RISKY[root.name])
