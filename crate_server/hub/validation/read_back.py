"""Reading a new snapshot's METS back before it is committed."""

from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.errors import CrateServerError
from crate_server.hub.mets import profile
from crate_server.hub.mets.embedding import fingerprint
from crate_server.hub.mets.file_sections import read_file
from crate_server.hub.mets.snapshot_file import read_head
from crate_server.hub.model import Head, Stored, StoredFile
from crate_server.hub.validation.document import UNREADABLE, Document
from crate_server.hub.validation.head_rules import HeadRules
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.result import Problem, Problems
from crate_server.hub.validation.sections import UNKNOWN_EVENT, SectionRules

# Other fields hold text from outside, in which a character that XML forbids is replaced.
_FILE_FIELDS = attrgetter(
    "path",
    "identifier",
    "media_type",
    "content",
    "crate",
    "captured",
    "capture",
    "ingested",
    "derived_from",
    "curation",
)
_HEAD_FIELDS = attrgetter("objid", "created", "modified", "parent", "commit", "access", "captured", "mods.event")


class _MetsAlone(PackageFiles):
    """A package of which only one METS is looked at. The files that it refers to were measured as they were stored."""

    def __init__(self, folder: Path, location: str) -> None:
        self._location = location
        super().__init__(folder, Problems(), None)

    def check(self, claim: Stored, referrer: str, path: str | None = None) -> bool:
        return True

    def _plain_files(self) -> Iterator[str]:
        yield self._location


def read_back(folder: Path, location: str, head: Head, files: Iterator[StoredFile]) -> list[Problem]:
    """Whether the METS is well-formed, keeps the rules for a head, and gives back this head and these files."""
    document = Document(_MetsAlone(folder, location), location, profile.PROFILE)
    rules = HeadRules(document, SectionRules(document, lambda identifier: UNKNOWN_EVENT))

    def amd_sec(group: etree._Element) -> None:
        if group.get("ID", "").startswith(profile.FILE_SECTION_PREFIX):
            _check_file(document, group, next(files, None))
        elif group.get("ID"):
            rules.amd_sec(group)

    if document.read({"dmdSec": rules.dmd_sec, "amdSec": amd_sec}, only_sections=True):
        rules.finish()
        if missing := next(files, None):
            document.fault("readable", f"it does not list {missing.path!r}")
        if not _gives_head(folder / location, head):
            document.fault("readable", "its header, dmdSecs and first amdSec do not read back as they were written")
    return list(document.package_files.problems.found)


def _check_file(document: Document, group: etree._Element, written: StoredFile | None) -> None:
    try:
        file = read_file(group)
    except UNREADABLE as error:
        document.fault("readable", f"cannot be understood ({error!r})", group)
        return
    document.check_date(group, file.captured)
    if written is None or _FILE_FIELDS(file) != _FILE_FIELDS(written):
        document.fault("readable", f"does not read back as {file.path!r} was written", group)


def _gives_head(path: Path, written: Head) -> bool:
    def facts(head: Head) -> tuple[object, ...]:
        record = fingerprint(parse_small(head.mods.xml.encode()))
        events = [event.identifier for event in head.events]
        return _HEAD_FIELDS(head), record, events, [attachment.stored for attachment in head.attachments]

    try:
        return facts(read_head(path)) == facts(written)
    except (CrateServerError, *UNREADABLE):
        return False
