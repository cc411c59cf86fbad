"""Descriptions of files: from the cache where it has them, and otherwise from the service that runs the tools."""

import functools
import hashlib
import os
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic, Self, TypeVar

from crate_server.analysis.cache import ResultCache
from crate_server.analysis.messages import AnalysisRequest, ServiceLimits, ToolResult
from crate_server.analysis.service.client import ServiceLink, ServiceSession
from crate_server.analysis.settings import AnalysisSettings
from crate_server.analysis.subject import Changed, Subject
from crate_server.analysis.toolbox import ConfiguredTool, Toolbox, ToolStatus
from crate_server.crate.model import Description

_AHEAD = 32
_TOOL_CHECK_INTERVAL = 0.25

AnySubject = TypeVar("AnySubject", bound=Subject)
Outcome = tuple[Description, ...] | Changed


class Analyser:
    """Describes files with the configured tools. It starts nothing until a file is not in the cache.

    It is safe to share between threads and across a fork. Analysers with the same settings and `state_dir` share their
    cache, workers and queue. Without a `state_dir` nothing is cached.

    With `version_wait`, files are described without a tool's version once its command has run for so many seconds.
    """

    def __init__(
        self, settings: AnalysisSettings, state_dir: Path | None = None, *, version_wait: float | None = None
    ) -> None:
        folder = state_dir.absolute() / "analysis" if state_dir else None
        cache_size = settings.cache_size if settings.cache else 0
        limits = ServiceLimits(
            settings.workers, settings.queue, settings.idle, settings.nice, cache_size, settings.retry_failures, False
        )
        self._toolbox = Toolbox(settings, version_wait)
        self.has_tools = self._toolbox.has_tools
        self._cache = ResultCache(folder, cache_size, settings.retry_failures) if folder and cache_size else None
        self._link = ServiceLink(folder, limits)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Workers stop once no other process shares them."""
        self._link.close()
        if self._cache:
            self._cache.close()

    def tools(self) -> list[ToolStatus]:
        return [tool.with_version().status() for tool in self._toolbox.configured_tools()]

    def describe(self, subject: Subject, *, may_refuse: bool = False) -> tuple[Description, ...]:
        """One description for each plugin that matches. Raises Changed, and with `may_refuse` also Busy."""
        [(_, outcome)] = self.describe_ahead([subject], may_refuse=may_refuse)
        if isinstance(outcome, Changed):
            raise outcome
        return outcome

    def describe_ahead(
        self, subjects: Iterable[AnySubject], *, may_refuse: bool = False
    ) -> Generator[tuple[AnySubject, Outcome], None, None]:
        """Each subject with its descriptions, in order, while the following ones are analysed. Close it to stop early.

        With `may_refuse`, this call raises Busy if the first subjects need analysis and the queue is full. The
        iteration never does: it waits in the queue.
        """
        session = ServiceSession(self._link, may_refuse=may_refuse)
        window = _Window(iter(subjects), self._toolbox, self._cache, session)
        if may_refuse:
            try:
                window.fill(whole=True)
            except BaseException:
                session.close()
                raise
            session.may_refuse = False
        return window.outcomes()


class _Window(Generic[AnySubject]):
    """The subjects that have been looked up or sent for analysis, but not yet handed back."""

    def __init__(
        self, subjects: Iterator[AnySubject], toolbox: Toolbox, cache: ResultCache | None, session: ServiceSession
    ) -> None:
        self._subjects = subjects
        self._toolbox = toolbox
        self._cache = cache
        self._session = session
        self._entries: deque[tuple[AnySubject, str, list[ConfiguredTool], dict[str, ToolResult], bool]] = deque()
        self._tools_for = toolbox.selection()
        self._selected_at = time.monotonic()

    def __del__(self) -> None:
        self._session.close()  # Closing a generator that never started runs none of its code.

    def fill(self, *, whole: bool = False) -> None:
        while len(self._entries) < (_AHEAD if whole or self._session else 1):
            if (subject := next(self._subjects, None)) is None:
                return
            self._begin(subject)

    def outcomes(self) -> Generator[tuple[AnySubject, Outcome], None, None]:
        with closing(self._session):
            self.fill()
            while self._entries:
                yield self._finish()
                self.fill()

    def _begin(self, subject: AnySubject) -> None:
        if time.monotonic() > self._selected_at + _TOOL_CHECK_INTERVAL:
            self._tools_for = self._toolbox.selection()
            self._selected_at = time.monotonic()
        path, root, name = _locate(subject)
        media_type = subject.media_type.partition(";")[0].strip().lower().encode("ascii", "replace").decode()
        if "/" not in media_type:
            media_type = "application/octet-stream"  # Other servers send such types, and */* must still match.
        tools = [tool for tool in self._tools_for(media_type) if tool.covers_path(name)]
        key = hashlib.sha256(os.fsencode(f"{name}\0{media_type}\0{subject.sha256}")).hexdigest()[:32]
        results = self._cache.get(key) if self._cache and tools else {}
        tools = [tool if tool.fingerprint in results else tool.with_version() for tool in tools]
        unanswered = (configured for configured in tools if configured.fingerprint not in results)
        needed = {configured.fingerprint: configured for configured in unanswered if configured.tool}
        if needed:
            specs = [configured.spec() for configured in needed.values()]
            request = AnalysisRequest(key, _in_utf8(path), _in_utf8(root), media_type, subject.sha256.lower(), specs)
            self._session.send(request)
        self._entries.append((subject, media_type, tools, results, bool(needed)))

    def _finish(self) -> tuple[AnySubject, Outcome]:
        subject, media_type, tools, results, was_sent = self._entries.popleft()
        if was_sent:
            fresh = self._session.receive()
            if not self._session:
                self._session.release()  # A request that waits for nothing holds no place in the queue.
            if fresh is None:
                return subject, Changed(subject)
            results.update(fresh)
        return subject, tuple([_description(tool, media_type, results) for tool in tools])


def _locate(subject: Subject) -> tuple[str, str, str]:
    """The absolute paths of the file and the root, and the file's name below the root."""
    path = os.fspath(subject.path)
    root = os.fspath(subject.root)
    if not (path.startswith("/") and root.startswith("/")):
        path = os.fspath(subject.path.absolute())
        root = os.fspath(subject.root.absolute())
    if not path.startswith(root.rstrip("/") + "/"):
        root = os.path.dirname(path)
    return path, root, path[len(root) :].lstrip("/")


def _in_utf8(path: str) -> str:
    """The service reads names as UTF-8, whatever the locale here."""
    return os.fsencode(path).decode("utf-8", "surrogateescape")


def _description(tool: ConfiguredTool, media_type: str, results: dict[str, ToolResult]) -> Description:
    if missing := tool.missing:
        cure = f"; run `{missing.install}`" if missing.install else ""
        result = ToolResult("error", error=f"The tool is missing: {missing}{cure}.", time=int(time.time()))
    else:
        result = results[tool.fingerprint]
    status, data, error, exit_status, version, made, _ = result
    command = tool.exec_for(media_type, data)
    return Description(tool.settings.label, command, version, data, status, _moment(made), exit_status, error)


@functools.lru_cache(maxsize=1024)
def _moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
