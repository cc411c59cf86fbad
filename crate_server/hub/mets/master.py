"""mastermets.xml: the list of snapshots with their digests, and which one is current."""

from collections.abc import Iterator
from pathlib import Path

from lxml import etree

from crate_server.crate.xml_text import attributes
from crate_server.hub.layout import MASTER, DamagedPackageError, mets_name
from crate_server.hub.mets import premis
from crate_server.hub.mets.profile import CURRENT_SNAPSHOT, HREF, MASTER_PROFILE, PRIMARY_STRUCTMAP
from crate_server.hub.mets.sections import header_fields, header_xml, premis_section, read_parts
from crate_server.hub.mets.stream import M
from crate_server.hub.model import CHANGE_KINDS, Master, Summary


def master_xml(master: Master) -> Iterator[bytes]:
    yield f"{header_xml(master, MASTER_PROFILE)}<amdSec>\n".encode()
    for summary in master.snapshots:
        yield premis_section("OBJECT", f"snapshot-{summary.number}", _object(summary), CREATED=summary.created).encode()
    yield f'</amdSec>\n<structMap TYPE="{PRIMARY_STRUCTMAP}">\n<div>\n'.encode()
    for summary in master.snapshots:
        kind = CURRENT_SNAPSHOT if summary.number == master.current else "SNAPSHOT"
        yield (
            f"<div{attributes(TYPE=kind, ORDER=summary.number + 1, ADMID=f'snapshot-{summary.number}')}>"
            f'<mptr LOCTYPE="URL" xlink:href="{summary.mets.location}"/></div>\n'
        ).encode()
    yield b"</div>\n</structMap>\n</mets>\n"


def read_master(folder: Path) -> Master:
    summaries: list[Summary] = []
    pointers: list[str | None] = []
    current: list[int] = []
    try:
        sections = read_parts(folder / MASTER, MASTER_PROFILE)
        fields = header_fields(next(sections))
        for part in sections:
            if part.tag == M + "amdSec":
                summaries += [_summary(number, node) for number, node in enumerate(part.iter(M + "techMD"))]
            elif part.tag == M + "div" and part.get("TYPE") == CURRENT_SNAPSHOT:
                current.append(len(pointers))
            elif part.tag == M + "mptr":
                pointers.append(part.get(HREF))
        if pointers != [summary.mets.location for summary in summaries]:
            raise ValueError("its map and its list of snapshots differ")
        if len(current) != 1 or current[0] >= len(summaries):
            raise ValueError("it does not name one current snapshot")
    except (LookupError, ValueError, StopIteration) as error:
        raise DamagedPackageError(folder, f"{MASTER} cannot be understood ({error})") from None
    return Master(*fields, tuple(summaries), current[0])


def _object(summary: Summary) -> str:
    properties: dict[str, object] = {
        "activity": summary.activity,
        "event": summary.event,
        "parent": summary.parent,
        "files": summary.files,
        "bytes": summary.size,
        **summary.changes,
    }
    return premis.object_xml(
        "file",
        premis.typed("objectIdentifier", "URL", summary.mets.location),
        *(premis.typed("significantProperties", name, value) for name, value in properties.items()),
        premis.characteristics(summary.mets, "text/xml"),
    )


def _summary(number: int, section: etree._Element) -> Summary:
    properties = premis.typed_values(section, "significantProperties")
    location = premis.required(section, "objectIdentifierValue")
    parent = int(properties["parent"]) if "parent" in properties else None
    if location != mets_name(number) or (parent is not None and not 0 <= parent < number):
        raise ValueError(f"its entry for snapshot {number} is out of order")
    return Summary(
        number,
        premis.read_stored(section, location),
        section.attrib["CREATED"],
        properties["activity"],
        properties["event"],
        parent,
        int(properties["files"]),
        int(properties["bytes"]),
        {kind: int(properties[kind]) for kind in CHANGE_KINDS if kind in properties},
    )
