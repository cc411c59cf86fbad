"""Validating one snapshot's METS, and through it every file that it refers to."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.hub.layout import mets_name
from crate_server.hub.mets import premis, profile
from crate_server.hub.mets.file_events import CHANGE_OF_EVENT
from crate_server.hub.mets.head_sections import made_by
from crate_server.hub.mets.snapshot_file import read_head
from crate_server.hub.model import Event, Head, is_derivative_path
from crate_server.hub.validation.document import UNREADABLE, Document
from crate_server.hub.validation.files import FileRules
from crate_server.hub.validation.head_rules import HeadRules
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.replay import FileEvent, Files, file_event
from crate_server.hub.validation.sections import EarlierType, SectionRules
from crate_server.hub.validation.structure import StructureRules


@dataclass(frozen=True)
class SnapshotContents:
    """What one METS holds. `records` are digests of the descriptive records, the primary first."""

    head: Head
    made_by: Event
    records: list[bytes]
    listed: Files
    file_events: list[FileEvent]
    changes: Counter[tuple[str, bool]]
    originals: dict[int, int]


class SnapshotRules:
    """The checks on one snapshot's METS by itself, in one pass over it."""

    def __init__(self, package_files: PackageFiles, number: int, spool_dir: Path, earlier_type: EarlierType) -> None:
        self._document = Document(package_files, mets_name(number), profile.PROFILE)
        self._head = HeadRules(self._document, SectionRules(self._document, earlier_type))
        self._files = FileRules(self._document, spool_dir)
        self._structure = StructureRules(self._document, self._head, self._files.derivative_ids)
        self._file_events: list[FileEvent] = []
        self._changes: Counter[tuple[str, bool]] = Counter()

    def check(self) -> SnapshotContents | None:
        """None if the METS cannot be read to its end, or its head cannot be understood."""
        document = self._document
        handlers = {"dmdSec": self._head.dmd_sec, "amdSec": self._amd_sec, "file": self._files.entry}
        if not document.read({**handlers, **self._structure.handlers()}):
            return None
        for part in (self._head, self._files, self._structure):
            part.finish()
        try:
            head = read_head(document.package_files.folder / document.location)
            event = made_by(head)
        except (CrateServerError, OSError, *UNREADABLE):
            document.fault("readable", "its header, dmdSecs and first amdSec cannot be understood")
            return None
        files = self._files
        return SnapshotContents(
            head, event, self._head.records, files.listed, self._file_events, self._changes, files.originals
        )

    def _amd_sec(self, group: etree._Element) -> None:
        is_about_file = group.get("ID", "").startswith(profile.FILE_SECTION_PREFIX)
        self._head.amd_sec(group, self._files.about(group) if is_about_file else None)
        for event in group.iter(premis.P + "event") if group.get("ID") is None else ():
            if kind := CHANGE_OF_EVENT.get(premis.text_of(event, "eventType") or ""):
                values = (node.text or "" for node in event.iter(premis.P + "linkingObjectIdentifierValue"))
                self._changes[kind, any(map(is_derivative_path, values))] += 1
            try:
                self._file_events.append(file_event(premis.read_links(event)))
            except UNREADABLE:
                self._document.fault("readable", "has an event whose links cannot be understood", group)
