"""Which series a file belongs to."""

from collections.abc import Sequence
from typing import NamedTuple
from unicodedata import normalize
from urllib.parse import parse_qsl, unquote

from crate_server.appraisal.model import Series, name_key
from crate_server.config.patterns import Pattern
from crate_server.errors import UsageError
from crate_server.hub import StoredFile
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import display_path


class SeriesTieError(UsageError):
    """Two series match a file, and neither is more specific."""


class Specificity(NamedTuple):
    """How narrowly a series matches a file. An earlier field outweighs all the later ones."""

    folders: int = 0
    literals: int = 0
    parameters: int = 0
    type: int = 0


class SeriesMatcher:
    """The series of one package. A subseries chooses only among the files that its parent matches."""

    def __init__(self, series: Sequence[Series], package: str) -> None:
        self._package = package
        self._children: dict[str | None, list[Series]] = {}
        self._patterns = {one.name: [_PathPattern(text) for text in one.paths] for one in series}
        seen = set()
        for one in series:
            if name_key(one.name) in seen:
                raise UsageError(f"The package {package} has two series named {one.name!r}; rename one.")
            seen.add(name_key(one.name))
            self._children.setdefault(one.parent, []).append(one)

    def lines(self, file: StoredFile) -> list[tuple[Series, ...]]:
        """The most specific series that match, each after those above it. More than one is a tie."""
        name, _, query = file.path.partition("?")
        subject = _Subject(_comparable(name), bare_type(file.media_type), parse_qsl(query, keep_blank_values=True))
        found = self._innermost(subject, (), Specificity())
        best = max((rank for rank, _ in found), default=None)
        return [line for rank, line in found if rank == best]

    def series_of(self, file: StoredFile) -> Series | None:
        lines = self.lines(file)
        if len(lines) > 1:
            first, second = (line[-1].name for line in lines[:2])
            raise SeriesTieError(
                f"The series {first!r} and {second!r} tie for {display_path(file.path)} in {self._package}; "
                "narrow one, or make one the parent of the other."
            )
        return lines[0][-1] if lines else None

    def _innermost(
        self, subject: "_Subject", line: tuple[Series, ...], above: Specificity
    ) -> list[tuple[Specificity, tuple[Series, ...]]]:
        found = []
        for series in self._children.get(line[-1].name if line else None, ()):
            if (own := self._specificity(series, subject)) is not None:
                path = max(own[:2], above[:2])
                rank = Specificity(*path, own.parameters + above.parameters, max(own.type, above.type))
                found += self._innermost(subject, (*line, series), rank) or [(rank, (*line, series))]
        return found

    def _specificity(self, series: Series, subject: "_Subject") -> Specificity | None:
        is_exact_type = subject.type in series.types
        if series.types and not is_exact_type and f"{subject.type.partition('/')[0]}/*" not in series.types:
            return None
        if not all(_has_parameter(subject.parameters, wanted) for wanted in series.query):
            return None
        paths = [pattern.rank for pattern in self._patterns[series.name] if pattern.matches(subject.name)]
        if series.paths and not paths:
            return None
        return Specificity(
            *max(paths, default=(0, 0)), len(series.query), 2 if is_exact_type else len(series.types[:1])
        )


class _Subject(NamedTuple):
    name: str
    type: str
    parameters: list[tuple[str, str]]


class _PathPattern:
    def __init__(self, text: str) -> None:
        pattern = Pattern(_comparable(text) if text.strip("/") else "**", ignore_case=True)
        self.matches = pattern.matches
        self.rank = pattern.specificity


def _comparable(path: str) -> str:
    """People type names as they read them or paste them from an address, and a Mac decomposes accents."""
    return normalize("NFC", unquote(path))


def _has_parameter(parameters: list[tuple[str, str]], wanted: str) -> bool:
    [(name, value)] = parse_qsl(wanted, keep_blank_values=True)
    return (name, value) in parameters if "=" in wanted else any(key == name for key, _ in parameters)
