"""`crate serve` as a service: what it takes as its root, and SIGHUP."""

import signal
import time

import httpx
import pytest

from tests.support.commands import CRATE, run_crate
from tests.support.publishing import write_files
from tests.support.servers import free_port, serve_process

SETTINGS = 'root = "site"\nstate_dir = "state"\nplugin = []\n'


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("content", ["", "\ufeff# Nothing yet.\r\n"])
def test_an_empty_settings_file_does_not_publish_the_working_folder(tmp_path, content):
    (tmp_path / "crate.toml").write_text(content)
    assert "is empty, so no root is set" in run_crate("serve", "--config", "crate.toml", cwd=tmp_path, status=2).stderr


def test_the_home_folder_is_never_the_default_root(tmp_path):
    assert "No root is set" in run_crate("serve", cwd=tmp_path, env={"HOME": str(tmp_path)}, status=2).stderr


def test_sighup_takes_up_good_settings_and_keeps_the_old_in_place_of_bad_ones(tmp_path):
    write_files(tmp_path, {"site/a.txt": "a", "site/b.txt": "b", "outside.txt": "outside", "crate.toml": SETTINGS})
    port = free_port()
    command = ["sh", "-c", f'exec "{CRATE}" serve --config crate.toml --bind {port} 2>log']

    def status(name):
        try:
            return httpx.get(f"http://127.0.0.1:{port}/{name}", trust_env=False, timeout=60).status_code
        except httpx.TransportError:
            return None

    def reload(settings, logged):
        before = (tmp_path / "log").read_text().count(logged)
        (tmp_path / "crate.toml").write_text(settings)
        server.send_signal(signal.SIGHUP)
        wait_until(lambda: (tmp_path / "log").read_text().count(logged) > before)

    with serve_process(command, port, cwd=tmp_path) as server:
        assert status("b.txt") == 200
        reload(SETTINGS + 'exclude = ["b.txt"]', "The settings were read again")
        wait_until(lambda: {status("b.txt") for _ in range(20)} == {404})
        for bad in (SETTINGS + "exclude = [", "", "plugin = []", 'root = "nowhere"'):
            reload(bad, "the old ones stay in force")
            assert [status(name) for name in ("a.txt", "b.txt", "outside.txt")] == [200, 404, 404]
    assert "Traceback" not in (tmp_path / "log").read_text()
