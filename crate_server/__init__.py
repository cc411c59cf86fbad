"""The public Python API. Names load on first use, so a web server never imports the archive's code."""

from collections.abc import Callable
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


def _lazy_getattr(package: str, names_by_module: dict[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, which imports a module when one of its names is first used."""
    modules = {name: module for module, names in names_by_module.items() for name in names.split()}

    def load(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return load


_NAMES = {
    "errors": "CrateServerError UsageError",
    "harvesting.crawler": "crawl",
    "harvesting.oai.harvester": "harvest",
    "hub": "Hub",
    "publisher.web.middleware": "CrateMiddleware create_app",
}
__getattr__ = _lazy_getattr(__name__, _NAMES)
