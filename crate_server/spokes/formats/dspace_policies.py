"""DSpace's access policies, which its SAF export lacks and the METS of its AIP has."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lxml import etree

from crate_server.hub import CLOSED, Access, in_force, profile, strictest
from crate_server.spokes.formats import dim
from crate_server.spokes.formats.foreign_xml import parse_foreign, text_of
from crate_server.spokes.formats.mets_rights import read_rights
from crate_server.spokes.model import InvalidSourceError, Record

POLICIES = "dspace-policies.xml"
"""In a SAF item: the output of `dspace packager -d -t AIP -o manifestOnly=true`."""
_M = f"{{{profile.METS}}}"


@dataclass(frozen=True)
class DSpacePolicies:
    """Who may read an item's page, if that is restricted, and its files by name."""

    item: Access | None
    files: Mapping[str, Access | None]

    def of_file(self, name: str) -> Access | None:
        """An export calls the second file of a name 1_NAME."""
        number, _, rest = name.partition("_")
        return self.files.get(name if name in self.files or not number.isdigit() else rest)


def read_policies(records: Iterable[Record]) -> DSpacePolicies | None:
    data = next((record.data for record in records if record.name == POLICIES), None)
    if data is None:
        return None
    root = parse_foreign(data, POLICIES)
    sections = {section.get("ID"): section for section in root.iterfind(f"{_M}amdSec")}

    def about(node: etree._Element | None) -> list[etree._Element]:
        keys = () if node is None else node.get("ADMID", "").split()
        return [sections[key] for key in keys if key in sections]

    of_item = about(root.find(f"{_M}structMap/{_M}div"))
    if (item := read_rights(of_item)) is None:
        raise InvalidSourceError(f"{POLICIES} states no METSRights for the item")
    if "WITHDRAWN" in _values(of_item, "rights", "accessRights"):
        item = CLOSED
    files: dict[str, Access | None] = {}
    for node in root.iter(f"{_M}file"):
        access = strictest((read_rights(about(node)) or CLOSED, read_rights(about(node.getparent()))))
        for name in _values(about(node), "title", None):
            files[name] = strictest((access, files.get(name)))
    return DSpacePolicies(in_force(item), files)


def _values(sections: Iterable[etree._Element], element: str, qualifier: str | None) -> list[str]:
    nodes = (node for section in sections for node in section.iter(dim.FIELD))
    return [text_of(node) for node in nodes if (node.get("element"), node.get("qualifier")) == (element, qualifier)]
