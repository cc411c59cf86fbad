"""The examples in the manual for plugin writers, used as it says."""

import json
import re
import subprocess
import sys

from lxml import etree

from tests.support.commands import need_program, run_crate
from tests.support.reference import PROJECT

BLOCKS = re.findall(r"```\w+\n(.*?)```", (PROJECT / "docs/writing-plugins.md").read_text(), re.S)
UNRULY = """
import os
from crate_server.analysis import AnalysisFailed, Plugin

def analyse(path, media_type):
    print("stray output")
    if path.name == "crash.txt": os.abort()
    if path.name == "raise.txt": raise KeyError("lost")
    if path.name == "refuse.txt": raise AnalysisFailed("Not\\nthis one.", b"partly")
    return "fine"

plugin = Plugin.of_function(analyse, version="1")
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


def test_a_faulty_package_costs_only_its_own_descriptions(tmp_path):
    (tmp_path / "unruly-1.dist-info").mkdir()
    (tmp_path / "unruly-1.dist-info/METADATA").write_text("Name: unruly\nVersion: 1\n")
    points = "[crate_server.plugins]\nunruly = unruly:plugin\nbroken = no_such_module:plugin\n"
    (tmp_path / "unruly-1.dist-info/entry_points.txt").write_text(points)
    (tmp_path / "unruly.py").write_text(UNRULY)
    (tmp_path / "site").mkdir()
    for name in ("crash", "raise", "refuse", "well"):
        (tmp_path / f"site/{name}.txt").touch()
    env = {"PYTHONPATH": str(tmp_path)}
    crash, *others = packed(tmp_path, 'plugin = ["unruly"]', env=env)
    assert "signal 6" in crash[2]
    assert others == [
        ("unruly", "", "KeyError: 'lost'"),
        ("unruly", "partly", "Not this one."),
        ("unruly", "fine", None),
    ]
    tools = {tool["label"]: tool for tool in json.loads(run_crate("tools", "list", "--json", env=env).stdout)}
    assert "No module named 'no_such_module'" in tools["broken"]["problem"]
    assert tools["unruly"]["healthy"] and tools["md5sum"]["healthy"]
