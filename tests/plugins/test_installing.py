"""`crate tools`, and tools that are somewhere else or nowhere."""

import json
import os
import shutil

import pytest

from crate_plugins.droid import DROID
from crate_plugins.jhove import JHOVE
from crate_server.analysis import Analyser, AnalysisSettings, toolbox
from tests.support.analysis import analyser_of, image_bytes, need_tools, new_subject, wait_until
from tests.support.commands import BIN, need_program, run_crate

OWN_CONFIG = """<jhoveConfig version="1.0" xmlns="http://hul.harvard.edu/ois/xml/ns/jhove/jhoveConfig"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xsi:schemaLocation="http://hul.harvard.edu/ois/xml/ns/jhove/jhoveConfig out-of-reach.xsd">
<jhoveHome>.</jhoveHome><module><class>com.mcgath.jhove.module.PngModule</class></module></jhoveConfig>"""


def test_the_list_gives_a_version_or_the_command_to_run(tmp_path):
    lines = run_crate("tools", "list", env={"XDG_DATA_HOME": str(tmp_path), "PATH": str(BIN)}).stdout.splitlines()
    rows = {line.split()[0]: " ".join(line.split()[1:]) for line in lines}
    assert rows["jhove"] == "missing apt-get install default-jdk-headless maven && crate tools install jhove"
    assert rows["ots"] == "missing apt-get install ots"
    assert rows["siegfried"].startswith("Siegfried in pygfried ")


def test_installing_again_needs_no_maven(tmp_path):
    need_tools("jhove", "droid")
    (tmp_path / "java").symlink_to(JHOVE.locate(None).java)
    lines = run_crate("tools", "install", "JHOVE", "droid", env={"PATH": str(tmp_path)}).stdout.splitlines()
    assert lines[0] == "jhove is already installed: JHOVE 1.32.1"
    assert lines[1].startswith("droid is already installed: DROID 6.8.0 (DROID_SignatureFile_V109.xml")


@pytest.mark.slow
def test_after_an_upgrade_only_the_worker_is_compiled(tmp_path):
    need_tools("jhove")
    home = tmp_path / "crate-server/tools/jhove"
    shutil.copytree(JHOVE.default_home, home, copy_function=os.symlink, ignore=shutil.ignore_patterns("classes-*"))
    manifest = json.loads((home / "installed.json").read_text())
    manifest["files"] = {name: size for name, size in manifest["files"].items() if not name.startswith("classes-")}
    (home / "installed.json").unlink()
    (home / "installed.json").write_text(json.dumps(manifest))
    result = run_crate("tools", "install", "jhove", env={"XDG_DATA_HOME": str(tmp_path)})
    assert all(jar.is_symlink() for jar in (home / "lib").iterdir())
    assert result.stdout == "jhove is now installed: JHOVE 1.32.1\n"
    assert (home / JHOVE.classes_name / "ModuleChoice.class").is_file()


@pytest.mark.parametrize(
    ("name", "status", "message"),
    [("jove", 2, "did you mean 'jhove'?"), ("jhove", 1, "needs a JDK and Maven"), ("ots", 1, "apt-get install ots")],
)
def test_what_cannot_be_installed_is_explained(tmp_path, name, status, message):
    env = {"XDG_DATA_HOME": str(tmp_path), "PATH": str(BIN)}
    assert message in run_crate("tools", "install", name, env=env, status=status).stderr


def test_a_failed_download_leaves_nothing_installed(tmp_path):
    need_program("mvn", "maven")
    (tmp_path / "offline.xml").write_text(
        f"<settings><offline>true</offline><localRepository>{tmp_path}/jars</localRepository></settings>"
    )
    (tmp_path / ".mvn").mkdir()
    (tmp_path / ".mvn/maven.config").write_text(f"--settings={tmp_path}/offline.xml")
    (tmp_path / ".mvn/jvm.config").write_text("-XX:+UseSerialGC -XX:TieredStopAtLevel=1")  # It starts sooner.
    result = run_crate("tools", "install", "jhove", env={"XDG_DATA_HOME": str(tmp_path)}, status=1)
    assert "Maven could not fetch jhove" in result.stderr and "offline" in result.stderr
    assert os.listdir(tmp_path / "crate-server/tools") == ["jhove.lock"]


@pytest.mark.slow
def test_a_home_needs_no_compiled_worker_and_keeps_its_own_settings(tmp_path):
    need_tools("jhove", "droid")
    shutil.copytree(JHOVE.default_home / "lib", tmp_path / "jhove/bin", copy_function=os.symlink)
    shutil.copytree(DROID.default_home / "lib", tmp_path / "droid/lib", copy_function=os.symlink)
    (tmp_path / "jhove/conf").mkdir()
    (tmp_path / "jhove/conf/jhove.conf").write_text(OWN_CONFIG)
    signatures = DROID.default_home / "DROID_SignatureFile_V109.xml"
    plugins = {"use": "jhove", "home": "jhove"}, {"use": "droid", "home": "droid", "signatures": signatures}
    with analyser_of(tmp_path, *plugins) as analyser:
        jhove, droid = analyser.describe(new_subject(tmp_path, "a.png", image_bytes("PNG")))
        [absent, _] = analyser.describe(new_subject(tmp_path, "a.gif", image_bytes("GIF")))
    assert absent.error == "This JHOVE has no GIF-hul module."
    assert "Well-Formed and valid" in jhove.text, jhove.error
    assert '"fmt/11"' in droid.text, droid.error


def test_a_missing_tool_is_left_out_unless_it_was_asked_for(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(BIN))
    subject = new_subject(tmp_path)
    with Analyser(AnalysisSettings(nice=0)) as analyser:
        assert [description.label for description in analyser.describe(subject)] == ["md5sum", "sha256sum", "siegfried"]
    with analyser_of(tmp_path, "ots", {"use": "jhove", "home": "nowhere"}) as analyser:
        assert [description.error for description in analyser.describe(subject)] == [
            "The tool is missing: ots is not installed; run `apt-get install ots`.",
            "The tool is missing: its home holds no JHOVE jars.",
        ]


def test_a_running_analyser_takes_up_a_new_tool(tmp_path, monkeypatch):
    monkeypatch.setattr(toolbox, "_MISSING_RECHECK_INTERVAL", 0.1)
    with analyser_of(tmp_path, {"label": "late", "exec": "./late %s"}) as analyser:
        subject = new_subject(tmp_path)
        assert analyser.describe(subject)[0].status == "error"
        (tmp_path / "late").symlink_to(shutil.which("cat"))
        wait_until(lambda: analyser.describe(subject)[0].data == b"a")
