"""A crawl's options outside the command line: in a list of sites, in a form, and as a package recorded them."""

from dataclasses import fields
from typing import Any

from crate_server.errors import UsageError
from crate_server.harvesting.crawler.limits import CrawlLimits
from crate_server.harvesting.run_options import FLAGS
from crate_server.hub import CaptureRecord

CRAWL_KEYWORDS = ("browser", "cookies", "user_agent", "ignore_robots")
"""Of the keywords that a list of sites and the workbench offer, those that `harvest` lacks."""
_LIMITS = {field.name.replace("_", "-"): field for field in fields(CrawlLimits)}
DEFAULT_LIMITS: dict[str, Any] = {name: field.default for name, field in _LIMITS.items()}
"""By their names on the command line."""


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
    flags = {name.replace("-", "_"): name in given for name in FLAGS}
    return keywords | flags | {"user_agent": given.get("user-agent"), "limits": CrawlLimits(**limits)}


def checked_user_agent(text: str) -> str | None:
    """The crawler's own check, for refusing a list or a form before anything runs."""
    if not text.strip():
        return None
    from crate_server.harvesting.crawler.politeness import Visitor

    return Visitor(user_agent=text.strip()).user_agent


def had_cookies(record: CaptureRecord) -> bool:
    return "cookies" in dict(record.options)


def _number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)
