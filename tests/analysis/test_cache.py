"""The cache answers only for the same file, bytes and tool."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from crate_server.analysis import Changed, toolbox
from crate_server.analysis.cache import ResultCache
from crate_server.analysis.messages import ToolResult
from tests.support.analysis import analyser_of, gated_plugin, new_subject, service_processes, shell_plugin, wait_until

COUNTED = 'echo >> runs; cat "$1"'


def runs(folder, name="runs"):
    return len((folder / name).read_text().splitlines()) if (folder / name).exists() else 0


def test_a_cached_answer_starts_nothing(tmp_path):
    plugin = shell_plugin(COUNTED, version="sh -c 'echo >> versions; echo 1.0; date +%T.%N'")
    subject = new_subject(tmp_path)
    with analyser_of(tmp_path, plugin, "md5sum") as analyser:
        first = analyser.describe(subject)
    wait_until(lambda: not service_processes(tmp_path / ".state"))
    with analyser_of(tmp_path, plugin, "md5sum") as analyser:
        assert [analyser.describe(subject) for _ in range(20)] == [first] * 20
        assert not service_processes(tmp_path / ".state")
    assert (runs(tmp_path), runs(tmp_path, "versions")) == (1, 2)


def test_other_bytes_names_types_or_options_are_analysed_anew(tmp_path):
    with analyser_of(tmp_path, shell_plugin(COUNTED)) as analyser:
        assert analyser.describe(new_subject(tmp_path))[0].data == b"a"
        assert analyser.describe(new_subject(tmp_path, content=b"b"))[0].data == b"b"
        analyser.describe(new_subject(tmp_path, "b.txt"))
        analyser.describe(new_subject(tmp_path, media_type="text/csv"))
        with analyser_of(tmp_path, shell_plugin(COUNTED, max_output=5)) as other:
            other.describe(new_subject(tmp_path))
        assert runs(tmp_path) == 5
        analyser.describe(new_subject(tmp_path))
        assert runs(tmp_path) == 5


def test_an_upgrade_is_noticed_by_a_running_analyser(tmp_path):
    for name, text in {"tool.sh": "echo old; cat rules", "rules": "r1", "release": "1.0"}.items():
        (tmp_path / name).write_text(text)
    plugin = {"label": "tool", "exec": "sh tool.sh %s", "version": "cat release", "files": "rules"}
    subject = new_subject(tmp_path)
    with analyser_of(tmp_path, plugin) as analyser:
        assert analyser.describe(subject)[0].text == "old\nr1"
        (tmp_path / "tool.sh").write_text("echo newer; cat rules")
        assert analyser.describe(subject)[0].text == "newer\nr1"
        (tmp_path / "rules").write_text("r22")
        assert analyser.describe(subject)[0].text == "newer\nr22"
        (tmp_path / "release").write_text("2.0.1")
        assert analyser.describe(subject)[0].version == "2.0.1"


def test_an_upgrade_behind_a_wrapper_is_noticed_by_its_version(tmp_path, monkeypatch):
    monkeypatch.setattr(toolbox, "_RECHECK_INTERVAL", 0)
    subject = new_subject(tmp_path)
    with analyser_of(tmp_path, shell_plugin("cat release", version="sh -c 'cat release'")) as analyser:
        for release in ("1", "2"):
            (tmp_path / "release").write_text(release)
            assert [(description.version, description.text) for description in analyser.describe(subject)] == [
                (release, release)
            ]


def test_an_upgraded_worker_is_restarted(tmp_path):
    subject = new_subject(tmp_path)
    with analyser_of(tmp_path, {"label": "worker", "worker": "sh worker.sh"}) as analyser:
        for word in ("old", "newer"):
            (tmp_path / "worker.sh").write_text(f"echo ready; while read _; do printf 'ok {len(word)}\\n{word}'; done")
            assert analyser.describe(subject)[0].text == word


def test_concurrent_requests_analyse_a_file_once(tmp_path):
    subject = new_subject(tmp_path)
    with analyser_of(tmp_path, gated_plugin()) as one, analyser_of(tmp_path, gated_plugin()) as other:
        requests = [analyser.describe_ahead([subject], may_refuse=True) for analyser in (one, other) * 4]
        (tmp_path / "open").touch()
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(list, requests))
    assert answers == [answers[0]] * 8
    assert runs(tmp_path) == 1


def test_a_failure_is_kept_for_a_while_and_then_retried(tmp_path):
    plugins = (shell_plugin("test -e repaired"), shell_plugin(COUNTED))
    subject = new_subject(tmp_path)
    with analyser_of(tmp_path, *plugins) as analyser:
        assert analyser.describe(subject)[0].status == "error"
        (tmp_path / "repaired").touch()
        assert analyser.describe(subject)[0].status == "error"
    with analyser_of(tmp_path, *plugins, retry_failures=0.01) as analyser:
        wait_until(lambda: analyser.describe(subject)[0].status == "ok")
    assert runs(tmp_path) == 1


def test_the_cache_can_be_turned_off(tmp_path):
    with analyser_of(tmp_path, shell_plugin(COUNTED), cache=False) as analyser:
        for _ in range(2):
            analyser.describe(new_subject(tmp_path))
    assert runs(tmp_path) == 2
    assert not list(tmp_path.rglob("*.sqlite"))


def test_a_file_rewritten_during_analysis_is_neither_described_nor_cached(tmp_path):
    rewrite = 'if [ -e rewrite ]; then printf b > "$1"; cat "$1"; . ./rewrite; else cat "$1"; fi'
    with analyser_of(tmp_path, shell_plugin(rewrite)) as analyser:
        for afterwards in ("true", 'printf a > "$1"', 'rm "$1"', 'rm "$1"; mkfifo "$1"'):
            (tmp_path / "rewrite").write_text(afterwards)
            with pytest.raises(Changed):
                analyser.describe(new_subject(tmp_path))
        (tmp_path / "rewrite").unlink()
        (tmp_path / "a.txt").unlink()
        assert analyser.describe(new_subject(tmp_path))[0].data == b"a"


def test_a_stale_digest_fails_only_its_own_place_in_a_list(tmp_path):
    stale = new_subject(tmp_path)
    good = new_subject(tmp_path, "b.txt")
    stale.path.write_text("newer")
    with analyser_of(tmp_path, shell_plugin(COUNTED)) as analyser:
        (_, first), (_, second) = analyser.describe_ahead([stale, good])
    assert isinstance(first, Changed)
    assert second[0].data == b"a"


def test_a_damaged_cache_is_replaced(tmp_path):
    (tmp_path / ".state/analysis").mkdir(parents=True)
    (tmp_path / ".state/analysis/cache-1.sqlite").write_bytes(b"rubbish" * 1000)
    with analyser_of(tmp_path, shell_plugin(COUNTED)) as analyser:
        assert [analyser.describe(new_subject(tmp_path))[0].data for _ in range(2)] == [b"a", b"a"]
    assert runs(tmp_path) == 1


@pytest.mark.parametrize("doomed", ["analysis", "analysis/*", "analysis/*.sqlite"])
def test_the_cache_can_be_deleted_while_in_use(tmp_path, doomed):
    state = tmp_path / ".state"
    subject = new_subject(tmp_path)
    with analyser_of(tmp_path, shell_plugin(COUNTED)) as analyser:
        assert analyser.describe(subject) == analyser.describe(subject)
        for path in list(state.glob(doomed)):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        assert analyser.describe(subject)[0].data == b"a"
        assert runs(tmp_path) == 2
        wait_until(lambda: len(service_processes(state)) == 2)  # One service and its reaper.
        assert analyser.describe(new_subject(tmp_path, "b.txt"))[0].data == b"a"
    with analyser_of(tmp_path, shell_plugin(COUNTED)) as analyser:
        assert analyser.describe(subject)[0].data == b"a"
    assert runs(tmp_path) == 3


def test_the_oldest_results_make_room(tmp_path):
    cache = ResultCache(tmp_path, 1_000_000, 60)
    for number in range(200):
        cache.put(str(number), {"tool": ToolResult("ok", os.urandom(30_000))})
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1_600_000
    assert cache.get("199") and cache.get("190") and not cache.get("0")
    cache.close()
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 1_000_000
