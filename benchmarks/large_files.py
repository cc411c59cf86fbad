"""How much the server and the harvester grow for one large file, over what they take for a small one."""

import os
from collections.abc import Iterator
from statistics import median

from benchmarks.rig import RUNS, Row, publishing, scratch, timed, write_settings
from crate_server import Hub
from tests.support.commands import CRATE

LIMIT_MIB = 64


def run() -> Iterator[Row]:
    small = [median(peaks) for peaks in zip(*(_harvest(1000) for _ in range(RUNS)), strict=True)]
    for work, size in (("200 MB by value", 200 * 10**6), ("5 GB by reference", 5 * 10**9)):
        server, harvester, seconds = map(median, zip(*(_harvest(size) for _ in range(RUNS)), strict=True))
        growth = {"server_growth_mib": round(server - small[0]), "harvester_growth_mib": round(harvester - small[1])}
        reached = max(growth.values()) < LIMIT_MIB
        peaks = {"server_mib": round(server, 1), "harvester_mib": round(harvester, 1)}
        yield {"work": work, **growth, **peaks, "seconds": round(seconds, 1), "target": LIMIT_MIB, "reached": reached}


def _harvest(size: int) -> tuple[float, float, float]:
    with scratch() as folder:
        (folder / "site").mkdir()
        with (folder / "site/large.bin").open("wb") as file:
            block = os.urandom(min(size, 10**7))
            file.writelines([block] * (size // len(block)))
        with publishing(write_settings(folder / "server", folder / "site", 'plugin = ["md5sum"]')) as server:
            harvest = timed(CRATE, "harvest", server.url, "--hub", folder / "hub", "--package", "large")
            if Hub(folder / "hub").package("large").current.summary.size != size:
                raise SystemExit("The file did not arrive whole.")
            return server.peak_mib(), harvest.peak_mib, harvest.seconds
