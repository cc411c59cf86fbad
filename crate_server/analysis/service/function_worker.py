"""The worker process in which a plugin's Python function runs."""

import os
import sys
from importlib import import_module
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes

from crate_server.analysis.plugin import AnalysisFailed


def main(module: str, name: str, *arguments: str) -> None:
    # The protocol moves to descriptors of its own, out of the way of libraries that print or read.
    requests = os.fdopen(os.dup(0))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(sys.stderr.fileno(), 1)
    function = getattr(import_module(module), name)
    answers.write(b"ready\n")
    answers.flush()
    for request in requests:
        path, _, media_type = request.rstrip("\n").partition(" ")
        try:
            output = function(Path(os.fsdecode(unquote_to_bytes(path))), unquote(media_type), *arguments)
            if not isinstance(output, str | bytes):
                raise AnalysisFailed(f"The function returned {type(output).__name__}, not str or bytes.")
            data = output if isinstance(output, bytes) else output.encode("utf-8", "surrogateescape")
            header = f"ok {len(data)}"
        except Exception as error:
            failure = error if isinstance(error, AnalysisFailed) else AnalysisFailed(f"{type(error).__name__}: {error}")
            data = failure.output
            header = " ".join(["error", str(len(data)), *str(failure)[:1000].split()])
        answers.write(header.encode("utf-8", "backslashreplace") + b"\n" + data)
        answers.flush()
