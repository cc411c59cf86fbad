"""The primary MODS record: reading its main fields, editing them in place, and meeting the Aquifer checks."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import FORBIDDEN
from crate_server.errors import CrateServerError
from crate_server.hub.mets.embedding import drop_ids, tidy_xml
from crate_server.hub.mets.profile import MODS
from crate_server.hub.model import Metadata

EMPTY = f'<mods xmlns="{MODS}" version="3.8"/>'
NO_RIGHTS = "No statement of rights was supplied."
_ASSUMED_ORIGIN = "The source does not state a digital origin; the value given is the profile's default."
_PREFIX = {"m": MODS}
_DATES = "m:originInfo/*[contains(local-name(), 'date') or contains(local-name(), 'Date')]"
_RIGHTS = "m:accessCondition[@type='useAndReproduction']"


def read_metadata(xml: str) -> Metadata:
    record = _parse(xml)
    rights = _first(record, _RIGHTS)
    return Metadata(
        title=_first(record, f"{_main_title(record)}/m:title"),
        description=_first(record, "m:abstract"),
        creators=tuple(", ".join(_texts(name, "m:namePart")) for name in _find(record, "m:name")),
        rights=None if rights == NO_RIGHTS else rights,
        subjects=tuple(_texts(record, "m:subject/m:topic")),
        language=_first(record, "m:language/m:languageTerm[@type='code']"),
    )


def edited(xml: str, edit: Metadata) -> str:
    """The record with the given fields replaced. Whatever else it holds stays."""
    record = _parse(xml)
    old = read_metadata(xml)
    if edit.title not in (None, old.title):
        _set_title(record, edit.title or "")
    if edit.description not in (None, old.description):
        _set_description(record, edit.description or "")
    if edit.rights not in (None, old.rights):
        _set_rights(record, edit.rights or "")
    if edit.subjects is not None and edit.subjects != old.subjects:
        _set_subjects(record, edit.subjects)
    if edit.creators is not None and edit.creators != old.creators:
        _set_creators(record, edit.creators, old.creators or ())
    if edit.language not in (None, old.language):
        _set_language(record, edit.language or "")
    return _serialised(record)


@lru_cache(maxsize=64)  # The files of a series share one record.
def tidied(xml: str) -> str:
    """The record as a METS holds it and gives it back."""
    record = _parse(xml)
    drop_ids(record)
    return _serialised(record)


def is_empty(xml: str) -> bool:
    return not _find(_parse(xml), "*")


def completed(xml: str, *, title: str, url: str, date: str, media_types: Sequence[str], captured: bool) -> str:
    """The record with what Aquifer demands and it lacks. For a captured site, its address and types are kept true."""
    record = _parse(xml)
    drop_ids(record)
    if not _first(record, "m:titleInfo/m:title"):
        _add(record, "titleInfo/title", title)
    if not _find(record, "m:typeOfResource"):
        _add(record, "typeOfResource", "mixed material")
    if not _find(record, _DATES):
        _add(record, "originInfo/dateCaptured", date[:10], encoding="w3cdtf")
    _mark_one(_find(record, _DATES), "keyDate", "yes")
    _complete_physical(record, media_types, captured)
    primary = "m:location/m:url[@usage='primary display']"
    if not _find(record, "m:location/m:url") or (captured and _first(record, primary) != url):
        _drop(record, "m:location[m:url/@usage='primary display']")
        _add(record, "location/url", url, usage="primary display")
    _mark_one(_find(record, "m:location/m:url"), "usage", "primary display")
    if not _find(record, _RIGHTS):
        _add(record, "accessCondition", NO_RIGHTS, type="useAndReproduction")
    information = _only(record, "recordInfo")
    if not _find(information, "m:languageOfCataloging/m:languageTerm[@authority]"):
        _add(information, "languageOfCataloging/languageTerm", "und", type="code", authority="iso639-2b")
    _complete_optional(record)
    return _serialised(record)


def _complete_physical(record: etree._Element, media_types: Sequence[str], captured: bool) -> None:
    physical = _only(record, "physicalDescription")
    _drop(physical, "m:digitalOrigin[position() > 1]")
    if not _find(physical, "m:digitalOrigin"):
        _add(physical, "digitalOrigin", "born digital")
        if not captured:
            _add(physical, "note", _ASSUMED_ORIGIN)
    stated = _texts(physical, "m:internetMediaType")
    actual = list(media_types) or ["application/octet-stream"]
    if not stated or (captured and stated != actual):
        _replace(physical, "m:internetMediaType", "internetMediaType", actual)


def _complete_optional(record: etree._Element) -> None:
    """Elements that may be absent but have rules when present. What the source left open is marked as such."""
    _drop(record, "m:subject[not(*)]")
    for name in _find(record, "m:name[not(m:namePart)]"):
        _add(name, "namePart", _first(name, "m:displayForm") or "unspecified")
    for language in _find(record, "m:language"):
        term = _first(language, "m:languageTerm") or "und"
        if not _find(language, "m:languageTerm[@type='code']"):
            _add(language, "languageTerm", "und", type="code", authority="iso639-2b")
        if not _find(language, "m:languageTerm[@type='text']"):
            language.insert(1, _add(language, "languageTerm", term, type="text"))  # Before any scriptTerm.
    for place in _find(record, "m:originInfo/m:place[not(m:placeTerm[@type='text'])]"):
        _add(place, "placeTerm", _first(place, "m:placeTerm") or "unspecified", type="text")
    for node in _find(record, "(m:genre | m:classification | .//*[@type='code'])[not(@authority)]"):
        node.set("authority", "rfc5646" if node.tag == f"{{{MODS}}}languageTerm" else "local")
    for node in _find(record, "m:identifier[not(@type)]"):
        node.set("type", "local")
    for node in _find(record, "m:relatedItem[not(@type or @otherType)]"):
        node.set("otherType", "unspecified")


def _main_title(record: etree._Element) -> str:
    """The XPath of the primary title, or else of the first that is not an alternative, a translation or the like."""
    choices = (f"m:titleInfo[m:title[normalize-space()]]{test}[1]" for test in ("[@usage='primary']", "[not(@type)]"))
    return next((xpath for xpath in choices if _find(record, xpath)), "m:titleInfo[m:title[normalize-space()]][1]")


def _set_rights(record: etree._Element, rights: str) -> None:
    shown = f"{_RIGHTS}[normalize-space(text())][1]"
    place = next(map(record.index, _find(record, shown)), None)
    _replace(record, shown, "accessCondition", [rights], type="useAndReproduction")
    if rights and place is not None:
        record.insert(place, record[-1])


def _set_title(record: etree._Element, title: str) -> None:
    """The subtitle, part and leading article stay, unless the new title brings that article along."""
    shown = _main_title(record)
    if not title:
        _drop(record, shown)
    elif found := _find(record, shown):
        article = _first(found[0], "m:nonSort")
        if article and re.match(rf"{re.escape(article)}\b", title, re.I):
            _drop(found[0], "m:nonSort")
        _set_text(_find(found[0], "m:title[normalize-space()]")[0], title)
    else:
        _add(record, "titleInfo/title", title)
        record.insert(0, record[-1])


def _set_description(record: etree._Element, description: str) -> None:
    shown = "m:abstract[normalize-space()][1]"
    if description and (found := _find(record, shown)):
        _set_text(found[0], description)
    else:
        _replace(record, shown, "abstract", [description])


def _set_subjects(record: etree._Element, topics: Sequence[str]) -> None:
    """A subject keeps its authority, and its places, periods and names, even if its topic goes."""
    for subject in _find(record, "m:subject[m:topic]"):
        for topic in _find(subject, "m:topic"):
            if (topic.text or "").strip() not in topics:
                subject.remove(topic)
                subject.attrib.pop("valueURI", "")  # It named the whole heading.
    _drop(record, "m:subject[not(*)]")
    for wanted in filter(None, dict.fromkeys(topics)):
        holders = [subject for subject in _find(record, "m:subject") if wanted in _texts(subject, "m:topic")]
        record.extend(holders)  # Into the order given.
        if not holders:
            _add(record, "subject/topic", wanted)


def _set_language(record: etree._Element, code: str) -> None:
    """A work may have several languages. A new one replaces only the first, whose script and part stay."""
    shown = _find(record, "m:language[m:languageTerm[@type='code'][normalize-space()]][1]")
    if not code:
        _drop(record, "m:language")
    elif shown:
        _drop(shown[0], "m:languageTerm")
        shown[0].insert(0, _add(shown[0], "languageTerm", code, type="code", authority="rfc5646"))
    else:
        _add(record, "language/languageTerm", code, type="code", authority="rfc5646")
        record.insert(record.index(_find(record, "m:language")[0]), record[-1])


def _set_creators(record: etree._Element, creators: Sequence[str], old: Sequence[str]) -> None:
    """A name that stays keeps its roles and authority."""
    names = list(zip(old, _find(record, "m:name"), strict=True))
    _drop(record, "m:name")
    for creator in filter(None, dict.fromkeys(creators)):
        if creator in old:
            record.extend(node for name, node in names if name == creator)
        else:
            _add(record, "name/namePart", creator)
            _add(record[-1], "role/roleTerm", "creator", type="text")


def _parse(xml: str) -> etree._Element:
    record = parse_small(xml.encode())
    if record.tag != f"{{{MODS}}}mods":
        raise CrateServerError(f"A primary record must be MODS, not {etree.QName(record).localname}.")
    if (entity := next(record.iter(etree.Entity), None)) is not None:
        raise CrateServerError(f"The MODS record has the entity {entity.text}, which it does not define; replace it.")
    return record


def _serialised(record: etree._Element) -> str:
    etree.indent(record)
    return tidy_xml(record)


def _find(node: etree._Element, xpath: str) -> list[etree._Element]:
    return list(node.xpath(xpath, namespaces=_PREFIX))


def _texts(node: etree._Element, xpath: str) -> list[str]:
    return [text for found in _find(node, xpath) if (text := (found.text or "").strip())]


def _first(node: etree._Element, xpath: str) -> str | None:
    return next(iter(_texts(node, xpath)), None)


def _add(node: etree._Element, path: str, text: str | None, **attributes: str) -> etree._Element:
    for name in path.split("/"):
        node = etree.SubElement(node, f"{{{MODS}}}{name}")
    _set_text(node, text)
    node.attrib.update(attributes)
    return node


def _set_text(node: etree._Element, text: str | None) -> None:
    del node[:]  # A comment may split the old text.
    node.text = text and FORBIDDEN.sub("\ufffd", text)


def _drop(node: etree._Element, xpath: str) -> None:
    for child in _find(node, xpath):
        node.remove(child)


def _replace(node: etree._Element, xpath: str, path: str, texts: Iterable[str | None], **attributes: str) -> None:
    _drop(node, xpath)
    for text in filter(None, texts):
        _add(node, path, text, **attributes)


def _only(record: etree._Element, name: str) -> etree._Element:
    """The one element of this name, made if there is none and joined if there are several."""
    first, *others = _find(record, f"m:{name}") or [_add(record, name, None)]
    for other in others:
        first.extend(other)
        record.remove(other)
    return first


def _mark_one(nodes: Sequence[etree._Element], attribute: str, value: str) -> None:
    chosen, *others = [node for node in nodes if node.get(attribute) == value] or nodes[:1]
    chosen.set(attribute, value)
    for other in others:
        del other.attrib[attribute]
