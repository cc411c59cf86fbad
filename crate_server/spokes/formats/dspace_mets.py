"""A DSpace METS SIP: mets.xml beside the files. Any METS of that shape can be read."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import unquote

from lxml import etree

from crate_server.crate.times import timestamp
from crate_server.crate.xml_text import DECLARATION, attributes
from crate_server.hub import profile, standalone_xml
from crate_server.spokes import sources
from crate_server.spokes.export import Export
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.dspace_saf import GENERATED_BUNDLES, schema_field
from crate_server.spokes.formats.dublin_core import XML_LANG, Field
from crate_server.spokes.formats.foreign_xml import local_name, parse_foreign, text_of
from crate_server.spokes.interface import ModsSpoke
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.outputs import Output, write_file
from crate_server.spokes.scratch import Scratch
from crate_server.webcontent.paths import path_of_name

MANIFEST = "mets.xml"
SIP_PROFILE = "DSpace METS SIP Profile 1.0"
_M = f"{{{profile.METS}}}"
_EPDCX = "{http://purl.org/eprint/epdcx/2006-11-16/}"
_DIM = "{http://www.dspace.org/xmlns/dspace/dim}"
_DUBLIN_CORE = ("http://purl.org/dc/elements/1.1/", "http://purl.org/dc/terms/")


class MetsSip(ModsSpoke):
    """The `dspace-mets` format."""

    title = "DSpace METS SIP"
    record_name = f"the MODS of {MANIFEST}"

    def recognises(self, source: Path) -> bool:
        return (source / MANIFEST).is_file()

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        files = sources.files_below(source) if source.is_dir() else {}
        if MANIFEST not in files:
            raise InvalidSourceError(f"{MANIFEST} is missing")
        data = sources.record_bytes(files.pop(MANIFEST))
        root = parse_foreign(data, MANIFEST)
        _check_structure(root)
        records = [Record(MANIFEST, "text/xml", data)]
        sections = root.findall(f"{_M}dmdSec")
        for reference in root.iter(f"{_M}mdRef"):
            if not _is_remote(href := reference.get(profile.HREF, "")):
                name = _located(href, files)
                _check_fixity(reference, name, files[name])
                if (section := reference.getparent()) is not None and section in sections:
                    records.append(Record(name, "text/xml", sources.record_bytes(files[name])))
                    section.append(parse_foreign(records[-1].data, name))
        incoming, absent = _incoming_files(root, files, records)
        yield Item(None, incoming, tuple(records), _mods(sections, root.get("LABEL")), absent=absent)

    def write(self, export: Export, output: Output) -> None:
        head = export.snapshot.head
        manifest = export.scratch / MANIFEST
        front_page = export.front_page
        primary = ""
        count = 0
        with manifest.open("w", encoding="utf-8", newline="") as mets:
            about = attributes(ID="sip", OBJID=head.objid, LABEL=head.label, TYPE="DSpace ITEM", PROFILE=SIP_PROFILE)
            # One group, since SWORD gives back only the bundle that CONTENT becomes.
            mets.write(
                f'{DECLARATION}<mets xmlns="{profile.METS}" xmlns:xlink="{profile.XLINK}"{about}>\n'
                f'<metsHdr CREATEDATE="{timestamp()}"/>\n'
                f'<dmdSec ID="dmd"><mdWrap MDTYPE="MODS"><xmlData>\n{head.mods.xml}\n</xmlData></mdWrap></dmdSec>\n'
                '<fileSec>\n<fileGrp USE="CONTENT">\n'
            )
            for count, entry in enumerate(export.entries(), 1):
                output.write(entry.name, entry.chunks(), entry.size)
                primary = f'<fptr FILEID="file-{count}"/>' if entry.name == front_page else primary
                facts = attributes(MIMETYPE=entry.media_type, SIZE=entry.size, CHECKSUM=entry.sha256)
                mets.write(
                    f'<file ID="file-{count}"{facts} CHECKSUMTYPE="SHA-256">'
                    f'<FLocat LOCTYPE="URL" xlink:href="{entry.name}"/></file>\n'
                )
            mets.write(f'</fileGrp>\n</fileSec>\n<structMap TYPE="LOGICAL">\n<div DMDID="dmd">{primary}\n')
            for number in range(1, count + 1):
                mets.write(f'<div TYPE="File"><fptr FILEID="file-{number}"/></div>\n')
            mets.write("</div>\n</structMap>\n</mets>\n")
        sources.warn_if_unreadable(MANIFEST, manifest.stat().st_size)
        write_file(output, MANIFEST, manifest)


def _check_structure(root: etree._Element) -> None:
    if root.tag != f"{_M}mets":
        raise InvalidSourceError(f"{MANIFEST} has the root element {local_name(root)[:40]}, not that of METS")
    if root.find(f"{_M}structMap/{_M}div") is None:
        raise InvalidSourceError(f"{MANIFEST} has no structMap")
    known = {None, *(file.get("ID") for file in root.iter(f"{_M}file"))}
    for pointer in root.iter(f"{_M}fptr"):
        if pointer.get("FILEID") not in known:
            raise InvalidSourceError(f"{MANIFEST} points to the file {pointer.get('FILEID')!r}, which it does not list")


def _incoming_files(
    root: etree._Element, files: Mapping[str, Path], records: list[Record]
) -> tuple[dict[str, IncomingFile], tuple[str, ...]]:
    """A file that the METS does not list is taken too."""
    sections = {section.get("ID"): section for section in root.iter(f"{_M}amdSec", f"{_M}techMD")}
    incoming: dict[str, IncomingFile] = {}
    absent = []
    used = {record.name for record in records}
    for node in root.iter(f"{_M}file"):
        place = node.find(f"{_M}FLocat")
        if place is None or not (href := place.get(profile.HREF)):
            raise InvalidSourceError(f"the file {node.get('ID')!r} of {MANIFEST} has no FLocat")
        if _is_remote(href):
            absent.append(f"{href[:500]} is only referred to, and was not fetched.")
            continue
        used.add(name := _located(href, files))
        _check_fixity(node, name, files[name])
        # DSpace's own exports number their files, and keep each one's name in PREMIS.
        about = (sections[key] for key in node.get("ADMID", "").split() if key in sections)
        original = next(filter(None, (text_of(section.find(".//{*}originalName")) for section in about)), None)
        true_name = sources.inner_name(original, MANIFEST) if original and name.startswith("bitstream_") else name
        path = path_of_name(name if true_name in files or path_of_name(true_name) in incoming else true_name)
        derived = node.xpath("string(../@USE)") in GENERATED_BUNDLES
        incoming[path] = IncomingFile(files[name], node.get("MIMETYPE"), derived=derived)
    unlisted = {path_of_name(name): IncomingFile(file) for name, file in files.items() if name not in used}
    return unlisted | incoming, tuple(absent)


def _is_remote(href: str) -> bool:
    return re.match(r"(https?|ftp)://|(hdl|doi|urn):", href, re.IGNORECASE) is not None


def _located(href: str, files: Mapping[str, Path]) -> str:
    """DSpace takes a reference letter for letter, and other writers escape it as a URL."""
    name = sources.inner_name(href, MANIFEST)
    name = name if name in files else sources.inner_name(unquote(href), MANIFEST)
    sources.listed_file(files, name, MANIFEST)
    return name


def _check_fixity(node: etree._Element, name: str, file: Path) -> None:
    if (algorithm := sources.known_algorithm(node.get("CHECKSUMTYPE", ""))) and (stated := node.get("CHECKSUM")):
        sources.check_digests(file, {algorithm: stated}, name, MANIFEST)
    sources.check_size(file, node.get("SIZE"), name, MANIFEST)


def _mods(sections: list[etree._Element], label: str | None) -> str:
    for section in sections:
        if (record := section.find(f".//{{{profile.MODS}}}mods")) is not None:
            return standalone_xml(record)
    fields = [field for section in sections for field in _fields(section)]
    has_title = any(field.element == "title" for field in fields)
    return dublin_core.to_mods(fields if has_title else [Field("title", None, label or ""), *fields])


def _fields(section: etree._Element) -> Iterator[Field]:
    """From DIM, EPDCX or plain Dublin Core."""
    for node in section.iter(etree.Element):
        if node.tag == f"{_DIM}field":
            parts = (node.get("mdschema"), node.get("element"), node.get("qualifier"))
            yield from schema_field(*parts, text_of(node), node.get("lang"))
        elif node.tag == f"{_EPDCX}statement":
            term = node.get(f"{_EPDCX}propertyURI", "").rpartition("/")[2]
            kind = node.get(f"{_EPDCX}valueURI", "")
            value = " ".join(text_of(node).split()) or ("" if "/entityType/" in kind else kind.rpartition("/")[2])
            # The profile gives the date of publication as `available`.
            term = {"available": "issued", "copyrightHolder": "rightsHolder"}.get(term, term)
            yield dublin_core.field_of_term(term, value)
        elif etree.QName(node).namespace in _DUBLIN_CORE:
            yield dublin_core.field_of_term(local_name(node), text_of(node), node.get(XML_LANG))


spoke = MetsSip()
