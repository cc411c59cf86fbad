"""Access as DSpace states it in a METS: the METSRights schema, with a context for each of its policies."""

from collections.abc import Iterable
from datetime import date

from lxml import etree

from crate_server.crate.times import timestamp
from crate_server.crate.xml_text import attributes
from crate_server.hub import CLOSED, OPEN, Access, is_stricter, strictest

_NAMESPACE = "http://cosimo.stanford.edu/sdr/metsrights/"
_PUBLIC = "GENERAL PUBLIC"
_DATES = ("start-date", "end-date")
_READ = '<Permissions DISCOVER="true" DISPLAY="true" MODIFY="false" DELETE="false"/>'


def rights_section(identifier: str, access: Access) -> str:
    """An amdSec that lets administrators read and, from the end of an embargo, everyone."""
    contexts = f'<Context CONTEXTCLASS="REPOSITORY MGR">{_READ}</Context>'
    if access.until:
        contexts += f'<Context CONTEXTCLASS="{_PUBLIC}"{attributes(**{"start-date": access.until})}>{_READ}</Context>'
    return (
        f'<amdSec ID="{identifier}"><rightsMD ID="{identifier}-rights">'
        '<mdWrap MDTYPE="OTHER" OTHERMDTYPE="METSRIGHTS"><xmlData>'
        f'<RightsDeclarationMD xmlns="{_NAMESPACE}" RIGHTSCATEGORY="LICENSED">{contexts}</RightsDeclarationMD>'
        "</xmlData></mdWrap></rightsMD></amdSec>\n"
    )


def read_rights(sections: Iterable[etree._Element]) -> Access | None:
    """None if these sections declare no rights. Any audience short of the public counts as closed."""
    declarations = (node for section in sections for node in section.iter(f"{{{_NAMESPACE}}}RightsDeclarationMD"))
    return strictest(map(_declared, declarations))


def _declared(declaration: etree._Element) -> Access | None:
    contexts = declaration.findall("{*}Context")
    if not contexts and len(declaration):
        return None  # A statement of copyright, which says nothing of access.
    loosest = CLOSED
    for context in contexts:
        may_read = any(node.get("DISPLAY") in ("true", "1") for node in context.iterfind("{*}Permissions"))
        if may_read and context.get("CONTEXTCLASS") == _PUBLIC and is_stricter(loosest, access := _period(context)):
            loosest = access
    return loosest


def _period(context: etree._Element) -> Access:
    try:
        start, end = (date.fromisoformat(text) if (text := context.get(key)) else None for key in _DATES)
    except ValueError:
        return CLOSED
    if end and end.isoformat() < timestamp()[:10]:
        return CLOSED
    return Access(True, start.isoformat()) if start else OPEN
