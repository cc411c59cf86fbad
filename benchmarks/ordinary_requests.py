"""What visitors pay: for the middleware, and during a cold harvest with every installed tool."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from statistics import median, quantiles

from benchmarks.rig import RUNS, Row, publishing, scratch, serving, timed, write_settings
from tests.support.commands import CRATE, need_program
from tests.support.reference import SAMPLE_SITE, debian_site

IDLE_SECONDS = 10
PAUSE = 0.005


def run() -> Iterator[Row]:
    with scratch() as folder:
        yield _through_the_middleware(folder)
        rounds = [_during_a_harvest(folder / str(number)) for number in range(RUNS)]
    idle, busy, seconds = map(median, zip(*rounds, strict=True))
    figures = {"p99_ms": round(busy, 2), "idle_p99_ms": round(idle, 2), "ratio": round(busy / idle, 2)}
    figures["harvest_seconds"] = round(seconds, 1)
    yield {"work": "Ordinary requests during a cold harvest", **figures, "target": 2, "reached": busy <= 2 * idle}


def _through_the_middleware(folder: Path) -> Row:
    def rate(url: str) -> float:
        output = timed(need_program("wrk", "wrk"), "-t1", "-c4", "-d2s", f"{url}/index.html").output
        return float(re.findall(r"Requests/sec:\s+(\S+)", output)[0])

    config = write_settings(folder / "server", SAMPLE_SITE)
    gunicorn = (sys.executable, "-m", "gunicorn", "--threads", 4)
    with (
        serving(*gunicorn, "benchmarks.peers:bare") as bare,
        serving(*gunicorn, f"benchmarks.peers:wrapped('{config}')") as wrapped,
    ):
        rounds = [(rate(wrapped.url), rate(bare.url)) for _ in range(3 * RUNS)]
    ours, peer = map(median, zip(*rounds, strict=True))
    figures = {"per_second": round(ours), "bare_per_second": round(peer), "ratio": round(ours / peer, 3)}
    return {
        "work": "An ordinary request through the middleware",
        **figures,
        "target": 0.95,
        "reached": ours >= 0.95 * peer,
    }


def _during_a_harvest(folder: Path) -> tuple[float, float, float]:
    with publishing(write_settings(folder, debian_site("sqlite3-doc"))) as server, ThreadPoolExecutor(1) as pool:
        end = time.monotonic() + IDLE_SECONDS
        idle = _p99(server.url, lambda: time.monotonic() > end)
        # The archive would be another machine, so its process takes only the time that the server leaves.
        harvest = pool.submit(timed, "chrt", "--idle", 0, CRATE, "harvest", server.url, "--hub", folder / "hub")
        return idle, _p99(server.url, harvest.done), harvest.result().seconds


def _p99(url: str, finished: Callable[[], bool]) -> float:
    times = []
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=60)) as connection:
        while not finished():
            started = time.perf_counter()
            connection.request("GET", "/index.html")
            response = connection.getresponse()
            if not response.read() or response.status != 200:
                raise SystemExit(f"An ordinary request got status {response.status}.")
            times.append(1000 * (time.perf_counter() - started))
            time.sleep(PAUSE)
    return quantiles(times, n=100)[-1]
