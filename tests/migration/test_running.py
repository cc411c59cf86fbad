"""`crate hub migrate`, with real commands in real worker processes."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from click.testing import CliRunner
from lxml import etree

from crate_server.cli.hub.migrate import migrate_command
from crate_server.errors import UsageError
from crate_server.hub import Hub, read_run_log
from crate_server.hub.mets.profile import MIX
from crate_server.migration.run import migrate
from crate_server.spokes.importing.reanalysis import reanalyse
from tests.harvesting.sites.test_many_sites import cluster
from tests.support.commands import CRATE, need_program, run_crate
from tests.support.derivatives import UPPER, derive, derived, hub_with_rules, picture
from tests.support.exports import assert_valid, contents
from tests.support.hubs import SITE, assert_schema_valid, capture
from tests.support.reference import PROJECT, tree_bytes

FILES = {"a.txt": b"alpha", "b.txt": b"beta", "c.txt": b"gamma", "index.html": b"<p>Front"}
# A file's content says how the script is to treat it.
SCRIPT = """
case $(cat "$1") in
  fails) echo "cannot read $1" >&2; exit 2;;
  silent) exit 0;;
  wrong) echo other > "$2"; exit 0;;
  edits) echo other | tee "$1" > "$2"; exit 0;;
  crashes) kill -SEGV $PPID;;
  hangs) if [ ! -e go ]; then echo $$ > hanging; exec sleep 600; fi;;
esac
cat "$1" >> converted; echo >> converted
tr a-z A-Z < "$1" > "$2"
"""
SCRIPTED = UPPER | {"command": "sh convert.sh {input} {output}"}


def hub_of(folder, files=FILES, **rule):
    hub = hub_with_rules(folder, upper=SCRIPTED | rule)
    (folder / "convert.sh").write_text(SCRIPT)
    capture(hub, files)
    return hub


def run(hub, *arguments, status=0):
    result = CliRunner().invoke(migrate_command, ["site", "--rule", "upper", "--hub", str(hub.folder), *arguments])
    assert result.exit_code == status, (result.output, result.exception)
    return result


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    return not psutil.pid_exists(process) or psutil.Process(process).status() == psutil.STATUS_ZOMBIE


def test_a_sample_is_tried_then_the_rest_is_migrated_then_all_is_undone(tmp_path):
    hub = hub_of(tmp_path, version="echo 'sh 1.2'")
    before = tree_bytes(hub.package_folder("site"))
    said = run(hub, "--dry-run", "--limit", "1").stdout
    assert said == "Would migrate 1 of 3 files of site by upper (5 B to 5 B); 2 left by --limit. Nothing was stored.\n"
    assert (tree_bytes(hub.package_folder("site")), os.listdir(tmp_path / "work")) == (before, ["site"])
    run(hub, "--limit", "1")
    assert derived(hub) == {"a.txt": b"ALPHA"}
    said = run(hub, "--jobs", "1").stdout
    assert said == "Migrated 2 of 3 files of site by upper (9 B to 9 B); 1 migrated before. Stored as snapshot 2.\n"
    assert derived(hub) == {"a.txt": b"ALPHA", "b.txt": b"BETA", "c.txt": b"GAMMA"}
    made = next(hub.package("site").current.derivatives()).migration
    assert (made.software, dict(made.settings)["command"]) == (
        (("sh", "sh 1.2"), ("dd", "unknown version")),
        SCRIPTED["command"],
    )
    assert json.loads(run(hub, "--json").stdout).items() >= {"snapshot": None, "already": 3, "outdated": 0}.items()
    assert "made 3 derivatives of site with other commands" in run(hub_with_rules(tmp_path, upper=UPPER)).stderr

    hub = hub_with_rules(tmp_path)
    assert run(hub, "--rollback", "--dry-run").stdout == "Would remove 3 derivatives by upper from site.\n"
    assert run(hub, "--rollback").stdout == "Removed 3 derivatives by upper from site. Stored as snapshot 3.\n"
    assert (contents(hub), len(derived(hub, snapshot=2))) == (FILES, 3)
    assert "There is no rule 'upper'" in str(run(hub, "--rollback", status=1).exception)
    assert_valid(hub)


def test_a_bad_file_costs_only_itself(tmp_path):
    kinds = ("fails", "silent", "wrong", "edits", "crashes", "rotten", "sound")
    long_name = "x" * 16_376 + ".txt"
    files = {f"{kind}.txt": kind.encode() for kind in kinds} | {"--$(touch x); é.txt": b"odd", long_name: b"long"}
    hub = hub_of(tmp_path, files)
    package = hub.package("site")
    package.locate(package.current.file("rotten.txt").content.location).write_bytes(b"rotted")
    result = json.loads(run(hub, "--json", "--jobs", "1", status=3).stdout)
    assert result["failures"] == {
        "crashes.txt": "the tool was ended by signal 11 (Segmentation fault)",
        "edits.txt": "the comparison shows that the result differs from the original",
        "fails.txt": "the command exited with status 2: cannot read ./input/file.txt",
        "rotten.txt": "the original is missing or does not match its digest; run `crate hub repair`",
        "silent.txt": "the command reported success, but wrote no result",
        "wrong.txt": "the comparison shows that the result differs from the original",
        long_name: "the result cannot be stored, as it has no resource with a path of at most 16384 characters",
    }
    logged = read_run_log(tmp_path / result["log"])
    assert {line["path"]: line["reason"] for line in logged if line["event"] == "failure"} == result["failures"]
    assert sorted(derived(hub).values()) == [b"ODD", b"SOUND"]
    assert b"".join(package.read(package.current.file("edits.txt"))) == b"edits"


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({"compare": None, "check": "cmp -s {input} {output}"}, "the check exited with status 1"),
        ({"compare": "true {file}"}, "the comparison printed nothing for the original, so it proves nothing"),
    ],
)
def test_a_result_that_does_not_pass_its_check_is_not_stored(tmp_path, rule, reason):
    result = migrate(hub_of(tmp_path, {"a.txt": b"alpha"}, **rule), "site", "upper")
    assert (result.snapshot, result.failures) == (None, {"a.txt": reason})


def test_an_unchecked_result_is_marked_so(tmp_path):
    hub = hub_of(tmp_path, {"a.txt": b"alpha"}, compare=None)
    result = run(hub)
    assert "1 unchecked" in result.stdout and "marked as unchecked" in result.stderr
    (event,) = (event for event in hub.package("site").events_of("a.txt") if event.type == "MIGRATION")
    assert (event.outcome, event.notes) == ("warning", ("The result was not checked against the original.",))


def test_a_withdrawn_derivative_is_not_made_again(tmp_path):
    hub = hub_of(tmp_path, {"a.txt": b"alpha"})
    (file,) = derive(hub, "a.txt").derivatives()
    hub.withdraw("site", file.path, "Wrong.")
    result = migrate(hub, "site", "upper")
    assert (result.selected, result.withdrawn, result.snapshot, result.failures) == (1, 1, None, {})
    capture(hub, {"renamed.txt": b"alpha"})
    assert migrate(hub, "site", "upper").withdrawn == 1


def test_files_are_selected_by_what_they_are_and_the_change_history_lasts(tmp_path):
    hub = hub_with_rules(tmp_path)
    with hub.update("site", SITE) as update:
        update.add_file("photo.jpg", picture("JPEG"))
        update.add_file("get", picture("JPEG", "L"), "application/octet-stream")
        update.add_file("false.png", picture("JPEG", quality=20), "image/png")
        update.add_file("true.png", picture("PNG"))
        update.commit()
    assert migrate(hub, "site", "jpeg-to-tiff", jobs=1).failures == {}
    assert sorted(derived(hub)) == ["false.png", "get", "photo.jpg"]
    assert reanalyse(hub, "site").snapshot is None
    for file in hub.package("site").current.derivatives():
        mix = etree.fromstring(file.findings.technical.xml)
        assert (mix.findtext(f".//{{{MIX}}}imageWidth"), mix[-1].tag) == ("48", f"{{{MIX}}}ChangeHistory")
        assert (file.media_type, bool(file.migration.checks), bool(file.findings.puid)) == ("image/tiff", True, True)
    assert migrate(hub, "site", "tiff-to-jp2").selected == 0
    assert_valid(hub)
    assert_schema_valid(hub.package_folder("site"))


def test_only_the_stock_rules_need_the_extra(tmp_path, monkeypatch):
    hub = hub_of(tmp_path, {"index.html": b"<p>"})
    monkeypatch.setitem(sys.modules, "glymur", None)
    with pytest.raises(UsageError, match=r"needs glymur; .* `pip install 'crate-server\[migrate\]'`\.$"):
        migrate(hub, "site", "tiff-to-jp2")
    assert run(hub).stdout == "site has no file for the rule upper.\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({"timeout": 3}, "stopped after 3 seconds"),
        ({"memory": "200 MB", "check": "sh greedy.sh {output}"}, "stopped for using over 200.0 MB of memory"),
    ],
)
def test_a_file_that_passes_a_limit_is_stopped_with_all_that_it_started(tmp_path, rule, reason):
    hub = hub_of(tmp_path, {"hangs.txt": b"hangs", "z.txt": b"zeta"}, **rule)
    greedy = f"{sys.executable} -c 'import time; held = b\"x\" * 300_000_000; time.sleep(600)'"
    (tmp_path / "greedy.sh").write_text(f'if grep -q HANGS "$1"; then echo $$ > hanging; exec {greedy}; fi')
    if "memory" in rule:
        (tmp_path / "go").touch()
    result = migrate(hub, "site", "upper", jobs=1)
    assert reason in result.failures["hangs.txt"] and derived(hub) == {"z.txt": b"ZETA"}
    wait_for(lambda: is_gone(int((tmp_path / "hanging").read_text())))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_killed_run_leaves_no_process_and_is_resumed(tmp_path, number):
    hub = hub_of(tmp_path, FILES | {"hangs.txt": b"hangs"})
    command = [CRATE, "hub", "migrate", "site", "--rule", "upper", "--hub", tmp_path, "--jobs", "1"]
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    ) as process:
        wait_for(
            lambda: len(list(tmp_path.glob("packages/site/metadata/1/*/*"))) == 3 and (tmp_path / "hanging").exists()
        )
        time.sleep(1)
        process.send_signal(number)
        process.wait(30)
    wait_for(lambda: is_gone(int((tmp_path / "hanging").read_text())))
    assert len(hub.package("site").snapshots) == 1
    assert_valid(hub)
    (tmp_path / "go").touch()
    run(hub, "--dry-run", "--limit", "1")
    result = json.loads(run(hub, "--json").stdout)
    assert (result["migrated"], result["resumed"], result["snapshot"]) == (4, 3, 1)
    assert (tmp_path / "converted").read_text().split() == ["alpha", "beta", "gamma", "alpha", "hangs"]
    assert_valid(hub)


@pytest.mark.slow
def test_a_cluster_takes_one_package_a_worker(tmp_path):
    hub = hub_of(tmp_path / "hub")
    capture(hub, {"a.txt": b"fails", "b.txt": b"beta"}, "second")
    capture(hub, FILES, "broken")
    (hub.package_folder("broken") / "mastermets.xml").write_text("<")
    with cluster(tmp_path) as (address, _):
        arguments = ("hub", "migrate", "--rule", "upper", "--hub", hub.folder, "--scheduler", address, "--json")
        broken, second, site = json.loads(run_crate(*arguments, "--all", status=3).stdout)
        assert "mastermets.xml" in broken["error"]
        assert (site["migrated"], second["migrated"], list(second["failures"])) == (3, 1, ["a.txt"])
        assert derived(hub, "second") == {"b.txt": b"BETA"}
        assert json.loads(run_crate(*arguments, "site", "--rollback").stdout)["removed"] == 3


@pytest.mark.slow
def test_the_shipped_rule_for_ffv1_keeps_every_frame_and_refuses_what_it_would_change(tmp_path):
    ffmpeg = [need_program("ffmpeg", "ffmpeg"), "-v", "error"]
    picture_and_sound = "-f lavfi -i testsrc=d=1:s=64x48:r=10 -f lavfi -i sine=d=1"
    (site := tmp_path / "site").mkdir()
    for name, codecs in {"clip.mp4": "-c:v mpeg4 -c:a aac", "range.avi": "-c:v mjpeg -pix_fmt yuvj420p -an"}.items():
        subprocess.run([*ffmpeg, *f"{picture_and_sound} {codecs}".split(), site / name], check=True, timeout=60)
    for size in ("64x48", "32x24"):
        part = [*ffmpeg, "-f", "lavfi", "-i", f"testsrc=d=1:s={size}:r=25", "-f", "mpeg2video", "-"]
        with (site / "resized.mpg").open("ab") as stream:
            subprocess.run(part, stdout=stream, check=True, timeout=60)
    (site / "list.mp4").write_text(f"ffconcat version 1.0\nfile '{site / 'clip.mp4'}'\n")
    (tmp_path / "hub").mkdir()
    (tmp_path / "hub/hub.toml").write_text("[analysis]\nplugin = []\n" + (PROJECT / "conf/ffv1.toml").read_text())
    capture(hub := Hub(tmp_path / "hub"), tree_bytes(site))
    result = migrate(hub, "site", "ffv1")
    assert (result.migrated, result.unchecked) == (1, 0)
    assert "differs from the original" in result.failures["range.avi"] and "whitelist" in result.failures["list.mp4"]
    assert "differs from the original" in result.failures["resized.mpg"]
    run_crate("hub", "checkout", "site", tmp_path / "out", "--migrated", "--hub", hub.folder)

    def frames(path):
        command = [*ffmpeg, "-i", path, "-an", "-fps_mode", "passthrough", "-f", "rawvideo", "-"]
        return subprocess.run(command, capture_output=True, check=True, timeout=60).stdout

    assert frames(tmp_path / "out/clip.mkv") == frames(site / "clip.mp4")
    assert len(frames(site / "clip.mp4")) == 10 * 64 * 48 * 3 // 2
    assert b"FFV1" in (tmp_path / "out/clip.mkv").read_bytes()[:1000]
