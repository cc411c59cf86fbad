"""What a snapshot says about one file: an amdSec and an entry in the fileSec."""

from typing import Any

from lxml import etree

from crate_server.crate.model import MEDIA_TYPE
from crate_server.crate.xml_text import attributes, escape_attribute
from crate_server.hub.mets import premis
from crate_server.hub.mets.embedding import embeddable, standalone_xml
from crate_server.hub.mets.file_events import disagreement_event, migration_event
from crate_server.hub.mets.migration_facts import migration_properties, read_migration
from crate_server.hub.mets.profile import FILE_SECTION_PREFIX, HREF, TECHNICAL_LABEL, TECHNICAL_TYPES
from crate_server.hub.mets.sections import premis_section, wrapped
from crate_server.hub.mets.stream import M
from crate_server.hub.model import Curation, Derivation, Findings, Stored, StoredFile, TechnicalRecord

_NOTES = {"format_name": "name", "identified_by": "identified by", "validity": "validity", "validity_note": "verdict"}
_MIGRATION = "migration-"
_PAIRS = ("objectIdentifier", "significantProperties", "relatedObjectIdentifier")
_TEXTS = ("originalName", "formatName", "formatNote", "formatRegistryKey", "size", "messageDigest")
_FIELDS = {premis.P + name: name for name in (*_PAIRS, *_TEXTS, "contentLocationValue", "linkingEventIdentifierValue")}


def event_id(identifier: str) -> str:
    return "event-" + escape_attribute(identifier.removeprefix("urn:uuid:"))


def reference_xml(stored: Stored, media_type: str, kind: str, label: str | None = None) -> str:
    return (
        f'<mdRef LOCTYPE="URL" xlink:href="{escape_attribute(stored.location)}" MDTYPE="OTHER" OTHERMDTYPE="{kind}"'
        f"{attributes(LABEL=label, MIMETYPE=media_type)}"
        f' SIZE="{stored.size}" CHECKSUM="{stored.sha256}" CHECKSUMTYPE="SHA-256"/>'
    )


def read_reference(node: etree._Element) -> Stored:
    return premis.checked_stored(node.attrib[HREF], node.attrib["SIZE"], node.attrib["CHECKSUM"])


def file_sections(file: StoredFile, number: int) -> tuple[str, str]:
    """The amdSec and the `file` element of the snapshot's file with this number."""
    stored = file.ingested or file.captured
    sections = {
        f"object-{number}": premis_section("OBJECT", f"object-{number}", _object(file), CREATED=stored),
        f"crate-{number}": f'<techMD ID="crate-{number}">{reference_xml(file.crate, MEDIA_TYPE, "CRATE")}</techMD>\n',
    }
    if record := file.findings.technical:
        label = TECHNICAL_LABEL.format(kind=record.kind, source=record.source)
        kind = TECHNICAL_TYPES[record.kind] + attributes(LABEL=label)
        sections[f"technical-{number}"] = wrapped("techMD", f"technical-{number}", kind, record.xml)
    if access := file.curation.access:
        rights = premis.rights_xml(access, file.identifier, stored)
        sections[f"access-{number}"] = premis_section("RIGHTS", f"access-{number}", rights)
    if mods := file.curation.mods:
        sections[f"record-{number}"] = wrapped("sourceMD", f"record-{number}", 'MDTYPE="MODS"', embeddable(mods))
    if event := disagreement_event(file):
        sections[f"views-{number}"] = premis_section("EVENT", f"views-{number}", premis.event_xml(event))
    if event := migration_event(file):
        sections[f"{_MIGRATION}{number}"] = premis_section("EVENT", f"{_MIGRATION}{number}", premis.event_xml(event))
    entry = (
        f'<file ID="file-{number}"'
        f"{attributes(OWNERID=file.identifier, MIMETYPE=file.media_type, CREATED=stored)}"
        f' SIZE="{file.size}" CHECKSUM="{file.sha256}" CHECKSUMTYPE="SHA-256"'
        f' ADMID="{" ".join(sections)} {event_id(file.capture)}">'
        f'<FLocat LOCTYPE="URL" xlink:href="{escape_attribute(file.content.location)}"/></file>\n'
    )
    return f'<amdSec ID="{FILE_SECTION_PREFIX}{number}">\n{"".join(sections.values())}</amdSec>\n', entry


def read_file(section: etree._Element) -> StoredFile:
    node = section[0]
    others = {other.tag: other for other in section[2:] if not other.get("ID", "").startswith(_MIGRATION)}
    texts, pairs, notes = _object_fields(node)
    found: dict[str, Any] = {name: notes[label] for name, label in _NOTES.items() if label in notes}
    if M + "techMD" in others:
        found["technical"] = _technical(others[M + "techMD"][0])
    if M + "digiprovMD" in others:
        found["disagreement"] = premis.read_notes(others[M + "digiprovMD"])
    access = premis.read_access(others[M + "rightsMD"]) if M + "rightsMD" in others else None
    mods = standalone_xml(others[M + "sourceMD"][0][0][0]) if M + "sourceMD" in others else None
    identifiers = pairs["objectIdentifier"]
    properties = pairs["significantProperties"]
    source = pairs["relatedObjectIdentifier"]
    stored = node.attrib["CREATED"]
    return StoredFile(
        path=texts["originalName"],
        identifier=identifiers["URN"],
        media_type=texts["formatName"],
        content=premis.checked_stored(texts["contentLocationValue"], texts["size"], texts["messageDigest"]),
        crate=read_reference(section[1][0]),
        captured=properties.get("captured") or stored,
        capture=texts["linkingEventIdentifierValue"],
        url=identifiers.get("URL"),
        modified=properties.get("modified"),
        findings=Findings(texts.get("formatRegistryKey"), **found),
        ingested=stored if "captured" in properties else None,
        content_type=properties.get("content-type"),
        derived_from=_derivation(node, source) if source else None,
        curation=Curation(access, properties.get("series"), mods),
    )


def _derivation(node: etree._Element, source: dict[str, str]) -> Derivation:
    migration = read_migration(premis.typed_pairs(node, "significantProperties"))
    return Derivation(source["PATH"], source["URN"], source.get("SHA-256"), migration)


def _object_fields(node: etree._Element) -> tuple[dict[str, str], dict[str, dict[str, str]], dict[str, str]]:
    """A file object's single texts, its Type and Value pairs, and its format notes, in one pass."""
    texts: dict[str, str] = {}
    pairs: dict[str, dict[str, str]] = {name: {} for name in _PAIRS}
    notes = {}
    for field in node.iter(*_FIELDS):
        name = _FIELDS[str(field.tag)]
        if name in pairs:
            pairs[name][field[0].text or ""] = field[1].text or ""
        elif name == "formatNote":
            label, note = (field.text or "").split(": ", 1)
            notes[label] = note
        else:
            texts.setdefault(name, field.text or "")
    return texts, pairs, notes


def _object(file: StoredFile) -> str:
    findings = file.findings
    registry = premis.group(
        "formatRegistry", premis.leaf("formatRegistryName", "PRONOM"), premis.leaf("formatRegistryKey", findings.puid)
    )
    notes = (
        premis.leaf("formatNote", f"{label}: {value}")
        for name, label in _NOTES.items()
        if (value := getattr(findings, name)) is not None
    )
    properties = (
        ("modified", file.modified),
        ("captured", file.ingested and file.captured),
        ("content-type", file.content_type),
        ("series", file.curation.series),
        *(migration_properties(file.migration) if file.migration else ()),
    )
    source = file.derived_from
    return premis.object_xml(
        "file",
        premis.typed("objectIdentifier", "URN", file.identifier),
        premis.typed("objectIdentifier", "URL", file.url),
        premis.properties(properties),
        premis.characteristics(file.content, file.media_type, registry if findings.puid else "", *notes),
        premis.leaf("originalName", file.path),
        premis.group("storage", premis.typed("contentLocation", "URL", file.content.location)),
        premis.derivation(("URN", source.identifier), ("PATH", source.path), ("SHA-256", source.sha256))
        if source
        else "",
        premis.typed("linkingEventIdentifier", "URN", file.capture),
    )


def _technical(wrap: etree._Element) -> TechnicalRecord:
    kind, _, source = wrap.attrib["LABEL"].partition(TECHNICAL_LABEL.format(kind="", source=""))
    if kind not in TECHNICAL_TYPES:
        raise ValueError(f"{kind[:40]!r} is no kind of technical metadata")
    return TechnicalRecord(kind, standalone_xml(wrap[0][0]), source)
