"""The rules for a snapshot's structMaps and structLink, with those of the web capture profile."""

from collections.abc import Container

from lxml import etree

from crate_server.hub.mets.profile import DERIVATIVE, PRIMARY_STRUCTMAP, XLINK
from crate_server.hub.mets.stream import M
from crate_server.hub.validation.document import Document, Handlers, Targets, place_of
from crate_server.hub.validation.head_rules import HeadRules

_LABEL, _FROM, _TO = (f"{{{XLINK}}}{name}" for name in ("label", "from", "to"))


class StructureRules:
    """The checks on structMaps and links. They come after the head in the stream."""

    def __init__(self, document: Document, head: HeadRules, derivative_ids: Container[str]) -> None:
        self._document = document
        self._head = head
        self._derivative_ids = derivative_ids
        self._in_primary = False
        self._primaries = self._primary_roots = 0
        self._labels: dict[str, int] = {}
        self._resources: dict[str, int] = {}
        """For each file that the primary map reaches, how many second-level divs point to it."""
        self._awaiting_file: etree._Element | None = None

    def handlers(self) -> Handlers:
        return {"structMap": self._map, "div": self._div, "fptr": self._fptr, "smLink": self._link}

    def _map(self, node: etree._Element) -> None:
        self._in_primary = node.get("TYPE") == PRIMARY_STRUCTMAP
        self._primaries += self._in_primary

    def _div(self, node: etree._Element) -> None:
        document = self._document
        parent = node.getparent()
        assert parent is not None
        is_root = parent.tag != M + "div"
        if (label := node.get(_LABEL)) in self._labels:
            document.fault("unique-label", f"repeats the label {label!r}", node)
        elif label is not None:
            self._labels[label] = document.counts["structMap"]
        if is_root:
            self._root(node)
        elif node.get("ADMID") or node.get("DMDID"):
            document.follow(node, "ADMID")
            document.follow(node, "DMDID")
        if self._in_primary and self._head.is_site:
            below = "WEB_RESOURCE" if parent.get("TYPE") == "WEB_CAPTURE" else "DEPENDENT_WEB_RESOURCE"
            wanted = "WEB_CAPTURE" if is_root else below
            if node.get("TYPE") != wanted and (wanted, node.get("TYPE")) != ("WEB_RESOURCE", DERIVATIVE):
                document.fault("web-divisions", f"has the TYPE {node.get('TYPE')!r}, not {wanted}", node)
            self._await_file(None if is_root else node)

    def _fptr(self, node: etree._Element) -> None:
        parent = node.getparent()
        assert parent is not None
        self._document.follow(node, "FILEID")
        if self._in_primary and (file_id := node.get("FILEID")):
            kind = parent.get("TYPE")
            self._resources[file_id] = self._resources.get(file_id, 0) + (kind in ("WEB_RESOURCE", DERIVATIVE))
            if (kind == DERIVATIVE) != (file_id in self._derivative_ids):
                self._document.fault(
                    "structmap-coverage", f"has the TYPE {kind!r}, which does not fit {file_id}", parent
                )
            if self._head.is_site and parent is not self._awaiting_file:
                self._document.fault("web-resource", "points to more files than it may", parent)
            self._awaiting_file = None

    def _link(self, node: etree._Element) -> None:
        start = node.get(_FROM, "")
        end = node.get(_TO, "")
        if self._labels.get(start, -1) != self._labels.get(end):
            self._document.fault("link-ends", f"from {start!r} to {end!r} does not join two divs of one map", node)

    def finish(self) -> None:
        document = self._document
        self._await_file(None)
        if (self._primaries, self._primary_roots) != (1, 1):
            document.fault("primary-structmap", f"it does not have exactly one {PRIMARY_STRUCTMAP} with one root div")
            return
        for file_id in (identifier for identifier, kind in document.kinds.items() if kind == "file"):
            if (count := self._resources.get(file_id)) is None:
                document.fault("structmap-coverage", f"the primary structMap does not reach the file {file_id}")
            elif self._head.is_site and count != 1:
                document.fault("web-resource", f"the file {file_id} is a WEB_RESOURCE {count} times, not once")

    def _await_file(self, division: etree._Element | None) -> None:
        if self._awaiting_file is not None:
            self._document.fault("web-resource", "points to no file", self._awaiting_file)
        self._awaiting_file = division

    def _root(self, node: etree._Element) -> None:
        document = self._document
        place = place_of(node)
        listed = set(node.get("DMDID", "").split())
        if left_out := [name for name, kind in document.kinds.items() if kind[:6] == "dmdSec" and name not in listed]:
            document.fault("root-dmdid", f"leaves out the dmdSec {left_out[0]}", node)

        def check_links(targets: Targets) -> None:
            mapped = any(kind.startswith("digiprovMD STRUCTMAP_") for kind in targets.values())
            if self._head.representation not in targets or not mapped:
                document.fault("root-admid", "does not link both the representation and a STRUCTMAP_ event", place)

        self._primary_roots += self._in_primary
        document.follow(node, "DMDID")
        document.follow(node, "ADMID", check_links if self._in_primary else None)
