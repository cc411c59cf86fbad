"""The life of a worker, and of the service that keeps it."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from crate_server.analysis import Analyser, Busy, analysis_settings
from crate_server.analysis.messages import AnalysisRequest, ToolSpec
from crate_server.analysis.service import runner
from tests.support.analysis import (
    analyser_of,
    gated_plugin,
    is_running,
    new_subject,
    python_worker,
    service_processes,
    shell_plugin,
    wait_until,
)

OBEDIENT = r"""
import os, sys, time, urllib.parse
print("a banner\nready", flush=True)
for line in sys.stdin:
    action = open(urllib.parse.unquote(line.split()[0])).read()
    if action == "crash": sys.exit("it broke")
    if action == "hang": time.sleep(600)
    if action == "chatter": print("hello")
    if action == "refuse": print("error 2 not my kind\nno", end="", flush=True); continue
    output = {"long": "x" * 200, "flood": "x" * 10**7}.get(action, str(os.getpid()))
    print(f"ok {len(output)}\n{output}", end="", flush=True)
"""


def process_of(analyser, folder, action="work"):
    [description] = analyser.describe(new_subject(folder, content=action.encode()))
    assert description.status == "ok", description.error
    return int(description.data)


def test_a_worker_is_kept_and_is_replaced_only_after_it_breaks(tmp_path):
    cases = [
        ("refuse", "error", b"no", "not my kind", False),
        ("long", "truncated", b"x" * 100, "cut at 100 bytes", False),
        ("flood", "truncated", b"x" * 100, "cut at 100 bytes", True),
        ("crash", "error", b"", "exited with status 1: it broke", True),
        ("chatter", "error", b"", "broke the protocol by printing b'hello'", True),
        ("hang", "timeout", b"", "stopped after 2 seconds", True),
    ]
    with analyser_of(tmp_path, python_worker(OBEDIENT, timeout=2, max_output=100), cache=False) as analyser:
        analyser.tools()
        assert not service_processes(tmp_path / ".state")
        for action, status, data, message, replaced in cases:
            before = process_of(analyser, tmp_path)
            [description] = analyser.describe(new_subject(tmp_path, content=action.encode()))
            assert (description.status, description.data) == (status, data)
            assert message in description.error
            assert (process_of(analyser, tmp_path) != before) == replaced
            assert is_running(before) != replaced


def test_a_worker_that_cannot_start_says_why(tmp_path):
    with analyser_of(tmp_path, python_worker("raise SystemExit('no licence')")) as analyser:
        [description] = analyser.describe(new_subject(tmp_path))
    assert description.error == "The worker never said ready. The tool exited with status 1: no licence"


def test_a_failed_start_is_retried_and_not_cached(tmp_path):
    needy = "import os\nif not os.path.exists('licence'): raise SystemExit('no licence')" + OBEDIENT
    with analyser_of(tmp_path, python_worker(needy)) as analyser:
        subject = new_subject(tmp_path)
        assert analyser.describe(subject)[0].status == "error"
        (tmp_path / "licence").touch()
        wait_until(lambda: analyser.describe(subject)[0].status == "ok")


@pytest.mark.parametrize(("hangs", "status"), [(1, "ok"), (9, "timeout")])
def test_one_slow_start_costs_no_file_and_a_hopeless_tool_little_time(tmp_path, monkeypatch, hangs, status):
    monkeypatch.setattr(runner, "_START_TIMEOUT", 0.7)
    slow = (
        f"echo >> starts; [ $(wc -l < starts) -gt {hangs} ] || sleep 60; echo ready; while read _; do echo ok 0; done"
    )
    spec = ToolSpec("", "build", "", "worker", ["sh", "-c", slow], str(tmp_path), False, 0.7, 100, 2**30, 1)
    request = AnalysisRequest("", str(tmp_path / "a"), str(tmp_path), "text/plain", "", [spec])
    running = runner.Runner(lambda group: None)
    try:
        assert [running.run(spec, request).status for _ in range(5)] == [status] * 5
    finally:
        running.stop()
    assert (tmp_path / "starts").read_text() == "\n\n"


def test_everything_stops_when_idle_and_starts_again(tmp_path):
    with analyser_of(tmp_path, python_worker(OBEDIENT), cache=False, analysis_idle=0.3) as analyser:
        first = process_of(analyser, tmp_path)
        wait_until(lambda: not is_running(first) and not service_processes(tmp_path / ".state"))
        assert process_of(analyser, tmp_path) != first


def test_an_idle_worker_stops_while_others_are_busy(tmp_path):
    plugins = python_worker(OBEDIENT, mime="text/*"), gated_plugin(mime="image/*")
    with analyser_of(tmp_path, *plugins, analysis_idle=0.3) as analyser:
        busy = analyser.describe_ahead([new_subject(tmp_path, "a.png")], may_refuse=True)
        worker = process_of(analyser, tmp_path)
        wait_until(lambda: not is_running(worker))
        (tmp_path / "open").touch()
        assert [description.status for _, (description,) in busy] == ["ok"]


def test_a_killed_service_takes_its_tools_along_and_is_replaced(tmp_path):
    with analyser_of(tmp_path, gated_plugin()) as analyser, ThreadPoolExecutor() as pool:
        answer = pool.submit(analyser.describe, new_subject(tmp_path))
        tool = int(wait_until(lambda: (tmp_path / "runs").exists() and (tmp_path / "runs").read_text()))
        [service] = [process.ppid() for process in service_processes(tmp_path / ".state") if process.pid == tool]
        os.kill(service, signal.SIGKILL)
        wait_until(lambda: not is_running(tool))
        (tmp_path / "open").touch()
        assert answer.result()[0].data == b"a"


def test_a_service_whose_socket_is_deleted_makes_way(tmp_path):
    with analyser_of(tmp_path, python_worker(OBEDIENT), cache=False) as analyser:
        first = process_of(analyser, tmp_path)
        next(tmp_path.glob(".state/analysis/*.socket")).unlink()
        assert process_of(analyser, tmp_path) != first
        assert not is_running(first)


def test_one_connection_serves_file_after_file_and_holds_no_place_in_the_queue(tmp_path):
    def sockets():
        return {os.fstat(connection.fd).st_ino for connection in psutil.Process().net_connections("unix")}

    with (
        analyser_of(tmp_path, python_worker(OBEDIENT), cache=False, analysis_queue=1) as analyser,
        analyser_of(tmp_path, python_worker(OBEDIENT), cache=False, analysis_queue=1) as other,
    ):
        worker = process_of(analyser, tmp_path)
        before = sockets()
        assert {process_of(analyser, tmp_path) for _ in range(3)} == {worker}
        assert sockets() == before
        assert int(other.describe(new_subject(tmp_path), may_refuse=True)[0].data) == worker
    wait_until(lambda: not is_running(worker))


def test_tools_run_at_low_priority(tmp_path):
    with Analyser(analysis_settings({"plugin": [shell_plugin("nice")]}, tmp_path)) as analyser:
        assert int(analyser.describe(new_subject(tmp_path))[0].data) == max(10, os.nice(0))


def test_lists_are_analysed_in_parallel_and_answered_in_order(tmp_path):
    # The first file cannot finish until the last has been analysed.
    script = 'case $1 in */0.txt) until [ -e last ]; do sleep 0.01; done;; */9.txt) touch last;; esac; cat "$1"'
    subjects = [new_subject(tmp_path, f"{number}.txt", b"%d" % number) for number in range(10)]
    with analyser_of(tmp_path, shell_plugin(script)) as analyser:
        analyser.describe(subjects[4])
        answers = [(subject, description.data) for subject, (description,) in analyser.describe_ahead(subjects)]
    assert answers == [(subject, subject.path.read_bytes()) for subject in subjects]


def test_no_more_tools_run_at_once_than_allowed(tmp_path):
    alone = "mkdir lock || exit 1; sleep 0.02; rmdir lock"
    subjects = [new_subject(tmp_path, f"{number}.txt") for number in range(4)]
    with analyser_of(tmp_path, shell_plugin(alone), shell_plugin(f"{alone}; true"), analysis_workers=1) as analyser:
        assert {description.status for _, found in analyser.describe_ahead(subjects) for description in found} == {"ok"}


def test_a_full_queue_refuses_only_what_needs_analysis(tmp_path):
    cached, slow, other = (new_subject(tmp_path, name) for name in ("cached.txt", "slow.txt", "other.txt"))
    with analyser_of(tmp_path, gated_plugin(), analysis_queue=1) as analyser:
        (tmp_path / "open").touch()
        known = analyser.describe(cached)
        (tmp_path / "open").unlink()
        waiting = analyser.describe_ahead([slow], may_refuse=True)
        with pytest.raises(Busy) as refusal:
            analyser.describe_ahead([cached, other], may_refuse=True)
        assert refusal.value.retry_after > 0
        assert analyser.describe(cached, may_refuse=True) == known
        waiting.close()
        (tmp_path / "open").touch()
        assert analyser.describe(other, may_refuse=True)[0].status == "ok"


def test_forked_processes_share_one_worker_whatever_sys_executable_is(tmp_path):
    program = f"""
import os, pathlib, sys
from crate_server.analysis import Analyser, Subject, analysis_settings
sys.executable = "/bin/false"
folder = pathlib.Path(sys.argv[1])
analyser = Analyser(analysis_settings({{"plugin": [{python_worker(OBEDIENT)!r}, "md5sum"]}}, folder), folder / ".state")
def report(name):
    worker, digest = analyser.describe(Subject(folder / name, folder, "text/plain", sys.argv[2]))
    os.write(1, f"{{worker.text}}-{{digest.status}} ".encode())
report("0.txt")
report("0.txt")
for number in "123":
    if not os.fork():
        report("0.txt")
        report(f"{{number}}.txt")
        os._exit(0)
for _ in "123":
    os.wait()
"""
    subjects = [new_subject(tmp_path, f"{number}.txt") for number in range(4)]
    words = [sys.executable, "-c", program, tmp_path, subjects[0].sha256]
    answers = subprocess.run(words, stdout=subprocess.PIPE, text=True, timeout=200, check=True).stdout.split()
    worker = answers[0].partition("-")[0]
    assert answers == [f"{worker}-ok"] * 8
    wait_until(lambda: not is_running(int(worker)))


def test_a_state_folder_may_have_a_long_path(tmp_path):
    folder = tmp_path / ("long" * 40)
    subject = new_subject(folder)
    with analyser_of(folder, shell_plugin("echo $$")) as analyser:
        assert analyser.describe(subject) == analyser.describe(subject)


def test_an_unusable_state_folder_costs_only_the_cache(tmp_path, caplog):
    (tmp_path / ".state").write_text("not a folder")
    with analyser_of(tmp_path, shell_plugin("cat $1")) as analyser:
        assert analyser.describe(new_subject(tmp_path))[0].data == b"a"
    assert "analyses are not cached" in caplog.text
