"""The service's work: each file is analysed once, by all its tools, and kept only if it held still meanwhile."""

import hashlib
import os
import queue
import sqlite3
import stat
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

from crate_server.analysis.cache import ResultCache
from crate_server.analysis.child import GroupWatcher
from crate_server.analysis.messages import AnalysisRequest, ServiceLimits, ToolResult, ToolSpec
from crate_server.analysis.service.runner import Runner

_COARSEST_TIMESTAMP_NS = 3 * 10**9
_FileState = tuple[int, int, int, int]


@dataclass
class AnalysisJob:
    """The analysis of one file. Read `results` once `done` is set. `wanted` counts the requests that wait for it."""

    request: AnalysisRequest
    results: dict[str, ToolResult]
    state: _FileState | None = None
    unfinished: int = 0
    wanted: int = 1
    changed: bool = False
    warning: str | None = None
    done: threading.Event = field(default_factory=threading.Event)


_Lane = queue.SimpleQueue[tuple[AnalysisJob, ToolSpec]]


class Scheduler:
    """Runs jobs, `limits.workers` tools at a time. Each tool has its own lane, so a slow one holds up no other."""

    def __init__(self, limits: ServiceLimits, cache: ResultCache | None, watcher: GroupWatcher) -> None:
        self._limits = limits
        self._cache = cache
        self._watcher = watcher
        self._lock = threading.Lock()
        self._slots = threading.Semaphore(limits.workers)
        self._jobs: dict[tuple[str, ...], AnalysisJob] = {}
        self._lanes: dict[tuple[str, ...], _Lane] = {}

    def submit(self, request: AnalysisRequest) -> AnalysisJob:
        state = _file_state(request.path)
        # A write within the same tick as the last one would leave the timestamps as they are.
        if state and time.time_ns() - state[-1] < _COARSEST_TIMESTAMP_NS and not _holds_content(request):
            state = None
        with self._lock:
            cached = self._cache.get(request.key) if self._cache else {}
            results = _results_for(request, cached)
            request = request._replace(specs=[spec for spec in request.specs if spec.fingerprint not in cached])
            job = AnalysisJob(request, results, state, len(request.specs), changed=state is None)
            if job.changed or not request.specs:
                job.done.set()
            elif (running := self._jobs.get(_identity(job))) and running.wanted:
                running.wanted += 1
                running.results.update(results)
                return running
            else:
                self._jobs[_identity(job)] = job
                for spec in request.specs:
                    self._lane(spec).put((job, spec))
            return job

    def release(self, job: AnalysisJob) -> None:
        """One request no longer waits. Tools that have not begun on a job that nobody wants are skipped."""
        with self._lock:
            job.wanted -= 1

    def _lane(self, spec: ToolSpec) -> _Lane:
        name = (spec.kind, spec.folder, *spec.words)
        if name not in self._lanes:
            self._lanes[name] = queue.SimpleQueue()
            processes = spec.processes or (self._limits.workers if spec.kind == "command" else 1)
            for _ in range(min(processes, self._limits.workers)):
                threading.Thread(target=self._work, args=[self._lanes[name]], daemon=True).start()
        return self._lanes[name]

    def _work(self, lane: _Lane) -> None:
        runner = Runner(self._watcher)
        while True:
            try:
                job, spec = lane.get(timeout=self._limits.idle)
            except queue.Empty:
                runner.stop()
                continue
            with self._slots:
                result = runner.run(spec, job.request) if job.wanted else None
            with self._lock:
                if result:
                    job.results[spec.fingerprint] = result
                job.unfinished -= 1
                last = not job.unfinished
            if last:
                self._finish(job)

    def _finish(self, job: AnalysisJob) -> None:
        request = job.request
        new = _results_for(request, job.results)
        # The change time also gives away a file that was rewritten and then put back.
        job.changed = not (new and _holds_content(request) and _file_state(request.path) == job.state)
        if self._cache and not job.changed:
            try:
                self._cache.put(request.key, new)
            except (sqlite3.Error, OSError) as error:
                job.warning = f"The analysis cache cannot be written ({error}), so files are analysed each time."
        with self._lock:
            if self._jobs.get(_identity(job)) is job:
                del self._jobs[_identity(job)]
        job.done.set()


def _results_for(request: AnalysisRequest, results: dict[str, ToolResult]) -> dict[str, ToolResult]:
    return {spec.fingerprint: results[spec.fingerprint] for spec in request.specs if spec.fingerprint in results}


def _identity(job: AnalysisJob) -> tuple[str, ...]:
    return (job.request.key, job.request.path, str(job.state), *(spec.fingerprint for spec in job.request.specs))


def _file_state(path: str) -> _FileState | None:
    with suppress(OSError):
        if stat.S_ISREG((status := os.stat(path)).st_mode):
            return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


def _holds_content(request: AnalysisRequest) -> bool:
    # Without O_NONBLOCK, a pipe that took the file's place would hold this thread for ever.
    with suppress(OSError), open(os.open(request.path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
        regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        return regular and hashlib.file_digest(file, "sha256").hexdigest() == request.sha256
    return False
