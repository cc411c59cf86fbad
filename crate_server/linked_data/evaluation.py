"""Running the worker, and turning the way it ended into an error."""

import json
import signal
import subprocess
import sys
from contextlib import suppress
from typing import IO, Any

from crate_server.config.sizes import format_size
from crate_server.errors import CrateServerError, UsageError
from crate_server.linked_data import worker


class TimeLimitError(CrateServerError):
    """A query or a rule was ended because its time was up."""


def run_worker(task: str, output: IO[bytes] | None = None, /, **arguments: object) -> bytes:
    """Returns what it printed, unless that goes to `output`. It times itself, so it ends even if we are killed."""
    ended = subprocess.run(
        [sys.executable, "-P", "-m", worker.__name__],
        input=json.dumps({"task": task, **arguments}).encode(),
        stdout=output or subprocess.PIPE,
        stderr=subprocess.PIPE,
        check=False,
    )
    if ended.returncode == 0:
        return ended.stdout
    said: dict[str, Any] = {"step": "The SPARQL engine"}
    for line in ended.stderr.splitlines():
        with suppress(ValueError, TypeError):  # A crash writes other lines.
            said |= json.loads(line)
    if "error" in said:
        raise (UsageError if said["is_usage"] else CrateServerError)(said["error"])
    step = said["step"]
    if ended.returncode == -signal.SIGALRM:
        raise TimeLimitError(
            f"{step} was stopped after {said['seconds']:g} seconds; simplify it or raise --time-limit."
        )
    if ended.returncode == -signal.SIGXFSZ:
        raise CrateServerError(f"{step} gave more than {format_size(worker.MAX_RESULT_BYTES)}; add a LIMIT.")
    cause = said.get("failure") or "it is nested too deeply, or needs more than half of this machine's memory"
    raise CrateServerError(f"{step} failed: {cause.rstrip('.')}.")
