"""ListIdentifiers over 100,000 files, 1,000 a page, one worker, beside `oaipmh` serving from memory.

Lists that follow one another at once answer from the catalog. One that comes after a rest rescans the disk first.
"""

import html
import re
import sys
import time
from collections.abc import Iterator
from statistics import median
from urllib.parse import urlencode
from urllib.request import urlopen

from benchmarks.rig import RUNS, TIME_LIMIT, Row, make_site, publishing, scratch, serving, write_settings

FILES = 100_000
REST_SECONDS = 15


def run() -> Iterator[Row]:
    with scratch() as folder:
        config = write_settings(folder / "server", make_site(folder / "site", FILES), "page_size = 1000\nplugin = []")
        peer_command = (
            sys.executable,
            "-m",
            "gunicorn",
            "--threads",
            4,
            f"benchmarks.peers:oaipmh_from_memory({FILES})",
        )
        with publishing(config, "--workers", 1) as ours, serving(*peer_command) as peer:
            rounds = [(list_all(f"{ours.url}/modoai", FILES), list_all(peer.url, FILES)) for _ in range(RUNS + 1)][1:]
            rested = [_after_a_rest(f"{ours.url}/modoai") for _ in range(RUNS)]
    rate, peer_rate = (round(FILES / median(seconds)) for seconds in zip(*rounds, strict=True))
    figures = {"per_second": rate, "oaipmh_per_second": peer_rate, "ratio": round(rate / peer_rate, 2)}
    figures["per_second_with_rescan"] = round(FILES / median(rested))
    yield {"work": "ListIdentifiers", **figures, "target": 2, "reached": rate >= 2 * peer_rate}


def _after_a_rest(endpoint: str) -> float:
    time.sleep(REST_SECONDS)
    return list_all(endpoint, FILES)


def list_all(endpoint: str, expected: int) -> float:
    """The seconds for a whole list. The client only counts, so that the server is what is timed."""
    started = time.perf_counter()
    count = 0
    arguments = {"metadataPrefix": "oai_dc"}
    while arguments:
        with urlopen(f"{endpoint}?verb=ListIdentifiers&{urlencode(arguments)}", timeout=TIME_LIMIT) as response:
            body = response.read()
        count += body.count(b"<header>")
        token = re.search(r"<resumptionToken[^>]*(?<!/)>([^<]+)", body[-2000:].decode())
        arguments = {"resumptionToken": html.unescape(token[1])} if token else {}
    if count != expected:
        raise SystemExit(f"{endpoint} listed {count} records, not {expected}.")
    return time.perf_counter() - started
