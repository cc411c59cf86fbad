"""The METS of one object."""

from collections.abc import Iterator, Mapping, Sequence
from urllib.parse import quote

from crate_server.crate.times import timestamp
from crate_server.crate.xml_text import DECLARATION, attributes, element
from crate_server.hub import profile
from crate_server.spokes.formats.page_images.mdl.events import OUR_TOOL, PREMIS
from crate_server.spokes.formats.page_images.mdl.objects import MdlObject
from crate_server.spokes.formats.page_images.mdl.records import oai_dc
from crate_server.spokes.formats.page_images.writer import WrittenFile

_ID_PREFIXES = {"image": "IMG", "ocr": "OCR", "dc": "DCF"}
_MEDIA_TYPES = {"jp2": "image/jp2", "tif": "image/tiff", "jpg": "image/jpeg", "ocr": "text/plain", "dc": "text/xml"}
_SCHEMAS = (
    f"{profile.METS} http://www.loc.gov/standards/mets/mets.xsd "
    f"{PREMIS} http://www.loc.gov/standards/premis/v2/premis-v2-0.xsd"
)
PageFiles = Mapping[str, WrittenFile]
"""The files of one page, by the USE of their groups."""


def mets_xml(found: MdlObject, files: Sequence[PageFiles], premis: str) -> bytes:
    now = timestamp()
    title = next(field.value for field in found.fields if field.element == "title")
    namespaces = {"METS": profile.METS, "PREMIS": PREMIS, "xlink": profile.XLINK, "xsi": profile.XSI}
    root = {f"xmlns:{prefix}": name for prefix, name in namespaces.items()} | {"xsi:schemaLocation": _SCHEMAS}
    kind = 'TYPE="ORGANIZATION"' if found.marc_code else 'TYPE="OTHER" OTHERTYPE="SOFTWARE"'
    lines = [
        f"<METS:mets{attributes(**root, OBJID=found.objid, LABEL=title)}>",
        f'<METS:metsHdr CREATEDATE="{now}" RECORDSTATUS="NEW">',
        f'<METS:agent ROLE="CREATOR" {kind}>{element("METS:name", found.marc_code or OUR_TOOL)}</METS:agent>',
        "</METS:metsHdr>",
        _wrapped("dmdSec", "DMD1", oai_dc(found.fields), MDTYPE="DC", LABEL="MDL metadata"),
        *(
            _wrapped("dmdSec", f"DC{number:08}", oai_dc(entry.fields), MDTYPE="DC")
            for number, entry in enumerate(found.pages, 1)
            if entry.fields
        ),
        f"<METS:amdSec>{_wrapped('digiprovMD', 'premis1', premis, MDTYPE='PREMIS')}</METS:amdSec>",
        "<METS:fileSec>",
        *(line for use in _ID_PREFIXES for line in _file_group(use, files, now)),
        "</METS:fileSec>",
        '<METS:structMap ID="SM1" TYPE="physical">',
        '<METS:div TYPE="volume" DMDID="DMD1" ADMID="premis1">',
        *_page_divisions(found, files),
        "</METS:div>",
        "</METS:structMap>",
        "</METS:mets>\n",
    ]
    return (DECLARATION + "\n".join(lines)).encode()


def _wrapped(section: str, identifier: str, xml: str, **values: str) -> str:
    wrap = f"<METS:mdWrap{attributes(**values)}><METS:xmlData>\n{xml}\n</METS:xmlData></METS:mdWrap>"
    return f'<METS:{section} ID="{identifier}">{wrap}</METS:{section}>'


def _file_group(use: str, files: Sequence[PageFiles], now: str) -> Iterator[str]:
    members = {number: page[use] for number, page in enumerate(files, 1) if use in page}
    if not members:
        return
    yield f'<METS:fileGrp USE="{use}">'
    for number, file in members.items():
        facts = attributes(
            ID=f"{_ID_PREFIXES[use]}{number:08}",
            SEQ=f"{number:08}",
            MIMETYPE=_MEDIA_TYPES[file.name.rpartition(".")[2]],
            CREATED=now,
            SIZE=file.size,
            CHECKSUM=file.md5,
            CHECKSUMTYPE="MD5",
        )
        location = f'<METS:FLocat LOCTYPE="OTHER" OTHERLOCTYPE="SYSTEM" xlink:href="{quote(file.name, safe="+=$")}"/>'
        yield f"<METS:file{facts}>{location}</METS:file>"
    yield "</METS:fileGrp>"


def _page_divisions(found: MdlObject, files: Sequence[PageFiles]) -> Iterator[str]:
    for number, (entry, page_files) in enumerate(zip(found.pages, files, strict=True), 1):
        facts = attributes(
            TYPE="page",
            ORDER=number,
            ORDERLABEL=entry.page.labels.get("orderlabel"),
            LABEL=entry.page.labels.get("label"),
            DMDID=f"DC{number:08}" if entry.fields else None,
        )
        pointers = "".join(f'<METS:fptr FILEID="{_ID_PREFIXES[use]}{number:08}"/>' for use in page_files)
        yield f"<METS:div{facts}>{pointers}</METS:div>"
