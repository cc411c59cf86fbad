"""Work that outlasts a request. Jobs are threads: if the workbench stops, the hub is as after any killed command."""

import logging
import secrets
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from werkzeug.exceptions import NotFound, TooManyRequests

from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError
from crate_server.storage.threads import in_background

MAX_RUNNING = 4
MAX_UNFINISHED = 50
KEPT_FINISHED = 100
log = logging.getLogger(__name__)


class JobStopped(Exception):
    """Raised within a job that the user has asked to stop."""


@dataclass
class Job:
    """A background task and its progress. The task sets `stage`, and may change `kind` and `package`."""

    kind: str
    subject: str
    package: str | None = None
    how: str = ""
    """What else tells it from a job of the same kind and subject."""
    options: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    state: Literal["waiting", "running", "done", "failed", "stopped"] = "waiting"
    stage: str = "Waiting for other work to end"
    done: int = 0
    total: int | None = None
    result: Any = None
    error: str | None = None
    is_stopping: bool = False
    warnings: list[str] = field(default_factory=list, kw_only=True)
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    started: str = field(default_factory=timestamp)

    def __post_init__(self) -> None:
        self.request = (self.kind, self.subject, self.package, self.how, self.options)

    @property
    def is_over(self) -> bool:
        return self.state not in ("waiting", "running")

    def begin(self, stage: str) -> None:
        self.progress(0, None)
        self.stage = stage

    def progress(self, done: int, total: int | None) -> None:
        if self.is_stopping:
            raise JobStopped("It was stopped from the workbench.")
        self.done = done
        self.total = total


class JobQueue:
    """The waiting, running and recently finished jobs."""

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()
        self._slots = threading.Semaphore(MAX_RUNNING)

    def get(self, job_id: str) -> Job:
        if job := self._jobs.get(job_id):
            return job
        raise NotFound("The workbench no longer knows of this job; whatever it stored is in its package.")

    def newest_first(self) -> list[Job]:
        with self._lock:
            return list(reversed(self._jobs.values()))

    def start(self, job: Job, work: Callable[[Job], object]) -> Job:
        """Returns the job, or an unfinished one that was asked for in the same way, as after a double click."""
        with self._lock:
            unfinished = [other for other in self._jobs.values() if not other.is_over]
            if duplicate := next((other for other in unfinished if other.request == job.request), None):
                return duplicate
            if len(unfinished) >= MAX_UNFINISHED:
                raise TooManyRequests(f"{MAX_UNFINISHED} jobs are unfinished; wait until some have ended.")
            for old in [other for other in self._jobs.values() if other.is_over][:-KEPT_FINISHED]:
                del self._jobs[old.id]
            self._jobs[job.id] = job
        in_background(lambda: _run(job, work), self._slots)
        return job


def _run(job: Job, work: Callable[[Job], object]) -> None:
    job.state = "running"
    try:
        job.result = work(job)
        job.state = "done"
    except JobStopped:
        job.state = "stopped"
    except Exception as error:
        job.error = error_message(error)
        job.state = "failed"


def error_message(error: Exception) -> str:
    """A sentence for the user. What we did not expect goes to the log as well."""
    if isinstance(error, CrateServerError):
        return str(error)
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error.strerror or error}."
    log.error("Unexpected failure", exc_info=error)
    return "The workbench failed unexpectedly; its log has the cause."
