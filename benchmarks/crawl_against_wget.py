"""Crawling sqlite3-doc with no analysis tools, beside wget, both from nginx. The runs alternate."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.against_wget import BROKEN_LINKS
from benchmarks.rig import RUNS, Row, nginx, scratch, timed, wget_row
from crate_server import Hub
from tests.support.commands import CRATE
from tests.support.reference import debian_site


def run() -> Iterator[Row]:
    with scratch() as folder:
        with nginx(folder, debian_site("sqlite3-doc")) as url:
            rounds = [_round(folder / str(number), f"{url}/index.html") for number in range(RUNS + 1)][1:]
        mirrored = [path for path in (folder / "1" / url.removeprefix("http://")).rglob("*") if path.is_file()]
        held = {"files": Hub(folder / "1/hub").package("site").current.summary.files, "wget_files": len(mirrored)}
    ours, peer = map(median, zip(*rounds, strict=True))
    yield wget_row("Crawling sqlite3-doc into an empty hub, with no tools", ours, peer, 1.5) | held


def _round(folder: Path, seed: str) -> tuple[float, float]:
    hub = folder / "hub"
    hub.mkdir(parents=True)
    (hub / "hub.toml").write_text("format = 1\n[analysis]\nplugin = []\n")
    wget = ("wget", "--quiet", "--no-proxy", "--mirror", "--no-parent", seed, "--warc-file=site")
    return (
        timed(CRATE, "crawl", seed, "--hub", hub, "--package", "site").seconds,
        timed(*wget, statuses=BROKEN_LINKS, cwd=folder).seconds,
    )
