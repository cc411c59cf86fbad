"""A first harvest of sqlite3-doc beside wget, each through a relay that adds a network's round trip."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

from benchmarks.against_wget import BROKEN_LINKS
from benchmarks.rig import RUNS, Row, nginx, publishing, scratch, timed, wget_row, write_settings
from crate_server import Hub
from tests.support.commands import CRATE
from tests.support.reference import debian_site
from tests.support.servers import free_port, serve_process

ROUND_TRIP = 0.04


def run() -> Iterator[Row]:
    site = debian_site("sqlite3-doc")
    with scratch() as folder:
        config = write_settings(folder / "server", site, 'listing = "all"')
        timed(CRATE, "warm", "--config", config)
        with (
            publishing(config) as server,
            nginx(folder, site) as plain,
            _relay(server.url) as ours,
            _relay(plain) as url,
        ):
            harvests = [
                timed(CRATE, "harvest", f"{ours}/modoai", "--package", "site", "--hub", folder / f"hub{number}").seconds
                for number in range(RUNS + 1)
            ]
            # Once, as it takes most of a minute and nearly all of that is waiting.
            wget = ("wget", "--quiet", "--no-proxy", "--mirror", "--no-parent", "--warc-file=site", f"{url}/index.html")
            peer = timed(*wget, statuses=BROKEN_LINKS, cwd=folder).seconds
        files = Hub(folder / "hub1").package("site").current.summary.files
        mirrored = sum(path.is_file() for path in (folder / url.removeprefix("http://")).rglob("*"))
    row = wget_row("sqlite3-doc with 40 ms of round trip", median(harvests[1:]), peer, 0.05)
    yield row | {"files": files, "wget_files": mirrored}


@contextmanager
def _relay(url: str) -> Iterator[str]:
    port = free_port()
    with serve_process([sys.executable, "-m", "benchmarks.relay", port, url.rpartition(":")[2], ROUND_TRIP], port):
        yield f"http://127.0.0.1:{port}"
