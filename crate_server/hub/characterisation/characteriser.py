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
from crate_server.hub.characterisation.open_file import OpenFile
from crate_server.hub.characterisation.opinions import Opinion, media_types, read_opinions, tidy
from crate_server.hub.characterisation.reports import Reports
from crate_server.hub.characterisation.technical import LOCAL, technical_record
from crate_server.hub.characterisation.validity import validity_of
from crate_server.hub.characterisation.views import View, disagreement, identification, without_type
from crate_server.hub.model import Agent, Findings, TechnicalRecord, Validity
from crate_server.webcontent.media_types import UNKNOWN_TYPE

if TYPE_CHECKING:
    from crate_server.analysis import Analyser

log = logging.getLogger(__name__)


class _Evidence(NamedTuple):
    """What is known of a file before our own Siegfried is asked."""

    file: OpenFile
    sha256: str
    views: list[View]
    verdict: tuple[Validity, str | None]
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
        file, _, views, verdict, technical, _ = evidence
        media_type = file.stated
        found = identification(views, media_type)
        puid, name, source = (found[0].puid, found[0].name, found[1].source) if found else (None, None, None)
        if found and found[0].guess:
            source = f"{source}, without a signature"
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
        source = f"{LOCAL} by {tidy(description.version)}"
        evidence.views.append(View("siegfried (local)", opinions, source, has_newest_signatures=True))


def _evidence(path: Path, media_type: str, sha256: str, descriptions: Sequence[Description]) -> _Evidence:
    reports = Reports(descriptions)
    with open(path, "rb", buffering=0) as stream:
        head = stream.read(signatures.HEAD_BYTES)
        views = reports.views
        if imitated := signatures.imitated_type(head):
            views = without_type(views, imitated)
        found = identification(views, media_type)
        file = OpenFile(path, stream, head, media_type, signatures.type_of_head(head))
        technical = technical_record(file, reports)
        verdict = validity_of(file, reports, found[0].puid if found else None)
    is_settled = found is not None and len(found[1].opinions) == 1
    # Where the server's Siegfried found nothing, ours would only say the same.
    needs_siegfried = bool(head) and not (reports.has_siegfried or is_settled)
    return _Evidence(file, sha256, views, verdict, technical, needs_siegfried)


@cache
def _analyser() -> "Analyser":
    """One for the process, as starting Siegfried costs more than most updates. Its worker stops when it is idle."""
    from crate_server.analysis import Analyser, AnalysisSettings

    analyser = Analyser(replace(AnalysisSettings.only("siegfried", cache=False), workers=1, nice=0, idle=30))
    atexit.register(analyser.close)
    return analyser
