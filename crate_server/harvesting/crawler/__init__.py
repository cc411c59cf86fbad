"""CRATEs from a site that has no endpoint: its files are fetched as a visitor would, and analysed at the archive."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crate_server.harvesting.crawler.limits import CrawlLimits

if TYPE_CHECKING:
    from crate_server.harvesting.crawler.run import CrawlResult, crawl

__all__ = ["CrawlLimits", "CrawlResult", "crawl"]


def __getattr__(name: str) -> Any:
    """The command line reads the default limits without loading an HTTP client."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.run"), name)
