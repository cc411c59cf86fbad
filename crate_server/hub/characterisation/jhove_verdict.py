"""What JHOVE's status is worth. It reports whatever it does not know as faulty, and passes what it does not read."""

from crate_server.hub.characterisation import formats, signatures
from crate_server.hub.characterisation.jhove import TEXT_MODULES, VALID, WELL_FORMED, JhoveReport
from crate_server.hub.characterisation.jhove_html import certain_errors
from crate_server.hub.characterisation.local_audio import is_cut_short
from crate_server.hub.characterisation.open_file import OpenFile
from crate_server.hub.characterisation.validators import HTML5, PDF_2
from crate_server.hub.characterisation.verdicts import Verdict, unfinished, with_codes
from crate_server.hub.mets.format1_sentences import was_denied_entity

_MARKUP = (formats.HTML, formats.XML)
_STRUCTURE = "its structure, without decoding it"
# The types that each module is for, and what its "valid" covers.
_MODULES = {
    "AIFF-hul": (("audio/aiff",), _STRUCTURE),
    "GIF-hul": (("image/gif",), _STRUCTURE),
    "HTML-hul": (_MARKUP, "the names and nesting of its tags, not IDs, entities or most attribute values"),
    "JPEG-hul": (("image/jpeg",), _STRUCTURE),
    "JPEG2000-hul": (("image/jp2",), _STRUCTURE),
    "PDF-hul": (("application/pdf",), "its structure, not the content of its pages"),
    "PNG-gdm": (("image/png",), _STRUCTURE),
    "TIFF-hul": (("image/tiff",), _STRUCTURE),
    "WAVE-hul": (("audio/wav",), _STRUCTURE),
    "XML-hul": (_MARKUP, "its markup"),
    **dict.fromkeys(TEXT_MODULES, (_MARKUP, "only its encoding")),
}
_MISREADINGS = {
    "HTML-HUL-17": "JHOVE does not know HTML that leaves out the start tags of html and head",
    "JPEG-HUL-9": "JHOVE asks for a JFIF, Exif or SPIFF header, which JPEG does not require",
    "JPEG2000-HUL-5": "JHOVE misreads the size of some JPEG 2000 boxes",
}
"""Errors that JHOVE reports of files that may be sound."""


def jhove_verdict(report: JhoveReport, file: OpenFile, puid: str | None, *, has_unchecked_claim: bool) -> Verdict:
    """`has_unchecked_claim`: the file says that it is PDF/A, and no other tool has tested that."""
    if was_denied_entity(report.description.error):
        return Verdict("not checked", "JHOVE was denied an outside entity", is_gap=True)
    if failure := unfinished("JHOVE", report.description):
        return failure
    if not report.status:
        return Verdict("not checked", "JHOVE gave no verdict", is_gap=True)
    if reason := _unknown_format(report, file, puid):
        return Verdict("not checked", reason)
    if report.module in TEXT_MODULES and (verdict := _of_misjudged_text(report, file)):
        return verdict
    note = f"JHOVE {report.module}: {report.status}"
    if report.status == WELL_FORMED:
        return Verdict("not checked", f"{note}; its validity was not determined")
    if report.status == VALID:
        return _of_pass(report, file, note, has_unchecked_claim)
    return _of_faults(report, file, note)


def _of_faults(report: JhoveReport, file: OpenFile, note: str) -> Verdict:
    codes = report.error_codes()
    if _is_page_without_doctype(report, file):
        return Verdict("invalid", with_codes(note, codes))
    # Errors in a JPEG's Exif have TIFF's codes, and alone they do not make JHOVE fail it.
    own = [code for code in codes if not code.startswith("TIFF-")] if report.is_well_formed else codes
    if len(own) == 1 and own[0] in _MISREADINGS:
        return Verdict("not checked", _MISREADINGS[own[0]])
    if report.module == "HTML-hul":
        if certain := certain_errors(report, file):
            return Verdict("invalid", with_codes(note, certain))
        return Verdict("not checked", with_codes("JHOVE found only errors that it also reports of valid HTML", codes))
    return Verdict("invalid", with_codes(note, codes))


def _of_pass(report: JhoveReport, file: OpenFile, note: str, has_unchecked_claim: bool) -> Verdict:
    if report.module == "JPEG2000-hul":
        return Verdict("not checked", "JHOVE does not read the codestream of JPEG 2000")
    if report.module == "AIFF-hul" and is_cut_short(file):
        return Verdict("invalid", "local analysis: the file is shorter than its AIFF header says")
    if codes := report.error_codes():
        note = with_codes(f"{note}, but with errors", codes)
    if has_unchecked_claim:
        return Verdict("not checked", f"{note}; the claim to be PDF/A was not checked", is_gap=True)
    return Verdict("valid", f"{note}; covers {_MODULES[report.module][1]}" if report.module in _MODULES else note)


def _unknown_format(report: JhoveReport, file: OpenFile, puid: str | None) -> str | None:
    if (file.sniffed == "application/pdf" and file.head.startswith(b"%PDF-2.")) or puid == PDF_2:
        return "JHOVE does not know PDF 2.0"
    if file.head.startswith((b"II+\0", b"MM\0+")):
        return "JHOVE does not know BigTIFF"
    if file.sniffed == "application/gzip":
        return "JHOVE does not read compressed files"
    is_page = report.module == "BYTESTREAM" and formats.usual_name(file.stated) == formats.HTML
    if (report.module == "HTML-hul" or is_page) and not file.is_other_than(*_MARKUP):
        if puid == HTML5 or signatures.is_html5(file.head):
            return "JHOVE does not know HTML5"
        if signatures.has_byte_order_mark(file.head):
            return "JHOVE does not know HTML with a byte-order mark"
        if signatures.has_long_prolog(file.head):
            return "the page's DOCTYPE is not within its first 4 KiB, so JHOVE's verdict is not used"
        if not (signatures.is_html_3_or_4(file.head) or _is_page_without_doctype(report, file)):
            return "JHOVE does not know the page's DOCTYPE"
    if report.module == "BYTESTREAM":
        return "JHOVE has no module for the format"
    if report.module in _MODULES and file.is_other_than(*_MODULES[report.module][0]):
        return f"JHOVE read {file.sniffed} with its module {report.module}"
    is_mere_text = signatures.imitated_type(file.head) and formats.is_text(file.stated)
    if is_mere_text and report.module in _MODULES and _MODULES[report.module][0] != _MARKUP:
        return f"JHOVE read text with its module {report.module}"
    return None


def _is_page_without_doctype(report: JhoveReport, file: OpenFile) -> bool:
    """That is a fault in every version of HTML."""
    return report.module == "HTML-hul" and file.sniffed != formats.XML and signatures.lacks_doctype(file.head)


def _of_misjudged_text(report: JhoveReport, file: OpenFile) -> Verdict | None:
    """JHOVE passes surrogates, overlong forms and a cut character, and takes every text to be in its encoding."""
    charset = TEXT_MODULES[report.module or ""]
    if not file.head:
        return Verdict("not checked", "JHOVE does not check empty text")
    is_claimed = charset in file.stated.upper() or (charset == "UTF-8" and file.head.startswith(signatures.UTF8_MARK))
    if not report.is_well_formed:
        reason = f"JHOVE checks text as {charset}, which this does not claim to be"
        return None if is_claimed else Verdict("not checked", reason)
    if file.sniffed == formats.BINARY or signatures.wide_encoding(file.head):
        return Verdict("not checked", f"JHOVE checks text as {charset}, which this does not appear to be")
    if file.text.is_utf8:
        return None
    note = "local analysis: not UTF-8 (RFC 3629), though JHOVE passes it"
    return Verdict("invalid", note) if is_claimed else Verdict("not checked", f"{note}; it does not claim to be")
