"""What ends a crawl that would otherwise never end."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Literal

from crate_server.errors import UsageError

if TYPE_CHECKING:
    from crate_server.harvesting.client import RetryPolicy

DEFAULT_DELAY = 0.5
DEFAULT_CONCURRENCY = 2
MAX_ADDRESS = 4096
MAX_HOPS = 20
MAX_REPEATS = 6
_FRONTIER_PER_PAGE = 10
_MIN_FRONTIER = 10_000

Limit = Literal["max-depth", "max-pages", "max-size", "max-file-size", "max-time", "trap"]


@dataclass(frozen=True)
class CrawlLimits:
    """A crawl's limits, in bytes and seconds. `timeout` is for one request, the others are for the whole crawl."""

    max_depth: int = 50
    max_pages: int = 100_000
    max_size: int = 50 * 10**9
    max_file_size: int = 5 * 10**9
    max_time: float = 24 * 3600
    timeout: float = 30

    @property
    def frontier_capacity(self) -> int:
        return max(self.max_pages * _FRONTIER_PER_PAGE, _MIN_FRONTIER)

    def retry_policy(self) -> "RetryPolicy":
        from crate_server.harvesting.client import RetryPolicy

        return RetryPolicy(attempts=3, connect_timeout=self.timeout, timeout=self.timeout)

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (0 < value <= 10**15 or (value == 0 and field.name == "max_depth")):
                raise UsageError(f"--{field.name.replace('_', '-')} must be above 0 and at most 10^15, not {value}.")
        if self.timeout > 3600:
            raise UsageError(f"--timeout must be at most 3600 seconds, not {self.timeout:g}.")
