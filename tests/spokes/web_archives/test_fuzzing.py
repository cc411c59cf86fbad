"""The readers under atheris. CRATE_FUZZ_SECONDS lengthens each run."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import brotli
import pytest

from crate_server.spokes import export_package
from crate_server.spokes.formats.warc.codings import zstd
from tests.support.hubs import capture
from tests.support.warcs import ARC_HEAD, ROOT, arc_record, redirect, request, response, revisit, warcinfo

SECONDS = int(os.environ.get("CRATE_FUZZ_SECONDS", 60))
CODED = {"gzip": gzip.compress(b"page"), "br": brotli.compress(b"page"), "zstd": zstd.compress(b"page")}
WARC = (
    warcinfo(title="Seed"),
    response("a", 2010, b"page", headers={"Content-Length": "4"}),
    request("a", 2010, "POST"),
    revisit("b", 2011, b"page", ("a", 2010)),
    redirect("c", 2012, "a"),
    response("d", 2012, b"4\r\npage\r\n0\r\n\r\n", headers={"Transfer-Encoding": "chunked"}),
    response("e", 2012, b"page", "206 Partial", {"Content-Range": "bytes 0-3/4"}),
    *(response(coding, 2012, body, headers={"Content-Encoding": coding}) for coding, body in CODED.items()),
)
ARC = (
    ARC_HEAD,
    arc_record(f"{ROOT}a b", "20010203040506", b"HTTP/1.0 200 OK\r\nContent-Length: 4\r\n\r\npage"),
    arc_record("dns:site.example", "200102030405", b"192.0.2.1"),
)


@pytest.mark.slow
@pytest.mark.timeout(SECONDS + 300)
@pytest.mark.parametrize("records", [WARC, ARC], ids=["warc", "arc"])
@pytest.mark.parametrize("target", ["records", "captures"])
def test_no_input_gives_a_traceback_or_a_hang(hub, tmp_path, records, target):
    pytest.importorskip("atheris")
    # Digests would turn most mutations away at the door.
    bare = [re.sub(rb"WARC-Block-Digest: .*\n", b"", record) for record in records]
    seeds = [b"".join(records), b"".join(map(gzip.compress, bare)), *(bare[0] + record for record in bare)]
    seeds += [re.sub(rb"WARC-Payload-Digest: .*\n", b"", record) for record in bare]
    if records is WARC:
        capture(hub, {"index.html": b"page"})
        ours = gzip.decompress(export_package(hub, "site", tmp_path / "ours", "warc").destination.read_bytes())
        seeds.append(re.sub(rb"WARC-Block-Digest: .*\n", b"", ours))
    (corpus := tmp_path / "corpus").mkdir()
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)
    command = [sys.executable, Path(__file__).with_name("fuzz_readers.py"), target, corpus]
    options = [f"-max_total_time={SECONDS}", "-timeout=20", "-seed=1", "-rss_limit_mb=1024"]
    run = subprocess.run(
        [*command, *options], cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=SECONDS + 200
    )
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-3000:]
    assert int(re.search(r"Done (\d+) runs", run.stderr)[1]) > 10 * len(seeds)
    print(run.stderr.splitlines()[-1])
