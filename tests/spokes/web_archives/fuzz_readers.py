"""Coverage-guided fuzzing of the WARC and ARC readers: `python fuzz_readers.py TARGET CORPUS -max_total_time=300`.

The target `records` finds and decodes records; `captures`, which is slower, goes on to the history that they make.
Any exception but a refusal is a failure. The other arguments are libFuzzer's.
"""

import logging
import sys
import tempfile
from collections import deque
from contextlib import closing, suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["crate_server"], exclude=["crate_server.hub", "crate_server.analysis"]):
    from crate_server.spokes import InvalidSourceError, Scratch
    from crate_server.spokes.captures.held import HeldCaptures
    from crate_server.spokes.captures.log import write_log
    from crate_server.spokes.captures.timeline import Timeline
    from crate_server.spokes.formats.warc.codings import UndecodableError
    from crate_server.spokes.formats.warc.http import RecordedResponse
    from crate_server.spokes.formats.warc.items import read_archives
    from crate_server.spokes.formats.warc.records import WarcRecord, read_records
    from crate_server.spokes.importing.merging import merge_captures
    from crate_server.spokes.importing.site_choice import choose_site


def records(file, scratch):
    for record in read_records(file, "input", scratch):
        if isinstance(record, WarcRecord):
            response = RecordedResponse(record.block)
            response.has_digest(record.digest("payload"))
            with suppress(UndecodableError):
                deque(response.content(scratch.spend), maxlen=0)


def captures(file, scratch):
    item = read_archives({"input": file}, scratch)
    if table := item.captures:
        held = HeldCaptures(table, None)
        merge_captures(item, held, choose_site(item, held, "site", site_moved=False).root)
        Timeline(table, ()).new_crawls(9)
        write_log((capture for _, capture in table.select("1")), scratch.folder / "log")
    "".join((*item.damaged, *item.absent, *item.warnings)).encode()


def read(data):
    with tempfile.TemporaryDirectory() as name, closing(Scratch(Path(name), 2**24)) as scratch:
        (file := scratch.folder / "input").write_bytes(data)
        with suppress(InvalidSourceError):
            target(file, scratch)


target = {"records": records, "captures": captures}[sys.argv.pop(1)]
logging.disable()
atheris.Setup(sys.argv, read)
atheris.Fuzz()
