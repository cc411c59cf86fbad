"""The examples in the manual for plugin writers, used as it says."""

import json
import re
import subprocess
import sys

import pytest
from lxml import etree

from crate_server import Hub
from tests.support.analysis import analyser_of, image_bytes, new_subject
from tests.support.commands import need_program, run_crate
from tests.support.reference import PROJECT

BLOCKS = re.findall(r"```\w+\n(.*?)```", (PROJECT / "docs/writing-plugins.md").read_text(), re.S)
UNRULY = """
import functools, os, pathlib
from crate_server.analysis import AnalysisFailed, Command, Function, Plugin, Tool

def analyse(path, media_type):
    print("stray output")
    if path.name == "crash.txt": os.abort()
    if path.name == "raise.txt": raise KeyError("lost")
    if path.name == "refuse.txt": raise AnalysisFailed("Not\\nthis one.", b"partly")
    if path.name == "silent.txt": return None
    return "fine"

def complain(path, media_type):
    raise AnalysisFailed(f"Cannot read {path}")

plugin = Plugin.of_function(analyse, version="1")
careless = Plugin(lambda: Tool(Command([pathlib.Path("/bin/cat"), "%s"]), "cat %s", "1"), mime="text/*")
forgetful = Plugin(lambda: None)
nameless = Plugin(lambda: Tool(Function(functools.partial(analyse)), "analyse", "1"))
linked = Plugin(lambda: Tool(Function(complain, plain_names=True), "complain", "1"))
"""


def save_example(folder, name):
    [block] = [block for block in BLOCKS if block.startswith(f"# {name}\n")]
    (folder / name).write_text(block)


def packed(folder, settings, **options):
    """Each description as its label, data and error."""
    (folder / "crate.toml").write_text(settings)
    run_crate("pack", folder / "site", "--config", folder / "crate.toml", "-o", folder / "out.xml", **options)
    return [
        tuple(description.findtext(f"{{*}}{name}") for name in ("label", "data", "error"))
        for description in etree.parse(folder / "out.xml").iter("{*}description")
    ]


def test_all_three_kinds_run(tmp_path):
    need_program("perl", "perl")
    for name in ("site", "package"):
        (tmp_path / name).mkdir()
    (tmp_path / "site/a b.txt").write_text("one two\nthree\n")
    save_example(tmp_path, "size.pl")
    save_example(tmp_path / "package", "word_count.py")
    save_example(tmp_path / "package", "pyproject.toml")
    options = ["--quiet", "--no-index", "--no-build-isolation", "--target", tmp_path / "installed"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, tmp_path / "package"], check=True, timeout=200)
    settings = "".join(block for block in BLOCKS if block.startswith("[[plugin]]")) + '[[plugin]]\nuse = "words"'
    assert packed(tmp_path, settings, env={"PYTHONPATH": str(tmp_path / "installed")}) == [
        ("lines", "2 ./a b.txt\n", None),
        ("size", "14 bytes of text/plain\n", None),
        ("words", "3 words", None),
    ]


@pytest.fixture
def env(tmp_path):
    """An environment with the unruly package in it."""
    (tmp_path / "unruly-1.dist-info").mkdir()
    (tmp_path / "unruly-1.dist-info/METADATA").write_text("Name: unruly\nVersion: 1\n")
    points = "[crate_server.plugins]\nunruly = unruly:plugin\nbroken = no_such_module:plugin\n"
    points += "".join(f"{name} = unruly:{name}\n" for name in ("careless", "forgetful", "nameless", "linked"))
    (tmp_path / "unruly-1.dist-info/entry_points.txt").write_text(points)
    (tmp_path / "unruly.py").write_text(UNRULY)
    (tmp_path / "site").mkdir()
    return {"PYTHONPATH": str(tmp_path)}


def test_a_plugin_writers_slips_stop_no_other_plugin(tmp_path, env):
    (tmp_path / "site/a b.txt").write_text("words")
    (tmp_path / "site/c.png").write_bytes(image_bytes("PNG"))
    found = packed(tmp_path, 'plugin = ["careless", "forgetful", "nameless", "linked"]', env=env)
    careless, forgetful, nameless, linked, *of_the_image = found
    assert careless == ("careless", "words", None)
    assert "find returned NoneType, not a Tool" in forgetful[2]
    assert "its plugin failed (AttributeError" in nameless[2]
    assert linked[2] == "Cannot read ./a%20b.txt"
    assert [label for label, _, _ in of_the_image] == ["forgetful", "nameless", "linked"]


def test_a_faulty_package_costs_only_its_own_descriptions(tmp_path, env):
    for name in ("crash", "raise", "refuse", "silent", "well"):
        (tmp_path / f"site/{name}.txt").touch()
    crash, *others = packed(tmp_path, 'plugin = ["unruly"]', env=env)
    assert "signal 6" in crash[2]
    assert others == [
        ("unruly", "", "KeyError: 'lost'"),
        ("unruly", "partly", "Not this one."),
        ("unruly", "", "The function returned NoneType, not str or bytes."),
        ("unruly", "fine", None),
    ]
    tools = {tool["label"]: tool for tool in json.loads(run_crate("tools", "list", "--json", env=env).stdout)}
    assert "No module named 'no_such_module'" in tools["broken"]["problem"]
    assert tools["unruly"]["healthy"] and tools["md5sum"]["healthy"]


def test_the_verdict_example_reaches_the_hub(tmp_path):
    save_example(tmp_path, "wellformed.py")
    with analyser_of(tmp_path, {"label": "expat", "exec": [sys.executable, "wellformed.py", "%s"]}) as analyser:
        descriptions = analyser.describe(new_subject(tmp_path, "a.xml", b"<a></b>"))
    with Hub(tmp_path / "hub").update("site") as update:
        update.add_file("a.xml", b"<a></b>", descriptions=descriptions)
        found = update.commit().file("a.xml").findings
    assert (found.validity, found.validity_note) == ("invalid", "expat: invalid as well-formed XML (expat-7)")
