"""The public Python API. Names load on first use, so a web server never imports the archive's code."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crate_server.errors import CrateServerError, UsageError
    from crate_server.harvesting.crawler import crawl
    from crate_server.harvesting.oai.harvester import harvest
    from crate_server.hub import Hub
    from crate_server.publisher.web.middleware import CrateMiddleware, create_app

__version__ = "0.1.0"
__all__ = ["CrateMiddleware", "CrateServerError", "Hub", "UsageError", "crawl", "create_app", "harvest"]

_MODULES = {
    "CrateMiddleware": "publisher.web.middleware",
    "CrateServerError": "errors",
    "Hub": "hub",
    "UsageError": "errors",
    "crawl": "harvesting.crawler",
    "create_app": "publisher.web.middleware",
    "harvest": "harvesting.oai.harvester",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
