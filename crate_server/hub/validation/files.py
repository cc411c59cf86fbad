"""The rules for a snapshot's files: each has a PREMIS object and an entry in the fileSec, which must agree."""

import struct
from functools import partial
from pathlib import Path

from lxml import etree

from crate_server.hub.mets import premis
from crate_server.hub.mets.file_sections import event_id, read_file
from crate_server.hub.mets.profile import HREF
from crate_server.hub.mets.stream import M
from crate_server.hub.model import StoredFile, derivative_prefix
from crate_server.hub.validation.document import UNREADABLE, Document, Targets, place_of
from crate_server.hub.validation.replay import Files, version
from crate_server.hub.validation.sections import category_of
from crate_server.hub.validation.stored_crates import check_crate

_REQUIRED = ("ID", "MIMETYPE", "SIZE", "CREATED", "CHECKSUM", "ADMID")
_SHARED = ("OWNERID", "MIMETYPE", "SIZE", "CHECKSUM", "location", "capture event")
_HASHES = struct.Struct(f"{len(_SHARED)}q")


class FileRules:
    """The checks on each file's amdSec and fileSec entry, which come far apart in the stream."""

    def __init__(self, document: Document, spool_dir: Path) -> None:
        self._document = document
        self._spool_dir = spool_dir
        # Hashes stand in for the values, so that memory does not grow with the length of names.
        self.listed: Files = {}
        self.originals: dict[int, int] = {}
        """For each derivative's path, that of its original."""
        self.derivative_ids: set[str] = set()
        self._derivative_objects: set[str] = set()
        self._awaited: dict[str, bytes] = {}
        """The shared facts of each object whose entry is still to come."""

    def about(self, section: etree._Element) -> str | None:
        """Check the amdSec of one file, and the files that it refers to. Returns the file's path on the site."""
        document = self._document
        try:
            file = read_file(section)
        except UNREADABLE as error:
            document.fault("readable", f"cannot be understood ({error!r})", section)
            return premis.text_of(section, "originalName")
        if hash(file.path) in self.listed:
            document.fault("unique-path", f"repeats the path {file.path!r}", section)
        self.listed[hash(file.path)] = version(file)
        if file.is_derivative or file.migration:
            self._derivative(file, section)
        if (
            category_of(next(section.iter(premis.P + "object"), None)) != "file"
            or premis.text_of(section, "compositionLevel") != "0"
            or premis.text_of(section, "messageDigestAlgorithm") != "SHA-256"
        ):
            document.fault("file-object", "has no file object at composition level 0 with SHA-256 fixity", section)
        document.check_date(section, file.captured)
        content = file.content
        facts = (file.identifier, file.media_type, file.size, file.sha256, content.location, event_id(file.capture))
        self._awaited[section[0].get("ID", "")] = _HASHES.pack(*(hash(str(fact)) for fact in facts))
        document.package_files.check(content, document.location, file.path)
        check_crate(document.package_files, file, document.location, self._spool_dir)
        return file.path

    def _derivative(self, file: StoredFile, section: etree._Element) -> None:
        source = file.derived_from
        if not (source and source.sha256 and source.migration and file.path.startswith(derivative_prefix(source.path))):
            self._document.fault("file-provenance", "lacks the path, the source or the facts of a derivative", section)
            return
        if "MIGRATION" not in (node.text for node in section.iter(premis.P + "eventType")):
            self._document.fault("file-provenance", "has no MIGRATION event", section)
        self._document.check_date(section, source.migration.time)
        self.originals[hash(file.path)] = hash(source.path)
        self._derivative_objects.add(section[0].get("ID", ""))

    def entry(self, entry: etree._Element) -> None:
        document = self._document
        if lacking := [name for name in _REQUIRED if not entry.get(name)]:
            document.fault("file-attributes", f"lacks {' and '.join(lacking)}", entry)
        if entry.get("CHECKSUMTYPE") != "SHA-256":
            document.fault("file-attributes", "does not have the CHECKSUMTYPE SHA-256", entry)
        document.check_date(entry, entry.get("CREATED"))
        document.follow(entry, "ADMID", partial(self._provenance, place_of(entry)))
        places = list(entry.iterchildren("*"))
        location = places[0].get(HREF) if places else None
        if [(place.tag, place.get("LOCTYPE")) for place in places] != [(M + "FLocat", "URL")] or not location:
            document.fault("file-location", "does not have exactly one FLocat with a URL", entry)
        sections = entry.get("ADMID", "").split()
        if not self._derivative_objects.isdisjoint(sections):
            self.derivative_ids.add(entry.get("ID", ""))
        objects = [self._awaited.pop(name) for name in sections if name in self._awaited]
        if len(objects) != 1:
            document.fault("file-object", "does not have exactly one PREMIS object of its own", entry)
            return
        wanted = _HASHES.unpack(objects[0])
        capture = next((name for name in sections if hash(name) == wanted[-1]), None)
        found = map(hash, (*map(entry.get, _SHARED[:4]), location, capture))
        if differing := [name for name, one, other in zip(_SHARED, found, wanted, strict=True) if one != other]:
            document.fault("file-object", f"differs from its PREMIS object in {' and '.join(differing)}", entry)

    def _provenance(self, place: str, targets: Targets) -> None:
        types = [kind.partition(" ")[2] for kind in targets.values() if kind.startswith("digiprovMD")]
        if not types or not all(types):
            self._document.fault("file-provenance", "links no event, or a digiprovMD that holds none", place)

    def finish(self) -> None:
        for section_id in self._awaited:
            self._document.fault("file-object", f"the techMD {section_id} describes a file that the fileSec lacks")
