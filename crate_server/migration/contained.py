"""Calling a function in a worker process, as the analysis service does, but without the service."""

from collections.abc import Callable
from pathlib import Path

from crate_server.analysis.child import GroupWatcher
from crate_server.analysis.messages import AnalysisRequest, ToolResult, ToolSpec
from crate_server.analysis.service.runner import Runner


class ContainedFunction:
    """A function that takes a path, a media type and the `arguments`, and its process. For one thread at a time.

    The process starts in `folder` at the first call, and again after a crash, a time-out or `close`.
    """

    def __init__(
        self,
        function: Callable[..., str | bytes],
        *arguments: str,
        timeout: float,
        memory: int,
        max_output: int,
        folder: Path = Path("/"),
        watcher: GroupWatcher = lambda group: None,
    ) -> None:
        self._runner = Runner(watcher)
        self._spec = ToolSpec(
            fingerprint="",
            build="",
            version="",
            kind="function",
            words=[function.__module__, function.__name__, *arguments],
            folder=str(folder),
            plain_names=False,
            timeout=timeout,
            max_output=max_output,
            memory=memory,
            processes=None,
        )

    def call(self, path: Path) -> ToolResult:
        """In what it returns or raises, the path becomes a dot."""
        return self._runner.run(self._spec, AnalysisRequest("", str(path), str(path), "", "", []))

    def close(self) -> None:
        self._runner.stop()
