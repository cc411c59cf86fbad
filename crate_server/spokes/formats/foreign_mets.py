"""Any program's METS, read as a stream: its files with their fixity, and its descriptive sections.

Archivematica puts every tool's output into its METS, which can run to gigabytes.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, unquote_plus

from lxml import etree

from crate_server.crate import FileContent
from crate_server.crate.xml_stream import StreamParser, TextBuffer
from crate_server.spokes.formats.foreign_xml import in_utf8, reading_xml
from crate_server.spokes.formats.stated_fixity import FileFinder, FixityResult
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.sources import MAX_RECORD, first_bytes, known_algorithm

_ROOT = re.compile(rb"[^<]*+(?:<!--.*?-->[^<]*|<[?!][^>]*>[^<]*)*+<(?:[\w.-]+:)?mets[\s>]", re.DOTALL)
_METS = ("{http://www.loc.gov/METS/}", "{http://www.loc.gov/METS/v2}")
_REMOTE = re.compile(r"(?!file:)[a-z][a-z0-9+.-]*://|(hdl|doi|urn|ark):", re.IGNORECASE)
_PREMIS_GROUPS = ("fixity", "rightsGranted")
_PREMIS_TEXTS = ("messageDigestAlgorithm", "messageDigest", "act", "restriction", "endDate")


@dataclass
class ListedFile:
    """A `file` or `mdRef`. `fixity` has pairs of an algorithm's name and a digest."""

    fixity: list[tuple[str, str]]
    size: str | None
    sections: list[str]
    reference: str | None = None


@dataclass(frozen=True)
class RestrictedAct:
    """An act that a PREMIS rights statement does not simply allow. `end` is the end of the term, as it is written."""

    act: str
    restriction: str
    end: str


@dataclass
class MetsOutline:
    """What an import needs of a METS."""

    files: list[ListedFile] = field(default_factory=list)
    premis_fixity: dict[str, list[tuple[str, str]]] = field(default_factory=lambda: defaultdict(list))
    """By the ID of an amdSec or techMD."""
    descriptions: dict[str, bytes] = field(default_factory=dict)
    """Each dmdSec by its ID."""
    top_divisions: list[Mapping[str, str]] = field(default_factory=list)
    """The attributes of the first structMap's root, and of that root's children."""
    restricted_acts: set[RestrictedAct] = field(default_factory=set)


def is_mets(file: Path) -> bool:
    return _ROOT.match(first_bytes(file)) is not None


def read_mets(file: Path, name: str) -> MetsOutline:
    reader = _OutlineReader(name)
    parser = StreamParser(reader)
    with reading_xml(name):
        for chunk in in_utf8(FileContent(file).chunks(), name):
            parser.feed(chunk)
        parser.close()
    return reader.outline


def check_mets(outline: MetsOutline, name: str, finder: FileFinder) -> FixityResult:
    result = FixityResult(name)
    for listed in outline.files:
        if not listed.reference or _REMOTE.match(listed.reference):
            continue
        reference = re.sub(r"^file:/*", "", listed.reference, flags=re.IGNORECASE)
        if (found := finder.find(name, (reference, unquote(reference), unquote_plus(reference)))) is None:
            result.missing.append(reference)
            continue
        # PREMIS may also tell of a file as it once was, so it counts only where the file element says nothing.
        stated = listed.fixity or [pair for key in listed.sections for pair in outline.premis_fixity.get(key, ())]
        digests = [(algorithm, digest) for kind, digest in stated if (algorithm := known_algorithm(kind))]
        has_size = (listed.size or "").strip() in ("", str(finder.files[found].stat().st_size))
        if not has_size or (digests and not any(finder.has_digest(found, *pair) for pair in digests)):
            result.mismatched.append(found)
        elif digests:
            result.verified += 1
        else:
            result.unchecked.append(found)
    return result


class _OutlineReader:
    """A handler for StreamParser."""

    def __init__(self, name: str) -> None:
        self.outline = MetsOutline()
        self._name = name
        self._open: list[tuple[str, Mapping[str, str]]] = []
        """The enclosing elements of the METS itself, by local name."""
        self._wrapped = 0
        """How deep the parser is within an xmlData, where even a METS is only data."""
        self._description: etree.TreeBuilder | None = None
        self._described_size = 0
        self._text: TextBuffer | None = None
        self._texts: dict[str, str] = {}
        self._struct_maps = 0

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        name = tag.rpartition("}")[2]
        if self._wrapped or (self._open and self._open[-1][0] == "xmlData"):
            self._wrapped += 1
            self._text = TextBuffer() if name in _PREMIS_TEXTS else None
            if name in _PREMIS_GROUPS:
                self._texts.clear()
        else:
            self._open.append((name, attributes))
            if tag.startswith(_METS) or tag == name:
                self._start_own(name, attributes)
        if self._description is not None:
            self._spend(len(tag) + sum(map(len, attributes.values())))
            self._description.start(tag, dict(attributes))

    def data(self, text: str) -> None:
        if self._description is not None:
            self._spend(len(text))
            self._description.data(text)
        elif self._text is not None:
            self._text.add(text)

    def end(self, tag: str) -> None:
        if self._description is not None:
            self._description.end(tag)
        if self._wrapped:
            self._wrapped -= 1
            name = tag.rpartition("}")[2]
            if self._text is not None:
                self._texts[name] = self._text.take().strip()
            elif name == "termOfGrant":
                self._texts.pop("endDate", None)  # That is not the end of a restriction.
            elif name in _PREMIS_GROUPS:
                self._end_premis(name)
            self._text = None
            return
        _, attributes = self._open.pop()
        if self._description is not None and len(self._open) == 1:
            self.outline.descriptions[attributes.get("ID", "")] = etree.tostring(self._description.close())
            self._description = None

    def _start_own(self, name: str, attributes: Mapping[str, str]) -> None:
        files = self.outline.files
        if name in ("file", "mdRef"):
            checksum = attributes.get("CHECKSUM")
            fixity = [(attributes.get("CHECKSUMTYPE", ""), checksum)] if checksum else []
            sections = (attributes.get("ADMID") or attributes.get("MDID") or "").split()
            files.append(ListedFile(fixity, attributes.get("SIZE"), sections))
        if name in ("FLocat", "mdRef") and files and not files[-1].reference:
            references = (value for key, value in attributes.items() if key.rpartition("}")[2] in ("href", "LOCREF"))
            files[-1].reference = next(references, None)
        elif name == "dmdSec" and len(self._open) == 2:
            self._description = etree.TreeBuilder()
        elif name == "structMap":
            self._struct_maps += 1
        elif name == "div" and self._struct_maps == 1 and len(self._open) <= 4:
            self.outline.top_divisions.append(dict(attributes))

    def _end_premis(self, name: str) -> None:
        texts = self._texts
        enclosing = dict(self._open)
        if any(attributes.get("STATUS") == "superseded" for attributes in enclosing.values()):
            return
        section = enclosing.get("techMD") or enclosing.get("md")
        if name == "fixity" and section and texts.get("messageDigest"):
            pair = (texts.get("messageDigestAlgorithm", ""), texts["messageDigest"])
            for holder in (section, enclosing.get("amdSec", {})):
                self.outline.premis_fixity[holder.get("ID", "")].append(pair)
        elif "rightsMD" in enclosing and texts.get("restriction", "").lower() not in ("", "allow"):
            restricted = RestrictedAct(texts.get("act", ""), texts["restriction"], texts.get("endDate", ""))
            self.outline.restricted_acts.add(restricted)

    def _spend(self, size: int) -> None:
        self._described_size += size
        if self._described_size > MAX_RECORD:
            raise InvalidSourceError(f"{self._name} has more than {MAX_RECORD // 2**20} MiB of descriptive metadata")
