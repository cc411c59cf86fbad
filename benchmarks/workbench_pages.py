"""The workbench's pages on a package of 100,000 files against one of 1,000."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from urllib.request import urlopen

from benchmarks.rig import (
    RUNS,
    TIME_LIMIT,
    Row,
    make_site,
    page_path,
    publishing,
    scratch,
    serving,
    timed,
    write_settings,
)
from benchmarks.scale import SETTINGS
from tests.support.commands import CRATE

MAX_RATIO = 3
# Each with words that only the intended page shows, since an unknown argument is ignored.
PAGES = {
    "": "/packages/site/",
    "packages/site/": "Harvest again",
    "packages/site/history": "1 changed",
    "packages/site/findings": "text/html",
    "packages/site/files?folder=d0/e1/": "page123.html",
    "packages/site/search?q=page123": "d0/e1/",
    "packages/site/file?path=d0/e0/page0.html": "md5sum",
    "packages/site/changes": "page0.html",
}


def run() -> Iterator[Row]:
    with scratch() as folder:
        hubs = [_harvest_twice(folder / str(count), count) for count in (1_000, 100_000)]
        (_, small), (first_visit, large) = map(_time_pages, hubs)
    for page in PAGES:
        ratio = large[page] / small[page]
        figures = {"ms": round(large[page], 1), "small_ms": round(small[page], 1), "ratio": round(ratio, 1)}
        yield {"work": f"Workbench /{page}", **figures, "reached": ratio <= MAX_RATIO}
    yield {"work": "Workbench, first visit to a large snapshot", "seconds": round(first_visit, 1)}


def _harvest_twice(folder: Path, count: int) -> Path:
    site = make_site(folder / "site", count)
    with publishing(write_settings(folder / "server", site, SETTINGS)) as server:
        harvest = (CRATE, "harvest", f"{server.url}/modoai", "--package", "site", "--hub", folder / "hub")
        timed(*harvest)
        with page_path(site, 0).open("a") as page:
            page.write("<!-- edited -->")
        timed(*harvest)
    return folder / "hub"


def _time_pages(hub: Path) -> tuple[float, dict[str, float]]:
    """The seconds until every page is ready, and then each page's milliseconds."""

    def visit(page: str) -> float:
        while True:
            started = time.perf_counter()
            with urlopen(f"{server.url}/{page}", timeout=TIME_LIMIT) as response:
                body = response.read()
            elapsed = time.perf_counter() - started
            if response.status == 200:
                if PAGES[page].encode() not in body:
                    raise SystemExit(f"/{page} is not the intended page: it does not show {PAGES[page]!r}.")
                return 1000 * elapsed

    with serving(CRATE, "hub", "serve", "--hub", hub) as server:
        started = time.perf_counter()
        for page in PAGES:
            visit(page)
        return time.perf_counter() - started, {page: median(visit(page) for _ in range(3 * RUNS)) for page in PAGES}
