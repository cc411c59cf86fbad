"""Collecting sqlite3-doc, and checking it again, beside wget from nginx. The runs alternate."""

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.rig import RUNS, Row, nginx, publishing, scratch, timed, wget_row, write_settings
from crate_server import Hub
from crate_server.hub.hub import package_name
from tests.support.commands import CRATE
from tests.support.reference import debian_site

BROKEN_LINKS = (0, 8)


def run() -> Iterator[Row]:
    site = debian_site("sqlite3-doc")
    with scratch() as folder:
        config = write_settings(folder / "server", site, 'listing = "all"')
        timed(CRATE, "warm", "--config", config)
        with publishing(config) as server, nginx(folder, site) as url:
            rounds = [_round(folder / str(number), f"{server.url}/modoai", url) for number in range(RUNS + 1)][1:]
            tools = sorted(
                set(re.findall(r"<label>(.*?)<", next(folder.glob("**/0/index.html.crate.xml")).read_text()))
            )
        package = Hub(folder / "1/hub").package(package_name(server.url))
        mirrored = [path for path in (folder / "1" / url.removeprefix("http://")).rglob("*") if path.is_file()]
        held = {
            "files": package.current.summary.files,
            "wget_files": len(mirrored),
            "snapshots": len(package.snapshots),
        }
    first, wget_first, again, wget_again = map(median, zip(*rounds, strict=True))
    yield wget_row("sqlite3-doc into an empty hub", first, wget_first, 0.6) | held | {"descriptions": tools}
    yield wget_row("The same again, nothing changed", again, wget_again, 0.36)


def _round(folder: Path, endpoint: str, url: str) -> tuple[float, ...]:
    folder.mkdir()
    harvest = (CRATE, "harvest", endpoint, "--hub", folder / "hub")
    wget = ("wget", "--quiet", "--no-proxy", "--mirror", "--no-parent", f"{url}/index.html")
    return (
        timed(*harvest).seconds,
        timed(*wget, "--warc-file=site", statuses=BROKEN_LINKS, cwd=folder).seconds,
        timed(*harvest).seconds,
        timed(*wget, "--no-if-modified-since", statuses=BROKEN_LINKS, cwd=folder).seconds,
    )
