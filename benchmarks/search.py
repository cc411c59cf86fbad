"""A search of the text of 100,000 files against one of 1,000."""

import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from benchmarks.rig import RUNS, Row, make_site, page_path, scratch, timed
from crate_server import Hub
from tests.support.commands import CRATE
from tests.support.searching import plain_hub, search

SMALL = 1_000
LARGE = 100_000
MAX_RATIO = 3
SHOWN = 20
# Every page has "Some words", and "Page" and its number as its title.
QUERIES = {
    "a rare word": ("123", 1),
    "a word in every file": ("words", SHOWN),
    "a word in every title": ("page", SHOWN),
    "a phrase in every file": ('"some words"', SHOWN),
    "a common and a rare word": ("words 123", 1),
}


def run() -> Iterator[Row]:
    with scratch() as folder:
        hubs = [_collect(folder / str(count), count) for count in (SMALL, LARGE)]
        first = [timed(CRATE, "hub", "search", "123", "--hub", hub.folder) for hub in hubs][-1]
        yield {"work": "Search, first index", "seconds": round(first.seconds, 1), "peak_mib": round(first.peak_mib)}
        yield from _compare(hubs, "Search")
        # The worst case, which has no target: each file has both words, so each must be looked at.
        small, large = (round(1000 * _in_process(hub, '"words words"', 0), 1) for hub in hubs)
        yield {"work": "Search, an absent phrase of common words, in process", "ms": large, "small_ms": small}
        for hub in hubs:
            with hub.update("site") as update:
                update.add_file("new.html", b"<p>Heron")
                update.commit()
        yield _row("Search after one change, by command", [_by_command(hub, "heron", 1) for hub in hubs])
        # Working out what is restricted reads the whole package, so a search must not do it each time.
        for hub in hubs:
            hub.restrict("site", str(page_path(Path(), 123)))
            if not search(hub, "123").hits[0].access:
                raise SystemExit("The restricted file is not marked.")
        yield from _compare(hubs, "Search with a restriction")


def _collect(folder: Path, count: int) -> Hub:
    site = make_site(folder / "site", count)
    hub = plain_hub(folder / "hub")
    with hub.update("site") as update:
        for path in (page_path(site, number) for number in range(count)):
            update.add_file(str(path.relative_to(site)), path)
        update.commit()
    return hub


def _compare(hubs: list[Hub], work: str) -> Iterator[Row]:
    ways: dict[str, Callable[[Hub, str, int], float]] = {"in process": _in_process, "by command": _by_command}
    for name, (text, expected) in QUERIES.items():
        for way, measure in ways.items():
            turns = [[measure(hub, text, expected) for hub in hubs] for _ in range(RUNS)]
            yield _row(f"{work}, {name}, {way}", [median(times) for times in zip(*turns, strict=True)])


def _row(work: str, seconds: list[float]) -> Row:
    small, large = seconds
    figures = {"ms": round(1000 * large, 1), "small_ms": round(1000 * small, 1), "ratio": round(large / small, 1)}
    return {"work": work, **figures, "target": MAX_RATIO, "reached": large < MAX_RATIO * small}


def _in_process(hub: Hub, text: str, expected: int) -> float:
    times = []
    for _ in range(5):
        started = time.perf_counter()
        hits = search(hub, text, limit=SHOWN).hits
        times.append(time.perf_counter() - started)
        _check(text, len(hits), expected)
    return median(times)


def _by_command(hub: Hub, text: str, expected: int) -> float:
    words = [text] if '"' in text else text.split()
    result = timed(CRATE, "hub", "search", *words, "--limit", SHOWN, "--json", "--hub", hub.folder)
    hits = [json.loads(line.rstrip(",")) for line in result.output.splitlines() if line.startswith("{")]
    _check(text, len(hits), expected)
    return result.seconds


def _check(text: str, count: int, expected: int) -> None:
    if count != expected:
        raise SystemExit(f"A search for {text} found {count} files, not {expected}.")
