"""An Archivematica AIP: a bag whose description is in the METS at the top of its payload."""

import calendar
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.hub import Access, in_force, strictest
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
_KEEPING_ACTS = ("delete", "migrate", "modify", "replicate")
"""A restriction of any other act is taken to be about who may see the files."""
_TERMS = ("{http://purl.org/dc/elements/1.1/}*", "{http://purl.org/dc/terms/}*")


@dataclass(frozen=True)
class AipDescription:
    """What an AIP's METS says of the whole. `name` is the AIP's own, for one that has no title."""

    name: str | None = None
    fields: tuple[Field, ...] = ()
    records: tuple[Record, ...] = ()
    warnings: tuple[str, ...] = ()
    access: Access | None = None


def describe_aip(bag: Bag) -> AipDescription:
    """Empty for any other bag. Call it once the bag has been checked."""
    match = next(filter(None, map(_METS_NAME.fullmatch, bag.payload)), None)
    if match is None:
        return AipDescription()
    name = match[0]
    try:
        outline = read_mets(bag.files[name], name)
    except InvalidSourceError as error:
        return AipDescription(
            warnings=(f"The description and rights of this Archivematica AIP were not read: {error}.",)
        )
    root = outline.top_divisions[0] if outline.top_divisions else {}
    tops = (root, *(division for division in outline.top_divisions if division.get("LABEL") == "objects"))
    keys = dict.fromkeys(key for division in tops for key in division.get("DMDID", "").split())
    linked = {key: parse_small(outline.descriptions[key]) for key in keys if key in outline.descriptions}
    current = _current_dublin_core(linked)
    fields = (*(field for key in current for field in _fields(linked[key])), dublin_core.field("identifier", match[1]))
    records = tuple(Record(f"{key}.xml", "text/xml", etree.tostring(linked[key], encoding="utf-8")) for key in current)
    access = _access(outline)
    warnings = (
        *_left_in_mets(outline, name, set(keys)),
        *_rights_warnings(outline, name, access),
        *_fixity_warnings(outline, name, bag),
    )
    return AipDescription(_UUID_ENDING.sub("", root.get("LABEL", "")) or None, fields, records, warnings, access)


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


def _access(outline: MetsOutline) -> Access | None:
    """The strictest for all, since the METS, the logs and the derivatives tell of each file's content."""
    closing = (restricted for restricted in outline.restricted_acts if restricted.act.lower() not in _KEEPING_ACTS)
    return in_force(strictest(Access(True, _day_after(restricted.end)) for restricted in closing))


def _day_after(end: str) -> str | None:
    """A term that ends in a year or a month lasts through it. None for OPEN, and for what is no date."""
    try:
        year, *rest = map(int, re.split("[-/]", end[:10]))
        month = rest[0] if rest else 12
        day = rest[1] if rest[1:] else calendar.monthrange(year, month)[1]
        return (date(year, month, day) + timedelta(days=1)).isoformat() if year > 999 else None
    except (ValueError, OverflowError):
        return None


def _rights_warnings(outline: MetsOutline, name: str, access: Access | None) -> Iterator[str]:
    if acts := sorted({f"{restricted.act} ({restricted.restriction})" for restricted in outline.restricted_acts}):
        outcome = f"The whole package is therefore {access}" if access else "None of these closes it today"
        yield f"The rights in {name} restrict {some_names(acts)}. {outcome}; `crate hub restrict` changes that."


def _fixity_warnings(outline: MetsOutline, name: str, bag: Bag) -> Iterator[str]:
    """The METS has the checksums from before the bag was made. The bag is sound, so this is no reason to refuse it."""
    result = check_mets(outline, name, FileFinder(bag.files, bag.digests))
    if result.mismatched:
        yield f"The bag is valid, but {result.mismatch()}."
    if result.missing:
        yield f"The bag is valid, but {result.absence()}."
