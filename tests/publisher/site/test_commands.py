"""`crate serve`, `crate check` and `crate warm`, as a webmaster runs them."""

import json
import re
import socket

import httpx
import pytest
from werkzeug.wrappers import Request, Response

from crate_server import UsageError
from crate_server.cli.serving import parse_bind
from tests.support.commands import run_crate
from tests.support.publishing import ask_over, harvested, text, write_files
from tests.support.servers import crate_serve, serve_wsgi

SITE = {
    "index.html": '<link rel=stylesheet href="s.css?v=2"><a href="docs/#top">Docs</a> <a href="/a%20b.txt">Text</a>',
    "s.css": "p { background: url(dot.gif) }",
    "dot.gif": "GIF89a",
    "a b.txt": "",
    "docs/index.html": "",
    "salaries.html": '<a href="salaries.html">Only this page links here</a>',
    "login.php": "",
    ".git/config": "",
}


def configured(tmp_path, files, settings):
    write_files(tmp_path / "site", files)
    (tmp_path / "crate.toml").write_text(f'root = "site"\nstate_dir = "state"\n{settings}')
    return "--config", tmp_path / "crate.toml"


def test_check_shows_what_is_published_withheld_and_unlinked_and_which_tools_work(tmp_path):
    config = configured(tmp_path, SITE, 'plugin = ["md5sum", {label = "absent", exec = "no-such-program %s"}]')
    report = json.loads(run_crate("check", *config, "--json").stdout)
    assert len(report["published"]) == 6
    assert {"path": "dot.gif", "type": "image/gif", "size": 6} in report["published"]
    assert report["withheld"] == [
        {"path": "login.php", "reason": "server-side source"},
        {"path": ".git/", "reason": "hidden"},
    ]
    assert report["unlinked"] == ["salaries.html"]
    assert [(tool["label"], tool["healthy"]) for tool in report["tools"]] == [("md5sum", True), ("absent", False)]
    shown = run_crate("check", *config, "--all").stdout
    assert re.search("login.php +withheld +server-side source", shown)
    assert "Tools working: 1 of 2" in shown
    assert not (tmp_path / "state").exists()


def test_check_asks_the_origin(tmp_path):
    with serve_wsgi(Request.application(lambda request: Response(status=401))) as url:
        config = configured(tmp_path, {"a.txt": ""}, f'plugin = []\norigin = "{url}"')
        assert "a.txt  withheld  the origin answers 401" in run_crate("check", *config, "--all").stdout
    assert "The origin does not answer" in run_crate("check", *config, status=1).stderr


def test_after_warm_a_harvest_runs_no_tool(tmp_path, publish):
    (tmp_path / "tool.sh").write_text(f'echo ran >> {tmp_path}/runs; cat "$1"')
    plugin = f'plugin = [{{label = "tool", exec = "/bin/sh {tmp_path}/tool.sh %s"}}]'
    config = configured(tmp_path, {"a.txt": "a", "b/c.txt": "c", "x.php": ""}, plugin)
    assert run_crate("warm", *config).stdout == "Analysed 2 files: 2 descriptions.\n"
    site = publish(config=config[1], plugin=None)
    assert len(site.harvest()) == 2
    assert text(site.record("a.txt"), ".//c:description[c:label='tool']/c:data") == "a"
    assert (tmp_path / "runs").read_text() == "ran\nran\n"


def test_warm_lists_what_failed_and_refuses_to_work_for_nothing(tmp_path):
    config = configured(tmp_path, {"a.txt": ""}, 'plugin = [{label = "grumpy", exec = "false %s"}]')
    (failure,) = json.loads(run_crate("warm", *config, "--json", status=3).stdout)["failures"]
    assert (failure["path"], failure["reason"][:7]) == ("a.txt", "grumpy:")
    assert "nothing to warm" in run_crate("warm", *configured(tmp_path, {}, "cache = false"), status=2).stderr


def test_serve_refuses_bad_input_in_one_sentence(tmp_path):
    assert "does not exist" in run_crate("serve", tmp_path / "absent", status=2).stderr
    (tmp_path / "file").touch()
    assert "Cannot keep state" in run_crate("serve", tmp_path, "--state", tmp_path / "file", status=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        error = run_crate("serve", tmp_path, "--bind", f"127.0.0.1:{port}", status=1).stderr
    assert error == f"Error: Port {port} on 127.0.0.1 is already in use; choose another with --bind.\n"


def test_bind_addresses():
    assert [parse_bind(text) for text in ("80", ":80", "[::1]:80", "localhost:80")] == [
        (host, 80) for host in ("127.0.0.1", "127.0.0.1", "::1", "localhost")
    ]
    for wrong in ("localhost", "a:99999", "::1:80", "http://a:80"):
        with pytest.raises(UsageError, match="HOST:PORT"):
            parse_bind(wrong)


def test_names_are_bytes_whatever_the_locale(tmp_path):
    names = {"caf\u00e9.txt": "utf-8", b"caf\xe9.txt": "latin-1", "-a $(b)\n.txt": "odd", "\u00fcber.txt": "excluded"}
    config = configured(tmp_path, names, 'plugin = ["md5sum"]\nexclude = ["\\u00fcber.*"]')
    (tmp_path / "site").rename(tmp_path / "sit\u00e9")
    config[1].write_text(config[1].read_text().replace('"site"', '"sit\\u00e9"'))
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with crate_serve(*config, env=ascii_only) as url, httpx.Client(trust_env=False, timeout=60) as client:
        found = harvested(ask_over(client, f"{url}/modoai"), f"{url}/")
        assert found == {"caf%C3%A9.txt": b"utf-8", "caf%E9.txt": b"latin-1", "-a%20%24%28b%29%0A.txt": b"odd"}
        assert {path: client.get(f"{url}/{path}").content for path in found} == found
