"""The crosswalk between MODS and qualified Dublin Core as DSpace has it. Other vocabularies pass through this one."""

import re
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import FORBIDDEN
from crate_server.hub import mods, profile
from crate_server.spokes.formats.foreign_xml import local_name, text_of

XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"


class Field(NamedTuple):
    """One value of qualified Dublin Core."""

    element: str
    qualifier: str | None
    value: str
    language: str | None = None

    @property
    def key(self) -> str:
        return f"{self.element}.{self.qualifier}" if self.qualifier else self.element


# A field is written by its first row. A MODS node is read by the first row that fits, so the narrower come first.
_ROWS = (
    ("title.alternative", "titleInfo[@type='alternative']/title"),
    ("title.alternative", "titleInfo[@type]/title"),
    ("title", "titleInfo/title"),
    ("title.alternative", "titleInfo/subTitle"),
    ("description.abstract", "abstract"),
    ("description.tableofcontents", "tableOfContents"),
    ("description.provenance", "note[@type='provenance']"),
    ("description.sponsorship", "note[@type='sponsorship']"),
    ("description", "note"),
    ("description", "targetAudience"),
    ("date.issued", "originInfo/dateIssued"),
    ("date.created", "originInfo/dateCreated"),
    ("date.created", "originInfo/dateCaptured"),
    ("date.copyright", "originInfo/copyrightDate"),
    ("date.updated", "originInfo/dateModified"),
    ("date.accessioned", "originInfo/dateOther[@type='accessioned']"),
    ("date.available", "originInfo/dateOther[@type='available']"),
    ("date", "originInfo/dateOther"),
    ("publisher", "originInfo/publisher"),
    ("subject", "subject/topic"),
    ("subject", "subject/name/namePart"),
    ("subject.classification", "classification"),
    ("coverage.temporal", "subject/temporal"),
    ("coverage.spatial", "subject/geographic"),
    ("coverage", "subject/geographic"),
    ("type", "genre"),
    ("language.iso", "language/languageTerm[@type='code']"),
    ("language", "language/languageTerm[@type='text']"),
    ("language.iso", "language/languageTerm[@authority]"),
    ("format.extent", "physicalDescription/extent"),
    ("format", "physicalDescription/form"),
    ("rights.uri", "accessCondition[@type='uri']"),
    ("rights.holder", "accessCondition[@type='holder']"),
    ("rights", "accessCondition[@type='useAndReproduction']"),
    ("rights", "accessCondition"),
    ("identifier.uri", "identifier[@type='uri']"),
    ("identifier.doi", "identifier[@type='doi']"),
    ("identifier.isbn", "identifier[@type='isbn']"),
    ("identifier.issn", "identifier[@type='issn']"),
    ("identifier.citation", "identifier[@type='citation']"),
    ("identifier", "identifier"),
    ("source.uri", "location/url"),
    ("source", "relatedItem[@type='original']/titleInfo/title"),
    ("relation.ispartofseries", "relatedItem[@type='series']/titleInfo/title"),
    ("relation.ispartof", "relatedItem[@type='host']/titleInfo/title"),
    ("relation", "relatedItem/titleInfo/title"),
)
_PATHS = dict(reversed(_ROWS))
_STEP = re.compile(r"(\w+)(?:\[@(\w+)='(\w+)'\])?")
_ROLES = ("author", "editor", "advisor", "illustrator")
_ELEMENTS = {"contributor", "creator", *(key.partition(".")[0] for key in _PATHS)}
_TERMS = {
    "abstract": "description.abstract",
    "alternative": "title.alternative",
    "available": "date.available",
    "bibliographicCitation": "identifier.citation",
    "created": "date.created",
    "dateAccepted": "date.accessioned",
    "dateCopyrighted": "date.copyright",
    "extent": "format.extent",
    "isPartOf": "relation.ispartof",
    "issued": "date.issued",
    "license": "rights.uri",
    "modified": "date.updated",
    "provenance": "description.provenance",
    "rightsHolder": "rights.holder",
    "spatial": "coverage.spatial",
    "tableOfContents": "description.tableofcontents",
    "temporal": "coverage.temporal",
    "creator": "contributor.author",
    "language": "language.iso",
}
_TERM_OF_KEY = {key: term for term, key in _TERMS.items()}
_KEY_OF_TERM = {term.lower(): key for term, key in _TERMS.items()}
_LANGUAGE_TAG = re.compile(r"[A-Za-z]{2,3}([-_][A-Za-z0-9]{1,8})*")
_URL = re.compile(r"https?://[^\s%\[\]#]*(%[0-9A-Fa-f]{2}[^\s%\[\]#]*)*")


def field(key: str, value: str, language: str | None = None) -> Field:
    element, _, qualifier = key.partition(".")
    return Field(element, qualifier or None, value, language)


def term_of(field: Field) -> str:
    """The nearest DCMI term."""
    return _TERM_OF_KEY.get(field.key, field.element)


def field_of_term(term: str, value: str, language: str | None = None) -> Field:
    return field(_KEY_OF_TERM.get(term.lower(), term.lower()), value, language)


def from_mods(xml: str) -> list[Field]:
    """In the record's order, without what the hub only filled in to meet its profile."""
    record = parse_small(xml.encode())
    found: dict[etree._Element, str] = {}
    for key, path in _ROWS:
        for node in record.xpath("m:" + path.replace("/", "/m:"), namespaces={"m": profile.MODS}):
            found.setdefault(node, key)
    fields = list(_names(record))
    for node in record.iter():
        if node in found and (value := text_of(node)) and not _is_filler(found[node], value, node):
            language = node.xpath("string(ancestor-or-self::*[@xml:lang][1]/@xml:lang)")
            fields.append(field(found[node], value, language or None))
    return list(dict.fromkeys(sorted(fields, key=lambda field: field.element != "title")))


def name_types(xml: str) -> dict[str, str]:
    """For each name whose kind the MODS tells, its type such as "personal" or "corporate"."""
    kinds = {}
    for name in parse_small(xml.encode()).iterfind("{*}name"):
        is_divided = name.find("{*}namePart[@type='family']") is not None
        if kind := name.get("type") or ("personal" if is_divided else None):
            kinds[_name_text(name)] = kind
    return kinds


def to_mods(fields: Iterable[Field], *, bodies: Container[str] = ()) -> str:
    """An unknown qualifier falls back on its element. What is not Dublin Core stays only in the original record.

    `bodies` are the names that are known to be those of organisations.
    """
    record = parse_small(mods.EMPTY.encode())
    cleaned = (field._replace(value=FORBIDDEN.sub("\ufffd", field.value).strip()) for field in fields)
    usable = {(field.key, field.value): field for field in cleaned if field.value and field.element in _ELEMENTS}
    for field in sorted(usable.values(), key=lambda field: field.key != "title"):
        if field.element in ("creator", "contributor"):
            role = "creator" if field.element == "creator" else field.qualifier or "contributor"
            name = _add(record, "name/namePart", field.value)
            _add(name, "role/roleTerm[@type='text']", role)
            if field.value in bodies:
                name.set("type", "corporate")
        else:
            node = _add(record, _path_for(field), field.value)
            if _LANGUAGE_TAG.fullmatch(field.language or ""):
                node.set(XML_LANG, (field.language or "").replace("_", "-"))
    return etree.tostring(record, encoding="unicode")


def _path_for(field: Field) -> str:
    if field.element == "language":
        return _PATHS["language.iso" if _LANGUAGE_TAG.fullmatch(field.value) else "language"]
    if field.element == "source":
        return _PATHS["source.uri" if _URL.fullmatch(field.value) else "source"]
    return _PATHS.get(field.key) or _PATHS["title.alternative" if field.element == "title" else field.element]


def _add(parent: etree._Element, path: str, text: str) -> etree._Element:
    """Returns the new child of `parent`."""
    node = parent
    for name, attribute, value in _STEP.findall(path):
        node = etree.SubElement(node, f"{{{profile.MODS}}}{name}", {attribute: value} if attribute else {})
    node.text = text
    return parent[-1]


def _names(record: etree._Element) -> Iterator[Field]:
    for name in record.iterfind("{*}name"):
        value = _name_text(name)
        role = text_of(name.find("{*}role/{*}roleTerm")).lower()
        role = "author" if role in ("", "creator", "aut", "cre") else role
        if value:
            yield Field("contributor", role if role in _ROLES else None, value)


def _name_text(name: etree._Element) -> str:
    parts = sorted(name.iterfind("{*}namePart"), key=lambda part: part.get("type") != "family")
    return ", ".join(filter(None, map(text_of, parts))) or text_of(name.find("{*}displayForm"))


def _is_filler(key: str, value: str, node: etree._Element) -> bool:
    if key == "language":
        codes = node.xpath("../*[@type='code'][. != 'und']")
        return bool(codes) or value == "und"
    if local_name(node) == "url":
        return not value.startswith(("http://", "https://"))
    return (key, value) in (("rights", mods.NO_RIGHTS), ("language.iso", "und"))
