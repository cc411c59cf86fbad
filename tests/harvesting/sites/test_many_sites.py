import json
import os
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import pytest
from werkzeug import Response

from crate_server import CrateServerError, Hub
from crate_server.harvesting.sites.dispatch import run_sites
from crate_server.harvesting.sites.schedule import due_time, record_run
from crate_server.harvesting.sites.site_list import ListedSite
from crate_server.harvesting.workers import _Cluster, cluster_workers, in_shared_folder, local_workers
from crate_server.hub import Metadata
from crate_server.storage.locks import lock_file
from tests.support.analysis import is_running, wait_until
from tests.support.commands import BIN, CRATE, need_program, run_crate
from tests.support.oai_servers import Recording, held, numbered_files, on_page, scripted
from tests.support.reference import PROJECT
from tests.support.servers import free_port, serve_process

FILES = numbered_files(8)
DAY = 86_400


def write_list(tmp_path, header, rows):
    (tmp_path / "sites.csv").write_text("\n".join([header, *rows]))
    return ["harvest", "--sites", tmp_path / "sites.csv", "--hub", tmp_path / "hub"]


def lock_holder(hub, package):
    return int((hub.work_dir(package) / "lock").read_text().split()[1])


@contextmanager
def cluster(folder):
    """Yields the scheduler's address and its two workers."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        scheduler = [BIN / "dask", "scheduler", *quiet, "--port", port]
        stack.enter_context(serve_process(scheduler, port, cwd=folder))
        workers = []
        for own_port in (free_port(), free_port()):
            worker = [BIN / "dask", "worker", address, *quiet, "--no-nanny", "--nthreads", 1, "--worker-port", own_port]
            workers.append(stack.enter_context(serve_process([*worker, "--local-directory", folder], own_port)))
        yield address, workers


def killing_the_holder(hub, package, killed):
    """A fault that kills the process which is harvesting, after the first page."""

    def kill(response):
        killed.append(lock_holder(hub, package))
        os.kill(killed[0], signal.SIGKILL)

    return on_page("3/", kill)


def test_a_list_runs_what_is_due_and_a_failing_or_killed_site_stops_no_other(tmp_path):
    hub = Hub(tmp_path / "hub")
    killed = []
    page = Response("<title>Plain</title>", mimetype="text/html")
    with scripted(FILES) as good, scripted(FILES) as doomed, Recording(page).served() as plain:
        hub.create()
        (hub.folder / "hub.toml").write_text("format = 1\n[analysis]\nplugin = []\n")
        doomed.fault = killing_the_holder(hub, "doomed", killed)
        rows = [
            f"{doomed.url},doomed,harvest,daily,,",
            f"{plain.url},mistaken,harvest,daily,,",
            f"{good.url},good,harvest,daily,The Society,CRATE_TOKEN_GOOD",
            f"{plain.url},plain,crawl,weekly,,",
        ]
        command = [*write_list(tmp_path, "url,package,method,every,creator,token_env", rows), "--per-host", "2"]
        tokens = {"CRATE_TOKEN_GOOD": "hush", "CRATE_TOKEN": "for no list"}
        first = json.loads(run_crate(*command, "--json", status=3, env=tokens).stdout)
        assert [row["status"] for row in first] == ["failed", "failed", "done", "done"]
        assert ("status -9" in first[0]["error"], "no OAI-PMH endpoint" in first[1]["error"]) == (True, True)
        assert {request.headers.get("Authorization") for request in good.requests} == {"Bearer hush"}
        assert {request.headers.get("Authorization") for request in doomed.requests + plain.requests} == {None}

        good.requests.clear()
        second = run_crate(*command, status=3).stdout
        assert second.splitlines()[-1] == "4 sites: 1 done, 1 failed, 2 not due."
        assert good.requests == []
    assert (held(hub, "good"), held(hub, "doomed"), list(held(hub, "plain").values())) == (FILES, FILES, [page.data])
    assert hub.package("good").current.metadata.creators == ("The Society",)


def test_when_a_site_is_due(tmp_path):
    hub = Hub(tmp_path)
    site = ListedSite("http://site.example/", every=DAY)
    hub.package_folder("site").mkdir(parents=True)

    def is_due(site, now):
        return due_time(hub, site, now) <= now

    assert is_due(site, DAY)
    record_run(hub, site, "site", DAY)
    assert [is_due(site, now) for now in (DAY - 1, DAY, 2 * DAY - 3600, 2 * DAY - 5)] == [True, False, False, True]
    assert not is_due(replace(site, every=7 * DAY), 3 * DAY)
    assert is_due(replace(site, metadata=Metadata(title="Edited")), DAY)
    hub.package_folder("site").rmdir()
    assert is_due(site, DAY)


@pytest.mark.parametrize(("per_host", "packages", "at_once"), [(1, "abc", 1), (2, "abcd", 2), (3, "aaa", 1)])
def test_how_many_sites_of_one_host_run_at_once(tmp_path, per_host, packages, at_once):
    together = threading.Barrier(at_once)
    inside = []
    peaks = []

    def linger(request, _):
        if request.args["verb"] == "Identify":
            inside.append(None)
            together.wait(60)
            time.sleep(0.1)
            peaks.append(len(inside))
            inside.pop()

    with scripted(numbered_files(1)) as server, ThreadPoolExecutor(4) as workers:
        server.fault = linger
        sites = [ListedSite(f"{server.url}/modoai?n={number}", name) for number, name in enumerate(packages)]
        outcomes = list(run_sites(sites, Hub(tmp_path), workers, per_host=per_host))
    assert ([outcome.status for outcome in outcomes], max(peaks)) == (["done"] * len(sites), at_once)


def test_a_worker_without_the_hubs_folder_says_so(tmp_path):
    with local_workers(1) as workers, pytest.raises(CrateServerError, match="mount it there"):
        workers.submit(partial(in_shared_folder, tmp_path / "absent", os.getpid)).result()


@pytest.mark.parametrize(
    ("form", "message"),
    [("tcp://{}", "No dask scheduler answers"), ("tls://{}", "TLS settings"), ("what://{}", "such as tcp://")],
)
def test_a_scheduler_that_cannot_be_used(monkeypatch, form, message):
    monkeypatch.setattr("crate_server.harvesting.workers.CLUSTER_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = form.format(f"127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(CrateServerError, match=message), cluster_workers(address):
            pytest.fail("It connected.")


@pytest.mark.slow
def test_a_cluster_outlives_a_worker_that_is_killed_mid_harvest(tmp_path):
    hub = Hub(tmp_path / "hub")
    killed = []
    with cluster(tmp_path) as (address, workers), ExitStack() as stack:
        servers = {name: stack.enter_context(scripted(FILES)) for name in ("a", "b", "c")}
        servers["a"].fault = killing_the_holder(hub, "a", killed)
        command = write_list(tmp_path, "url,package", [f"{server.url},{name}" for name, server in servers.items()])

        done = run_crate(*command, "--scheduler", address, "--per-host", "3")
        assert done.stdout.splitlines()[-1] == "3 sites: 3 done."
        assert [worker.wait(60) for worker in workers if worker.pid in killed] == [-signal.SIGKILL]
        assert [query.get("resumptionToken") for query in servers["a"].asked("ListRecords")][:4] == [
            None,
            "3/",
            "3/",
            "6/",
        ]
        assert [(len(hub.package(name).snapshots), held(hub, name)) for name in servers] == [(1, FILES)] * 3

        (hub.package_folder("c") / "content/0/1.txt").write_text("damaged")
        validation = ["hub", "validate", "--hub", "hub", "--record", "--json", "--scheduler", address]
        checks = json.loads(run_crate(*validation, status=1, cwd=tmp_path).stdout)
    assert [(check["package"], check["valid"]) for check in checks] == [("a", True), ("b", True), ("c", False)]
    assert [event.outcome for name in "ac" for event in hub.package(name).events()] == ["success", "failure"]


@pytest.mark.slow
def test_a_cluster_waits_for_the_package_of_a_worker_that_is_told_to_stop(tmp_path):
    hub = Hub(tmp_path / "hub")

    def stop_the_holder(_):
        asked = len(server.asked("Identify"))
        os.kill(lock_holder(hub, "a"), signal.SIGTERM)
        wait_until(lambda: len(server.asked("Identify")) > asked)
        time.sleep(1)

    with cluster(tmp_path) as (address, _), scripted(FILES) as server:
        server.fault = on_page("3/", stop_the_holder)
        run_crate(*write_list(tmp_path, "url,package", [f"{server.url},a"]), "--scheduler", address)
    assert (len(hub.package("a").snapshots), held(hub, "a")) == (1, FILES)


@pytest.mark.parametrize(("seconds", "status"), [(60, "done"), (0.1, "failed")])
def test_a_clusters_job_waits_for_its_package_but_not_for_ever(tmp_path, monkeypatch, seconds, status):
    monkeypatch.setattr("crate_server.harvesting.workers.HANDOVER_SECONDS", seconds)
    hub = Hub(tmp_path)
    hub.create()
    hub.work_dir("a").mkdir(parents=True)
    with scripted(FILES) as server, lock_file(hub.work_dir("a") / "lock") as lock, ThreadPoolExecutor(1) as executor:
        server.fault = lambda *_: lock.close() if len(server.asked("Identify")) == 3 else None
        [outcome] = run_sites([ListedSite(server.url + "/modoai", "a")], hub, _Cluster(executor))
    assert (outcome.status, "is held by" in (outcome.error or "")) == (status, status == "failed")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_local_run_that_is_ended_leaves_no_process_on_its_package(tmp_path, number):
    hub = Hub(tmp_path / "hub")
    reached = threading.Event()
    released = threading.Event()

    def stall(_):
        reached.set()
        released.wait(60)

    with scripted(FILES) as server, ExitStack() as stack:
        server.fault = on_page("3/", stall)
        run = stack.enter_context(subprocess.Popen([CRATE, *write_list(tmp_path, "url,package", [f"{server.url},a"])]))
        stack.callback(released.set)
        assert reached.wait(60)
        holder = lock_holder(hub, "a")
        run.send_signal(number)
        assert run.wait(30) == -number
        lock_file(hub.work_dir("a") / "lock", timeout=0 if number == signal.SIGTERM else 10).close()
        wait_until(lambda: not is_running(holder), 10)


def test_systemd_accepts_the_timer_and_its_service(tmp_path):
    for unit in PROJECT.glob("deploy/crate-harvest.*"):
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/crate/bin/crate", CRATE))
    command = [need_program("systemd-analyze", "systemd"), "verify", *sorted(tmp_path.iterdir())]
    checked = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (len(command), checked.returncode, "crate-harvest" in checked.stderr) == (4, 0, False), checked.stderr
