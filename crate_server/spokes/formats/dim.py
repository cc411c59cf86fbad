"""DIM, DSpace's own XML for metadata. It takes DIM as it is, while from MODS it loses fields and refuses roles."""

from collections.abc import Iterable, Iterator

from lxml import etree

from crate_server.crate.xml_text import element
from crate_server.spokes.formats.dspace_fields import schema_field, statement
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.formats.foreign_xml import text_of
from crate_server.spokes.kept import Statement

NAMESPACE = "http://www.dspace.org/xmlns/dspace/dim"
FIELD = f"{{{NAMESPACE}}}field"
_KEPT_ATTRIBUTES = ("mdschema", "element", "qualifier", "lang", "authority", "confidence")


def document(statements: Iterable[Statement]) -> str:
    return f'<dim xmlns="{NAMESPACE}" dspaceType="ITEM">\n{"".join(f"{one.text}{chr(10)}" for one in statements)}</dim>'


def of_field(field: Field) -> Statement:
    name, qualifier, value, language = field
    text = element("field", value, mdschema="dc", element=name, qualifier=qualifier, lang=language)
    return statement("dc", name, qualifier, value, text)


def of_node(node: etree._Element) -> Statement:
    text = element("field", text_of(node), **{name: node.get(name) for name in _KEPT_ATTRIBUTES})
    return statement(node.get("mdschema"), node.get("element"), node.get("qualifier"), text_of(node), text)


def fields(node: etree._Element) -> Iterator[Field]:
    return schema_field(
        node.get("mdschema"), node.get("element"), node.get("qualifier"), text_of(node), node.get("lang")
    )
