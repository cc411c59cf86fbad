"""Killed, out of disk space, stopped or run twice at once, a harvest loses nothing."""

import random
import resource
import shutil
import signal
import subprocess
import threading

import pytest

from crate_server import Hub
from crate_server.hub.validation import validate
from tests.support.commands import CRATE, run_crate
from tests.support.killed_harvest import WRITES, run_to_step
from tests.support.oai_servers import harvest_site, held, numbered_files, scripted

FILES = numbered_files(9) | {
    "index.html": b"<title>Tides</title><a href=1.txt>one</a>",
    "big.bin": bytes(range(256)) * 9,
}


def essence(hub):
    """What a valid package's snapshots hold, but for times and identifiers, and the names of all its files."""
    package = hub.package("site")
    assert validate(package.folder).problems == ()
    snapshots = [
        (
            snapshot.summary.changes,
            snapshot.metadata,
            [(file.path, file.media_type, file.sha256) for file in snapshot.files()],
        )
        for snapshot in package.snapshots
    ]
    return snapshots, sorted(path.relative_to(package.folder) for path in package.folder.rglob("*") if path.is_file())


class Trial:
    """A hub and a site that is ahead of it, and what an undisturbed harvest makes of them."""

    def __init__(self, server, folder, kind):
        is_first = kind == "first"
        self.server = server
        self.folder = folder
        server.app.by_reference = {"big.bin"}
        start = Hub(folder / "start")
        start.create()
        if not is_first:
            harvest_site(server.url, start)
            for name in list(FILES)[2:] if kind == "whole" else list(FILES)[-4:]:
                server.app.put(name, FILES[name] + b" Edited.")
            server.app.put("0.txt", None)
            server.app.put("moved.txt", FILES["0.txt"])
        self.before = None if is_first else essence(start)[0]
        hub = self.fresh_hub("undisturbed")
        _, self.steps = run_to_step(server.url, hub.folder)
        self.after = essence(hub)
        assert hub.package("site").current.summary.is_incremental == (kind == "incremental")
        assert held(hub) == server.app.files

    def fresh_hub(self, name):
        self.server.requests.clear()
        return Hub(shutil.copytree(self.folder / "start", self.folder / str(name)))

    def check_recovery(self, hub, step):
        assert (essence(hub)[0] if "site" in hub else None) in (self.before, self.after[0])
        pages_asked = len(self.server.asked("ListRecords"))
        self.server.requests.clear()
        result = harvest_site(self.server.url, hub)
        assert (result.failures, essence(hub)) == ((), self.after)
        # At worst the page that was under way comes again, and after the list nothing does.
        assert result.records <= (0 if step.from_commit_on else 11 - 3 * max(pages_asked - 1, 0))


@pytest.fixture(params=["first", "whole", "incremental"])
def trial(request, tmp_path):
    with scripted(FILES) as server:
        yield Trial(server, tmp_path, request.param)


def test_killed_at_any_moment(trial):
    chance = random.Random(5)
    steps = dict(enumerate(trial.steps))
    fetching = [number for number, step in steps.items() if not step.from_commit_on]
    committing = [number for number, step in steps.items() if step.from_commit_on]
    renames = [number for number in committing if steps[number].call == "replace"]
    others = [number for number in committing if number not in renames]
    points = {*chance.sample(fetching, 8), *chance.sample(others, 5), *renames}
    assert len(points) >= 15
    for point in sorted(points):
        hub = trial.fresh_hub(point)
        assert run_to_step(trial.server.url, hub.folder, point) == (-signal.SIGKILL, None)
        trial.check_recovery(hub, steps[point])


@pytest.mark.slow
def test_a_write_that_finds_the_disk_full(trial):
    writes = [number for number, step in enumerate(trial.steps) if step.is_before and step.call in WRITES]
    flushes = [number for number in writes if trial.steps[number].call == "fsync"]
    messages = []
    for point in {*random.Random(5).sample(writes, 3), *flushes}:
        hub = trial.fresh_hub(point)
        status, report = run_to_step(trial.server.url, hub.folder, point, "disk full")
        assert status == 0
        messages += [report] if isinstance(report, str) else []  # A run does without its log.
        trial.check_recovery(hub, trial.steps[point])
    assert len(messages) >= 3
    assert all("No space left on device; make room" in message for message in messages)


def test_a_write_that_the_kernel_refuses_gives_one_sentence(tmp_path):
    hub = Hub(tmp_path)
    with scripted(numbered_files(6)) as server:
        harvest_site(server.url, hub)
        for name, data in {"0.txt": b"a", "1.txt": b"b", "2.txt": b"c", "large.bin": bytes(3 * 2**20)}.items():
            server.app.put(name, data)
        with subprocess.Popen(
            [CRATE, "harvest", server.url, "--hub", tmp_path, "--package", "site"], stderr=subprocess.PIPE, text=True
        ) as process:
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (2**21, 2**21))
            message = process.stderr.read()
        assert (process.returncode, message.count("\n")) == (1, 1)
        assert "File too large; make room" in message
        assert (validate(hub.package_folder("site")).problems, held(hub)) == ((), numbered_files(6))
        assert harvest_site(server.url, hub).records == 1
        assert held(hub) == server.app.files


def test_an_exception_from_the_progress_callback_stops_a_run_at_a_checkpoint(tmp_path):
    def stop(done, total):
        if done == 7:
            raise InterruptedError(total)

    with scripted(FILES) as server:
        with pytest.raises(InterruptedError, match="11"):
            harvest_site(server.url, Hub(tmp_path), progress=stop)
        assert harvest_site(server.url, Hub(tmp_path)).records == 5
    assert held(Hub(tmp_path)) == FILES


def test_a_second_run_says_who_holds_the_package(tmp_path):
    inside = threading.Event()
    release = threading.Event()

    def pause(*_):
        inside.set()
        release.wait()

    with scripted(FILES) as server:
        first = threading.Thread(target=harvest_site, args=(server.url, Hub(tmp_path)), kwargs={"progress": pause})
        first.start()
        try:
            assert inside.wait(60)
            second = run_crate("harvest", server.url, "--hub", tmp_path, "--package", "site", status=1)
        finally:
            release.set()
            first.join()
    assert "is held by process" in second.stderr
    assert held(Hub(tmp_path)) == FILES
