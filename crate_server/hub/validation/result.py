"""What a validation found."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from crate_server.config.sizes import counted, format_size
from crate_server.config.terminal import printable
from crate_server.hub.validation.rules import RULES
from crate_server.webcontent.paths import display_path

MAX_ALIKE = 20
"""Problems listed for one rule in one file. Every damaged file is named, however many there are."""
_MAX_MESSAGE = 500


@dataclass(frozen=True)
class Problem:
    """One broken rule. `location` is a file within the package; `path` is its identity on the site, if it has one."""

    rule: str
    location: str
    message: str
    path: str | None = None

    def __str__(self) -> str:
        on_site = "" if self.path is None else f" ({display_path(self.path)})"
        return printable(f"{self.location}{on_site}: {self.message} [{self.rule}]")


@dataclass(frozen=True)
class Validation:
    """The result for one package. `files` and `size` count what was hashed, `uncommitted` what a run left behind."""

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
        verdict = f"has {counted(len(self.problems), 'problem')}" if self.problems else "is valid"
        checked = f"{counted(self.snapshots, 'snapshot')} and {counted(self.files, 'stored file')}"
        schemas = ", with XML schemas" if self.schemas_checked else ""
        return f"{self.package} {verdict}: checked {checked} ({format_size(self.size)}){schemas}."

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
    """The problems found so far, in order and each once, though many snapshots may meet the same damaged file."""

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
