"""An Archivematica AIP: a bag whose description is in the METS at the top of its payload."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.bagit.reader import Bag
from crate_server.spokes.formats.dublin_core import XML_LANG, Field
from crate_server.spokes.formats.foreign_mets import MetsOutline, check_mets, read_mets
from crate_server.spokes.formats.foreign_xml import local_name, text_of
from crate_server.spokes.formats.stated_fixity import FileFinder
from crate_server.spokes.model import InvalidSourceError, Record
from crate_server.spokes.names import some_names

_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_METS_NAME = re.compile(rf"data/METS\.({_UUID})\.xml", re.IGNORECASE)
_UUID_ENDING = re.compile(rf"(-{_UUID})+$", re.IGNORECASE)
_TERMS = ("{http://purl.org/dc/elements/1.1/}*", "{http://purl.org/dc/terms/}*")


@dataclass(frozen=True)
class AipDescription:
    """What an AIP's METS says of the whole. `name` is the AIP's own, for one that has no title."""

    name: str | None = None
    fields: tuple[Field, ...] = ()
    records: tuple[Record, ...] = ()
    warnings: tuple[str, ...] = ()


def describe_aip(bag: Bag) -> AipDescription:
    """Empty for any other bag. Call it once the bag has been checked."""
    match = next(filter(None, map(_METS_NAME.fullmatch, bag.payload)), None)
    if match is None:
        return AipDescription()
    name = match[0]
    try:
        outline = read_mets(bag.files[name], name)
    except InvalidSourceError as error:
        return AipDescription(warnings=(f"The description of this Archivematica AIP was not read: {error}.",))
    root = outline.top_divisions[0] if outline.top_divisions else {}
    tops = (root, *(division for division in outline.top_divisions if division.get("LABEL") == "objects"))
    keys = dict.fromkeys(key for division in tops for key in division.get("DMDID", "").split())
    linked = {key: parse_small(outline.descriptions[key]) for key in keys if key in outline.descriptions}
    current = _current_dublin_core(linked)
    fields = (*(field for key in current for field in _fields(linked[key])), dublin_core.field("identifier", match[1]))
    records = tuple(Record(f"{key}.xml", "text/xml", etree.tostring(linked[key], encoding="utf-8")) for key in current)
    warnings = (*_left_in_mets(outline, name, set(keys)), *_fixity_warnings(outline, name, bag))
    return AipDescription(_UUID_ENDING.sub("", root.get("LABEL", "")) or None, fields, records, warnings)


def _kind(section: etree._Element) -> str:
    return str(section.xpath("string(*/@MDTYPE)"))


def _current_dublin_core(sections: Mapping[str, etree._Element]) -> list[str]:
    """Their IDs. A reingest adds a section and keeps the old ones, which only later versions mark as superseded."""
    keys = [key for key, section in sections.items() if _kind(section) == "DC" and not _is_superseded(section)]
    changes = [key for key in keys if sections[key].get("STATUS", "original") != "original"]
    if not changes:
        return keys
    newest = max(reversed(changes), key=lambda key: sections[key].get("CREATED", ""))
    return [] if sections[newest].get("STATUS") == "deleted" else [newest]


def _is_superseded(section: etree._Element) -> bool:
    return section.get("STATUS", "").endswith("superseded")


def _fields(section: etree._Element) -> Iterator[Field]:
    for node in section.iter(*_TERMS):
        if len(node) == 0:
            yield dublin_core.field_of_term(local_name(node), text_of(node), node.get(XML_LANG))


def _left_in_mets(outline: MetsOutline, name: str, of_whole: set[str]) -> Iterator[str]:
    others = []
    for key, data in outline.descriptions.items():
        section = parse_small(data)
        is_read = key in of_whole and _kind(section) == "DC"
        if not (is_read or _is_superseded(section) or _kind(section).startswith("PREMIS")):
            others.append(key)
    if others:
        yield f"Descriptions of parts, or not in Dublin Core, are kept only in {name}: {some_names(others)}."
    if outline.restricted_acts:
        acts = some_names(list(outline.restricted_acts))
        yield f"The rights statements in {name} were not applied, and restrict: {acts}. See `crate hub restrict`."


def _fixity_warnings(outline: MetsOutline, name: str, bag: Bag) -> Iterator[str]:
    """The METS has the checksums from before the bag was made. The bag is sound, so this is no reason to refuse it."""
    result = check_mets(outline, name, FileFinder(bag.files, bag.digests))
    if result.mismatched:
        yield f"The bag is valid, but {result.mismatch()}."
    if result.missing:
        yield f"The bag is valid, but {result.absence()}."
