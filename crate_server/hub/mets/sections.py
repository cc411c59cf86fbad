"""The pieces of METS that a snapshot and the master both have."""

from collections.abc import Iterator
from pathlib import Path

from lxml import etree

from crate_server.crate.xml_text import DECLARATION, attributes, element
from crate_server.errors import CrateServerError
from crate_server.hub.layout import damage_error
from crate_server.hub.mets.profile import METS, PREMIS, XLINK, XSI
from crate_server.hub.model import OUR_AGENT, Head, Master


def opening(package: Head | Master, profile: str) -> str:
    former = "".join(element("altRecordID", identifier) for identifier in package.former_ids)
    return (
        f'{DECLARATION}<mets xmlns="{METS}" xmlns:premis="{PREMIS}" xmlns:xlink="{XLINK}" xmlns:xsi="{XSI}"'
        f"{attributes(OBJID=package.objid, LABEL=package.label, PROFILE=profile)}>\n"
        f"<metsHdr{attributes(CREATEDATE=package.created, LASTMODDATE=package.modified)}>"
        f'<agent ROLE="CREATOR" TYPE="OTHER" OTHERTYPE="SOFTWARE"><name>{OUR_AGENT.name} {OUR_AGENT.version}</name>'
        f"</agent>{former}</metsHdr>\n"
    )


def wrapped(tag: str, section_id: str, kind: str, xml: str, **more: object) -> str:
    """A metadata section around inline XML. `kind` holds the attributes of its mdWrap."""
    return f'<{tag} ID="{section_id}"{attributes(**more)}><mdWrap {kind}><xmlData>{xml}</xmlData></mdWrap></{tag}>\n'


def top_sections(path: Path, profile: str) -> Iterator[etree._Element]:
    """The children of a METS root, one at a time, up to the first file entry. Each is dropped after its turn."""
    tags = [f"{{{METS}}}{name}" for name in ("metsHdr", "dmdSec", "amdSec", "file", "structMap")]
    try:
        with path.open("rb") as file:
            for _, section in etree.iterparse(file, tag=tags, resolve_entities=False, no_network=True):
                if section.tag == tags[0]:
                    _check_root(path, section, profile)
                if section.tag == tags[3]:
                    return
                yield section
                section.clear()
                if (previous := section.getprevious()) is not None and (root := section.getparent()) is not None:
                    root.remove(previous)
    except etree.XMLSyntaxError as error:
        raise damage_error(path.parent, f"{path.name} is not well-formed ({error.msg})") from None
    except FileNotFoundError:
        raise damage_error(path.parent, f"{path.name} is missing") from None


def header_fields(header: etree._Element) -> tuple[str, str, str, str, tuple[str, ...]]:
    """OBJID, label, the dates of creation and change, and former identifiers."""
    root = header.getroottree().getroot()
    former = tuple(node.text or "" for node in header.iter(f"{{{METS}}}altRecordID"))
    return root.attrib["OBJID"], root.attrib["LABEL"], header.attrib["CREATEDATE"], header.attrib["LASTMODDATE"], former


def _check_root(path: Path, header: etree._Element, profile: str) -> None:
    tree = header.getroottree()
    found = tree.getroot().get("PROFILE", "")
    if tree.docinfo.doctype:
        raise damage_error(path.parent, f"{path.name} has a DOCTYPE")
    if found != profile and found.rpartition(":")[0] == profile.rpartition(":")[0]:
        raise CrateServerError(f"The package {path.parent.name} has a newer format ({found}); upgrade crate-server.")
    if found != profile:
        raise damage_error(path.parent, f"{path.name} has the profile {found!r}, not {profile}")
