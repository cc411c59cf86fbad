"""The plugins that installed packages register."""

import functools
from typing import TYPE_CHECKING

from crate_server.analysis.plugin import Plugin, Tool, ToolMissing
from crate_server.config.user_files import suggestion
from crate_server.errors import UsageError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@functools.cache
def _entry_points() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="crate_server.plugins")}


def registered_names() -> list[str]:
    return sorted(_entry_points())


def registered_name(name: str, where: str = "") -> str:
    """The registered form of a name that a user typed."""
    for known in registered_names():
        if known.lower() == name.strip().lower():
            return known
    raise UsageError(f"Unknown tool {name!r}{where and ' in '}{where}; {suggestion(name, registered_names())}")


@functools.cache
def load_plugin(name: str) -> Plugin:
    """A plugin that cannot be imported becomes one whose tool is missing, so that it stops no other."""
    point = _entry_points()[name]
    try:
        plugin = point.load()
    except Exception as error:
        problem = f"{point.value} cannot be loaded ({type(error).__name__}: {error})"
    else:
        if isinstance(plugin, Plugin):
            return plugin
        problem = f"{point.value} is not a crate_server.analysis.Plugin"

    def refuse(**_options: object) -> Tool:
        raise ToolMissing(problem)

    return Plugin(refuse)
