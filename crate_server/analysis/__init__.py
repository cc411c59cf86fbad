"""Running analysis tools on files. Names load on first use, so that a worker process imports next to nothing."""

from typing import TYPE_CHECKING

from crate_server import _lazy_getattr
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

_NAMES = {
    "analyser": "Analyser",
    "settings": "ANALYSIS_KEYS AnalysisSettings analysis_settings",
    "subject": "Busy Changed Subject",
    "toolbox": "ToolStatus",
}
__getattr__ = _lazy_getattr(__name__, _NAMES)
