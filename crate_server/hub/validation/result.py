"""What a validation found."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from crate_server.config.sizes import format_size
from crate_server.config.terminal import printable
from crate_server.hub.validation.rules import RULES
from crate_server.webcontent.paths import display_path

MAX_ALIKE = 20
"""Problems listed for one rule in one file. Every damaged file is named, however many there are."""
_MAX_MESSAGE = 500


@dataclass(frozen=True)
class Problem:
    """`location` is a file within the package; `path` is its identity on the site, if it has one."""

    rule: str
    location: str
    message: str
    path: str | None = None

    def __str__(self) -> str:
        on_site = "" if self.path is None else f" ({display_path(self.path)})"
        return printable(f"{self.location}{on_site}: {self.message} [{self.rule}]")


@dataclass(frozen=True)
class Validation:
    """`files` and `size` count what was hashed, `uncommitted` the files that an unfinished run has left."""

    package: str
    problems: tuple[Problem, ...]
    snapshots: int
    files: int
    size: int
    uncommitted: int
    schemas_checked: bool

    @property
    def valid(self) -> bool:
        return not self.problems

    @property
    def summary(self) -> str:
        count = len(self.problems)
        verdict = f"has {count:,} problem{'s' * (count > 1)}" if count else "is valid"
        return (
            f"{self.package} {verdict}: checked {self.snapshots:,} snapshot{'s' * (self.snapshots != 1)} and "
            f"{self.files:,} stored file{'s' * (self.files != 1)} ({format_size(self.size)})"
            f"{', with XML schemas' * self.schemas_checked}."
        )

    def as_json(self) -> dict[str, Any]:
        return {
            "package": self.package,
            "valid": self.valid,
            "snapshots": self.snapshots,
            "files": self.files,
            "bytes": self.size,
            "uncommitted": self.uncommitted,
            "schemas_checked": self.schemas_checked,
            "problems": [asdict(problem) for problem in self.problems],
        }


class Problems:
    """Collects problems in order, each once, though many snapshots may meet the same damaged file."""

    def __init__(self) -> None:
        self.found: dict[Problem, None] = {}
        self._alike: Counter[tuple[str, str]] = Counter()

    def add(self, rule: str, location: str, message: str, path: str | None = None) -> None:
        assert rule in RULES, rule
        if len(message) > _MAX_MESSAGE:
            message = message[:_MAX_MESSAGE] + "…"
        problem = Problem(rule, location, message, path)
        if problem not in self.found:
            self._alike[rule, location] += 1
            if self._alike[rule, location] > MAX_ALIKE:
                problem = Problem(rule, location, "it has more problems of this kind, which are not listed")
            self.found[problem] = None
