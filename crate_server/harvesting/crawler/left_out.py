"""What a finished frontier says was not fetched, for the snapshot and the run log."""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import get_args

from crate_server.config.sizes import counted
from crate_server.harvesting.crawler.frontier import FetchOutcome, Frontier
from crate_server.harvesting.crawler.limits import Limit
from crate_server.harvesting.ending import LOGGED_PATHS
from crate_server.harvesting.missing_requisites import MAX_NAMED_HOSTS
from crate_server.harvesting.result import Failure
from crate_server.hub import Omission, RunLog, omission
from crate_server.webcontent.paths import display_path, host_of

_BY_HOST: tuple[FetchOutcome, ...] = ("requisites", "private-address", "out-of-scope")
_OMITTED: tuple[FetchOutcome, ...] = (*get_args(Limit), "disallowed", "redirect-loop", "logout", *_BY_HOST)
_MAX_LOGOUTS = 5

log = logging.getLogger(__name__)


def omissions(frontier: Frontier) -> Iterator[Omission]:
    """What the site may have, and the run did not fetch."""
    counts = frontier.counts()
    for outcome in filter(counts.get, _OMITTED):
        hosts = _hosts(_paths(frontier, outcome)) if outcome in _BY_HOST else None
        yield omission(outcome, _paths(frontier, outcome), counts[outcome], hosts)
    if unread := frontier.unread():
        yield omission("sitemap", unread, detail=next(iter(unread.values())))
    if frontier.overflowed and "max-pages" not in counts:
        yield omission("max-pages", (), 1, "more addresses were found than the crawl could keep track of")


def failures(frontier: Frontier) -> list[Failure]:
    return [Failure(path, reason) for path, reason in frontier.with_outcome("failed")]


def looping(frontier: Frontier) -> list[Failure]:
    """For the result, which counts these as failures. The snapshot has them under a reason of their own."""
    return [Failure(path, "it redirects in a loop") for path in _paths(frontier, "redirect-loop")]


def excluded_paths(frontier: Frontier) -> list[str]:
    return [name for _, name in frontier.with_outcome("excluded")]


def write_log(frontier: Frontier, run_log: RunLog) -> None:
    for failure in (*failures(frontier), *looping(frontier)):
        run_log.write("failure", path=failure.path, reason=failure.reason)
    counts = frontier.counts()
    logged: tuple[FetchOutcome, ...] = (*_OMITTED, "missing")
    for outcome in filter(counts.get, logged):
        paths = list(islice(_paths(frontier, outcome), LOGGED_PATHS))
        run_log.write("note", outcome=outcome, count=counts[outcome], paths=paths)
    if logouts := counts.get("logout"):
        named = ", ".join(map(display_path, islice(_paths(frontier, "logout"), _MAX_LOGOUTS)))
        log.warning("Not followed, to stay logged in (%s): %s.", counted(logouts, "link"), named)


def _paths(frontier: Frontier, outcome: FetchOutcome) -> Iterator[str]:
    return (path for path, _ in frontier.with_outcome(outcome))


def _hosts(paths: Iterator[str]) -> str:
    hosts = Counter(map(host_of, paths)).most_common(MAX_NAMED_HOSTS)
    return ", ".join(host for host, _ in hosts)
