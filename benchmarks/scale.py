"""100,000 files against 10,000 for the commands, and against 1,000 for the workbench."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from urllib.request import urlopen

from benchmarks.listing import list_all
from benchmarks.rig import (
    RUNS,
    TIME_LIMIT,
    Row,
    Run,
    make_site,
    page_path,
    publishing,
    scratch,
    serving,
    timed,
    write_settings,
)
from crate_server import Hub
from tests.support.commands import CRATE

TINY, SMALL, LARGE = 1_000, 10_000, 100_000
SETTINGS = 'plugin = ["md5sum", "siegfried"]'
MAX_RATIO, MAX_MIB, MAX_PAGE_RATIO = 12, 300, 3
PAGES = (
    "",
    "packages/site/",
    "packages/site/history",
    "packages/site/findings",
    "packages/site/files?path=d0/e1/",
    "packages/site/search?q=page123",
    "packages/site/file?path=d0/e0/page0.html",
    "packages/site/changes",
)


def run() -> Iterator[Row]:
    with scratch() as folder:
        runs = {count: _commands(folder / str(count), count) for count in (TINY, SMALL, LARGE)}
        for step in runs[LARGE]:
            small, large = (median(each.seconds for each in runs[count][step]) for count in (SMALL, LARGE))
            peak = round(max(each.peak_mib for each in runs[LARGE][step]))
            figures = {"seconds": round(large, 2), "small_seconds": round(small, 2), "ratio": round(large / small, 1)}
            yield {"work": step, **figures, "peak_mib": peak, "reached": large <= MAX_RATIO * small and peak < MAX_MIB}
        (_, tiny), (first_visit, large_pages) = (_workbench(folder / str(count) / "hub0") for count in (TINY, LARGE))
    for page in PAGES:
        ratio = large_pages[page] / tiny[page]
        figures = {"ms": round(large_pages[page], 1), "small_ms": round(tiny[page], 1), "ratio": round(ratio, 1)}
        yield {"work": f"Workbench /{page}", **figures, "reached": ratio <= MAX_PAGE_RATIO}
    yield {"work": "Workbench, first visit to a large snapshot", "seconds": round(first_visit, 1)}


def _commands(folder: Path, count: int) -> dict[str, list[Run]]:
    site = make_site(folder / "site", count)
    config = write_settings(folder / "server", site, SETTINGS)
    timed(CRATE, "warm", "--config", config)
    runs: dict[str, list[Run]] = defaultdict(list)
    for number in range(RUNS):
        with publishing(write_settings(folder / f"empty{number}", site, SETTINGS)) as server:
            runs["scan and list"].append(Run(list_all(f"{server.url}/modoai", count), server.peak_mib(), ""))
        # Nothing is deleted between runs, because ext4 is slow to make files where many have just gone.
        hub, bag = ("--hub", folder / f"hub{number}"), folder / f"bag{number}"
        with publishing(config) as server:
            harvest = (CRATE, "harvest", f"{server.url}/modoai", "--package", "site", *hub)
            runs["harvest"].append(first := timed(*harvest))
            runs["harvest, server"].append(Run(first.seconds, server.peak_mib(), ""))
            for edited in range(0, count, count // 10):
                with page_path(site, edited).open("a") as page:
                    page.write(f"<!-- edit {number} -->")
            runs["re-harvest after 10 edits"].append(timed(*harvest))
        if Hub(hub[1]).package("site").current.summary.changes != {"changed": 10}:
            raise SystemExit("The second harvest did not find the ten edits.")
        runs["validate"].append(timed(CRATE, "hub", "validate", *hub))
        runs["bag export"].append(timed(CRATE, "hub", "export", "site", bag, "--format", "bagit", *hub))
    return runs


def _workbench(hub: Path) -> tuple[float, dict[str, float]]:
    """The seconds until every page is ready, and then each page's milliseconds."""

    def visit(page: str) -> float:
        while True:
            started = time.perf_counter()
            with urlopen(f"{server.url}/{page}", timeout=TIME_LIMIT) as response:
                response.read()
            if response.status == 200:
                return 1000 * (time.perf_counter() - started)

    with serving(CRATE, "hub", "serve", "--hub", hub) as server:
        started = time.perf_counter()
        for page in PAGES:
            visit(page)
        return time.perf_counter() - started, {page: median(visit(page) for _ in range(3 * RUNS)) for page in PAGES}
