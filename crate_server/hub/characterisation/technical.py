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
class Specimen:
    """An open file. `seen` is what its first bytes say, and `tools` collects those that were run on it here."""

    path: Path
    stream: IO[bytes]
    head: bytes
    stated: str
    seen: str | None
    tools: list[Agent] = field(default_factory=list)


def technical_record(specimen: Specimen, jhove: JhoveReport | None, jhove_name: str) -> TechnicalRecord | None:
    seen = specimen.seen or ""
    if formats.is_text(seen if specimen.head else specimen.stated):
        return _text_record(specimen, jhove.text() if jhove else None, jhove_name)
    if jhove and (image := jhove.image()) and (xml := mix_xml(image)):
        return TechnicalRecord("MIX", xml, jhove_name)
    if jhove and (audio := jhove.audio()) and (xml := audio_md_xml(audio)):
        return TechnicalRecord("audioMD", xml, jhove_name)
    if seen in local_media.IMAGE_TYPES:
        image, tool = local_media.image_facts(specimen.path, seen, specimen.head)
        return _local_record(specimen, "MIX", mix_xml(image) if image else None, tool)
    if seen.startswith("audio/") or specimen.stated.lower().startswith(("audio/", "application/ogg")):
        audio, tool = local_media.audio_facts(specimen.path)
        return _local_record(specimen, "audioMD", audio_md_xml(audio) if audio else None, tool)
    return None


def _local_record(specimen: Specimen, kind: str, xml: str | None, tool: Agent) -> TechnicalRecord | None:
    specimen.tools.append(tool)
    return TechnicalRecord(kind, xml, f"{LOCAL} by {tool.name} {tool.version}") if xml else None


def _text_record(specimen: Specimen, told: TextFacts | None, jhove_name: str) -> TechnicalRecord:
    markup = version = None
    if specimen.seen == formats.XML or formats.is_xml(specimen.stated):
        markup = "XML"
    if specimen.seen == formats.HTML or specimen.stated.lower().startswith(formats.HTML):
        markup, version = "HTML", "5" if is_html5(specimen.head) else None
    if told and told.markup and not version:
        markup, version = told.markup, told.version
    elif told and not told.charset:
        told = None  # It has taken HTML5 for an older version.
    if told and told.charset and told.line_ends is not None:
        facts, source = told, jhove_name
    else:
        facts = text_facts(specimen.stream, specimen.head, specimen.stated)
        source = f"{jhove_name} and {LOCAL}" if told else LOCAL
    charset = (told and told.charset) or facts.charset
    return TechnicalRecord("textMD", text_md_xml(TextFacts(charset, facts.line_ends, markup, version)), source)
