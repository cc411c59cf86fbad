"""CRATEs from a site that has no endpoint: its files are fetched as a visitor would, and analysed at the archive."""

from typing import TYPE_CHECKING

from crate_server import _lazy_getattr
from crate_server.harvesting.crawler.limits import CrawlLimits

if TYPE_CHECKING:
    from crate_server.harvesting.crawler.run import CrawlResult, crawl

__all__ = ["CrawlLimits", "CrawlResult", "crawl"]

# The command line reads the default limits without loading an HTTP client.
__getattr__ = _lazy_getattr(__name__, {"run": "CrawlResult crawl"})
