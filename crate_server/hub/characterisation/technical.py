"""Choosing a file's technical record: from a tool's description where that is right, else from the bytes."""

from dataclasses import replace

from crate_server.hub.characterisation import formats, local_audio, local_images
from crate_server.hub.characterisation.jhove import JhoveReport
from crate_server.hub.characterisation.open_file import OpenFile
from crate_server.hub.characterisation.records import TextFacts, audio_md_xml, mix_xml, text_md_xml, video_md_xml
from crate_server.hub.characterisation.reports import Reports
from crate_server.hub.characterisation.signatures import is_html5
from crate_server.hub.model import Agent, TechnicalRecord

LOCAL = "local analysis"


def technical_record(file: OpenFile, reports: Reports) -> TechnicalRecord | None:
    if (mediainfo := reports.mediainfo) and (video := mediainfo.video()) and (xml := video_md_xml(video)):
        return TechnicalRecord("videoMD", xml, mediainfo.name)
    if formats.is_text((file.sniffed or "") if file.head else file.stated):
        return _text_record(file, reports.jhove)
    if file.sniffed in local_images.IMAGE_TYPES:
        return _image_record(file, reports.jhove)
    return _audio_record(file, reports)


def _image_record(file: OpenFile, jhove: JhoveReport | None) -> TechnicalRecord | None:
    reported = jhove.image() if jhove else None
    if jhove and reported and reported.compression and reported.colour_space and (xml := mix_xml(reported)):
        return TechnicalRecord("MIX", xml, jhove.name)
    local, tool = local_images.image_facts(file.path, file.sniffed or "", file.head)
    source = _local_source(file, tool)
    if jhove and reported and local:
        compression = reported.compression or local.compression
        filled = replace(reported, compression=compression, colour_space=reported.colour_space or local.colour_space)
        if xml := mix_xml(filled):
            return TechnicalRecord("MIX", xml, f"{jhove.name} and {source}")
    if local and (xml := mix_xml(local)):
        return TechnicalRecord("MIX", xml, source)
    return TechnicalRecord("MIX", xml, jhove.name) if jhove and reported and (xml := mix_xml(reported)) else None


def _audio_record(file: OpenFile, reports: Reports) -> TechnicalRecord | None:
    for report in (reports.jhove, reports.mediainfo):
        if report and (facts := report.audio()) and (xml := audio_md_xml(local_audio.corrected(facts, file))):
            return TechnicalRecord("audioMD", xml, report.name)
    if (file.sniffed or "").startswith("audio/") or file.stated.lower().startswith(("audio/", "application/ogg")):
        facts, tool = local_audio.audio_facts(file)
        source = _local_source(file, tool)
        if facts and (xml := audio_md_xml(local_audio.corrected(facts, file))):
            return TechnicalRecord("audioMD", xml, source)
    return None


def _local_source(file: OpenFile, tool: Agent) -> str:
    file.tools.append(tool)
    return f"{LOCAL} by {tool.name} {tool.version}"


def _text_record(file: OpenFile, jhove: JhoveReport | None) -> TechnicalRecord:
    reported = jhove.text() if jhove else None
    markup = version = None
    if file.sniffed == formats.XML or formats.is_xml(file.stated):
        markup = "XML"
    if file.sniffed == formats.HTML or file.stated.lower().startswith(formats.HTML):
        markup = "HTML"
        version = "5" if is_html5(file.head) else None
    if reported and reported.markup and not version:
        markup = reported.markup
        version = reported.version
    elif reported and not reported.charset:
        reported = None  # It has taken HTML5 for an older version.
    if reported and reported.charset == "UTF-8" and not (file.text.is_utf8 or reported.markup):
        reported = None  # It passes byte sequences that UTF-8 forbids.
    source = LOCAL
    line_ends = reported.line_ends if reported else None
    if jhove and reported:
        source = jhove.name if line_ends is not None else f"{jhove.name} and {LOCAL}"
    charset = (reported and reported.charset) or file.text.charset
    facts = TextFacts(charset, file.text.line_ends if line_ends is None else line_ends, markup, version)
    return TechnicalRecord("textMD", text_md_xml(facts), source)
