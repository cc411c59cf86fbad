"""32 clients harvest for a minute while files change. Every byte and every description is checked."""

import hashlib
import random
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import psutil

from benchmarks.rig import Row, Server, publishing, scratch, write_settings
from crate_server.crate_files.oai_response import OaiRecord, OaiResponse

CLIENTS = 32
SECONDS = 60
FILES = 200
SETTINGS = 'page_size = 50\nanalysis_idle = 2\nplugin = ["md5sum", "file", "siegfried"]'
FAULTS = ("wrong", "status 500", "leaked processes", "leaked descriptors", "processes after exit")


def run() -> Iterator[Row]:
    with scratch() as folder:
        (site := folder / "site").mkdir()
        versions: set[str] = set()
        chance = random.Random(1)
        for number in range(FILES):
            _write(site / f"{number}.txt", chance, versions)
        with publishing(write_settings(folder / "server", site, SETTINGS)) as server:
            # A short round first, so that pools are full before they are counted.
            counts = _round(server, site, 10, chance, versions)
            before = _held(server)
            counts += _round(server, site, SECONDS, chance, versions)
            after = _held(server)
            processes = server.processes()
        leaks = {"leaked processes": max(after[0] - before[0], 0), "leaked descriptors": max(after[1] - before[1], 0)}
        leaks["processes after exit"] = sum(map(_runs, psutil.wait_procs(processes, timeout=10)[1]))
    figures = dict.fromkeys(FAULTS, 0) | counts | leaks
    yield {
        "work": "32 clients",
        **figures,
        "reached": counts["sound"] > 0 and not any(figures[fault] for fault in FAULTS),
    }


def _round(server: Server, site: Path, seconds: int, chance: random.Random, versions: set[str]) -> Counter[str]:
    end = time.monotonic() + seconds
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(_client, f"{server.url}/modoai", end, site.parent, versions) for _ in range(CLIENTS)]
        while time.monotonic() < end:
            path = site / f"{chance.randrange(FILES)}.txt"
            if chance.random() < 0.2:
                path.unlink(missing_ok=True)
            else:
                _write(path, chance, versions)
            time.sleep(0.02)
        return sum((client.result() for client in clients), Counter())


def _write(path: Path, chance: random.Random, versions: set[str]) -> None:
    """In place, as editors do. A reader may truly meet the file empty, but never half old and half new."""
    data = chance.randbytes(chance.randrange(1, 2000)).hex().encode()
    versions.update(hashlib.sha256(state).hexdigest() for state in (b"", data))
    path.write_bytes(data)


def _client(endpoint: str, end: float, spool: Path, versions: set[str]) -> Counter[str]:
    counts: Counter[str] = Counter()
    token = None
    while time.monotonic() < end:
        arguments = {"resumptionToken": token} if token else {"metadataPrefix": "oduCrate"}
        try:
            with urlopen(f"{endpoint}?verb=ListRecords&{urlencode(arguments)}", timeout=120) as body:
                response = OaiResponse()
                counts.update(_verdict(record, versions) for record in response.records(body, spool))
                token = response.value("resumptionToken")
        except HTTPError as error:
            counts[f"status {error.code}"] += 1
            error.close()
            time.sleep(0.2)
    return counts


def _verdict(record: OaiRecord, versions: set[str]) -> str:
    if record.deleted:
        return "deleted"
    if record.fault:
        return "marked torn" if "changed while" in record.fault else "wrong"
    if record.crate.resource is None:
        return "marked unreadable"
    expression = record.crate.resource.expressions[0]
    md5 = hashlib.md5(b"".join(expression.content.chunks())).hexdigest()
    described = [made.text[:32] for made in record.crate.descriptions if made.label == "md5sum"]
    return "sound" if expression.sha256 in versions and described == [md5] else "wrong"


def _held(server: Server) -> tuple[int, int]:
    """Processes and descriptors, once connections have closed and idle workers have stopped."""
    time.sleep(8)
    processes = server.processes()
    return len(processes), sum(process.num_fds() for process in processes)


def _runs(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
