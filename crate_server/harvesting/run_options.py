"""Showing the options that a run recorded, and noticing that the next run lacks some.

A crawl records all its limits, so only their `defaults` tell which were given.
"""

import shlex
from collections.abc import Iterable, Mapping

from crate_server.hub import Capture, CaptureRecord

FLAGS = ("browser", "ignore-robots")
_OF_BOTH = ("allow-host", "requisites")
_OF_CRAWLS = (*FLAGS, "cookies", "user-agent", "delay")


def as_typed(options: Iterable[tuple[str, str]], defaults: Mapping[str, float]) -> list[str]:
    """As on the command line, without exclusions and defaults."""
    typed = []
    for name, value in options:
        if name in FLAGS or name == "cookies":
            typed.append(f"--{name}")
        elif name in (*_OF_BOTH, *_OF_CRAWLS, "set") or (name in defaults and _number(value) != defaults[name]):
            typed.append(f"--{name} {shlex.quote(value)}")
    return typed


def dropped_options(last: CaptureRecord, capture: Capture, defaults: Mapping[str, float]) -> tuple[str, ...]:
    """The last run's options without which this one may get less, or be less polite."""
    now = dict(capture.options)

    def is_dropped(name: str, value: str) -> bool:
        if name == "allow-host":
            return (name, value) not in capture.options
        if name in defaults and name in now:
            return _number(value) > defaults[name] == _number(now[name])
        if name == "delay" and not _number(value):
            return False
        return name not in now and (name in _OF_BOTH or (name in _OF_CRAWLS and capture.method == "crawl"))

    return tuple(as_typed((pair for pair in last.options if is_dropped(*pair)), defaults))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:  # The package may be a stranger's.
        return 0
