"""What is analysed, and the two reasons for which it gets no descriptions."""

from dataclasses import dataclass
from pathlib import Path

from crate_server.errors import CrateServerError


@dataclass(frozen=True)
class Subject:
    """One version of a file below `root`. Path patterns are relative to `root`, and in output it becomes a dot."""

    path: Path
    root: Path
    media_type: str
    sha256: str


class Changed(CrateServerError):
    """The file did not hold the subject's bytes from the start of its analysis to the end."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(f"{subject.path} changed or became unreadable while it was being analysed; try again.")
        self.subject = subject


class Busy(CrateServerError):
    """The analysis queue is full. `retry_after` is in seconds."""

    def __init__(self, retry_after: int) -> None:
        super().__init__(f"Too many requests are waiting for analysis; try again in {retry_after} seconds.")
        self.retry_after = retry_after
