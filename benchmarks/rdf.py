"""The RDF export of 100,000 files against that of 1,000."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.rig import RUNS, Row, Run, make_site, publishing, scratch, timed, write_settings
from benchmarks.scale import SETTINGS
from tests.support.commands import CRATE

SMALL = 1_000
LARGE = 100_000
MAX_GROWTH_MIB = 10
_MARKS = {"turtle": b" a premis:File", "nquads": b"/rdf/v3/File> "}


def run() -> Iterator[Row]:
    with scratch() as folder:
        hubs = {count: _harvested(folder / str(count), count) for count in (SMALL, LARGE)}
        for syntax in _MARKS:
            small, large = ([_export(hubs[count], syntax, count) for _ in range(RUNS)] for count in (SMALL, LARGE))
            small_peak, peak = (round(max(timing.peak_mib for timing in runs)) for runs in (small, large))
            yield {
                "work": f"RDF export as {syntax}",
                "seconds": round(median(timing.seconds for timing in large), 2),
                "small_seconds": round(median(timing.seconds for timing in small), 2),
                "peak_mib": peak,
                "small_peak_mib": small_peak,
                "reached": peak <= small_peak + MAX_GROWTH_MIB,
            }


def _harvested(folder: Path, count: int) -> Path:
    config = write_settings(folder / "server", make_site(folder / "site", count), SETTINGS)
    timed(CRATE, "warm", "--config", config)
    with publishing(config) as server:
        timed(CRATE, "harvest", f"{server.url}/modoai", "--package", "site", "--hub", folder / "hub")
    return folder / "hub"


def _export(hub: Path, syntax: str, count: int) -> Run:
    """Into a file, since `timed` would hold it all. With exec, the process that it watches is the command."""
    output = hub.with_name("export")
    timing = timed("sh", "-c", 'exec "$@" > "$0"', output, CRATE, "hub", "rdf", "--format", syntax, "--hub", hub)
    with output.open("rb") as lines:
        if sum(_MARKS[syntax] in line for line in lines) != count:
            raise SystemExit(f"The {syntax} does not have {count:,} files.")
    return timing
