"""Putting someone else's XML record into a METS and taking it out again, with every name in its own namespace."""

import re
from functools import lru_cache

from lxml import etree

from crate_server.hub.mets.profile import XSI

_SMALL = 4096
_IDS = ("ID", "IDREF", "{http://www.w3.org/XML/1998/namespace}id")
_PREFIXED_ROOT = re.compile(r"<[^\s:>/]+:[^\s>/]+(?![^>]*\sxmlns=)(?=[\s>/])")


def embeddable(xml: str) -> str:
    """The record with the METS's default namespace undeclared, if an element in none would otherwise fall into it."""
    root = _PREFIXED_ROOT.match(xml)
    if root and _has_unqualified(_parsed(xml)):
        return f'{root[0]} xmlns=""{xml[root.end() :]}'
    return xml


def standalone_xml(node: etree._Element) -> str:
    """An embedded record without the namespaces that it only inherits from the METS."""
    xml = etree.tostring(node, with_tail=False)
    return _tidied_often(xml) if len(xml) < _SMALL else tidy_xml(_parsed(xml))


def tidy_xml(record: etree._Element) -> str:
    """A record as text, without declarations of unused namespaces where lxml can drop them safely."""
    if not _has_unqualified(record):  # It would take xmlns="" for unused.
        types = (node.get(f"{{{XSI}}}type", "") for node in record.iter(etree.Element))
        etree.cleanup_namespaces(record, keep_ns_prefixes={name.partition(":")[0] for name in types if ":" in name})
    return etree.tostring(record, encoding="unicode")


def drop_ids(record: etree._Element) -> None:
    """They could clash with the METS's own, and with those of another version of the record."""
    etree.strip_attributes(record, *_IDS)


def without_ids(xml: str) -> str:
    record = _parsed(xml)
    drop_ids(record)
    return etree.tostring(record, encoding="unicode")


def fingerprint(record: etree._Element) -> list[object]:
    """What a record says, whatever its prefixes, comments and indentation."""
    return [
        (node.tag, len(node), sorted(node.attrib.items()), (node.text or "").strip(), (node.tail or "").strip())
        for node in record.iter(etree.Element)
    ]


@lru_cache(maxsize=256)
def _tidied_often(xml: bytes) -> str:
    """Most of a site's files have one of a few technical records."""
    return tidy_xml(_parsed(xml))


def _has_unqualified(record: etree._Element) -> bool:
    return next(record.iter("{}*"), None) is not None


def _parsed(xml: str | bytes) -> etree._Element:
    return etree.fromstring(xml, etree.XMLParser(resolve_entities=False, no_network=True, collect_ids=False))
