"""The options that a run recorded: repeating them, and noticing that the next run lacks some."""

import shlex
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from crate_server.errors import UsageError
from crate_server.harvesting.crawler.limits import DEFAULT_CONCURRENCY, CrawlLimits
from crate_server.hub import Capture, CaptureRecord

Options = Iterable[tuple[str, str]]
CRAWL_KEYWORDS = ("browser", "cookies", "user_agent", "ignore_robots")
"""Of the keywords that a list of sites and the workbench offer, those that `harvest` lacks."""
_FLAGS = ("browser", "ignore-robots")
_OF_BOTH = ("allow-host", "requisites")
_OF_CRAWLS = (*_FLAGS, "cookies", "user-agent", "delay")
_LIMITS = {field.name.replace("_", "-"): field for field in fields(CrawlLimits)}
_DEFAULTS: dict[str, Any] = {name: field.default for name, field in _LIMITS.items()}
_DEFAULTS["concurrency"] = DEFAULT_CONCURRENCY


def repeated_keywords(record: CaptureRecord, method: str) -> dict[str, Any]:
    """For `harvest` or `crawl`. The package remembers its exclusions by itself, and cookies are never recorded."""
    given = dict(record.options)
    keywords: dict[str, Any] = {
        "allow_hosts": tuple(value for name, value in record.options if name == "allow-host"),
        "requisites": given.get("requisites"),
    }
    if method != "crawl":
        return keywords | {"set_spec": given.get("set") if method == "harvest" else None}
    try:
        limits: dict[str, Any] = {field.name: _number(given[name]) for name, field in _LIMITS.items() if name in given}
        keywords |= {name: _number(given[name]) for name in ("delay", "concurrency") if name in given}
    except ValueError as error:
        raise UsageError(f"The options of the last crawl cannot be repeated: {error}.") from None
    flags = {name.replace("-", "_"): name in given for name in _FLAGS}
    return keywords | flags | {"user_agent": given.get("user-agent"), "limits": CrawlLimits(**limits)}


def checked_user_agent(text: str) -> str | None:
    """The crawler's own check, for refusing a list or a form before anything runs."""
    if not text.strip():
        return None
    from crate_server.harvesting.crawler.politeness import Visitor

    return Visitor(user_agent=text.strip()).user_agent


def had_cookies(record: CaptureRecord) -> bool:
    return "cookies" in dict(record.options)


def as_typed(options: Options) -> list[str]:
    """As on the command line, without exclusions and defaults."""
    typed = []
    for name, value in options:
        if name in _FLAGS or name == "cookies":
            typed.append(f"--{name}")
        elif name in (*_OF_BOTH, *_OF_CRAWLS, "set") or (name in _DEFAULTS and _beyond_default(name, value)):
            typed.append(f"--{name} {shlex.quote(value)}")
    return typed


def dropped_options(last: CaptureRecord, capture: Capture) -> tuple[str, ...]:
    """The last run's options without which this one may get less, or be less polite."""
    now = dict(capture.options)

    def is_dropped(name: str, value: str) -> bool:
        if name == "allow-host":
            return (name, value) not in capture.options
        if name in _LIMITS and name in now:
            return _beyond_default(name, value) > 0 and not _beyond_default(name, now[name])
        if name == "delay" and value in ("0", "0.0"):
            return False
        return name not in now and (name in _OF_BOTH or (name in _OF_CRAWLS and capture.method == "crawl"))

    return tuple(as_typed(pair for pair in last.options if is_dropped(*pair)))


def _number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


def _beyond_default(name: str, value: str) -> float:
    try:
        return float(float(value) - _DEFAULTS[name])
    except ValueError:
        return 0
