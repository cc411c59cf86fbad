"""The tutorial's commands, taken from the page and run in order, print what the page shows."""

import os
import re
import shlex
import subprocess
import time
from contextlib import ExitStack

import httpx
import pytest
from lxml import html

from tests.support.commands import BIN, need_program
from tests.support.reference import PROJECT, debian_site
from tests.support.servers import free_port, serve_process

PAGE = (PROJECT / "docs" / "tutorial.md").read_text()
SERVER_PORTS = {"crate serve": 8000, "crate hub serve": 8001}
SHELL_STATE = (". ", "cd ", "export ")
TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")
VERSION = re.compile(r"(?<![\d.])\d+\.\d+\.\d+(?![\d.])")


def steps(page):
    """Each command of the page's console blocks, with the output shown below it."""
    for block in re.findall(r"^```console\n(.*?)^```", page, re.M | re.S):
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, _, shown = step.partition("\n")
            yield command, shown


def matches(shown, printed):
    """Times and versions may differ, and an ellipsis stands for some text within a line. All else must be equal."""
    pattern = ".+".join(re.escape(piece) for piece in masked(shown).split("…"))
    return re.fullmatch(pattern, masked(printed)) is not None


def masked(text):
    return VERSION.sub("VERSION", TIME.sub("TIME", text))


def stand_ins(site):
    """What runs in place of the commands that install or download."""
    activate = shlex.quote(f'PATH={shlex.quote(str(BIN))}:"$PATH"')
    return {
        "python3 -m venv ~/crate-tutorial/venv": (
            f"mkdir -p ~/crate-tutorial/venv/bin && echo {activate} > ~/crate-tutorial/venv/bin/activate"
        ),
        "pip install --quiet .": "true",
        "apt-get download -qq sqlite3-doc": "true",
        "dpkg -x sqlite3-doc_*.deb unpacked": (
            f"mkdir -p unpacked/usr/share/doc && cp -r {shlex.quote(str(site))} unpacked/usr/share/doc/sqlite3"
        ),
    }


class Terminal:
    """Runs commands as a reader would, but in a home folder of its own and on free ports."""

    def __init__(self, home, stack):
        self.home = home
        self.ports = {port: free_port() for port in SERVER_PORTS.values()}
        self.servers = {name: stack.enter_context(ExitStack()) for name in SERVER_PORTS}
        self.state = ["set -e -o pipefail"]
        # An empty data folder hides JHOVE and DROID, which are slow to start.
        self.env = {"HOME": str(home), "XDG_DATA_HOME": str(home / "data"), "no_proxy": "127.0.0.1"}

    def with_real_ports(self, text):
        return re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(self.ports[int(port[0])]), text)

    def run(self, command):
        for name in SERVER_PORTS:
            if command.startswith(name):
                return self._restart(name, command)
        result = subprocess.run(
            self._shell(command),
            cwd=self.home,
            env=os.environ | self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert result.returncode == 0, f"$ {command}\n{result.stdout}"
        if command.startswith(SHELL_STATE):
            self.state.append(command)
        return result.stdout

    def _restart(self, name, command):
        port = self.ports[SERVER_PORTS[name]]
        log = self.home / f"{port}.log"
        shell = self._shell(f"exec {command} --bind 127.0.0.1:{port} > {shlex.quote(str(log))} 2>&1")
        self.servers[name].close()
        self.servers[name].enter_context(serve_process(shell, port, self.env, self.home))
        return wait_for(log.read_text)

    def _shell(self, command):
        return ["bash", "-c", "\n".join([*self.state, command])]


def wait_for(attempt):
    deadline = time.monotonic() + 60
    while not (result := attempt()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def replayed(url):
    """The page in the replay's frame."""
    with httpx.Client(trust_env=False, timeout=60) as client:
        [frame] = wait_for(lambda: html.fromstring(client.get(url).raise_for_status().text).xpath("//iframe/@src"))
        return client.get(httpx.URL(url).join(frame)).raise_for_status().text


def test_the_tutorial_can_be_followed(tmp_path):
    need_program("wget", "wget")
    site = debian_site("sqlite3-doc")
    version = re.search(r"is for version ([\d.]+),", PAGE)[1]
    if f"Version {version}" not in (site / "index.html").read_text():
        pytest.skip(f"the tutorial shows sqlite3-doc {version}, and this system has another version")
    replacements = stand_ins(site)
    commands = [command for command, _ in steps(PAGE)]
    assert [command for command in commands if re.search(r"\b(venv ~|pip|apt-get|dpkg)", command)] == [*replacements]

    with ExitStack() as stack:
        terminal = Terminal(tmp_path, stack)
        for command, shown in steps(terminal.with_real_ports(PAGE)):
            printed = terminal.run(replacements.get(command, command))
            assert matches(shown, printed), f"$ {command}\nThe page shows:\n{shown}It printed:\n{printed}"

        terminal.servers["crate serve"].close()
        replays = re.findall(r"^\| \[Snapshot \d\]\((.+)\) \| (.+) \|$", terminal.with_real_ports(PAGE), re.M)
        assert len(replays) == 2
        for url, motto in replays:
            assert re.findall(r"Choose \w+ three\.", replayed(url)) == [motto]


@pytest.mark.parametrize(
    ("shown", "printed", "is_match"),
    [
        ("at 2026-12-20T06:00:00Z by 0.1.0\n", "at 2031-01-02T03:04:05Z by 1.12.3\n", True),
        ("from …/site: 5 files\n", "from /srv/site: 5 files\n", True),
        ("from …/site: 5 files\n", "from /srv/site: 6 files\n", False),
        ("27.9 MB\n", "27.8 MB\n", False),
        ("http://127.0.0.1/\n", "http://127.0.0.2/\n", False),
        ("ETag: …\n", "ETag: 1\nA warning\n", False),
        ("", "A warning\n", False),
    ],
)
def test_only_what_varies_may_differ(shown, printed, is_match):
    assert matches(shown, printed) == is_match
