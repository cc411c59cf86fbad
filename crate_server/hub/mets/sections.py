"""The pieces of METS that a snapshot and the master both have."""

from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from lxml import etree

from crate_server.crate.xml_text import DECLARATION, attributes, element
from crate_server.errors import CrateServerError
from crate_server.hub.layout import DamagedPackageError
from crate_server.hub.mets.profile import FORMAT, METS, PREMIS, XLINK, XSI, format_of
from crate_server.hub.mets.stream import M, MalformedError, parts
from crate_server.hub.model import Head, Master


class Header(NamedTuple):
    """What the root and the metsHdr say. `kind` is the root's TYPE."""

    objid: str
    label: str
    created: str
    modified: str
    former_ids: tuple[str, ...]
    software: str
    format: int
    kind: str | None


def header_xml(package: Head | Master, profile: str, kind: str | None = None) -> str:
    former = "".join(element("altRecordID", identifier) for identifier in package.former_ids)
    return (
        f'{DECLARATION}<mets xmlns="{METS}" xmlns:premis="{PREMIS}" xmlns:xlink="{XLINK}" xmlns:xsi="{XSI}"'
        f"{attributes(OBJID=package.objid, LABEL=package.label, PROFILE=profile, TYPE=kind)}>\n"
        f"<metsHdr{attributes(CREATEDATE=package.created, LASTMODDATE=package.modified)}>"
        f'<agent ROLE="CREATOR" TYPE="OTHER" OTHERTYPE="SOFTWARE">{element("name", package.software)}'
        f"</agent>{former}</metsHdr>\n"
    )


def wrapped(tag: str, section_id: str, kind: str, xml: str, **more: object) -> str:
    """A metadata section around inline XML. `kind` holds the attributes of its mdWrap."""
    return f'<{tag} ID="{section_id}"{attributes(**more)}><mdWrap {kind}><xmlData>{xml}</xmlData></mdWrap></{tag}>\n'


def premis_section(entity: str, section_id: str, xml: str, **more: object) -> str:
    """The section for a PREMIS OBJECT, EVENT, AGENT or RIGHTS."""
    tag = {"OBJECT": "techMD", "RIGHTS": "rightsMD"}.get(entity, "digiprovMD")
    return wrapped(tag, section_id, f'MDTYPE="PREMIS:{entity}"', xml, **more)


def read_parts(path: Path, profile: str, *, is_ours: bool = True) -> Iterator[etree._Element]:
    """The parts of one of our METS files that follow its root and come before its fileSec."""
    try:
        with path.open("rb") as file:
            stream = parts(iter(partial(file.read, 2**15), b""), is_ours=is_ours)
            _check_profile(path, next(stream).get("PROFILE", ""), profile)
            yield from takewhile(lambda part: part.tag != M + "fileSec", stream)
    except MalformedError as error:
        raise DamagedPackageError(path.parent, f"{path.name} {error}") from None
    except FileNotFoundError:
        raise DamagedPackageError(path.parent, f"{path.name} is missing") from None


def read_header(header: etree._Element) -> Header:
    root = header.getroottree().getroot().attrib
    return Header(
        root["OBJID"],
        root["LABEL"],
        header.attrib["CREATEDATE"],
        header.attrib["LASTMODDATE"],
        tuple(node.text or "" for node in header.iter(M + "altRecordID")),
        header.findtext(f"{M}agent/{M}name", ""),
        int(root["PROFILE"].rpartition(":")[2]),
        root.get("TYPE"),
    )


def _check_profile(path: Path, found: str, profile: str) -> None:
    if format_of(found, profile):
        return
    if found.startswith(profile):
        raise CrateServerError(f"The package {path.parent.name} has a newer format ({found}); upgrade crate-server.")
    raise DamagedPackageError(path.parent, f"{path.name} has the profile {found!r}, not {profile}{FORMAT}")
