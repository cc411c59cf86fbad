"""Every setting of release 0.1 is still accepted. As a control, each kind of table refuses an unknown key."""

import json
from contextlib import closing

import pytest

from crate_server import CrateMiddleware, Hub, UsageError, create_app
from crate_server.hub import Metadata
from crate_server.repositories import open_repository
from crate_server.spokes import import_source
from tests.compatibility.sample import SAMPLE_SITE, published
from tests.support.commands import run_crate
from tests.support.exports import quiet_hub
from tests.support.repositories import TOKEN, hub_with

# No test sends anything to this address.
UNUSED_URL = "http://127.0.0.1:9/"
ANALYSIS = {
    "cache": True,
    "cache_size": "1 GiB",
    "retry_failures": 600,
    "analysis_workers": 2,
    "analysis_queue": 32,
    "analysis_idle": 300,
    "analysis_nice": 10,
}
PUBLISHER = ANALYSIS | {
    "root": str(SAMPLE_SITE),
    "state_dir": "state",
    "base_url": "https://site.test/",
    "mount": "/modoai",
    "trusted_proxies": ["127.0.0.1"],
    "name": "Tide Notes",
    "admin_email": "webmaster@site.test",
    "include": ["downloads/*.py"],
    "exclude": ["drafts/**"],
    "origin": False,
    "allow": ["127.0.0.0/8"],
    "tokens": [TOKEN],
    "page_size": 500,
    "max_inline": "256 MiB",
    "negotiate": True,
}
ANY_PLUGIN = {
    "label": "tool",
    "mime": ["text/*"],
    "path": "docs/**",
    "timeout": 30,
    "max_output": "1 MiB",
    "memory": "1 GiB",
    "processes": 1,
}
PLUGINS = [
    ANY_PLUGIN | {"use": "md5sum"},
    ANY_PLUGIN | {"exec": "wc -l %s", "version": "wc --version", "files": ["rules"]},
    ANY_PLUGIN | {"worker": "perl size.pl", "version": "perl -v", "files": ["size.pl"]},
    {"use": "jhove", "home": "jhove"},
    {"use": "exiftool", "home": "exiftool"},
    {"use": "droid", "home": "droid", "signatures": "binary.xml", "container_signatures": "container.xml"},
]
METADATA = {"title": "T", "description": "D", "creator": ["C"], "rights": "R", "subjects": ["S"], "language": "de"}
ANY_REPOSITORY = {"format": "bagit", "collection": "123/4", "max_size": "1 GiB"}
ANY_SERVER = ANY_REPOSITORY | {"url": UNUSED_URL, "timeout": 60}
ACCOUNT = {"user": "depositor", "password_env": "TEST_SECRET"}
REPOSITORIES = {
    "folder": ANY_REPOSITORY | {"type": "folder", "path": "vault"},
    "lrcrud": ANY_SERVER | {"type": "lrcrud", "token_env": "TEST_SECRET"},
    "dspace": ANY_SERVER | ACCOUNT | {"type": "sword", "format": "dspace-mets", "in_progress": True},
    "eprints": ACCOUNT | {"type": "sword", "format": "eprints", "url": UNUSED_URL},
    "fedora": ANY_SERVER | ACCOUNT | {"type": "fedora", "format": "fedora"},
    "commands": ANY_REPOSITORY
    | {
        "type": "commands",
        "timeout": 60,
        "reserve": "true {collection} {scratch}",
        "put": "true {id} {item} {collection} {scratch}",
        "get": "true {id} {item} {scratch}",
        "delete": "true {id} {scratch}",
    },
}
UNKNOWN = {"no_such_key": 1}


def toml(table, heading=""):
    return "\n".join([heading, *(f"{key} = {json.dumps(value)}" for key, value in table.items()), ""])


def apache(table, prefix=""):
    def words(value):
        if isinstance(value, bool):
            return "On" if value else "Off"
        return " ".join(map(json.dumps, value if isinstance(value, list) else [value]))

    return "".join(f"{prefix}{key} {words(value)}\n" for key, value in table.items())


def load_publisher(folder, text):
    (folder / "settings").write_text(text)
    create_app(config=folder / "settings").close()


def test_the_publisher_in_toml(tmp_path):
    load_publisher(tmp_path, toml(PUBLISHER) + "".join(toml(plugin, "[[plugin]]") for plugin in PLUGINS))
    load_publisher(tmp_path, toml(PUBLISHER | {"origin": UNUSED_URL, "plugin": ["md5sum"]}))
    for refused in (toml(UNKNOWN), toml(PLUGINS[0] | UNKNOWN, "[[plugin]]")):
        with pytest.raises(UsageError, match="no_such_key"):
            load_publisher(tmp_path, toml(PUBLISHER) + refused)


def test_the_publisher_in_apache_style(tmp_path):
    plugins = "".join(f"<modoai_plugin>\n{apache(plugin)}</modoai_plugin>\n" for plugin in PLUGINS)
    load_publisher(tmp_path, apache(PUBLISHER, "modoai_") + plugins)
    as_in_the_paper = f"""
        DocumentRoot "{SAMPLE_SITE}"
        ServerAdmin webmaster@site.test
        <Location /modoai>
          SetHandler modoai-handler
          modoai_oai_active ON    % a comment
        </Location>
        <Location /docs>
          modoai_plugin lines "wc -l %s" "wc --version" text/*
        </Location>
    """
    load_publisher(tmp_path, as_in_the_paper)
    with pytest.raises(UsageError, match="no_such_key"):
        load_publisher(tmp_path, as_in_the_paper + apache(UNKNOWN, "modoai_"))


def test_the_publisher_as_keywords(tmp_path):
    settings = PUBLISHER | {"state_dir": tmp_path, "plugin": PLUGINS}
    with closing(create_app(**settings)) as app:
        CrateMiddleware(app, **settings).close()
    with pytest.raises(UsageError, match="no_such_key"):
        create_app(**settings, **UNKNOWN)


def import_with(folder, text):
    folder.mkdir()
    (folder / "hub.toml").write_text("format = 1\n" + text)
    hub = Hub(folder)
    [result] = import_source(hub, SAMPLE_SITE / "images")
    return hub.package(result.package)


def test_the_hub(tmp_path):
    text = toml(METADATA, "[defaults]") + toml(ANALYSIS, "[analysis]") + toml({"use": "md5sum"}, "[[analysis.plugin]]")
    package = import_with(tmp_path / "hub", text)
    assert package.current.metadata == Metadata("T", "D", ("C",), "R", ("S",), "de")
    assert [description.label for description in package.descriptions(package.current.file("tide.jpg"))] == ["md5sum"]


@pytest.mark.parametrize("heading", ["", "[defaults]", "[analysis]"])
def test_the_hub_refuses_an_unknown_key(tmp_path, heading):
    with pytest.raises(UsageError, match="no_such_key"):
        import_with(tmp_path / "hub", toml(UNKNOWN, heading))


@pytest.mark.parametrize("name", REPOSITORIES)
def test_repositories(tmp_path, monkeypatch, name):
    """`crate lrcrud` has no file of its own, and reads these same tables."""
    monkeypatch.setenv("TEST_SECRET", TOKEN)
    hub = hub_with(tmp_path, known=REPOSITORIES[name], unknown=REPOSITORIES[name] | UNKNOWN)
    assert open_repository(hub, "known").name == "known"
    with pytest.raises(UsageError, match="no_such_key"):
        open_repository(hub, "unknown")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["toml", "csv"])
def test_lists_of_sites(tmp_path, form):
    hub = quiet_hub(tmp_path / "hub")
    listing = tmp_path / f"sites.{form}"
    with published(tmp_path) as url:
        usual = {"url": url, "package": "usual", "method": "harvest", "every": "daily", "set": "image", "notes": "N"}
        usual |= METADATA | {"token_env": "CRATE_TOKEN_TEST", "allow_hosts": ["127.0.0.1"]}
        other = {"address": url, "package": "other", "how_often": "2 weeks", "creators": ["C"], "subject": ["S"]}
        crawled = {"url": url, "package": "crawled", "method": "crawl", "frequency": "12 hours"}
        sites = [usual, other, crawled]
        if form == "toml":
            texts = [toml({"rights": "R"}, "[defaults]") + "".join(toml(site, "[[site]]") for site in sites)]
        else:
            texts = [csv(site) for site in sites]
        for text in texts:
            listing.write_text(text)
            result = run_crate("harvest", "--sites", listing, "--hub", hub.folder, env={"CRATE_TOKEN_TEST": TOKEN})
            # A spreadsheet's unknown column is only warned of.
            assert "ignored" not in result.stderr
        listing.write_text(toml(usual | UNKNOWN, "[[site]]") if form == "toml" else csv(usual | {"no_such_key": "x"}))
        result = run_crate("harvest", "--sites", listing, "--hub", hub.folder, status=2 if form == "toml" else 0)
    assert "no_such_key" in result.stderr
    assert hub.names() == ["crawled", "other", "usual"]
    assert hub.package("usual").current.metadata == Metadata("T", "D", ("C",), "R", ("S",), "de")
    assert [file.path for file in hub.package("usual").current.files()] == ["images/tide.jpg"]
    assert hub.package("other").current.metadata.creators == ("C",)
    assert hub.package("other").current.metadata.subjects == ("S",)


def csv(site):
    cells = (";".join(value) if isinstance(value, list) else value for value in site.values())
    return f"{','.join(site)}\n{','.join(cells)}\n"
