"""Concluding what a file is, from its descriptions and its bytes."""

import atexit
import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from crate_server.crate import Description
from crate_server.hub.characterisation import signatures
from crate_server.hub.characterisation.jhove import JhoveReport, Verdict
from crate_server.hub.characterisation.opinions import Opinion, media_types, read_opinions, tidy, tool_of
from crate_server.hub.characterisation.technical import LOCAL, OpenFile, technical_record
from crate_server.hub.characterisation.views import View, disagreement, identification
from crate_server.hub.model import Agent, Findings, TechnicalRecord
from crate_server.webcontent.media_types import UNKNOWN_TYPE

if TYPE_CHECKING:
    from crate_server.analysis import Analyser

_HTML5 = "fmt/471"
_MAX_VIEWS = 20
log = logging.getLogger(__name__)


class _Evidence(NamedTuple):
    """What is known of a file before our own Siegfried is asked."""

    file: OpenFile
    sha256: str
    views: list[View]
    jhove: JhoveReport | None
    technical: TechnicalRecord | None
    needs_siegfried: bool


class Characteriser:
    """A format identifier and validator for one update. At its end, it warns once if Siegfried failed on any file."""

    def __init__(self) -> None:
        self._failures = 0
        self._last_failure = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._failures:
            log.warning(
                "Siegfried failed on %d of the files, which stay unidentified: %s", self._failures, self._last_failure
            )

    def examine(
        self, path: Path, media_type: str, sha256: str, descriptions: Sequence[Description]
    ) -> tuple[Findings, Sequence[Agent]]:
        """The findings, and the tools that were run here to reach them. Findings never quote the file."""
        [result] = self.examine_all([(path, media_type, sha256, descriptions)])
        return result

    def examine_all(
        self, files: Sequence[tuple[Path, str, str, Sequence[Description]]]
    ) -> list[tuple[Findings, Sequence[Agent]]]:
        """As `examine`, in order. Siegfried gets its files together, which costs half as much as one by one."""
        gathered = [_evidence(*file) for file in files]
        if unknown := [evidence for evidence in gathered if evidence.needs_siegfried]:
            self._siegfried(unknown)
        return list(map(self._conclude, gathered))

    def _conclude(self, evidence: _Evidence) -> tuple[Findings, Sequence[Agent]]:
        file, _, views, jhove, technical, _ = evidence
        head = file.head
        media_type = file.stated
        found = identification(views, media_type)
        puid, name, source = (found[0].puid, found[0].name, found[1].source) if found else (None, None, None)
        if found and found[0].guess:
            source = f"{source}, without a signature"
        verdict: Verdict = ("not checked", None)
        if jhove:
            is_html5 = puid == _HTML5 or signatures.is_html5(head)
            verdict = jhove.verdict(is_html5=is_html5, is_empty=not head, stated_type=media_type)
        views.insert(0, View("server", [Opinion(types)] if (types := media_types(media_type)) else []))
        views.append(View("bytes", [Opinion((file.sniffed,))] if file.sniffed else []))
        return Findings(puid, name, source, *verdict, disagreement(views), technical), file.tools

    def _siegfried(self, unknown: list[_Evidence]) -> None:
        """Add our own Siegfried's view to each."""
        from crate_server.analysis import Changed, Subject

        # Siegfried takes no notice of the type, and the stated one may be too malformed to match any pattern.
        subjects = [Subject(file.path, file.path.parent, UNKNOWN_TYPE, sha256) for file, sha256, *_ in unknown]
        with closing(_analyser().describe_ahead(subjects)) as described:
            for evidence, (_, outcome) in zip(unknown, described, strict=True):
                if not isinstance(outcome, Changed):
                    self._add_view(evidence, outcome[0])

    def _add_view(self, evidence: _Evidence, description: Description) -> None:
        if (opinions := read_opinions("siegfried", description)) is None:
            self._failures += 1
            self._last_failure = description.error or description.status
            return
        evidence.file.tools.append(Agent(description.label, description.version))
        evidence.views.append(View("siegfried (local)", opinions, f"{LOCAL} by {tidy(description.version)}"))


def _evidence(path: Path, media_type: str, sha256: str, descriptions: Sequence[Description]) -> _Evidence:
    views, jhove, siegfried_ran = _tool_views(descriptions)
    with open(path, "rb", buffering=0) as stream:
        head = stream.read(signatures.HEAD_BYTES)
        file = OpenFile(path, stream, head, media_type, signatures.type_of_head(head))
        technical = technical_record(file, jhove)
    # Where the server's Siegfried found nothing, ours would only say the same.
    needs_siegfried = bool(head) and not (siegfried_ran or identification(views, media_type))
    return _Evidence(file, sha256, views, jhove, technical, needs_siegfried)


def _tool_views(descriptions: Sequence[Description]) -> tuple[list[View], JhoveReport | None, bool]:
    """The views, Siegfried's first as its signatures are the newest; JHOVE's report; whether Siegfried ran."""
    views: list[View] = []
    jhove = None
    siegfried_ran = False
    for description in descriptions:
        if not (tool := tool_of(description.label[:200], description.version[:200])) or len(views) >= _MAX_VIEWS:
            continue
        label = tidy(description.label[:200]) or tool
        name = tidy(description.version[:200]) or label
        if tool == "jhove":
            report = JhoveReport(description, name)
            opinions = report.opinions() or None
            if not (jhove and jhove.module):
                jhove = report
        else:
            opinions = read_opinions(tool, description)
        if opinions is not None:
            siegfried_ran |= tool == "siegfried"
            views.insert(0 if tool == "siegfried" else len(views), View(label, opinions, name))
    return views, jhove, siegfried_ran


@cache
def _analyser() -> "Analyser":
    """One for the process, as starting Siegfried costs more than most updates. Its worker stops when it is idle."""
    from crate_server.analysis import Analyser, AnalysisSettings

    analyser = Analyser(replace(AnalysisSettings.only("siegfried", cache=False), workers=1, nice=0, idle=30))
    atexit.register(analyser.close)
    return analyser
