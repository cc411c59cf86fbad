"""Describing what each command prints with --json, by running it so that its lists of objects have entries."""

import json
import shutil
from functools import reduce

from werkzeug.exceptions import Forbidden
from werkzeug.test import Client

from tests.compatibility.sample import copy_site, publisher
from tests.support.commands import run_crate
from tests.support.descriptions import identified, jhove_report
from tests.support.exports import replace_in_custody
from tests.support.publishing import write_files
from tests.support.repositories import hub_with
from tests.support.servers import serve_wsgi

TOKEN = "a-token-for-the-sample-site"
METADATA = ("--title=T", "--description=D", "--creator=C", "--rights=R", "--subject=S", "--language=en")
ADDED_FILES = {
    ".env": "withheld",
    "unlinked.txt": "Nothing links here.",
    "barr.html": '<a href="too-deep.html">Beyond the depth limit</a>',
    "refused.txt": "The server refuses this file. " * 1000,
    "index.html": '<a href="refused.txt">1</a> <a href="barr.html">2</a> <a href="http://other.test/">3</a>'
    '<a href="missing.html">4</a> <a href="Foo.pdf">5</a> <img src="images/tide.jpg">',
}


class Recorder:
    """A runner of commands that keeps the shape of their output: its keys, and the type of each value."""

    def __init__(self, folder):
        self.folder = folder
        self.shapes = {}

    def run(self, command, *arguments, status=0):
        environment = {"CRATE_HUB": str(self.folder / "hub"), "CRATE_TOKEN": TOKEN}
        result = run_crate(*command.split(), *arguments, "--json", status=status, env=environment, cwd=self.folder)
        output = json.loads(result.stdout)
        self.shapes[command] = _merged(self.shapes.get(command), _shape(output))
        return output


def describe_output(folder):
    recorder = Recorder(folder)
    site = copy_site(folder)
    write_files(site, ADDED_FILES)
    hub = hub_with(folder / "hub", vault={"format": "dspace-saf"})
    _run_publisher_commands(recorder, folder)
    _run_collecting_commands(recorder, folder, site)
    _run_moving_commands(recorder, folder, site)
    _run_hub_commands(recorder, hub)
    return recorder.shapes


def _run_publisher_commands(recorder, folder):
    (folder / "crate.toml").write_text(
        'root = "site"\nstate_dir = "warmed"\nplugin = ["md5sum", {label = "fails", exec = "false %s"}]\n'
    )
    # Even root cannot publish what lies below a .htaccess that is too large to read.
    write_files(folder / "site", {"unreadable/.htaccess": "#" * 5_000_000})
    recorder.run("check", "--config=crate.toml")
    shutil.rmtree(folder / "site/unreadable")
    recorder.run("warm", "--config=crate.toml", status=3)
    recorder.run("tools list")
    # Which of these values are null depends on the tools that the machine has.
    recorder.shapes["tools list"]["[]"] = dict.fromkeys(recorder.shapes["tools list"]["[]"])
    run_crate("pack", "site", "--config=crate.toml", "-o", "packed.xml", cwd=folder)
    recorder.run("show", "packed.xml")


def _run_collecting_commands(recorder, folder, site):
    with publisher(folder, root=site, max_inline=20_000, tokens=[TOKEN]) as app:

        def refusing(environ, start_response):
            is_refused = "refused.txt" in environ["PATH_INFO"] + environ["QUERY_STRING"]
            return (Forbidden() if is_refused else app)(environ, start_response)

        with serve_wsgi(refusing) as url:
            recorder.run("harvest", url, "--package=site", *METADATA, status=3)
            recorder.run("crawl", url + "/", "--package=crawled", "--max-depth=1", status=3)
            (folder / "sites.csv").write_text(
                "url,package,method,every,token_env\n"
                f"{url},listed,harvest,daily,CRATE_TOKEN\n{url},no-token,harvest,daily,\n{url},walked,crawl,daily,\n"
            )
            recorder.run("harvest --sites", "sites.csv", status=3)
            recorder.run("harvest --sites", "sites.csv", status=1)
        headers = {"Authorization": f"Bearer {TOKEN}"}
        response = Client(app).get("/modoai?crate=refused.txt", headers=headers, buffered=True)
    (folder / "by-reference.xml").write_bytes(response.data)
    recorder.run("show", "by-reference.xml")
    recorder.run("unpack", "by-reference.xml", "unpacked", status=3)


def _run_moving_commands(recorder, folder, site):
    change = ("dspace-saf", "content/0/style.css", (site / "style.css").read_bytes(), b"p { color: red }")
    recorder.run("hub export", "site", "exported", "--format=dspace-saf")
    replace_in_custody(folder / "exported", *change)
    recorder.run("hub import", "exported")
    pushed = recorder.run("hub push", "listed", "vault")
    replace_in_custody(folder / "hub/repositories/vault", *change)
    recorder.run("hub pull", "vault", pushed["identifier"])


def _run_hub_commands(recorder, hub):
    from crate_server.hub import Metadata

    picture = (recorder.folder / "site/images/tide.jpg").read_bytes()
    with hub.update("site") as update:
        update.add_file("invalid.jpg", picture, descriptions=[jhove_report("Not well-formed")])
        update.add_file("picture.txt", picture, descriptions=[identified("fmt/43", "image/jpeg", "JPEG")])
        update.add_file("unknown", b"\x01\x02\x03\xfe")
        update.add_file("barr.html", b"<title>Changed</title>")
        update.remove("unlinked.txt")
        update.describe(Metadata(title="Edited"))
        update.commit()
    recorder.run("hub list")
    recorder.run("hub diff", "site")
    recorder.run("hub describe", "site")
    recorder.run("hub report", "site")
    recorder.run("hub checkout", "site", "checked-out")
    recorder.run("hub withdraw", "site", "picture.txt", "--reason=A test")
    recorder.run("hub log", "site")
    (hub.package("site").folder / "content/0/style.css").write_text("damaged")
    recorder.run("hub validate", "site", status=1)


def _shape(value):
    if isinstance(value, dict):
        return {key: _shape(item) for key, item in value.items()}
    if isinstance(value, list):
        return {"[]": reduce(_merged, map(_shape, value), None)}
    return {type(None): None, bool: "boolean", int: "number", float: "number", str: "string"}[type(value)]


def _merged(first, second):
    if isinstance(first, dict) and isinstance(second, dict):
        return {key: _merged(first.get(key), second.get(key)) for key in first | second}
    return second if first is None else first
