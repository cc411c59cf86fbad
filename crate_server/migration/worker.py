"""One conversion, as a worker process carries it out."""

import json
import os
import pickle
import signal
import threading
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

from crate_server.analysis import AnalysisFailed
from crate_server.migration.commands import run_commands
from crate_server.migration.conversion import ConversionError, Converted, Original
from crate_server.migration.rules import Rule
from crate_server.storage.digests import sha256_of

JOB_NAME = "job"
_PARENT_CHECK_SECONDS = 0.2


@dataclass(frozen=True)
class Job:
    """A file to convert. `sha256` is the digest that it must have."""

    rule: Rule
    original: Original
    sha256: str


def convert(folder: Path, media_type: str, parent: str) -> str:
    """Do the job in this folder. Returns JSON: the fields of a Converted, and the digest of its file."""
    _end_with(int(parent))
    job: Job = pickle.loads((folder / JOB_NAME).read_bytes())
    (folder / JOB_NAME).unlink()
    try:
        converted = _converted(job, folder)
    except ConversionError as error:
        raise AnalysisFailed(str(error)) from None
    fields = vars(converted) | {"file": str(converted.file.relative_to(folder))}
    return json.dumps([fields, sha256_of(converted.file)])


def _converted(job: Job, folder: Path) -> Converted:
    if not job.original.file.is_file() or sha256_of(job.original.file) != job.sha256:
        raise ConversionError("the original is missing or does not match its digest; run `crate hub repair`")
    if job.rule.commands:
        return run_commands(job.rule.commands, job.rule.timeout, job.original, folder)
    converted: Converted = resolve_name(job.rule.function or "")(job.original, folder)
    return converted


@cache
def _end_with(parent: int) -> None:
    """A run that is killed cannot end its workers, and a conversion may take hours."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
