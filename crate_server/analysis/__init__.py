"""Running analysis tools on files. Names load on first use, so that a worker process imports next to nothing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crate_server.analysis.plugin import AnalysisFailed, Command, Function, Plugin, Tool, ToolMissing, Worker

if TYPE_CHECKING:
    from crate_server.analysis.analyser import Analyser
    from crate_server.analysis.settings import ANALYSIS_KEYS, AnalysisSettings, analysis_settings
    from crate_server.analysis.subject import Busy, Changed, Subject
    from crate_server.analysis.toolbox import ToolStatus

__all__ = [
    "ANALYSIS_KEYS",
    "Analyser",
    "AnalysisFailed",
    "AnalysisSettings",
    "Busy",
    "Changed",
    "Command",
    "Function",
    "Plugin",
    "Subject",
    "Tool",
    "ToolMissing",
    "ToolStatus",
    "Worker",
    "analysis_settings",
]

_MODULES = {
    "ANALYSIS_KEYS": "settings",
    "Analyser": "analyser",
    "AnalysisSettings": "settings",
    "Busy": "subject",
    "Changed": "subject",
    "Subject": "subject",
    "ToolStatus": "toolbox",
    "analysis_settings": "settings",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
