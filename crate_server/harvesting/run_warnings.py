"""Collecting a run's warnings, for those who do not see the log."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MAX_WARNINGS = 20


@contextmanager
def collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Of this thread only, since a cluster worker or the workbench may run several sites at once."""
    handler = _Collector(messages)
    logger = logging.getLogger("crate_server")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class _Collector(logging.Handler):
    def __init__(self, messages: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._messages = messages
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and len(self._messages) < MAX_WARNINGS:
            self._messages.append(record.getMessage())
