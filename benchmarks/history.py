"""What a long history costs: the bytes that a small change adds, and the time to validate."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.rig import RUNS, Row, make_site, page_path, publishing, scratch, timed, write_settings
from crate_server import Hub, harvest
from tests.support.commands import CRATE

SETTINGS = 'plugin = ["md5sum", "siegfried"]'
CHANGES = 60
MAX_POLLS = 120
MAX_ADDED = 50_000
MAX_METS = 4_000_000
MAX_VALIDATION_RATIO = 1.5


def run() -> Iterator[Row]:
    with scratch() as folder:
        yield _one_file(folder / "one")
        yield from _many_files(folder / "small", 1_000, validates=True)
        yield from _many_files(folder / "large", 100_000, validates=False)


def _one_file(folder: Path) -> Row:
    hub = Hub(folder)
    sizes = []
    for number in range(201):
        with hub.update("one") as update:
            update.add_file("count.txt", b"%03d" % number)
            update.commit()
        sizes.append(sum(path.stat().st_size for path in hub.package_folder("one").glob("*.xml")))
    growth = (sizes[200] - sizes[100]) / (sizes[100] - sizes[0])
    figures = {"bytes": sizes[200], "second_hundred_to_first": round(growth, 2), "target": MAX_METS}
    return {"work": "METS of one file after 200 changes", **figures, "reached": sizes[200] <= MAX_METS and growth < 1.1}


def _many_files(folder: Path, count: int, *, validates: bool) -> Iterator[Row]:
    site = make_site(folder / "site", count)
    config = write_settings(folder / "server", site, SETTINGS)
    timed(CRATE, "warm", "--config", config)
    hub = Hub(folder / "hub")
    with publishing(config) as server:
        harvest(f"{server.url}/modoai", hub, package="site")
        before = {part: _size(hub.folder / part) for part in ("packages", "work")}
        whole = hub.package("site").current.summary.mets.size
        for number in range(1, CHANGES + 1):
            with page_path(site, number * (count // (CHANGES + 1))).open("a") as page:
                page.write("<!-- edited -->")
            _harvest_the_edit(f"{server.url}/modoai", hub)
            if validates and number in (5, CHANGES - 1):
                shutil.copytree(hub.package_folder("site"), folder / f"snapshots-{number + 1}")
    added, in_work = (round((_size(hub.folder / part) - size) / CHANGES) for part, size in before.items())
    figures = {"bytes": added, "work_folder_bytes": in_work, "whole_mets_bytes": whole, "target": MAX_ADDED}
    yield {"work": f"One change in {count:,} files adds", **figures, "reached": added + in_work <= MAX_ADDED}
    if validates:
        copies = [folder / f"snapshots-{snapshots}" for snapshots in (6, CHANGES)]
        rounds = [[timed(CRATE, "hub", "validate", copy).seconds for copy in copies] for _ in range(RUNS)]
        few, many = map(median, zip(*rounds, strict=True))
        times = {"seconds": round(many, 2), "seconds_for_6": round(few, 2), "ratio": round(many / few, 2)}
        yield {"work": "Validate 60 snapshots", **times, "reached": many / few <= MAX_VALIDATION_RATIO}


def _harvest_the_edit(endpoint: str, hub: Hub) -> None:
    """A large site's last scan is reused for some seconds, so an edit may not be listed at once."""
    for _ in range(MAX_POLLS):
        if harvest(endpoint, hub, package="site").changes == {"changed": 1}:
            return
        time.sleep(1)
    raise SystemExit("No harvest found the one edit.")


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
