"""Hubs that name repositories, and a network that fails on demand."""

import json
import re
import socket
import sys
from pathlib import Path

from werkzeug.test import run_wsgi_app

from crate_server.hub import Hub
from tests.support import stand_in_commands
from tests.support.reference import PROJECT

TOKEN = "0123456789abcdef-test-token"
FILES = {
    "index.html": b'<title>Tides</title><link rel="stylesheet" href="style.css"><img src="images/tide.jpg">',
    "style.css": b"p { color: navy }",
    "images/tide.jpg": (PROJECT / "tests/site/images/tide.jpg").read_bytes(),
}


def hub_with(folder, **repositories):
    """A hub that runs no analyser and names these repositories, each given as a dict."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    lines = ["format = 1", "[analysis]", "plugin = []"]
    for name, table in repositories.items():
        lines += [f"[repositories.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    Path(folder, "hub.toml").write_text("\n".join(lines) + "\n")
    return Hub(folder)


def files_of(snapshot):
    return {file.path: b"".join(snapshot.package.read(file)) for file in snapshot.files()}


def example_service(folder, product):
    """Set up conf/'s example for `dspace` or `eprints` before a stand-in. Returns its store and the environment."""
    store = folder / "store"
    programs = folder / "bin"
    store.mkdir(parents=True)
    programs.mkdir()
    for name in ("dspace", "import", "export", "toolbox"):
        command = f"'{sys.executable}' -IS '{stand_in_commands.__file__}' '{store}' {name}"
        (programs / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (programs / name).chmod(0o755)
    (folder / "hub.toml").write_bytes((PROJECT / f"conf/lrcrud-{product}.toml").read_bytes())
    (folder / f"lrcrud-{product}.sh").write_bytes((PROJECT / f"conf/lrcrud-{product}.sh").read_bytes())
    return store, {"DSPACE": str(programs / "dspace"), "EPRINTS_BIN": str(programs)}


class Unreliable:
    """WSGI middleware that cuts the connection of the next request whose "METHOD PATH" matches `cut_at`."""

    def __init__(self, app):
        self.app = app
        self.cut_at = None
        self.is_carried_out = True

    def __call__(self, environ, start_response):
        if not (self.cut_at and re.fullmatch(self.cut_at, "{REQUEST_METHOD} {PATH_INFO}".format(**environ))):
            return self.app(environ, start_response)
        self.cut_at = None
        if self.is_carried_out:
            run_wsgi_app(self.app, environ, buffered=True)
        environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        raise ConnectionResetError
