"""Checking a setting's value. A check returns the value to use, or raises ValueError with what it "must be"."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from crate_server.errors import UsageError

T = TypeVar("T")
Check = Callable[[Any], T]


def checked(value: object, check: Check[T], name: str, *, secret: bool = False) -> T:
    """Raises UsageError. It repeats the value, unless that is `secret` or may be an address with a password."""
    try:
        return check(value)
    except ValueError as error:
        shown = "" if secret or "@" in str(value) else f", not {value!r:.80}"
        raise UsageError(f"{name} {error}{shown}.") from None


def expecting(wanted: str, check: Check[T]) -> Check[T]:
    """The check with one message for all its failures, such as "must be the name of a folder"."""

    def reworded(value: object) -> T:
        try:
            return check(value)
        except (ValueError, TypeError, RuntimeError):
            raise ValueError(f"must be {wanted}") from None

    return reworded


def any_text(value: object) -> str:
    if not isinstance(value, str | Path):
        raise ValueError("must be text in quotes")
    return str(value)


def text(value: object, pattern: str | re.Pattern[str] = r"[^\0]+") -> str:
    """Text that is not blank, without the spaces around it."""
    if not re.fullmatch(pattern, stripped := any_text(value).strip()):
        raise ValueError("must be text that is not blank")
    return stripped


def list_of(check: Check[T]) -> Check[tuple[T, ...]]:
    """A single value counts as a list of one."""
    return lambda value: tuple(map(check, value if isinstance(value, list | tuple) else [value]))


def flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def whole_number(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise ValueError("must be a whole number, without quotes")
    return value


def seconds(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number of seconds, without quotes")
    return value


def between(low: float, high: float, check: Check[float], unit: str = "") -> Check[float]:
    def within(value: object) -> float:
        if not low <= (number := check(value)) <= high:
            raise ValueError(f"must be from {low:,} to {high:,} {unit}".rstrip())
        return number

    return within


def command_words(line: str, name: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as error:
        raise UsageError(f"{name} cannot be split into words: {str(error).lower()}.") from None
