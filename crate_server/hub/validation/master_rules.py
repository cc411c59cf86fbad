"""The rules for the master, and for how it and the snapshots fit together."""

from collections import Counter
from collections.abc import Mapping

from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.hub.layout import MASTER, mets_name
from crate_server.hub.mets import premis
from crate_server.hub.mets.master import read_master
from crate_server.hub.mets.profile import CURRENT_SNAPSHOT, HREF, MASTER_PROFILE, PRIMARY_STRUCTMAP
from crate_server.hub.mets.stream import M
from crate_server.hub.model import Master, Summary
from crate_server.hub.validation.document import UNREADABLE, Document, name_of
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.result import Problems
from crate_server.hub.validation.sections import SectionRules, category_of
from crate_server.hub.validation.snapshot_rules import SnapshotFacts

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


def check_history(master: Master, snapshots: Mapping[int, SnapshotFacts], problems: Problems) -> None:
    """`snapshots` has those that could be read."""
    for number, facts in snapshots.items():
        summary = master.snapshots[number]
        name = mets_name(number)
        if differing := _differences(summary, facts):
            problems.add("master-summary", MASTER, f"it differs from {name} in the {' and '.join(differing)}")
        if facts.created != master.created:
            problems.add("header-dates", name, f"its CREATEDATE is {facts.created!r}, the master's {master.created!r}")
        cited = None if summary.parent is None else mets_name(summary.parent)
        if facts.parent != cited or (number and not cited):
            message = f"it cites {facts.parent or 'no snapshot'} as its source, and the master gives {cited or 'none'}"
            problems.add("preceding-capture", name, message)
        if summary.parent is not None and (parent := snapshots.get(summary.parent)):
            if lost := sorted({parent.objid, *parent.former_ids} - {facts.objid, *facts.former_ids}):
                problems.add("former-identifiers", name, f"it has lost the identifier {lost[0]!r} of {cited}")
            if not parent.records <= facts.records:
                problems.add("records-kept", name, f"it has lost a descriptive record of {cited}")
    if current := snapshots.get(master.current):
        known = {master.objid, *master.former_ids}
        if (master.objid, master.label) != (current.objid, current.label) or not current.former_ids <= known:
            message = f"its OBJID, LABEL or former OBJIDs differ from those of {mets_name(master.current)}"
            problems.add("master-identity", MASTER, message)


def _differences(summary: Summary, facts: SnapshotFacts) -> list[str]:
    """The master has no digest of its own, so all that it says is held against the snapshots."""
    event = facts.made_by
    pairs = {
        "number of files": (summary.files, facts.files),
        "size of the files": (summary.size, facts.size),
        "changes": (Counter(summary.changes), facts.changes),
        "event that made it": ((summary.activity, summary.created), event and (event.detail, event.time)),
    }
    return [name for name, (stated, found) in pairs.items() if stated != found]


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
