"""Choosing a file's technical record: from JHOVE's description where that has the facts, else from the bytes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from crate_server.hub.characterisation import formats, local_media
from crate_server.hub.characterisation.jhove import JhoveReport
from crate_server.hub.characterisation.local_text import text_facts
from crate_server.hub.characterisation.records import TextFacts, audio_md_xml, mix_xml, text_md_xml
from crate_server.hub.characterisation.signatures import is_html5
from crate_server.hub.model import Agent, TechnicalRecord

LOCAL = "local analysis"


@dataclass
class OpenFile:
    """A file being examined. `sniffed` is the type that its first bytes show; `tools` are those run on it here."""

    path: Path
    stream: IO[bytes]
    head: bytes
    stated: str
    sniffed: str | None
    tools: list[Agent] = field(default_factory=list)


def technical_record(file: OpenFile, jhove: JhoveReport | None) -> TechnicalRecord | None:
    sniffed = file.sniffed or ""
    if formats.is_text(sniffed if file.head else file.stated):
        return _text_record(file, jhove.text() if jhove else None, jhove.name if jhove else "")
    if jhove and (image := jhove.image()) and (xml := mix_xml(image)):
        return TechnicalRecord("MIX", xml, jhove.name)
    if jhove and (audio := jhove.audio()) and (xml := audio_md_xml(audio)):
        return TechnicalRecord("audioMD", xml, jhove.name)
    if sniffed in local_media.IMAGE_TYPES:
        image, tool = local_media.image_facts(file.path, sniffed, file.head)
        return _local_record(file, "MIX", mix_xml(image) if image else None, tool)
    if sniffed.startswith("audio/") or file.stated.lower().startswith(("audio/", "application/ogg")):
        audio, tool = local_media.audio_facts(file.path)
        return _local_record(file, "audioMD", audio_md_xml(audio) if audio else None, tool)
    return None


def _local_record(file: OpenFile, kind: str, xml: str | None, tool: Agent) -> TechnicalRecord | None:
    file.tools.append(tool)
    return TechnicalRecord(kind, xml, f"{LOCAL} by {tool.name} {tool.version}") if xml else None


def _text_record(file: OpenFile, reported: TextFacts | None, jhove_name: str) -> TechnicalRecord:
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
    if reported and reported.charset and reported.line_ends is not None:
        facts = reported
        source = jhove_name
    else:
        facts = text_facts(file.stream, file.head, file.stated)
        source = f"{jhove_name} and {LOCAL}" if reported else LOCAL
    charset = (reported and reported.charset) or facts.charset
    return TechnicalRecord("textMD", text_md_xml(TextFacts(charset, facts.line_ends, markup, version)), source)
