"""Work that outlasts a request. Jobs are threads: if the workbench stops, the hub is as after any killed command."""

import logging
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from werkzeug.exceptions import TooManyRequests

from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError
from crate_server.storage.threads import in_background

AT_ONCE = 4
MAX_UNFINISHED = 50
KEPT_FINISHED = 100
STOPPED = "It was stopped from the workbench."
log = logging.getLogger(__name__)


class JobStopped(Exception):
    """Raised within a job that the user has asked to stop."""

    def __init__(self) -> None:
        super().__init__(STOPPED)


@dataclass
class Job:
    """Its work sets `stage`, and may change `kind` and `package` as it learns more."""

    kind: str
    subject: str
    package: str | None = None
    state: Literal["waiting", "running", "done", "failed", "stopped"] = "waiting"
    stage: str = "Waiting for other work to end"
    done: int = 0
    total: int | None = None
    result: Any = None
    error: str | None = None
    is_stopping: bool = False
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    started: str = field(default_factory=timestamp)

    @property
    def is_over(self) -> bool:
        return self.state not in ("waiting", "running")

    def begin(self, stage: str) -> None:
        self.progress(0, None)
        self.stage = stage

    def progress(self, done: int, total: int | None) -> None:
        if self.is_stopping:
            raise JobStopped
        self.done, self.total = done, total


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()
        self._slots = threading.Semaphore(AT_ONCE)

    def get(self, job_id: str) -> Job | None:
        return self._jobs.get(job_id)

    def newest_first(self) -> list[Job]:
        with self._lock:
            return list(reversed(self._jobs.values()))

    def start(self, job: Job, work: Callable[[Job], object]) -> Job:
        """Returns the job, or its twin if that is still running, as after a double click."""
        with self._lock:
            unfinished = [each for each in self._jobs.values() if not each.is_over]
            if twin := next((each for each in unfinished if each.subject == job.subject), None):
                return twin
            if len(unfinished) >= MAX_UNFINISHED:
                raise TooManyRequests(f"{MAX_UNFINISHED} jobs are unfinished; wait until some have ended.")
            for old in [each for each in self._jobs.values() if each.is_over][:-KEPT_FINISHED]:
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
        job.error = explained(error)
        job.state = "failed"


def explained(error: Exception) -> str:
    """A sentence for the user. What we did not expect goes to the log as well."""
    if isinstance(error, CrateServerError):
        return str(error)
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error.strerror or error}."
    log.error("Unexpected failure", exc_info=error)
    return "The workbench failed unexpectedly; its log has the cause."
