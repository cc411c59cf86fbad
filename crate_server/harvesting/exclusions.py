"""What a package's harvests and crawls leave out. Each snapshot records it, and the next run reads it from there."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self
from unicodedata import normalize
from urllib.parse import unquote

from crate_server.config.patterns import Pattern, unsupported_syntax
from crate_server.config.terminal import printable
from crate_server.errors import UsageError
from crate_server.hub import Package

MAX_PATTERNS = 1000
MAX_PATTERN_LENGTH = 1000
_OPTIONS = {"patterns": "exclude", "review_patterns": "review-exclude", "review_paths": "review-exclude-file"}
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Exclusions:
    """The `patterns` of --exclude, and what reviews left out: by pattern, or by a file's identity."""

    patterns: tuple[str, ...] = ()
    review_patterns: tuple[str, ...] = ()
    review_paths: tuple[str, ...] = ()

    @classmethod
    def from_options(cls, options: Iterable[tuple[str, str]]) -> Self:
        pairs = list(options)
        values = {key: tuple(value for name, value in pairs if name == option) for key, option in _OPTIONS.items()}
        return cls(**values | {"review_paths": tuple(path[1:] for path in values["review_paths"])})

    def options(self) -> tuple[tuple[str, str], ...]:
        """For a Capture. An identity gets a slash before it, since the front page's is empty."""
        recorded = replace(self, review_paths=tuple(f"/{path}" for path in self.review_paths))
        return tuple((option, value) for key, option in _OPTIONS.items() for value in getattr(recorded, key))

    def __bool__(self) -> bool:
        return bool(self.patterns or self.review_patterns or self.review_paths)

    def __or__(self, other: "Exclusions") -> "Exclusions":
        return Exclusions.from_options(dict.fromkeys((*self.options(), *other.options())))

    def covers(self, other: "Exclusions") -> bool:
        return set(other.options()) <= set(self.options())

    def matches(self, path: str) -> bool:
        return path in self._paths or any(_matches(pattern, path) for pattern in self._compiled.values())

    def unmatched(self, paths: Iterable[str]) -> tuple[str, ...]:
        """The patterns that match none of these identities."""
        left = dict(self._compiled)
        for path in paths:
            if not left:
                break
            left = {text: pattern for text, pattern in left.items() if not _matches(pattern, path)}
        return tuple(left)

    @cached_property
    def _paths(self) -> frozenset[str]:
        return frozenset(self.review_paths)

    @cached_property
    def _compiled(self) -> dict[str, Pattern]:
        texts = (*self.patterns, *self.review_patterns)
        return {text: Pattern(normalize("NFC", text), ignore_case=True) for text in texts}


@dataclass(frozen=True)
class ExclusionChange:
    """What a run is told: other `patterns`, if they are not None, and whether to forget all that is remembered."""

    patterns: tuple[str, ...] | None
    clear: bool

    @classmethod
    def checked(cls, patterns: Iterable[str] | None, clear: bool) -> Self:
        return cls(None if patterns is None else checked_patterns(patterns), clear)

    @property
    def resume_key(self) -> list[str]:
        """A run cannot go on from the checkpoint of one that had another scope."""
        return [repr((self.patterns, self.clear))] if self.patterns is not None or self.clear else []

    def applied_to(self, remembered: Exclusions) -> Exclusions:
        kept = Exclusions() if self.clear else remembered
        if self.patterns is None:
            return kept
        for dropped in (text for text in kept.patterns if text not in self.patterns):
            log.warning(
                "%r is no longer excluded, since the patterns that are given replace the earlier ones.", dropped
            )
        return replace(kept, patterns=self.patterns)


def checked_patterns(texts: Iterable[str]) -> tuple[str, ...]:
    patterns = tuple(dict.fromkeys(text.strip() for text in ([texts] if isinstance(texts, str) else texts)))
    if len(patterns) > MAX_PATTERNS:
        raise UsageError(f"There are {len(patterns):,} patterns to exclude; give at most {MAX_PATTERNS:,}.")
    for text in patterns:
        if fault := _fault(text):
            raise UsageError(f"The pattern {text[:80]!r} {fault}.")
    return patterns


def remembered_exclusions(package: Package | None) -> Exclusions:
    """Those of the package's latest harvest or crawl."""
    for snapshot in reversed(package.snapshots) if package else ():
        if snapshot.summary.format == 1:
            break
        if (capture := snapshot.head.capture) and capture.method != "import":
            return Exclusions.from_options(capture.options)
    return Exclusions()


def folder_pattern(folder: str) -> str:
    """The pattern for just this folder, given as an identity. A name with wildcards in it keeps its escapes."""
    name = unquote(folder, errors="surrogateescape")
    is_plain = printable(name) == name and not set(name) & set("*?[]{}\\%")
    return f"/{name if is_plain else folder}"


def _matches(pattern: Pattern, path: str) -> bool:
    """With and without the query, as people read the name and as they paste it from an address."""
    if path.startswith("//"):  # Another host counts as a folder at the root.
        path = path[2:]
    if "%" not in path and "?" not in path:
        return pattern.matches(path)
    encoded = {path, path.partition("?")[0]}
    return any(map(pattern.matches, encoded | {normalize("NFC", unquote(name)) for name in encoded}))


def _fault(text: str) -> str | None:
    if not text.removeprefix("./").strip("/"):
        return "names no file or folder; write one such as drafts/ or *.zip"
    if len(text) > MAX_PATTERN_LENGTH:
        return f"is longer than {MAX_PATTERN_LENGTH:,} characters"
    if printable(text) != text:
        return "has a control character"
    return unsupported_syntax(text, Path(os.devnull))  # The site has no root on this disk.
