"""The part of a MODS record that says which of its values are inherited, and from where."""

from collections.abc import Sequence
from typing import NamedTuple

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.hub.mets.mods import tidied
from crate_server.hub.mets.profile import APPRAISAL, MODS

_VALUE = f"{{{APPRAISAL}}}inherited"
_EXTENSION = f"{{{MODS}}}extension"


class SourcedValue(NamedTuple):
    """One value of a field of `Metadata`. `level` is entity, site, series or file, and `source` names which one."""

    field: str
    value: str
    level: str
    source: str


def inherited_values(xml: str) -> tuple[SourcedValue, ...]:
    if APPRAISAL not in xml:
        return ()
    return tuple(
        SourcedValue(node.get("field", ""), node.text or "", node.get("level", ""), node.get("source", ""))
        for node in parse_small(xml.encode()).iterfind(f"{_EXTENSION}/{_VALUE}")
    )


def with_inherited(xml: str, values: Sequence[SourcedValue]) -> str:
    """The record with these values, and no others, marked as inherited."""
    if inherited_values(xml) == tuple(values):
        return xml
    record = parse_small(xml.encode())
    for extension in record.findall(f"{_EXTENSION}[{_VALUE}]"):
        record.remove(extension)
    if values:
        extension = etree.SubElement(record, _EXTENSION, nsmap={"appraisal": APPRAISAL})
        for field, value, level, source in values:
            etree.SubElement(extension, _VALUE, field=field, level=level, source=source).text = value
    return tidied(etree.tostring(record, encoding="unicode"))
