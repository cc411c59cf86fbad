"""The rules that a snapshot and the master share: the opening, the header, IDs and the references between them."""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import chain

from lxml import etree

from crate_server.crate.times import parse_time
from crate_server.crate.xml_text import DECLARATION
from crate_server.hub.mets.profile import FORMAT, format_of
from crate_server.hub.mets.stream import M, MalformedError, parts
from crate_server.hub.validation.package_files import PackageFiles, drain

Handlers = Mapping[str, Callable[[etree._Element], None]]
Targets = dict[str, str]
"""The kind of each element that a reference names, by ID: its tag, then any detail, as in `digiprovMD CAPTURE`."""
UNREADABLE = (LookupError, ValueError, StopIteration, etree.LxmlError)
"""What the hub's readers raise for XML that is not laid out as they wrote it."""
METADATA_SECTIONS = ("techMD", "rightsMD", "sourceMD", "digiprovMD")
_TARGETS = {"ADMID": METADATA_SECTIONS, "DMDID": ("dmdSec",), "FILEID": ("file",)}
_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?", re.ASCII)


class Document:
    """One METS file under validation."""

    def __init__(self, package_files: PackageFiles, location: str, profile: str) -> None:
        self.package_files = package_files
        self.location = location
        self._profile = profile
        self.objid = self.label = self.created = ""
        self.format = 0
        self.former_ids: set[str] = set()
        self.counts: Counter[str] = Counter()
        self.kinds: Targets = {}
        self._deferred: list[Callable[[], None]] = []

    def fault(self, rule: str, message: str, at: etree._Element | str | None = None) -> None:
        place = at if at is None or isinstance(at, str) else place_of(at)
        self.package_files.problems.add(rule, self.location, f"{place} {message}" if place else message)

    def read(self, handlers: Handlers, *, only_sections: bool = False) -> bool:
        """Give each part to the handler for its name. False if the document could not be read to its end."""
        if self.location not in self.package_files:
            self.fault("missing", "it is missing")
            return False
        blocks = self.package_files.read(self.location)
        try:
            whole = self._walk(blocks, {"metsHdr": self._header, **handlers}, only_sections)
        except MalformedError as error:
            self.fault("well-formed", f"it {error}")
            whole = False
        drain(blocks)
        if whole:
            for check in self._deferred:
                check()
            if self.counts["metsHdr"] != 1:
                self.fault("header-dates", f"it has {self.counts['metsHdr']} metsHdr elements, not one")
        self._deferred.clear()
        return whole

    def define(self, node: etree._Element, kind: str) -> None:
        if (identifier := node.get("ID")) in self.kinds:
            self.fault("unique-id", "has the ID of an earlier element", node)
        elif identifier is not None:
            self.kinds[identifier] = sys.intern(kind)

    def follow(self, node: etree._Element, attribute: str, then: Callable[[Targets], None] | None = None) -> None:
        """Check a list of references, and pass on what they name, as soon as all of that has been seen."""
        identifiers = node.get(attribute, "").split()
        if all(identifier in self.kinds for identifier in identifiers):
            self._resolve(node, attribute, identifiers, then)
        else:
            place = place_of(node)
            self._deferred.append(lambda: self._resolve(place, attribute, identifiers, then))

    def check_date(self, node: etree._Element, date: str | None) -> None:
        if date is not None and not _is_date(date):
            self.fault("date-format", f"has the date {date!r}, which is not W3C-DTF", node)

    def _resolve(
        self, at: etree._Element | str, attribute: str, identifiers: list[str], then: Callable[[Targets], None] | None
    ) -> None:
        targets = {identifier: self.kinds.get(identifier, "nothing") for identifier in identifiers}
        for identifier, kind in targets.items():
            if (name := kind.partition(" ")[0]) not in _TARGETS[attribute]:
                self.fault("reference", f"has the {attribute} {identifier!r}, which names {name}", at)
        if then:
            then(targets)

    def _walk(self, blocks: Iterator[bytes], handlers: Handlers, only_sections: bool) -> bool:
        first = next(blocks, b"")
        if not first.startswith(DECLARATION.strip().encode()):
            self.fault("declaration", f"it does not open with {DECLARATION.strip()}")
        stream = parts(chain([first], blocks), only_sections=only_sections)
        if not self._root(next(stream)):
            return False
        for node in stream:
            name = name_of(node)
            self.counts[name] += 1
            if name != "dmdSec":
                self.define(node, name)
            if handler := handlers.get(name):
                handler(node)
        return True

    def _root(self, root: etree._Element) -> bool:
        self.define(root, "mets")
        self.objid = root.get("OBJID", "")
        self.label = root.get("LABEL", "")
        if not (self.objid.strip() and self.label.strip()):
            self.fault("root-attributes", "lacks an OBJID or a LABEL", root)
        profile = root.get("PROFILE", "")
        self.format = format_of(profile, self._profile) or 0
        if not self.format:
            advice = "; upgrade crate-server" if profile.startswith(self._profile) else ""
            self.fault("profile", f"its PROFILE is {profile!r}, not {self._profile}{FORMAT}{advice}")
        return bool(self.format)

    def _header(self, header: etree._Element) -> None:
        self.former_ids = {node.text or "" for node in header.iter(M + "altRecordID")}
        created = header.get("CREATEDATE")
        modified = header.get("LASTMODDATE")
        self.created = created or ""
        self.check_date(header, created)
        self.check_date(header, modified)
        if created is None or modified is None:
            self.fault("header-dates", "lacks a CREATEDATE or a LASTMODDATE", header)
        elif _is_date(created) and _is_date(modified) and parse_time(modified) < parse_time(created):
            self.fault("header-dates", "has a LASTMODDATE before its CREATEDATE", header)


def name_of(node: etree._Element) -> str:
    return str(node.tag).rpartition("}")[2]


def place_of(node: etree._Element) -> str:
    """Such as `the techMD object-3`. The parser does not count lines past 65,535."""
    if identifier := node.get("ID"):
        return f"the {name_of(node)} {identifier[:80]}"
    line = node.sourceline
    return f"the {name_of(node)} on line {line}" if line and line < 65_535 else f"one {name_of(node)}"


@lru_cache(maxsize=64)
def _is_date(text: str) -> bool:
    try:
        return bool(_DATE.fullmatch(text) and parse_time(text))
    except ValueError:
        return False
