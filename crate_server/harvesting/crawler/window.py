"""The requests that are under way, and the order in which their results are taken."""

from collections import deque
from concurrent.futures import Future, wait
from queue import Empty, SimpleQueue

from crate_server.harvesting.crawler.fetching import FetchRequest, FetchResult

_TICK = 0.2
_SHORT_TICK = 0.02
_REQUESTS_PER_SLOT = 4
_MAX_ELSEWHERE = 10_000
"""How many requests to other hosts may be outstanding before the site has to wait for them."""

Submitted = tuple[FetchRequest, Future[FetchResult]]


class RequestWindow:
    """The site's results are taken in request order. Other hosts' are taken as they come, so that none holds it up."""

    def __init__(self, concurrency: int) -> None:
        self._size = concurrency * _REQUESTS_PER_SLOT
        self._on_site: deque[Submitted] = deque()
        self._elsewhere = 0
        self._arrived: SimpleQueue[Submitted] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._on_site) + self._elsewhere

    @property
    def has_room(self) -> bool:
        return len(self._on_site) < self._size and self._elsewhere < _MAX_ELSEWHERE

    def add(self, request: FetchRequest, future: Future[FetchResult]) -> None:
        if request.entry.is_elsewhere:
            self._elsewhere += 1
            future.add_done_callback(lambda done: self._arrived.put((request, done)))
        else:
            self._on_site.append((request, future))

    def take_finished(self) -> Submitted | None:
        """It waits a moment for one."""
        if self._on_site and self._arrived.empty():
            future = self._on_site[0][1]
            is_done = future.done() or wait([future], _SHORT_TICK if self._elsewhere else _TICK).done
            return self._on_site.popleft() if is_done else None
        try:
            finished = self._arrived.get(timeout=_TICK)
        except Empty:
            return None
        self._elsewhere -= 1
        return finished
