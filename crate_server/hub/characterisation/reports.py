"""A file's descriptions, sorted by the tools that made them."""

from collections.abc import Sequence

from crate_server.crate import Description
from crate_server.hub.characterisation.jhove import JhoveReport
from crate_server.hub.characterisation.mediainfo import MediaInfoReport
from crate_server.hub.characterisation.opinions import IDENTIFIERS, Opinion, read_opinions, tidy, tool_of
from crate_server.hub.characterisation.verdict_line import LINE_VALIDATORS, verdict_line_of
from crate_server.hub.characterisation.verdicts import ENDED
from crate_server.hub.characterisation.views import View

_MAX_REPORTS = 20
_MAX_PLUGINS = 200


class Reports:
    """What the tools say of one file.

    `of` has one description for each tool that we know. `others` may give a verdict in their first lines.
    `views` are the opinions on the format, Siegfried's first as its signatures are the newest.
    """

    def __init__(self, descriptions: Sequence[Description]) -> None:
        self.of: dict[str, Description] = {}
        self.others: list[tuple[str | None, Description]] = []
        self.views: list[View] = []
        self.jhove: JhoveReport | None = None
        self.mediainfo: MediaInfoReport | None = None
        self.has_siegfried = False
        for description in descriptions:
            self._add(description)

    def _add(self, description: Description) -> None:
        tool = tool_of(description.label[:200], description.version[:200])
        if tool not in LINE_VALIDATORS and verdict_line_of(description):
            tool = None  # It is someone's own check, whatever tool it is named after.
        if len(self.others) < _MAX_PLUGINS:
            if tool in (None, *LINE_VALIDATORS):
                self.others.append((tool, description))
            elif description.status not in ENDED and tool not in ("jhove", "jpylyzer", description.label.lower()):
                self.others.append((None, description))  # It too may have been such a check.
        if not tool or len(self.views) >= _MAX_REPORTS:
            return
        if tool not in self.of or self.of[tool].status != "ok":
            self.of[tool] = description
        label = tidy(description.label[:200]) or tool
        name = tidy(description.version[:200]) or label
        opinions: list[Opinion] | None = None
        if tool == "jhove":
            report = JhoveReport(description, name)
            opinions = report.opinions() or None
            if not (self.jhove and self.jhove.module):
                self.jhove = report
        elif tool == "mediainfo" and self.of[tool] is description:
            self.mediainfo = MediaInfoReport(description, name)
        elif tool in IDENTIFIERS:
            opinions = read_opinions(tool, description)
        if opinions is not None:
            is_siegfried = tool == "siegfried"
            self.has_siegfried |= is_siegfried
            self.views.insert(0 if is_siegfried else len(self.views), View(label, opinions, name, is_siegfried))
