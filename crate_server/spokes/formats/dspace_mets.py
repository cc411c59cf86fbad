"""A DSpace METS SIP: mets.xml beside the files. Any METS of that shape can be read."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from lxml import etree

from crate_server.crate.times import timestamp
from crate_server.crate.xml_text import DECLARATION, attributes
from crate_server.hub import OPEN, Access, Snapshot, access_token, in_force, profile, standalone_xml, strictest
from crate_server.spokes import sources
from crate_server.spokes.export import Export
from crate_server.spokes.formats import dim, dublin_core
from crate_server.spokes.formats.dspace_fields import GENERATED_BUNDLES
from crate_server.spokes.formats.dublin_core import XML_LANG, Field
from crate_server.spokes.formats.foreign_xml import local_name, parse_foreign, text_of
from crate_server.spokes.formats.mets_rights import read_rights, rights_section
from crate_server.spokes.formats.stated_fixity import FileFinder
from crate_server.spokes.interface import MergingSpoke
from crate_server.spokes.kept import Statement
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.names import inner_name, some_names
from crate_server.spokes.outputs import Output, write_file
from crate_server.spokes.scratch import Scratch
from crate_server.webcontent.paths import path_of_name

MANIFEST = "mets.xml"
SIP_PROFILE = "DSpace METS SIP Profile 1.0"
_SIP_ID = "sip"
_PROLOGUE_SIZE = 2**16
_DIM_RECORD = f"the DIM of {MANIFEST}"
_LICENCES = ("DSpaceDepositLicense", "CreativeCommonsRDF", "CreativeCommonsText", "Creative Commons")
_M = f"{{{profile.METS}}}"
_EPDCX = "{http://purl.org/eprint/epdcx/2006-11-16/}"
_DUBLIN_CORE = ("http://purl.org/dc/elements/1.1/", "http://purl.org/dc/terms/")


class MetsSip(MergingSpoke):
    """The `dspace-mets` format."""

    title = "DSpace METS SIP"

    def recognises(self, source: Path) -> bool:
        """By the root element, since a site may have a mets.xml of its own. A damaged one is claimed, and refused."""
        name = _manifest_in(source)
        return name is not None and _is_meant_as_mets(source / name)

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        if not (manifest := _manifest_in(source)):
            raise InvalidSourceError(f"{MANIFEST} is missing")
        yield _SipReader(source, manifest).item()

    def describe(self, snapshot: Snapshot) -> Record:
        return self.record_of(map(dim.of_field, dublin_core.from_mods(snapshot.head.mods.xml)))

    def to_mods(self, data: bytes) -> str:
        return _mods([parse_foreign(data, _DIM_RECORD)], None)

    def statements(self, records: Sequence[Record]) -> list[Statement]:
        roots = [parse_foreign(record.data, record.name) for record in records if record.descriptive]
        sections = [
            node for root in roots for node in (root.findall(f"{_M}dmdSec") if root.tag == f"{_M}mets" else [root])
        ]
        found = [dim.of_node(node) for section in sections for node in section.iter(dim.FIELD)]
        return found or list(map(dim.of_field, dublin_core.from_mods(_mods(sections, None))))

    def record_of(self, statements: Iterable[Statement]) -> Record:
        return Record(_DIM_RECORD, "text/xml", dim.document(statements).encode())

    def stated_access(self, access: Access) -> Access:
        return access

    def write(self, export: Export, output: Output) -> None:
        assert export.record is not None
        head = export.snapshot.head
        files = export.scratch / "files"
        front_page = export.front_page
        rights: dict[Access, str] = {}
        primary = ""
        count = 0
        with files.open("w", encoding="utf-8", newline="") as listing:
            for count, entry in enumerate(export.entries(), 1):
                output.write(entry.name, entry.chunks(), entry.size)
                primary = f'<fptr FILEID="file-{count}"/>' if entry.name == front_page else primary
                section = entry.access and rights.setdefault(entry.access, f"access-{access_token(entry.access)}")
                facts = attributes(ADMID=section, MIMETYPE=entry.media_type, SIZE=entry.size, CHECKSUM=entry.sha256)
                listing.write(
                    f'<file ID="file-{count}"{facts} CHECKSUMTYPE="SHA-256">'
                    f'<FLocat LOCTYPE="URL" xlink:href="{entry.name}"/></file>\n'
                )
        manifest = export.scratch / MANIFEST
        with manifest.open("w", encoding="utf-8", newline="") as mets, files.open(encoding="utf-8") as listing:
            about = attributes(ID=_SIP_ID, OBJID=head.objid, LABEL=head.label, TYPE="DSpace ITEM", PROFILE=SIP_PROFILE)
            mets.write(
                f'{DECLARATION}<mets xmlns="{profile.METS}" xmlns:xlink="{profile.XLINK}"{about}>\n'
                f'<metsHdr CREATEDATE="{timestamp()}"/>\n<dmdSec ID="dmd"><mdWrap MDTYPE="OTHER" OTHERMDTYPE="DIM">'
                f"<xmlData>\n{export.record.data.decode()}\n</xmlData></mdWrap></dmdSec>\n"
            )
            mets.writelines(rights_section(identifier, access) for access, identifier in rights.items())
            # One group, since SWORD gives back only the bundle that CONTENT becomes.
            mets.write('<fileSec>\n<fileGrp USE="CONTENT">\n')
            mets.writelines(listing)
            mets.write(f'</fileGrp>\n</fileSec>\n<structMap TYPE="LOGICAL">\n<div DMDID="dmd">{primary}\n')
            for number in range(1, count + 1):
                mets.write(f'<div TYPE="File"><fptr FILEID="file-{number}"/></div>\n')
            mets.write("</div>\n</structMap>\n</mets>\n")
        sources.warn_if_unreadable(MANIFEST, manifest.stat().st_size)
        write_file(output, MANIFEST, manifest)


def _manifest_in(source: Path) -> str | None:
    """Its name, which other programs write as METS.xml."""
    found = source.glob("[Mm][Ee][Tt][Ss].[Xx][Mm][Ll]")
    return max((file.name for file in found if file.is_file()), default=None)


def _is_meant_as_mets(file: Path) -> bool:
    parser = etree.XMLPullParser(["start"], resolve_entities=False, no_network=True)
    with file.open("rb") as stream, suppress(etree.XMLSyntaxError):
        parser.feed(stream.read(_PROLOGUE_SIZE))
    for _, root in parser.read_events():
        return isinstance(root, etree._Element) and str(root.tag).rpartition("}")[2].rpartition(":")[2] == "mets"
    # With no root element to go by, it is a SIP's manifest that was emptied or garbled, unless named otherwise.
    return file.name in (MANIFEST, "METS.xml")


def deposit_licences(records: Iterable[Record]) -> set[str]:
    """The identities under which an item may have the licence that DSpace adds to every deposit."""
    roots = (parse_foreign(record.data, record.name) for record in records if record.name.lower() == MANIFEST)
    references = (node for root in roots for node in root.iterfind(f".//{_M}mdRef[@OTHERMDTYPE='{_LICENCES[0]}']"))
    return {"license.txt", *(path_of_name(node.get(profile.HREF, "")) for node in references)}


class _SipReader:
    """Reads one SIP, and checks what its METS states of each file."""

    def __init__(self, source: Path, manifest: str) -> None:
        self._manifest = manifest
        self._files = sources.files_below(source)
        data = sources.record_bytes(self._files.pop(manifest))
        self._finder = FileFinder(self._files)
        self._root = parse_foreign(data, manifest)
        self._records = [Record(manifest, "text/xml", data)]
        holders = self._root.iter(f"{_M}amdSec", f"{_M}techMD", f"{_M}rightsMD")
        self._sections = {section.get("ID"): section for section in holders}
        self._incoming: dict[str, IncomingFile] = {}
        self._used: set[str] = set()
        self._absent: list[str] = []
        self._unchecked: list[str] = []

    def item(self) -> Item:
        root = self._root
        _check_structure(root, self._manifest)
        descriptions = root.findall(f"{_M}dmdSec")
        for reference in root.iter(f"{_M}mdRef"):
            self._read_reference(reference, descriptions)
        for node in root.iter(f"{_M}file"):
            self._read_file(node)
        # A file that the METS does not list is taken too.
        unlisted = [name for name in self._files if name not in self._used]
        files = {path_of_name(name): IncomingFile(self._files[name]) for name in unlisted} | self._incoming
        warnings = [
            f"{self._manifest} {fault}, so these were not checked: {some_names(names)}."
            for fault, names in (("has no checksum that is known here", self._unchecked), ("omits files", unlisted))
            if names
        ]
        if any(text_of(node).lower() != "allow" for node in root.iterfind(f".//{_M}rightsMD//{{*}}restriction")):
            warnings.append(f"The PREMIS rights in {self._manifest} were not applied; use `crate hub restrict`.")
        access = in_force(read_rights(self._about(root.find(f"{_M}structMap/{_M}div"))))
        item = Item(None, files, tuple(self._records), _mods(descriptions, root.get("LABEL")), access=access)
        return replace(item, absent=tuple(self._absent), warnings=tuple(warnings))

    def _read_reference(self, reference: etree._Element, descriptions: list[etree._Element]) -> None:
        if _is_remote(href := reference.get(profile.HREF, "")):
            return
        name, file = self._located(href)
        self._check_fixity(reference, name, file)
        if (section := reference.getparent()) is not None and section in descriptions and _is_xml(reference, file):
            self._records.append(Record(name, "text/xml", sources.record_bytes(file)))
            section.append(parse_foreign(self._records[-1].data, name))
        else:
            self._incoming[path_of_name(name)] = IncomingFile(file, derived=reference.get("OTHERMDTYPE") in _LICENCES)

    def _read_file(self, node: etree._Element) -> None:
        place = node.find(f"{_M}FLocat")
        if place is None or not (href := place.get(profile.HREF)):
            raise InvalidSourceError(f"the file {node.get('ID')!r} of {self._manifest} has no FLocat")
        if _is_remote(href):
            self._absent.append(f"{href[:500]} is only referred to, and was not fetched.")
            return
        name, file = self._located(href)
        if not self._check_fixity(node, name, file):
            self._unchecked.append(name)
        # DSpace's own exports number their files, and keep each one's name in PREMIS.
        about = self._about(node)
        original = next(filter(None, (text_of(section.find(".//{*}originalName")) for section in about)), None)
        true_name = inner_name(original, self._manifest) if original and name.startswith("bitstream_") else name
        is_taken = true_name in self._files or path_of_name(true_name) in self._incoming
        derived = node.xpath("string(../@USE)") in GENERATED_BUNDLES
        # In our own SIP a file without rights is open, while most others never state any.
        default = OPEN if self._root.get("ID") == _SIP_ID else None
        access = strictest((read_rights(about), read_rights(self._about(node.getparent())), default))
        incoming = IncomingFile(file, node.get("MIMETYPE"), derived=derived, access=access)
        self._incoming[path_of_name(name if is_taken else true_name)] = incoming

    def _about(self, node: etree._Element | None) -> list[etree._Element]:
        keys = () if node is None else node.get("ADMID", "").split()
        return [self._sections[key] for key in keys if key in self._sections]

    def _located(self, href: str) -> tuple[str, Path]:
        """DSpace takes a reference letter for letter, other writers escape it as a URL, and a Mac respells names."""
        href = re.sub(r"^file:(//)?\./", "", href)
        name = inner_name(href, self._manifest)
        name = name if name in self._files else inner_name(unquote(href), self._manifest)
        found = self._finder.find(self._manifest, [name]) or name
        self._used.add(found)
        return name, sources.listed_file(self._files, found, self._manifest)

    def _check_fixity(self, node: etree._Element, name: str, file: Path) -> bool:
        """False if there is a checksum that cannot be checked."""
        algorithm = sources.known_algorithm(node.get("CHECKSUMTYPE", ""))
        if (stated := node.get("CHECKSUM")) and algorithm:
            sources.check_digests(file, {algorithm: stated}, name, self._manifest)
        sources.check_size(file, node.get("SIZE"), name, self._manifest)
        return bool(algorithm or not stated)


def _check_structure(root: etree._Element, manifest: str) -> None:
    if root.tag != f"{_M}mets":
        raise InvalidSourceError(f"{manifest} has the root element {local_name(root)[:40]}, not that of METS")
    if root.find(f"{_M}structMap/{_M}div") is None:
        raise InvalidSourceError(f"{manifest} has no structMap")
    # E-ARK packages point to whole groups of files.
    known = {None, *(node.get("ID") for node in root.iter(f"{_M}file", f"{_M}fileGrp"))}
    for pointer in root.iter(f"{_M}fptr"):
        if pointer.get("FILEID") not in known:
            raise InvalidSourceError(f"{manifest} points to the file {pointer.get('FILEID')!r}, which it does not list")


def _is_xml(reference: etree._Element, file: Path) -> bool:
    """Whether an mdRef's file is meant to be. Any other is taken as a file of the item."""
    if media_type := reference.get("MIMETYPE", "").partition(";")[0].strip().lower():
        return media_type.endswith("xml")
    return file.suffix.lower() == ".xml" or sources.first_bytes(file).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


def _is_remote(href: str) -> bool:
    return re.match(r"(https?|ftp)://|(hdl|doi|urn):", href, re.IGNORECASE) is not None


def _mods(sections: list[etree._Element], label: str | None) -> str:
    """DIM comes first, since DSpace makes its MODS from that and loses fields on the way."""
    fields = [field for section in sections for node in section.iter(dim.FIELD) for field in dim.fields(node)]
    for section in () if fields else sections:
        if (record := section.find(f".//{{{profile.MODS}}}mods")) is not None:
            return standalone_xml(record)
    fields += (field for section in sections for field in _fields(section))
    has_title = any(field.element == "title" for field in fields)
    return dublin_core.to_mods(fields if has_title else [Field("title", None, label or ""), *fields])


def _fields(section: etree._Element) -> Iterator[Field]:
    """From EPDCX or plain Dublin Core."""
    for node in section.iter(etree.Element):
        if node.tag == f"{_EPDCX}statement":
            term = node.get(f"{_EPDCX}propertyURI", "").rpartition("/")[2]
            kind = node.get(f"{_EPDCX}valueURI", "")
            value = " ".join(text_of(node).split()) or ("" if "/entityType/" in kind else kind.rpartition("/")[2])
            # The profile gives the date of publication as `available`.
            term = {"available": "issued", "copyrightHolder": "rightsHolder"}.get(term, term)
            yield dublin_core.field_of_term(term, value)
        elif etree.QName(node).namespace in _DUBLIN_CORE:
            yield dublin_core.field_of_term(local_name(node), text_of(node), node.get(XML_LANG))


spoke = MetsSip()
