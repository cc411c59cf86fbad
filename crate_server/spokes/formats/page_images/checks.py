"""What is found before an export is written: problems, which refuse it, and warnings."""

from collections import defaultdict

from crate_server.config.sizes import counted
from crate_server.config.terminal import printable
from crate_server.errors import CrateServerError
from crate_server.spokes.names import some_names


class UnfitPackageError(CrateServerError):
    """A package breaks the rules of a format. `problems` has a sentence for each cause, with all that it affects."""

    def __init__(self, summary: str, problems: tuple[str, ...]) -> None:
        super().__init__(summary, problems)
        self.summary = summary
        self.problems = problems

    def __str__(self) -> str:
        return " ".join([self.summary, *(f"({number}) {text}" for number, text in enumerate(self.problems, 1))])


class ExportChecks:
    """The problems and warnings of one export. Each is a clause about a named file or object, grouped by clause."""

    def __init__(self) -> None:
        self.used_files = 0
        """Of the site's, each of which a derivative may stand for."""
        self._problems: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._warnings: defaultdict[str, dict[str, None]] = defaultdict(dict)

    def problem(self, name: str, clause: str) -> None:
        self._problems[clause][name] = None

    def warn(self, name: str, clause: str) -> None:
        self._warnings[clause][name] = None

    def warnings(self) -> tuple[str, ...]:
        return tuple(printable(f"{some_names(list(names))}: {clause}.") for clause, names in self._warnings.items())

    def refuse_problems(self, package: str, format: str) -> None:
        problems = tuple(printable(f"{', '.join(names)}: {clause}.") for clause, names in self._problems.items())
        if problems:
            summary = f"Cannot export {package} as {format}, because of {counted(len(problems), 'problem')}."
            raise UnfitPackageError(summary, problems)
