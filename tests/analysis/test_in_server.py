"""Analysis behind a real `crate serve` with several processes."""

import base64
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import psutil
import pytest
from lxml import etree

from tests.support.analysis import gated_plugin, is_running, need_tools, service_processes, shell_plugin, wait_until
from tests.support.commands import CRATE
from tests.support.servers import free_port, serve_process


class Server:
    def __init__(self, process, port):
        self.process = process
        self.url = f"http://127.0.0.1:{port}"

    def record(self, name):
        query = {"verb": "GetRecord", "metadataPrefix": "oduCrate", "identifier": f"{self.url}/{name}"}
        return httpx.get(f"{self.url}/modoai", params=query, timeout=200)


@contextmanager
def serving(folder, names, *plugins, settings="", workers=4):
    (folder / "site").mkdir()
    for name in names:
        (folder / "site" / name).write_text("first")
    tables = ("[[plugin]]\n" + "".join(f"{key} = {json.dumps(plugin[key])}\n" for key in plugin) for plugin in plugins)
    (folder / "crate.toml").write_text(f"analysis_nice = 0\n{settings}\n{''.join(tables)}")
    port = free_port()
    options = ["--config", folder / "crate.toml", "--state", folder / "state", "--bind", f"127.0.0.1:{port}"]
    with serve_process([CRATE, "serve", folder / "site", *options, "--workers", workers], port) as process:
        yield Server(process, port)


def descriptions(response):
    found = etree.fromstring(response.content).iterfind(".//{*}metadata/{*}description")
    return {element.findtext("{*}label"): (element.get("status"), element.findtext("{*}data")) for element in found}


def content(response):
    return base64.b64decode(etree.fromstring(response.content).findtext(".//{*}content/{*}chunk"))


@pytest.mark.slow
def test_four_processes_share_two_jvms_and_analyse_each_file_once(tmp_path):
    need_tools("jhove", "droid")
    names = [f"{number}.txt" for number in range(8)]
    plugins = {"use": "jhove"}, {"use": "droid"}, shell_plugin("echo >> runs")
    with serving(tmp_path, names, *plugins) as server, ThreadPoolExecutor(24) as pool:
        for found in map(descriptions, pool.map(server.record, names * 3)):
            assert "Well-Formed and valid" in found["jhove"][1]
            assert "x-fmt/111" in found["droid"][1]
        helpers = service_processes(tmp_path / "state")
        assert [process.name() for process in helpers].count("java") == 2
        assert len((tmp_path / "runs").read_text()) == len(names)
    wait_until(lambda: not any(is_running(process.pid) for process in helpers))


def test_a_full_queue_gets_503_while_the_site_still_answers(tmp_path):
    with (
        serving(tmp_path, ["a.txt", "b.txt"], gated_plugin(), settings="analysis_queue = 1") as server,
        ThreadPoolExecutor() as pool,
    ):
        try:
            first = pool.submit(server.record, "a.txt")
            wait_until((tmp_path / "runs").exists)
            for _ in range(4):
                refused = server.record("b.txt")
                assert (refused.status_code, int(refused.headers["Retry-After"]) > 0) == (503, True)
            assert httpx.get(f"{server.url}/b.txt", timeout=60).text == "first"
        finally:
            (tmp_path / "open").touch()
        assert descriptions(first.result())["gated"] == descriptions(server.record("b.txt"))["gated"] == ("ok", "first")


@pytest.mark.slow
def test_hanging_version_commands_hold_up_a_server_once_and_end_with_it(tmp_path):
    hanging = ["sh", "-c", "echo $$ >> asked; exec sleep 100"]
    plugins = [shell_plugin("cat $1", label, version=hanging) for label in "abc"]
    with serving(tmp_path, ["a.txt"], *plugins, workers=1) as server:
        first = server.record("a.txt")
        home = httpx.get(f"{server.url}/modoai", timeout=200)
        assert [descriptions(first)[label] for label in "abc"] == [("ok", "first")] * 3
        assert first.elapsed.total_seconds() < 8
        assert (home.status_code, home.elapsed.total_seconds() < 2) == (200, True)
        os.killpg(server.process.pid, signal.SIGKILL)
    wait_until(lambda: not any(is_running(int(process)) for process in (tmp_path / "asked").read_text().split()), 5)


def test_a_record_never_mixes_versions_and_survives_bad_tools(tmp_path):
    plugins = [
        shell_plugin('cat "$1"; if mkdir once; then printf second > "$1"; fi', "rewriter"),
        shell_plugin("exit 1", "failing"),
        shell_plugin(r"printf '\000\033'", "binary"),
    ]
    with serving(tmp_path, ["a.txt"], *plugins, workers=1) as server:
        response = server.record("a.txt")
    found = descriptions(response)
    assert (content(response), found["rewriter"], found["failing"]) == (b"second", ("ok", "second"), ("error", ""))
    assert etree.fromstring(response.content).findtext(".//{*}data[@encoding='base64']/{*}chunk") == "ABs="


@pytest.mark.parametrize("victims", ["every process", "the master"])
def test_tools_die_with_a_killed_server(tmp_path, victims):
    plugins = gated_plugin(path="stuck.txt"), {"use": "siegfried"}
    with serving(tmp_path, ["a.txt", "stuck.txt"], *plugins, workers=2) as server, ThreadPoolExecutor() as pool:
        assert descriptions(server.record("a.txt"))["siegfried"][0] == "ok"
        master = psutil.Process(server.process.pid)
        doomed = [master]
        if victims == "every process":
            pool.submit(server.record, "stuck.txt")
            wait_until((tmp_path / "runs").exists)
            doomed += master.children()
        helpers = service_processes(tmp_path / "state")
        assert len(helpers) >= 3
        for process in doomed:
            os.kill(process.pid, signal.SIGKILL)
        wait_until(lambda: not any(is_running(process.pid) for process in helpers))
