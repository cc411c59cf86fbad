"""A command plugin that goes wrong costs only its own description."""

import json
import os
import sys
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.analysis import Subject
from crate_server.analysis.messages import ToolResult, decode_results, encode
from crate_server.analysis.service.output import hide_root
from tests.support.analysis import AWKWARD_NAMES, analyser_of, is_running, new_subject, shell_plugin, wait_until


def test_each_failure_has_its_own_status_and_the_rest_arrive(tmp_path):
    plugins = [
        {"label": "missing", "exec": "no-such-program %s"},
        shell_plugin("echo half; echo cannot read $1 >&2; exit 3", "fails"),
        shell_plugin("kill -SEGV $$", "crashes"),
        shell_plugin("echo begun; sleep 600", "hangs", timeout=1),
        shell_plugin("yes", "floods"),
        shell_plugin("yes >&2", "grumbles", timeout=0.3),
        shell_plugin(r"printf 'a\000\377'", "binary"),
        shell_plugin("printf ééé", "cut", max_output=3),
        shell_plugin("cat; cat $1", "good", version="echo good 1.0"),
    ]
    with analyser_of(tmp_path, *plugins, analysis_workers=4) as analyser:
        found = {
            description.label: description for description in analyser.describe(new_subject(tmp_path, content=b"hello"))
        }
    assert {
        label: (description.status, description.data, description.exit) for label, description in found.items()
    } == {
        "missing": ("error", b"", None),
        "fails": ("error", b"half\n", 3),
        "crashes": ("error", b"", -11),
        "hangs": ("timeout", b"begun\n", None),
        "floods": ("truncated", b"y\n" * 2**19, None),
        "grumbles": ("timeout", b"", None),
        "binary": ("ok", b"a\0\xff", None),
        "cut": ("truncated", "é".encode(), None),
        "good": ("ok", b"hello", None),
    }
    assert list(found) == [plugin["label"] for plugin in plugins]
    assert "no-such-program is not there" in found["missing"].error
    assert found["fails"].error == "The tool exited with status 3: cannot read ./a.txt"
    assert "signal 11" in found["crashes"].error
    assert found["good"].version == "good 1.0"


def test_a_complaint_is_not_a_version(tmp_path):
    commands = ["echo 1.0 >&2", "echo 2.0; exit 1", "echo cannot load a library >&2; exit 1"]
    tools = analyser_of(tmp_path, *(shell_plugin("true", version=["sh", "-c", script]) for script in commands)).tools()
    assert [(tool.version, tool.healthy) for tool in tools] == [("1.0", True), ("2.0", True), (None, False)]


def test_children_neither_hold_up_the_answer_nor_survive(tmp_path):
    daemon = "setsid sh -c 'echo $$ > daemon; exec sleep 600' & until [ -s daemon ]; do sleep 0.01; done; cat daemon"
    with analyser_of(tmp_path, shell_plugin("sleep 600 & echo $!"), shell_plugin(daemon)) as analyser:
        child, detached = analyser.describe(new_subject(tmp_path))
        assert (child.status, detached.status) == ("ok", "ok")
        wait_until(lambda: not is_running(int(child.data)))
    wait_until(lambda: not is_running(int(detached.data)))


def test_a_tool_is_held_to_its_memory(tmp_path):
    greedy = f"{sys.executable} -c 'import time; kept = b\"x\" * 2**27; time.sleep(600)'; true"
    with analyser_of(tmp_path, shell_plugin(greedy, memory="64 MB")) as analyser:
        [description] = analyser.describe(new_subject(tmp_path))
    assert (description.status, description.error) == (
        "error",
        "The tool was stopped for using over 64.0 MB of memory.",
    )


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_any_name_is_one_argument(tmp_path, monkeypatch, locale):
    monkeypatch.setenv("LC_ALL", locale)
    subjects = [new_subject(tmp_path, name, os.fsencode(name)) for name in AWKWARD_NAMES]
    with analyser_of(tmp_path, shell_plugin('printf "%s %s " $# "$1"; cat "$1"')) as analyser:
        outputs = [description.data for _, (description,) in analyser.describe_ahead(subjects)]
    assert outputs == [os.fsencode(f"1 ./{name} {name}") for name in AWKWARD_NAMES]
    assert not list(tmp_path.glob("made*"))


def test_plugins_match_by_type_and_path(tmp_path):
    plugins = [
        shell_plugin("true", "all"),
        shell_plugin("true", "images", mime="IMAGE/*"),
        shell_plugin("true", "zips", mime=["*/zip"]),
        shell_plugin("true", "downloads", path="downloads/**"),
        shell_plugin("true", "logs", path=["*.log"]),
    ]
    with analyser_of(tmp_path, *plugins) as analyser:

        def labels(name, media_type):
            return [
                description.label
                for description in analyser.describe(new_subject(tmp_path, name, media_type=media_type))
            ]

        assert labels("a.png", "Image/PNG; x=1") == ["all", "images"]
        assert labels("downloads/new/a.zip", "application/zip") == ["all", "zips", "downloads"]
        assert labels("old/downloads/a.log", "text/plain") == ["all", "logs"]
        assert labels("a.txt", "text") == ["all"]


def test_a_relative_root_and_program_work(tmp_path, monkeypatch):
    (tmp_path / "tool").write_text('#!/bin/sh\necho "$1"')
    (tmp_path / "tool").chmod(0o755)
    subject = new_subject(tmp_path / "site")
    monkeypatch.chdir(tmp_path / "site")
    here = subject.root.relative_to(subject.root)
    with analyser_of(tmp_path, {"label": "own", "exec": "./tool --file=%s"}) as analyser:
        [description] = analyser.describe(Subject(here / "a.txt", here, "text/plain", subject.sha256))
    assert (description.exec, description.text) == ("./tool --file=%s", "--file=./a.txt\n")


def test_only_the_whole_root_is_hidden():
    text = b"/srv/www/a /srv/www2/a http://host/srv/www/a /srv/www.old '/srv/www'"
    assert hide_root(text, "/srv/www") == b"./a /srv/www2/a http://host/srv/www/a /srv/www.old '.'"
    assert hide_root(text, "/") == text
    assert hide_root(b"<data>/data</data> </data/a>", "/data") == b"<data>.</data> <./a>"


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="/\0"), min_size=1))
def test_the_root_is_hidden_however_it_is_escaped(name):
    root = f"/srv/x{name}x"
    for text in (f"{root}/a", quote(f"{root}/a"), json.dumps(f"{root}/a")[1:-1]):
        assert hide_root(text.encode(), root) == b"./a"


@given(st.binary(), st.none() | st.text())
def test_any_result_crosses_the_socket(data, error):
    results = {"tool": ToolResult("error", data, error, -9, "1", 5)}
    line = encode(results)
    assert line.count(b"\n") == 1
    assert decode_results(json.loads(line)) == results
