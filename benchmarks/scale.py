"""The commands on 100,000 files against 10,000."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.listing import list_all
from benchmarks.rig import (
    RUNS,
    Row,
    Run,
    make_site,
    page_path,
    publishing,
    scratch,
    timed,
    write_settings,
)
from crate_server import Hub
from tests.support.commands import CRATE

SMALL = 10_000
LARGE = 100_000
SETTINGS = 'plugin = ["md5sum", "siegfried"]'
REHARVEST = "re-harvest after 10 edits"
MAX_RATIO = 12
MAX_MIB = 300
MAX_SHARE = 0.05


def run() -> Iterator[Row]:
    with scratch() as folder:
        runs = {count: _commands(folder / str(count), count) for count in (SMALL, LARGE)}
        for step in runs[LARGE]:
            small, large = (median(timing.seconds for timing in runs[count][step]) for count in (SMALL, LARGE))
            peak = round(max(timing.peak_mib for timing in runs[LARGE][step]))
            figures = {"seconds": round(large, 2), "small_seconds": round(small, 2), "ratio": round(large / small, 1)}
            yield {"work": step, **figures, "peak_mib": peak, "reached": large <= MAX_RATIO * small and peak < MAX_MIB}
        first, again = (median(timing.seconds for timing in runs[LARGE][step]) for step in ("harvest", REHARVEST))
        share = {"ratio": round(again / first, 3), "target": MAX_SHARE, "reached": again <= MAX_SHARE * first}
        yield {"work": f"{REHARVEST}, against the first", **share}


def _commands(folder: Path, count: int) -> dict[str, list[Run]]:
    site = make_site(folder / "site", count)
    config = write_settings(folder / "server", site, SETTINGS)
    timed(CRATE, "warm", "--config", config)
    runs: dict[str, list[Run]] = defaultdict(list)
    for number in range(RUNS):
        with publishing(write_settings(folder / f"empty{number}", site, SETTINGS)) as server:
            runs["scan and list"].append(Run(list_all(f"{server.url}/modoai", count), server.peak_mib(), ""))
        # Nothing is deleted between runs, because ext4 is slow to make files where many have just gone.
        hub = ("--hub", folder / f"hub{number}")
        bag = folder / f"bag{number}"
        with publishing(config) as server:
            harvest = (CRATE, "harvest", f"{server.url}/modoai", "--package", "site", *hub)
            runs["harvest"].append(first := timed(*harvest))
            runs["harvest, server"].append(Run(first.seconds, server.peak_mib(), ""))
            for edited in range(0, count, count // 10):
                with page_path(site, edited).open("a") as page:
                    page.write(f"<!-- edit {number} -->")
            runs[REHARVEST].append(timed(*harvest))
        if Hub(hub[1]).package("site").current.summary.changes != {"changed": 10}:
            raise SystemExit("The second harvest did not find the ten edits.")
        runs["validate"].append(timed(CRATE, "hub", "validate", *hub))
        runs["bag export"].append(timed(CRATE, "hub", "export", "site", bag, "--format", "bagit", *hub))
    return runs
