"""Redirects that go round in a circle, or that only lead past a page which sets a cookie."""

import json
from collections.abc import Callable, Iterator, Mapping

from crate_server.harvesting.crawler.frontier import Frontier
from crate_server.harvesting.crawler.limits import MAX_HOPS


def settle_redirects(frontier: Frontier, fetch_waiting: Callable[[], None], *, has_new_cookies: bool) -> None:
    """Ask once more for what a cookie may since have opened. What then still leads to a circle is a redirect loop."""
    before = _redirects(frontier)
    _retry(frontier, _first_hops(before if has_new_cookies else _looping(before)), fetch_waiting)
    # After a resumed run's start, the page that sets the cookie has to be asked again too.
    _retry(frontier, list(_looping(_redirects(frontier))), fetch_waiting)
    _retry(frontier, _first_hops(_looping(_redirects(frontier))), fetch_waiting)
    now = _redirects(frontier)
    for path in _looping(now):
        frontier.settle(path, "redirect-loop")
    # The way past a cookie's page often has a new address each time, and is no part of the site.
    for path in before.keys() - now.keys():
        if frontier.outcome(path)[0] in ("fetched", "unchanged"):
            for hop in _chain(before, path):
                if hop in now:
                    frontier.settle(hop, "ignored")


def _retry(frontier: Frontier, paths: list[str], fetch_waiting: Callable[[], None]) -> None:
    for path in paths:
        frontier.requeue(path, "redirect")
    if paths:
        fetch_waiting()


def _redirects(frontier: Frontier) -> dict[str, str]:
    return {path: json.loads(detail)["to"] for path, detail in frontier.redirects_as_met()}


def _chain(redirects: Mapping[str, str], path: str) -> Iterator[str]:
    """The addresses that `path` leads to, as far as a crawl follows them."""
    for _ in range(MAX_HOPS + 1):
        if path not in redirects:
            return
        path = redirects[path]
        yield path


def _looping(redirects: Mapping[str, str]) -> dict[str, str]:
    chains = ((path, [path, *_chain(redirects, path)]) for path in redirects)
    return {path: redirects[path] for path, chain in chains if len(set(chain)) < len(chain)}


def _first_hops(redirects: Mapping[str, str]) -> list[str]:
    """Those that no earlier one led to."""
    targets = set()
    first = []
    for path, target in redirects.items():
        if path not in targets:
            first.append(path)
        targets.add(target)
    return first
