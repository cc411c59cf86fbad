"""The rules for the master, and for how it and the snapshots fit together."""

from collections.abc import Mapping
from contextlib import suppress
from operator import attrgetter

from lxml import etree

from crate_server.crate import CrateError
from crate_server.crate.xml_stream import parse_small
from crate_server.errors import CrateServerError
from crate_server.hub.layout import MASTER, mets_name
from crate_server.hub.mets import premis
from crate_server.hub.mets.embedding import fingerprint
from crate_server.hub.mets.master import master_xml, read_master
from crate_server.hub.mets.profile import CURRENT_SNAPSHOT, HREF, MASTER_PROFILE, PRIMARY_STRUCTMAP
from crate_server.hub.mets.stream import M
from crate_server.hub.model import Head, Master, Summary
from crate_server.hub.validation.document import UNREADABLE, Document, name_of
from crate_server.hub.validation.history import SnapshotFacts
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.sections import SectionRules, category_of

_FORBIDDEN = ("dmdSec", "fileSec", "structLink", "behaviorSec")


def check_master(package_files: PackageFiles) -> Master | None:
    """The master, unless it cannot be understood."""
    document = Document(package_files, MASTER, MASTER_PROFILE)
    if not _MasterRules(document).check():
        return None
    try:
        return read_master(package_files.folder)
    except (CrateServerError, OSError, *UNREADABLE):
        document.fault("readable", "its list of snapshots cannot be understood")
        return None


def check_against(master: Master, snapshots: Mapping[int, SnapshotFacts], package_files: PackageFiles) -> None:
    """The master has no digest of its own, so all that it says is held against the snapshots that could be read."""
    problems = package_files.problems
    for number, facts in snapshots.items():
        name = mets_name(number)
        if differing := _differences(master.snapshots[number], facts):
            problems.add("master-summary", MASTER, f"it differs from {name} in the {' and '.join(differing)}")
        if facts.head.created != master.created:
            message = f"its CREATEDATE is {facts.head.created!r}, the master's {master.created!r}"
            problems.add("header-dates", name, message)
    if master.modified != master.snapshots[-1].created:
        problems.add("master-header", MASTER, f"its LASTMODDATE {master.modified!r} is not that of the last snapshot")
    if last := snapshots.get(len(master.snapshots) - 1):
        if master.software != last.head.software:
            problems.add("master-header", MASTER, f"its creator {master.software!r} is not that of the last snapshot")
        if last.head.commit and last.head.commit.current != master.current:
            message = f"it makes snapshot {master.current} current, and the last snapshot {last.head.commit.current}"
            problems.add("master-map", MASTER, message)
    if (current := snapshots.get(master.current)) and not has_identity(master, current.head, snapshots):
        message = f"its OBJID, LABEL or former OBJIDs differ from those of {mets_name(master.current)}"
        problems.add("master-identity", MASTER, message)
    with suppress(OSError, CrateError):  # It was read a moment ago.
        held = parse_small((package_files.folder / MASTER).read_bytes())
        if fingerprint(held) != fingerprint(parse_small(b"".join(master_xml(master)))):
            problems.add("master-extras", MASTER, "it says something that does not follow from its snapshots")


def has_identity(master: Master, current: Head, snapshots: Mapping[int, SnapshotFacts]) -> bool:
    if (master.objid, master.label) != (current.objid, current.label):
        return False
    if current.commit:
        return master.former_ids == current.former_ids
    # In format 1 the master also keeps the identifiers of snapshots that were current on another branch.
    known = {identifier for facts in snapshots.values() for identifier in (facts.head.objid, *facts.head.former_ids)}
    is_unknown = len(snapshots) == len(master.snapshots) and not known.issuperset(master.former_ids)
    return {master.objid, *master.former_ids}.issuperset(current.former_ids) and not is_unknown


def _differences(stated: Summary, facts: SnapshotFacts) -> list[str]:
    fields = {
        "changes": ("changes", "derived_changes"),
        "event that made it": ("event", "activity", "created"),
        "parent": ("parent",),
        "kind": ("format", "is_incremental"),
        "capture": ("captured", "is_complete"),
    }
    if facts.has_totals:
        fields |= {"number of files": ("files", "derivatives"), "size of the files": ("size", "derived_size")}
    return [name for name, keys in fields.items() if attrgetter(*keys)(stated) != attrgetter(*keys)(facts.summary)]


class _MasterRules:
    """The checks on the master's own sections and structMap."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._sections = SectionRules(document)
        self._objects: list[str | None] = []
        self._pointers: list[list[tuple[str | None, str | None]]] = []
        self._roots = self._current = 0

    def check(self) -> bool:
        document = self._document
        if not document.read({"amdSec": self._amd_sec, "structMap": self._map, "div": self._div, "mptr": self._mptr}):
            return False
        counts = document.counts
        for name in filter(counts.get, _FORBIDDEN):
            document.fault("master-sections", f"it has a {name}")
        if counts["amdSec"] != 1:
            document.fault("master-sections", f"it has {counts['amdSec']} amdSecs, not one")
        if (counts["structMap"], self._roots, self._current) != (1, 1, 1):
            document.fault("master-map", "it does not have one structMap, one root div and one current snapshot")
        if self._pointers != [[("URL", mets_name(number))] for number in range(len(self._objects))]:
            document.fault("master-map", "its divs do not each point to one snapshot, in order")
        return True

    def _amd_sec(self, group: etree._Element) -> None:
        document = self._document
        for section in group.iterchildren("*"):
            if section.tag != M + "techMD" or section.find(M + "mdRef") is not None:
                document.fault("master-sections", "is not a techMD with inline XML", section)
                continue
            record = self._sections.check(section)
            name = mets_name(len(self._objects))
            self._objects.append(section.get("ID"))
            wanted = {"objectIdentifierValue": name, "messageDigestAlgorithm": "SHA-256", "formatName": "text/xml"}
            if (
                category_of(record) != "file"
                or any(premis.text_of(section, key) != value for key, value in wanted.items())
                or not (premis.text_of(section, "size") and premis.text_of(section, "messageDigest"))
            ):
                document.fault("master-object", f"is not a file object for {name} with its fixity and format", section)

    def _map(self, node: etree._Element) -> None:
        if node.get("TYPE") != PRIMARY_STRUCTMAP:
            self._document.fault("master-map", f"is not the {PRIMARY_STRUCTMAP}", node)

    def _div(self, node: etree._Element) -> None:
        self._document.follow(node, "ADMID")
        ancestors = [name_of(ancestor) for ancestor in node.iterancestors()]
        if "div" not in ancestors:
            self._roots += 1
            return
        number = len(self._pointers)
        self._pointers.append([])
        self._current += node.get("TYPE") == CURRENT_SNAPSHOT
        in_order = node.get("ORDER") == str(number + 1) and ancestors.count("div") == 1
        if not in_order or [node.get("ADMID")] != self._objects[number : number + 1]:
            self._document.fault("master-map", f"does not have the place, ORDER and ADMID of snapshot {number}", node)

    def _mptr(self, node: etree._Element) -> None:
        if not self._pointers:
            self._pointers.append([])
        self._pointers[-1].append((node.get("LOCTYPE"), node.get(HREF)))
