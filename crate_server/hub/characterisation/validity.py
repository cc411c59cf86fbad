"""Concluding whether a file is valid, from all of its descriptions."""

from crate_server.hub.characterisation.jhove_verdict import jhove_verdict
from crate_server.hub.characterisation.jpylyzer import jpylyzer_verdict
from crate_server.hub.characterisation.open_file import OpenFile
from crate_server.hub.characterisation.opinions import tidy
from crate_server.hub.characterisation.reports import Reports
from crate_server.hub.characterisation.signatures import is_html5
from crate_server.hub.characterisation.validators import HTML5, advice, validator_for
from crate_server.hub.characterisation.verdict_line import LINE_VALIDATORS, read_verdict_line
from crate_server.hub.characterisation.verdicts import Verdict, unfinished, weighed
from crate_server.hub.model import Validity

_PDFA_NAMESPACE = b"www.aiim.org/pdfa/ns/id"
_NO_VALIDATORS = ("md5sum", "sha256sum", "ots")
"""The stock plugins whose output the hub does not read."""


def validity_of(file: OpenFile, reports: Reports, puid: str | None) -> tuple[Validity, str | None]:
    """With a note that says why. There is none if no validator said anything."""
    verdicts, answered = _first_lines(file, reports)
    has_unchecked_claim = "verapdf" not in answered and _claims_pdfa(file, reports)
    codestream = jpylyzer_verdict(reports.of["jpylyzer"], file) if "jpylyzer" in reports.of else None
    # Where the two differ on JPEG 2000, jpylyzer is right.
    if reports.jhove and not (codestream and codestream.validity != "not checked"):
        verdicts.insert(0, jhove_verdict(reports.jhove, file, puid, has_unchecked_claim=has_unchecked_claim))
    verdicts += filter(None, (codestream, reports.mediainfo.verdict() if reports.mediainfo else None))
    validity, notes = weighed(verdicts)
    if validity == "not checked" and notes:
        known_as = HTML5 if is_html5(file.head) else puid
        validator = "verapdf" if has_unchecked_claim else validator_for(file.stated, known_as, None)
        # A tool that the settings name but that is not installed has no version.
        if validator and not (validator in reports.of and reports.of[validator].version):
            notes.append(advice(validator))
    return validity, "; ".join(notes) or None


def _first_lines(file: OpenFile, reports: Reports) -> tuple[list[Verdict], set[str | None]]:
    """The verdicts that plugins gave in their first lines, and the tools that came to a conclusion."""
    verdicts: list[Verdict | None] = []
    answered = set()
    for tool, description in reports.others:
        name = LINE_VALIDATORS.get(tool or "") or tidy(description.label[:200]) or "A plugin"
        if line := read_verdict_line(name, description, file.head):
            verdicts.append(line.verdict)
            if not (line.verdict and line.verdict.is_gap):
                answered.add(tool)
        elif tool:
            silence = Verdict("not checked", f"{name} gave no verdict", is_gap=True)
            verdicts.append(unfinished(name, description) or silence)
        elif description.label not in _NO_VALIDATORS:
            # A failed tool leaves nothing to show whether it is a validator, so it may have been one.
            verdicts.append(unfinished(name, description))
    return list(filter(None, verdicts)), answered


def _claims_pdfa(file: OpenFile, reports: Reports) -> bool:
    """The claim is in the XMP, which only ExifTool can show if it is compressed."""
    if not (reports.jhove and reports.jhove.module == "PDF-hul"):
        return False
    exiftool = reports.of["exiftool"].data if "exiftool" in reports.of else b""
    return (isinstance(exiftool, bytes) and b"\n[XMP-pdfaid]" in exiftool) or file.contains(_PDFA_NAMESPACE)
