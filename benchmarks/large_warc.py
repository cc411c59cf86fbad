"""Importing a WARC of 1 GB against one of 100 MB: the time must grow in proportion, and the memory not at all."""

import gzip
import random
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from warcio import WARCWriter

from benchmarks.rig import RUNS, Row, Run, scratch, timed
from tests.support.commands import CRATE
from tests.support.exports import quiet_hub
from tests.support.warcs import ROOT, date, http_head, request, response

SIZES = (10**8, 10**9)
FILE_BYTES = 50_000
MAX_TIME_RATIO = 12
MAX_GROWTH_MIB = 32


def run() -> Iterator[Row]:
    for work, write in (("files of 50 kB", _write_crawl), ("one file", _write_one_file)):
        seconds = []
        peaks = []
        for size in SIZES:
            with scratch() as folder:
                write(warc := folder / "crawl.warc.gz", size)
                runs = [_import(warc, size) for _ in range(RUNS)]
            seconds.append(round(median(run.seconds for run in runs), 1))
            peaks.append(round(median(run.peak_mib for run in runs)))
        ratio = round(seconds[1] / seconds[0], 1)
        reached = ratio <= MAX_TIME_RATIO and peaks[1] - peaks[0] <= MAX_GROWTH_MIB
        yield {"work": work, "bytes": SIZES, "seconds": seconds, "ratio": ratio, "peak_mib": peaks, "reached": reached}


def _import(warc: Path, size: int) -> Run:
    with scratch() as folder:
        hub = quiet_hub(folder / "hub")
        run = timed(CRATE, "hub", "import", warc, "--package", "site", "--hub", hub.folder)
        if hub.package("site").current.summary.size < size:
            raise SystemExit("The files did not all arrive.")
        return run


def _write_crawl(warc: Path, size: int) -> None:
    """Random bytes, so that the file has its full size. A tenth are pages, and each has its request."""
    noise = random.Random(1)
    with warc.open("wb") as file:
        for number in range(size // FILE_BYTES):
            name = f"d{number // 100}/{number}.{'bin' if number % 10 else 'html'}"
            body = (
                noise.randbytes(FILE_BYTES) if number % 10 else b"<p>" + noise.randbytes(FILE_BYTES // 2).hex().encode()
            )
            when = f"2020-06-01T{number // 3600:02}:{number // 60 % 60:02}:{number % 60:02}Z"
            headers = {"Content-Type": "application/octet-stream" if number % 10 else "text/html"}
            for record in (response(name, when, body, headers=headers), request(name, when, "GET")):
                file.write(gzip.compress(record, 1))


def _write_one_file(warc: Path, size: int) -> None:
    noise = random.Random(1)
    with warc.with_name("payload").open("w+b") as payload, warc.open("wb") as file:
        payload.writelines(noise.randbytes(10**6) for _ in range(size // 10**6))
        payload.seek(0)
        writer = WARCWriter(file)
        head = http_head("200 OK", {"Content-Type": "application/octet-stream"})
        fields = {"WARC-Date": date(2020)}
        writer.write_record(
            writer.create_warc_record(
                ROOT + "large.bin", "response", payload, size, http_headers=head, warc_headers_dict=fields
            )
        )
